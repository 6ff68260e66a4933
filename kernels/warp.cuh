// Sums and prefix scans across a whole warp.
#pragma once
#include "samples.cuh"

template <class T> INLINE T warp_sum(T value) {
    unrolled<5>(
        [&](int round) { value = plus(value, __shfl_xor_sync(ALL_LANES, value, 1 << round)); });
    return value;
}

template <class T> INLINE T warp_inclusive_scan(T value, int lane) {
    unrolled<5>([&](int round) {
        const T earlier = __shfl_up_sync(ALL_LANES, value, 1 << round);
        if (lane >= 1 << round) value = plus(value, earlier);
    });
    return value;
}
