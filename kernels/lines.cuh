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

// Where a thread works.
struct Line {
    const Axis &axis;
    const Values &values;
    int64 group, neighbour, start;
    Index place;
    bool is_spare;

    INLINE Line(const Axis &axis, const Share &share, const Values &values)
        : axis(axis), values(values) {
        const int64 thread = share.first_thread + int64(blockIdx.x) * THREADS + threadIdx.x;
        const int64 row = thread / share.abreast;
        group = row / share.places, place = row - group * share.places;
        neighbour = thread - row * share.abreast;
        start = share.first_element + group * axis.length * axis.inner + neighbour;
        is_spare = thread >= share.threads;
    }

    // The window of a result starts at the position that has the result's number.
    INLINE State read(const Input *source, Index position) const {
        const Index at = source_index<Index>(position - axis.before, axis.length, Mode(axis.mode));
        return values.state_of([&](int part) {
            return at == OUTSIDE ? values.fill[part]
                                 : source[part * axis.elements + start + at * axis.inner];
        });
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
