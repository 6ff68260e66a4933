// The adaptive median's larger windows: the twin of stencil_formulas/growth.py.
#pragma once
#include "samples.cuh"
#include "warp.cuh"

// Both zeros have one key, since they are equal.
template <class T> INLINE Widened<KeyOf<T>> key_for_equality(T sample) {
    const auto key = to_key(sample);
    return IS_FLOAT<T> && key == -1 ? 0 : key;
}

// The groups are the rings around the pixel. A window that settles with no more samples than the
// parameter says is left to other stencils.
template <class W> struct GrowingMedian {
    using Key = Widened<KeyOf<Staged>>;

    struct Window {
        Key low, high;
        int size;
    };

    template <class Around>
    static INLINE void evaluate(const Around &around, const W *most_left, Result *results) {
        const Staged centre = around.centre().at();
        const Key own = key_for_equality(centre);
        Window window{own, own, 1};
        auto &[low, high, size] = window;
        int lows = 1, highs = 1;
        bool is_open = true, has_nan = false;
#pragma unroll 1
        for (int ring = 0; ring < GROUPS && is_open && !has_nan && around.has_pixel; ring++) {
            around.each(ring, [&](auto tap) {
                const Key key = key_for_equality(tap.at());
                lows = key < window.low ? 1 : lows + (key == window.low);
                highs = key > window.high ? 1 : highs + (key == window.high);
                window.low = min(window.low, key), window.high = max(window.high, key);
            });
            size = 1 + around.start_of(ring + 1);
            is_open = max(lows, highs) > size / 2;
            has_nan = is_nan(from_key<Staged>(high));
        }
        Key found = has_nan || highs > size / 2 ? high : is_open ? low : own;
        const bool needs_median =
            !is_open && !has_nan && (own == low || own == high) && size > *most_left;
        // Few pixels need one, so the whole warp searches for each.
#pragma unroll 1
        for (uint32 left = __ballot_sync(ALL_LANES, needs_median); left; left &= left - 1) {
            const int owner = __ffs(left) - 1;
            const auto owners = [&](auto value) { return __shfl_sync(ALL_LANES, value, owner); };
            const Key key = median(around, owner, {owners(low), owners(high), owners(size)});
            if (threadIdx.x % WARP == owner) found = key;
        }
        *results = convert<Result>(found == own ? centre : from_key<Staged>(found));
    }

    // Of one lane's window. It halves the range of keys, and narrows the half to keys that occur.
    template <class Around>
    static INLINE Key median(const Around &around, int owner, Window window) {
        const int lane = threadIdx.x % WARP, half = window.size / 2;
#pragma unroll 1
        while (window.low < window.high) {
            Key below = window.low, above = window.high;
            const Key pivot = (below & above) + ((below ^ above) >> 1);
            int count = 0;
            const auto split = [&](auto tap) {
                const Key key = key_for_equality(tap.at(0, 0, 0, owner - lane));
                if (key > pivot) above = min(above, key), count++;
                else below = max(below, key);
            };
            if (lane == owner) split(around.centre());
#pragma unroll 2
            for (int i = lane; i < window.size - 1; i += WARP) {
                __builtin_assume(i >= 0);
                split(around.tap_at(i));
            }
            count = warp_count(count);
            if (count > half) window.low = warp_min(above);
            else window.high = warp_max(below);
            if (count == half) return window.high;
            if (count == half + 1) break;
        }
        return window.low;
    }
};

// Whether a formula needs the lanes that lie beyond the image's edge too.
template <class Formula> constexpr bool WORKS_BY_WARPS = false;
template <class W> constexpr bool WORKS_BY_WARPS<GrowingMedian<W>> = true;
