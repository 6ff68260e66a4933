// Inclusive prefix sums along the middle axis of (outer, length, inner). `source` may be `result`.
//
// The launcher defines:
//   Source, Result   the types of the samples and of their sums
#include "warp.cuh"

INLINE int64 line_start(int64 line, int64 length, int64 inner) {
    return line / inner * length * inner + line % inner;
}

// For a long inner axis: a thread walks a line, beside its neighbours. It reads a few samples
// before it writes any, so that the reads overlap.
extern "C" __global__ void __launch_bounds__(256)
    scan_by_threads(const Source *source, Result *result, int64 lines, int64 length, int64 inner) {
    constexpr int AHEAD = 16;
    const int64 line = int64(blockIdx.x) * blockDim.x + threadIdx.x;
    if (line >= lines) return;
    Result total = 0;
    for (int64 left = length, at = line_start(line, length, inner); left > 0;
         left -= AHEAD, at += AHEAD * inner) {
        Source samples[AHEAD];
        unrolled<AHEAD>([&](int i) { samples[i] = i < left ? source[at + i * inner] : 0; });
        unrolled<AHEAD>([&](int i) {
            total += convert<Result>(samples[i]);
            if (i < left) result[at + i * inner] = total;
        });
    }
}

// For a short inner axis: a warp walks a line, and scans 32 samples at a time by shuffles.
extern "C" __global__ void __launch_bounds__(256)
    scan_by_warps(const Source *source, Result *result, int64 lines, int64 length, int64 inner) {
    const int64 line = (int64(blockIdx.x) * blockDim.x + threadIdx.x) / WARP;
    const int lane = threadIdx.x % WARP;
    if (line >= lines) return;
    Result carried = 0;
    for (int64 left = length, at = line_start(line, length, inner) + lane * inner; left > 0;
         left -= WARP, at += WARP * inner) {
        const Source sample = lane < left ? source[at] : 0;
        const Result total = carried + warp_inclusive_scan(convert<Result>(sample), lane);
        if (lane < left) result[at] = total;
        carried = __shfl_sync(ALL_LANES, total, WARP - 1);
    }
}
