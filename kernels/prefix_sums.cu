// Inclusive prefix sums along the middle axis of (outer, length, inner). `source` may be `result`.
//
// Too few lines to fill the device are cut into segments. A launch without a `result` then writes
// each segment's total, in an array of (outer, segments, inner). The launcher sums those up, and a
// second launch starts each segment from the total before it.
//
// The launcher defines:
//   Source, Result   the types of the samples and of their sums
//   Cut              a struct of the `length` and the `inner` size, a line's number of `segments`,
//                    their `segment_length`, and the `count` of all of them
#include "warp.cuh"

struct Segment {
    int64 start, length;
    Result before;

    INLINE Segment(const Cut &cut, int64 number, const Result *earlier_totals) {
        const int64 row = number / cut.inner, outer = row / cut.segments;
        const int64 first = (row - outer * cut.segments) * cut.segment_length;
        start = (outer * cut.length + first) * cut.inner + (number - row * cut.inner);
        length = min(cut.segment_length, cut.length - first);
        before = earlier_totals && first ? earlier_totals[number - cut.inner] : 0;
    }
};

// For a long inner axis: a thread walks a segment, beside its neighbours. It reads a few samples
// before it writes any, so that the reads overlap.
extern "C" __global__ void __launch_bounds__(256)
    scan_by_threads(const Source *source, Result *result, Result *totals, const Cut cut) {
    constexpr int AHEAD = 8;
    const int64 number = int64(blockIdx.x) * blockDim.x + threadIdx.x;
    if (number >= cut.count) return;
    const Segment segment(cut, number, result ? totals : nullptr);
    Result total = segment.before;
    for (int64 left = segment.length, at = segment.start; left > 0;
         left -= AHEAD, at += AHEAD * cut.inner) {
        Source samples[AHEAD];
        unrolled<AHEAD>([&](int i) { samples[i] = i < left ? source[at + i * cut.inner] : 0; });
        unrolled<AHEAD>([&](int i) {
            total += convert<Result>(samples[i]);
            if (result && i < left) result[at + i * cut.inner] = total;
        });
    }
    if (!result) totals[number] = total;
}

// For a short inner axis: a warp walks a segment, and scans 32 samples at a time by shuffles.
extern "C" __global__ void __launch_bounds__(256)
    scan_by_warps(const Source *source, Result *result, Result *totals, const Cut cut) {
    constexpr int AHEAD = 4;
    const int64 number = (int64(blockIdx.x) * blockDim.x + threadIdx.x) / WARP;
    const int lane = threadIdx.x % WARP;
    if (number >= cut.count) return;
    const Segment segment(cut, number, result ? totals : nullptr);
    const int64 step = WARP * cut.inner;
    Result carried = segment.before;
    for (int64 left = segment.length, at = segment.start + lane * cut.inner; left > 0;
         left -= AHEAD * WARP, at += AHEAD * step) {
        Result sums[AHEAD];
        unrolled<AHEAD>([&](int i) {
            sums[i] = convert<Result>(i * WARP + lane < left ? source[at + i * step] : Source());
        });
        unrolled<AHEAD>([&](int i) {
            if (i * WARP >= left) return;
            const Result total = carried + warp_inclusive_scan(sums[i], lane);
            if (result && i * WARP + lane < left) result[at + i * step] = total;
            carried = __shfl_sync(ALL_LANES, total, WARP - 1);
        });
    }
    if (!result && lane == 0) totals[number] = carried;
}
