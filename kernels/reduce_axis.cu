// A window reduction along one axis that visits every sample for each result: for the short sides
// of windows that take an axis at a time, and for weights so long that a block of `weigh_long`
// would outlast a launch's time.
//
// The launcher defines the names of lines.cuh.
#include "lines.cuh"

extern "C" __global__ void __launch_bounds__(THREADS)
    reduce_axis(const Input *__restrict__ source, Output *__restrict__ result,
                const Source *__restrict__ centres, const Parameter *__restrict__ image_values,
                const GRID_CONSTANT Axis axis, const Share share, const GRID_CONSTANT Values values,
                const Accumulator *__restrict__ weights) {
    const Line line(axis, share, values);
    if (line.is_spare) return;
    const auto read = [&](int tap) { return line.read(source, line.place + tap); };

    State total = Formula::empty();
    if constexpr (WEIGHS_IN_ORDER) {
        const int last = axis.size - 1, first_weighed = DOWN_PARITY ? last / 2 : last;
        total[0] = first_tap(read(first_weighed)[0], weights[first_weighed]);
        for (int tap = 0; tap < first_weighed; tap++)
            total[0] =
                plus_tap<DOWN_PARITY>(total[0], read(tap)[0], read(last - tap)[0], weights[tap]);
    } else if constexpr (IS_WEIGHTED) {
        for (int tap = 0; tap < axis.size; tap++) {
            const State state = read(tap);
            unrolled<PARTS>(
                [&](int i) { total[i] = times_plus(state[i], weights[tap], total[i]); });
        }
    } else {
        for (int tap = 0; tap < axis.size; tap++) total = Formula::combine(total, read(tap));
    }
    line.write(result, line.place, total, centres, image_values);
}
