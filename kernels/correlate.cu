// Large kernels. A thread takes OWN_ROWS results below one another, and weighs a run of samples
// down a column for all of them from its registers. Each run's products are summed apart before
// they join the total, which keeps float32 accurate.
//
//   staged[the rows of patches.cuh]
//
// The launcher defines the names of patches.cuh, and:
//   Work        the type of the sums and weights
//   OWN_ROWS    as above
//   CHUNK       the rows of taps that are weighed at once
//   GROUP       with ADDS_IN_GROUPS, the totals of so many runs are summed apart in turn
//   REST        the rows of a run beyond whole chunks, if it has any; negative if they vary
//   REPAIRS     a tile whose results are all finite is right already
//   Run         a struct of its `offset` in the staged rows, its `rows`, and its first `chunk` of
//               weights. A patch's table lists them.
#include "patches.cuh"

using Weights = Pack<Work, CHUNK>;

template <int TAPS, int FIRST = 0>
INLINE void weigh(const Work *samples, Weights weights, Work (&sums)[OWN_ROWS]) {
    unrolled<TAPS + OWN_ROWS - 1>([&](int row) {
        const Work sample = samples[row * PITCH];
        unrolled<OWN_ROWS>([&](int i) {
            if (row - i >= 0 && row - i < TAPS)
                sums[i] = times_plus(sample, weights[FIRST + row - i], sums[i]);
        });
    });
}

// Pieces of 4, 2 and 1 rows each have their own place in the chunk.
INLINE void weigh_any_rest(const Work *samples, int rows, Weights weights, Work (&sums)[OWN_ROWS]) {
    static_assert(CHUNK == 8);
    if (rows & 4) weigh<4, 0>(samples, weights, sums);
    if (rows & 2) weigh<2, 4>(samples + (rows & 4) * PITCH, weights, sums);
    if (rows & 1) weigh<1, 6>(samples + (rows & 6) * PITCH, weights, sums);
}

extern "C" __global__ void __launch_bounds__(THREADS, 2)
    correlate(const Source *__restrict__ source, Result *__restrict__ result,
              const int *__restrict__ layer_planes, const Geometry geometry,
              const SpecialSamples special, const Patch *__restrict__ patches,
              const int patch_count, const Run *__restrict__ runs,
              const Weights *__restrict__ chunks) {
    __shared__ Pack<Work, 4> staged[STAGED_ROWS * PITCH / 4];
    const Tile tile(geometry, HEIGHT);
    const int column = threadIdx.x % WIDTH, top = threadIdx.x / WIDTH * OWN_ROWS;
    const Index x = tile.across * WIDTH + column;
    const auto each_result = [&](auto body) {
        unrolled<OWN_ROWS>([&](int i) {
            const Index y = tile.y + top + i;
            if (x < tile.stride && y < tile.height)
                body(i, tile.plane_of(result)[y * tile.stride + x]);
        });
    };
    if constexpr (REPAIRS) {
        bool is_spoilt = false;
        each_result([&](int, Result value) { is_spoilt |= is_nan(value - value); });
        if (!__syncthreads_or(is_spoilt)) return;
    }
    const bool has_results = tile.y + top < tile.height;

    Work totals[OWN_ROWS] = {}, settled[OWN_ROWS] = {};
#pragma unroll 1
    for (int number = 0; number < patch_count; number++) {
        const Patch patch = patches[number];
        stage_patch<4, 0>(tile, patch, source, layer_planes, special.fill, [&](int at, auto read) {
            const auto samples = read(0);
            Pack<Work, 4> converted;
            unrolled<4>([&](int i) { converted[i] = convert<Work>(samples[i]); });
            staged[at] = converted;
        });
        __syncthreads();
#pragma unroll 1
        for (int i = patch.first; has_results && i < patch.stop; i++) {
            const Run run = runs[i];
            const Work *samples = staged[0].items + top * PITCH + column + run.offset;
            const Weights *weights = chunks + run.chunk;
            Work sums[OWN_ROWS] = {};
            int rows = run.rows;
#pragma unroll 1
            for (; rows >= CHUNK; rows -= CHUNK, samples += CHUNK * PITCH)
                weigh<CHUNK>(samples, *weights++, sums);
            if (REST && rows) {
                if constexpr (REST > 0) weigh<REST>(samples, *weights, sums);
                else weigh_any_rest(samples, rows, *weights, sums);
            }
            unrolled<OWN_ROWS>([&](int j) { totals[j] = plus(totals[j], sums[j]); });
            if (ADDS_IN_GROUPS && i % GROUP == GROUP - 1)
                unrolled<OWN_ROWS>(
                    [&](int j) { settled[j] = plus(settled[j], totals[j]), totals[j] = 0; });
        }
    }
    each_result([&](int i, Result &value) {
        value = convert<Result>(ADDS_IN_GROUPS ? plus(settled[i], totals[i]) : totals[i]);
    });
}
