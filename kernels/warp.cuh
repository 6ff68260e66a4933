// Sums, extremes and prefix scans across a whole warp.
#pragma once
#include "samples.cuh"

template <class T> INLINE T warp_sum(T value) {
    unrolled<5>(
        [&](int round) { value = plus(value, __shfl_xor_sync(ALL_LANES, value, 1 << round)); });
    return value;
}

// From compute capability 8.0, one instruction reduces integers of 32 bits.
INLINE int warp_count(int count) {
#if __CUDA_ARCH__ >= 800
    return __reduce_add_sync(ALL_LANES, count);
#else
    return warp_sum(count);
#endif
}

// Of integers.
template <class T> INLINE T warp_min(T value) {
#if __CUDA_ARCH__ >= 800
    if constexpr (sizeof(T) == 4) value = __reduce_min_sync(ALL_LANES, value);
    else
#endif
        unrolled<5>(
            [&](int round) { value = min(value, __shfl_xor_sync(ALL_LANES, value, 1 << round)); });
    return value;
}

template <class T> INLINE T warp_max(T value) { return ~warp_min(~value); }

template <class T> INLINE T warp_inclusive_scan(T value, int lane) {
    unrolled<5>([&](int round) {
        const T earlier = __shfl_up_sync(ALL_LANES, value, 1 << round);
        if (lane >= 1 << round) value = plus(value, earlier);
    });
    return value;
}
