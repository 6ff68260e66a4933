// Where samples beyond an image's edge come from.
//
// The launcher defines:
//   Mode   the border modes: REFLECT, MIRROR, NEAREST, WRAP and CONSTANT
#pragma once
#include "samples.cuh"

constexpr int OUTSIDE = -1;  // in place of an index: the sample is the fill value

// Few samples come here, so it stays out of the loops that call it.
template <class I> __device__ __noinline__ I index_beyond_edge(I at, I length, Mode mode) {
    if (mode == CONSTANT) return OUTSIDE;
    if (mode == NEAREST || length == 1) return at < 0 ? 0 : length - 1;
    const I period = mode == WRAP ? length : 2 * length - (mode == MIRROR ? 2 : 0);
    if (at < 0) at += period;
    if (at < 0 || at >= period) at = (at % period + period) % period;
    return at < length ? at : period - at - (mode == REFLECT);
}

template <class I> INLINE I source_index(I at, I length, Mode mode) {
    return Unsigned<I>(at) < Unsigned<I>(length) ? at : index_beyond_edge(at, length, mode);
}
