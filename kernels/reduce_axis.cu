// A window reduction along one axis, through global memory: for windows too large for
// `reduce_tile`, and volumes of tiny planes. Arrays have the shape (outer, length, inner).
//
// Unweighted, a thread takes `size` results of one line. It scans their first samples backwards
// into `suffixes`, then scans forwards and joins the two (van Herk), at a cost independent of the
// size. Weighted, a thread takes one result.
//
// The launcher defines the names of borders.cuh and reduction.cuh, and:
//   Index   an integer that can count along the axis
//   Axis    a struct of the array's sizes, the threads, the window and the mode
#include "borders.cuh"
#include "reduction.cuh"

// `suffixes` may be `result` itself.
extern "C" __global__ void __launch_bounds__(256)
    reduce_axis(const Input *__restrict__ source, Output *result,
                const Source *__restrict__ centres, Accumulator *suffixes,
                const Parameter *__restrict__ image_values, const Axis axis,
                const GRID_CONSTANT Values values, const Accumulator *__restrict__ weights) {
    const int64 thread = axis.first_thread + int64(blockIdx.x) * blockDim.x + threadIdx.x;
    if (thread >= axis.threads) return;
    const Index length = axis.length, step = IS_WEIGHTED ? 1 : axis.size;
    const int64 block = thread / axis.inner, blocks = (length + step - 1) / step,
                outer = block / blocks;
    const int64 line = outer * axis.length * axis.inner + (thread - block * axis.inner);
    const Index first = (block - outer * blocks) * step;
    const Parameter *image_value =
        image_values + (READS_IMAGE_VALUE ? line / axis.image_elements : 0);

    const auto read = [&](Index position) {
        const Index at = source_index<Index>(position - axis.before, length, Mode(axis.mode));
        return values.state_of([&](int part) {
            return at == OUTSIDE ? values.fill[part]
                                 : source[part * axis.elements + line + at * axis.inner];
        });
    };
    const auto write = [&](int64 at, const State &state) {
        const Source centre = NEEDS_CENTRE ? centres[at] : Source();
        unrolled<OUTPUT_PARTS>([&](int part) {
            result[part * axis.elements + at] = values.output(state, part, centre, image_value);
        });
    };

    State running = Formula::empty();
    if constexpr (WEIGHS_IN_ORDER) {
        const int last = axis.size - 1, first_weighed = DOWN_PARITY ? last / 2 : last;
        running[0] = first_tap(read(first + first_weighed)[0], weights[first_weighed]);
        for (int tap = 0; tap < first_weighed; tap++)
            running[0] = plus_tap<DOWN_PARITY>(running[0], read(first + tap)[0],
                                               read(first + last - tap)[0], weights[tap]);
        write(line + first * axis.inner, running);
    } else if constexpr (IS_WEIGHTED) {
        for (int tap = 0; tap < axis.size; tap++) {
            const State state = read(first + tap);
            unrolled<PARTS>(
                [&](int i) { running[i] = times_plus(state[i], weights[tap], running[i]); });
        }
        write(line + first * axis.inner, running);
    } else {
        for (Index position = first + axis.size - 1; position >= first; position--) {
            running = Formula::combine(read(position), running);
            if (position < length)
                unrolled<PARTS>([&](int i) {
                    suffixes[i * axis.elements + line + position * axis.inner] = running[i];
                });
        }
        running = Formula::empty();
        for (Index position = first; position < min(first + step, length); position++) {
            const int64 at = line + position * axis.inner;
            State suffix;
            unrolled<PARTS>([&](int i) { suffix[i] = suffixes[i * axis.elements + at]; });
            write(at, Formula::combine(suffix, running));
            running = Formula::combine(running, read(position + axis.size));
        }
    }
}
