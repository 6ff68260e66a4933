// A reduction along the middle axis of (outer, length, inner), through global memory.
//
// A launch has a thread for each place of some lines. The lines come in groups of `abreast`
// neighbours, which neighbouring threads take, so that they read along the array's rows.
//
// The launcher defines the names of borders.cuh and reduction.cuh, and:
//   Index   an integer that can count along the axis
//   Axis    a struct of the array's sizes, the window and the mode
//   Share   a struct of the lines and the threads of a launch
#pragma once
#include "borders.cuh"
#include "reduction.cuh"

constexpr int THREADS = 256;
using Inputs = Pack<Input, INPUT_PARTS>;

// Where a thread works.
struct Line {
    const Axis &axis;
    const Values &values;
    int64 group, neighbour, start;
    Index place;
    bool is_spare;

    // A spare thread gets the last place, and may read there.
    INLINE Line(const Axis &axis, const Share &share, const Values &values,
                int64 number = int64(blockIdx.x) * THREADS + threadIdx.x)
        : axis(axis), values(values) {
        const int64 thread = min(share.first_thread + number, share.threads - 1);
        const int64 row = thread / share.abreast;
        group = row / share.places, place = row - group * share.places;
        neighbour = thread - row * share.abreast;
        start = share.first_element + group * axis.length * axis.inner + neighbour;
        is_spare = share.first_thread + number >= share.threads;
    }

    // What another lane of this warp reads and writes.
    INLINE Line of_lane(int lane) const {
        Line other = *this;
        other.start = __shfl_sync(ALL_LANES, start, lane);
        other.place = __shfl_sync(ALL_LANES, place, lane);
        other.is_spare = __shfl_sync(ALL_LANES, is_spare, lane);
        return other;
    }

    // The window of a result starts at the position that has the result's number.
    INLINE Inputs fetch(const Input *source, Index position) const {
        const Index at = source_index<Index>(position - axis.before, axis.length, Mode(axis.mode));
        Inputs inputs;
        unrolled<INPUT_PARTS>([&](int part) {
            inputs[part] = at == OUTSIDE ? values.fill[part]
                                         : source[part * axis.elements + start + at * axis.inner];
        });
        return inputs;
    }

    INLINE State state_of(const Inputs &inputs) const {
        return values.state_of([&](int part) { return inputs[part]; });
    }

    INLINE State read(const Input *source, Index position) const {
        return state_of(fetch(source, position));
    }

    INLINE void write(Output *result, Index position, const State &state, const Source *centres,
                      const Parameter *image_values) const {
        const int64 at = start + position * axis.inner;
        const Source centre = NEEDS_CENTRE ? centres[at] : Source();
        const Parameter *image_value =
            image_values + (READS_IMAGE_VALUE ? start / axis.image_elements : 0);
        unrolled<OUTPUT_PARTS>([&](int part) {
            result[part * axis.elements + at] = values.output(state, part, centre, image_value);
        });
    }
};
