// Reductions under any footprint, by the pieces of gpufilter/_backends/runs.py down its columns.
//
// Under each patch, the staged states become those of spans of 2, 4, 8... rows, in place. At each
// level, a thread adds that level's pieces to its RUN results, reading whole quads of 16 bytes.
//
//   spans[PARTS][the rows of patches.cuh]   PITCH is an odd number of quads, and neighbouring lanes
//                                           take different rows, so that they meet in no bank
//
// The launcher defines the names of patches.cuh and reduction.cuh, and:
//   RUN              the neighbouring elements of a thread
//   IS_PAIRED        a state has the extremes of two bytes, the second from HEIGHT rows further down
//   ADDS_IN_GROUPS   each patch is summed apart, which keeps float32 accurate
// A patch's table has a bound for each level and each remainder of a column by QUAD. The pieces
// between two bounds are given as the quad at which they start.
#include "patches.cuh"
#include "sliding.cuh"

constexpr int ROW_QUADS = PITCH / QUAD, QUADS = STAGED_ROWS * ROW_QUADS;
constexpr int OWN_QUADS = (QUADS + THREADS - 1) / THREADS, HALVES = IS_PAIRED ? 2 : 1;
using Quad = Pack<Accumulator, QUAD>;

// Bytes sort as float16 subnormals as they do as integers. Minima are kept in reverse order.
INLINE uint32 byte_key(Source sample) {
    const uint32 key = to_radix_key(sample);
    return Formula::combine({0}, {1})[0] ? key : 255 - key;
}

template <int N> INLINE Item<N> joined(Item<N> a, const Item<N> &b) {
    if constexpr (!IS_PAIRED) return combine(a, b);
    unrolled<N>([&](int i) {
        uint32 pair = a[i][0];
        asm("max.f16x2 %0, %0, %1;" : "+r"(pair) : "r"(uint32(b[i][0])));
        a[i][0] = pair;
    });
    return a;
}

// Two blocks hide each other's barriers. Wider states, and the newest GPUs' code, would then spill.
constexpr int LEAST_BLOCKS =
    sizeof(Accumulator) == 4 && !ADDS_IN_GROUPS && __CUDA_ARCH__ < 1000 ? 2 : 1;

extern "C" __global__ void __launch_bounds__(THREADS, LEAST_BLOCKS)
    reduce_runs(const Source *__restrict__ source, Result *__restrict__ result,
                const int *__restrict__ layer_planes, const Geometry geometry,
                const SpecialSamples special, const GRID_CONSTANT Values values,
                const Patch *__restrict__ patches, const int patch_count,
                const int *__restrict__ bounds, const int *__restrict__ pieces) {
    __shared__ Quad spans[PARTS][QUADS];
    const Tile tile(geometry, HALVES * HEIGHT);
    const auto quad_at = [&](int at) {
        Item<QUAD> item;
        each_part(item, [&](Accumulator &value, int i, int part) {
            value = read_quad(spans[part][at].items)[i];
        });
        return item;
    };
    const auto share = [&](int at, const Item<QUAD> &item) {
        unrolled<PARTS>([&](int part) { spans[part][at] = part_of(item, part); });
    };
    const auto each_own_quad = [&](int stop, auto body) {
        unrolled<OWN_QUADS>([&](int i) {
            if (int(threadIdx.x) + i * THREADS < stop) body(i, threadIdx.x + i * THREADS);
        });
    };
    const int row = threadIdx.x / WARP * 8 + threadIdx.x % 8, column = threadIdx.x % WARP / 8 * RUN;
    Item<RUN> totals, settled = no_samples<RUN>();
    unrolled<RUN>([&](int i) { totals[i] = IS_PAIRED ? State{} : Formula::empty(); });

#pragma unroll 1
    for (int number = 0; number < patch_count; number++) {
        const Patch patch = patches[number];
        stage_patch<QUAD, (HALVES - 1) * HEIGHT>(
            tile, patch, source, layer_planes, special.fill, [&](int at, auto read) {
                const auto above = read(0), below = IS_PAIRED ? read(HEIGHT) : above;
                Item<QUAD> item;
                unrolled<QUAD>([&](int i) {
                    if constexpr (IS_PAIRED)
                        item[i][0] = byte_key(above[i]) | byte_key(below[i]) << 16;
                    else item[i] = values.state_of([&](int) { return above[i]; });
                });
                share(at, item);
            });
        __syncthreads();
        Item<QUAD> own[OWN_QUADS] = {};
        each_own_quad(QUADS, [&](int i, int at) { own[i] = quad_at(at); });

#pragma unroll 1
        for (int bound = patch.first, span = ROW_QUADS;; span *= 2) {
            unrolled<QUAD>([&](int shift) {
#pragma unroll 2
                for (int i = bounds[bound + shift], stop = bounds[bound + shift + 1]; i < stop;
                     i++) {
                    const int first = row * ROW_QUADS + column / QUAD + pieces[i];
                    Item<RUN> piece;
                    unrolled<RUN>([&](int j) {
                        piece[j] = quad_at(first + (shift + j) / QUAD)[(shift + j) % QUAD];
                    });
                    totals = joined(totals, piece);
                }
            });
            if ((bound += QUAD) == patch.stop) break;
            each_own_quad(QUADS - span,
                          [&](int i, int at) { own[i] = joined(own[i], quad_at(at + span)); });
            __syncthreads();
            each_own_quad(QUADS - span, [&](int i, int at) { share(at, own[i]); });
            __syncthreads();
        }
        if constexpr (ADDS_IN_GROUPS)
            settled = combine(settled, totals), totals = no_samples<RUN>();
    }
    if constexpr (ADDS_IN_GROUPS) totals = settled;

    const Index x = tile.across * WIDTH + column, room = tile.stride - x;
    unrolled<HALVES>([&](int half) {
        const Index y = tile.y + row + half * HEIGHT, start = y * tile.stride + x;
        if (y >= tile.height) return;
        Result outputs[RUN];
        unrolled<RUN>([&](int i) {
            const Source centre =
                NEEDS_CENTRE && i < room ? tile.plane_of(source)[start + i] : Source();
            if constexpr (IS_PAIRED) {
                const uint32 key = uint32(totals[i][0]) >> 16 * half & 0xFF;
                // Reversing the order twice restores it.
                outputs[i] =
                    convert<Result>(from_radix_key<Source>(byte_key(from_radix_key<Source>(key))));
            } else outputs[i] = values.output(totals[i], 0, centre, nullptr);
        });
        write_run(tile.plane_of(result) + start, outputs, room);
    });
}
