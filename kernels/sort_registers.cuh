// A thread's sort of a few keys, whose number is a power of two. Unrolled, they stay in registers.
#pragma once
#include "selection.cuh"

// Batcher's odd-even merge, of the two sorted halves of every STEP-th of COUNT keys.
template <int COUNT, int STEP = 1> INLINE void merge_halves(RadixKey *keys) {
    const auto order = [&](int i) {
        const RadixKey first = keys[i], second = keys[i + STEP];
        keys[i] = min(first, second), keys[i + STEP] = max(first, second);
    };
    if constexpr (2 * STEP < COUNT) {
        merge_halves<COUNT, 2 * STEP>(keys);
        merge_halves<COUNT, 2 * STEP>(keys + STEP);
        unrolled<COUNT / (2 * STEP) - 1>([&](int pair) { order((2 * pair + 1) * STEP); });
    } else order(0);
}

template <int COUNT> INLINE void sort(RadixKey *keys) {
    if constexpr (COUNT > 1) {
        sort<COUNT / 2>(keys);
        sort<COUNT / 2>(keys + COUNT / 2);
        merge_halves<COUNT>(keys);
    }
}
