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

    INLINE Output output(Index position, const State &state, int part, const Source *centres,
                         const Parameter *image_values) const {
        const Source centre = NEEDS_CENTRE ? centres[start + position * axis.inner] : Source();
        const Parameter *image_value =
            image_values + (READS_IMAGE_VALUE ? start / axis.image_elements : 0);
        return values.output(state, part, centre, image_value);
    }

    INLINE Output *place_in(Output *result, Index position, int part) const {
        return result + part * axis.elements + start + position * axis.inner;
    }

    INLINE void write(Output *result, Index position, const State &state, const Source *centres,
                      const Parameter *image_values) const {
        unrolled<OUTPUT_PARTS>([&](int part) {
            *place_in(result, position, part) =
                output(position, state, part, centres, image_values);
        });
    }

    // Along a row, single writes would each fill a small part of a sector.
    template <int N>
    INLINE void write_run(Output *result, Index first, const State (&states)[N],
                          const Source *centres, const Parameter *image_values) const {
        using Outputs = Pack<Output, N>;
        unrolled<OUTPUT_PARTS>([&](int part) {
            Outputs outputs;
            unrolled<N>([&](int i) {
                const Index position = min(first + i, Index(axis.length - 1));
                outputs[i] = output(position, states[i], part, centres, image_values);
            });
            Output *const target = place_in(result, first, part);
            const bool is_aligned = reinterpret_cast<uint64>(target) % alignof(Outputs) == 0;
            if (axis.inner == 1 && is_aligned && first + N <= axis.length)
                *reinterpret_cast<Outputs *>(target) = outputs;
            else
                unrolled<N>([&](int i) {
                    if (first + i < axis.length) target[i * axis.inner] = outputs[i];
                });
        });
    }
};
