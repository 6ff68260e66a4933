// A long window without weights along one axis, in three launches.
//
// Lines are cut into runs of RUN samples, and a thread takes one run of results. Their windows
// share a middle, which is mostly made of totals that the first two launches left:
//
//   | the end of the thread's run | spans | runs | samples | the start of what follows |
//
// A span is about the root of the middle's number of runs, and one starts at every run. So a thread
// joins few totals however long the window is, and in an order that repeats from run to run.
//
// The launcher defines the names of lines.cuh, and:
//   RUN      as above
//   Layout   a struct of the sizes of the totals, and of a middle
#include "lines.cuh"

// The totals of one line, in an array of (PARTS, groups, layout.runs, abreast). Number 0 starts
// with the line's second run, since no middle holds the first.
template <class A> struct Totals {
    A *first;
    int64 step, part_step;

    INLINE Totals(A *array, const Line &line, const Share &share, const Layout &layout)
        : first(array + line.group * layout.runs * share.abreast + line.neighbour),
          step(share.abreast), part_step(layout.elements) {}

    INLINE State joined(State total, Index number, int count, int distance) const {
#pragma unroll 4
        for (int i = 0; i < count; i++) {
            const int64 at = (number + i * distance) * step;
            State state;
            unrolled<PARTS>([&](int part) { state[part] = first[part * part_step + at]; });
            total = Formula::combine(total, state);
        }
        return total;
    }

    INLINE void write(Index number, const State &total) const {
        unrolled<PARTS>([&](int part) { first[part * part_step + number * step] = total[part]; });
    }
};

extern "C" __global__ void __launch_bounds__(THREADS, 1)
    total_runs(const Input *__restrict__ source, Accumulator *__restrict__ runs,
               const GRID_CONSTANT Axis axis, const Share share, const GRID_CONSTANT Values values,
               const Layout layout) {
    const Line line(axis, share, values);
    if (line.is_spare) return;
    State total = Formula::empty();
    unrolled<RUN>([&](int i) {
        total = Formula::combine(total, line.read(source, (line.place + 1) * RUN + i));
    });
    Totals(runs, line, share, layout).write(line.place, total);
}

extern "C" __global__ void __launch_bounds__(THREADS, 1)
    total_spans(const Accumulator *__restrict__ runs, Accumulator *__restrict__ spans,
                const GRID_CONSTANT Axis axis, const Share share, const GRID_CONSTANT Values values,
                const Layout layout) {
    const Line line(axis, share, values);
    if (line.is_spare) return;
    const State total =
        Totals(runs, line, share, layout).joined(Formula::empty(), line.place, layout.span, 1);
    Totals(spans, line, share, layout).write(line.place, total);
}

extern "C" __global__ void __launch_bounds__(THREADS, 1)
    reduce_long(const Input *__restrict__ source, Output *__restrict__ result,
                const Source *__restrict__ centres, const Parameter *__restrict__ image_values,
                const Accumulator *__restrict__ runs, const Accumulator *__restrict__ spans,
                const GRID_CONSTANT Axis axis, const Share share, const GRID_CONSTANT Values values,
                const Layout layout) {
    const Line line(axis, share, values);
    if (line.is_spare) return;
    const Index first = line.place * RUN, after = first + axis.size;

    State middle = Totals(spans, line, share, layout)
                       .joined(Formula::empty(), line.place, layout.middle_spans, layout.span);
    middle =
        Totals(runs, line, share, layout)
            .joined(middle, line.place + layout.middle_spans * layout.span, layout.middle_runs, 1);
    for (Index position = after - axis.size % RUN; position < after; position++)
        middle = Formula::combine(middle, line.read(source, position));

    State windows[RUN], ends = middle, starts = Formula::empty();
    unrolled<RUN>([&](int from_last) {
        const int i = RUN - 1 - from_last;
        windows[i] = ends = Formula::combine(line.read(source, first + i), ends);
    });
    unrolled<RUN>([&](int i) {
        if (i == 0) return;
        starts = Formula::combine(starts, line.read(source, after + i - 1));
        windows[i] = Formula::combine(windows[i], starts);
    });
    line.write_run(result, first, windows, centres, image_values);
}
