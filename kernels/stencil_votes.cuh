// The commonest value of a window: the twin of stencil_formulas/votes.py.
#pragma once
#include "samples.cuh"

template <class W> struct Majority {
    template <class Around>
    static INLINE void evaluate(const Around &around, const W *, Result *results) {
        Widened<Staged> best = 0, value = around.first(0).at();
        around.each(0, [&](auto tap) { value = min(value, Widened<Staged>(tap.at())); });
        int best_count = 0;
#pragma unroll 1
        for (int uncounted = around.start_of(1); uncounted > best_count;) {
            int count = 0;
            Widened<Staged> following = HIGHEST<KeyOf<Staged>>;
            around.each(0, [&](auto tap) {
                const Widened<Staged> sample = tap.at();
                count += sample == value;
                if (sample > value) following = min(following, sample);
            });
            if (count > best_count && !around.is_missing(value)) best = value, best_count = count;
            uncounted -= count;
            value = following;
        }
        *results = convert<Result>(best);
    }
};
