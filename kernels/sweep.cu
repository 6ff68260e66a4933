// Wide, smooth weights along the middle axis of (outer, length, inner), as a sum of cosines:
// gpufilter/_backends/cosines.py explains it.
//
// An item is one block of one line, and a thread's. It goes up its block and leaves the suffixes'
// share in `partials`, then down the next block and adds the prefixes'. A warp moves 32 places of
// its 32 items at a time through shared memory, so that it reads and writes along the array's rows
// whichever way the lines lie:
//
//   chunks[warp][place][item, and one more, which spreads a column over the banks]
//   factors[of the samples, of the results][place]
//
// The launcher defines the names of borders.cuh, and:
//   Source, Result, Real   the types of the samples, the results and the sums
//   Index                  an integer that can count the array's elements
//   WARPS                  of a CUDA block
//   TERMS                  of the sum
//   HEADROOM               the factor by which the sums are too small
//   IS_LONG                a block has too many samples for one sum
//   ALONG_ROWS             neighbouring places of a line lie closer than neighbouring lines
//   Lines                  a struct of the array's sizes, the window, the mode and the fill
#include "borders.cuh"

using Factors =
    Pack<Real, (TERMS + 7) / 8 * 8>;  // so that a chunk's are whole quads for each thread

// In a long block each chunk's samples are summed apart, so that no rounding errors gather.
struct Sums {
    Real settled[TERMS] = {}, recent[TERMS] = {};

    INLINE void add(Real sample, const Factors factors) {
        unrolled<TERMS>([&](int i) { recent[i] = times_plus(sample, factors[i], recent[i]); });
    }

    INLINE void settle() {
        if constexpr (IS_LONG)
            unrolled<TERMS>(
                [&](int i) { settled[i] = plus(settled[i], recent[i]), recent[i] = 0; });
    }

    INLINE Real weighed(const Factors factors) const {
        const auto sum = [&](int i) { return IS_LONG ? plus(settled[i], recent[i]) : recent[i]; };
        const Real constant = sum(0);
        Real total = 0;
        unrolled<TERMS>([&](int i) { total = times_plus(sum(i), factors[i], total); });
        return is_nan(constant - constant) ? constant : total;
    }
};

INLINE Result finished(Real total) { return convert<Result>(scaled_back<Source, HEADROOM>(total)); }

struct alignas(2 * sizeof(Index)) Item {
    Index line, start;  // where its line starts in the array, and its first result in that line
};

// `partials` may be `result` itself.
extern "C" __global__ void __launch_bounds__(WARPS *WARP)
    sweep(const Source *__restrict__ source, Result *result, Real *partials, const Lines lines,
          const Factors *__restrict__ of_samples, const Factors *__restrict__ of_suffixes,
          const Factors *__restrict__ of_prefixes) {
    __shared__ Real chunks[WARPS][WARP][WARP + 1];
    __shared__ Item all_items[WARPS][WARP];
    __shared__ Factors factors[2][WARP];
    auto &chunk = chunks[threadIdx.x / WARP];
    auto &items = all_items[threadIdx.x / WARP];
    const int lane = threadIdx.x % WARP, size = lines.size;
    const Index length = lines.length, inner = lines.inner, blocks = lines.blocks;
    // A spare lane has no results.
    const Index item = Index(blockIdx.x) * blockDim.x + threadIdx.x, block = item / inner;
    const Item own = item < lines.items ? Item{block / blocks * length * inner + item % inner,
                                               block % blocks * size}
                                        : Item{0, length};
    items[lane] = own;
    __syncwarp();

    // Calls body(cell, item, place) for this lane's share of a chunk.
    const auto each_cell = [&](int first, auto body) {
        unrolled<WARP>([&](int i) {
            if constexpr (ALONG_ROWS) body(i, chunk[lane][i], items[i], first + lane);
            else body(i, chunk[i][lane], own, first + i);
        });
    };
    // A chunk waits in registers while the one before it is summed, which hides its latency.
    Source samples[WARP];
    const auto fetch = [&](int first) {
        const Index reach = own.start + first - lines.before;
        if (__all_sync(ALL_LANES, reach >= 0 && reach + WARP <= length)) {
            each_cell(first - lines.before, [&](int i, Real &, const Item &item, int place) {
                samples[i] = source[item.line + (item.start + place) * inner];
            });
        } else {
            each_cell(first - lines.before, [&](int i, Real &, const Item &item, int place) {
                const Index at = source_index<Index>(item.start + place, length, Mode(lines.mode));
                samples[i] = at == OUTSIDE ? lines.fill : source[item.line + at * inner];
            });
        }
    };
    // Shares the fetched chunk, and the factors from that place of a block on.
    const auto share = [&](int first, const Factors *of_results) {
        using Quad = Pack<Real, 16 / sizeof(Real)>;
        constexpr int QUADS = sizeof factors[0] / sizeof(Quad), OWN_QUADS = QUADS / (WARPS * WARP);
        Quad quads[2][OWN_QUADS];
        unrolled<2 * OWN_QUADS>([&](int i) {
            const Factors *table = (i % 2 ? of_results : of_samples) + first;
            quads[i % 2][i / 2] =
                reinterpret_cast<const Quad *>(table)[i / 2 * blockDim.x + threadIdx.x];
        });
        __syncthreads();
        each_cell(0,
                  [&](int i, Real &cell, const Item &, int) { cell = convert<Real>(samples[i]); });
        unrolled<2 * OWN_QUADS>([&](int i) {
            reinterpret_cast<Quad *>(factors[i % 2])[i / 2 * blockDim.x + threadIdx.x] =
                quads[i % 2][i / 2];
        });
        __syncthreads();
    };
    const auto each_result = [&](int first, auto body) {
        each_cell(first, [&](int i, Real &cell, const Item &item, int place) {
            if (place < size && item.start + place < length)
                body(i, cell, item.line + (item.start + place) * inner);
        });
    };

    Sums suffixes;
    fetch((size - 1) / WARP * WARP);
#pragma unroll 1
    for (int first = (size - 1) / WARP * WARP; first >= 0; first -= WARP) {
        share(first, of_suffixes);
        fetch(first ? first - WARP : size);
#pragma unroll 4
        for (int i = min(WARP, size - first) - 1; i >= 0; i--) {
            suffixes.add(chunk[i][lane], factors[0][i]);
            chunk[i][lane] = suffixes.weighed(factors[1][i]);
        }
        suffixes.settle();
        __syncwarp();
        each_result(first, [&](int, Real cell, Index at) { partials[at] = cell; });
    }

    Sums prefixes;
#pragma unroll 1
    for (int first = 0; first < size && __syncthreads_or(own.start + first < length);
         first += WARP) {
        share(first, of_prefixes);
        if (first + WARP < size) fetch(size + first + WARP);
        Real earlier[WARP];
        each_result(first, [&](int i, Real, Index at) { earlier[i] = partials[at]; });
#pragma unroll 4
        for (int i = 0; i < min(WARP, size - first); i++) {
            const Real sample = chunk[i][lane];
            chunk[i][lane] = prefixes.weighed(factors[1][i]);
            prefixes.add(sample, factors[0][i]);
        }
        prefixes.settle();
        __syncwarp();
        each_result(first, [&](int i, Real cell, Index at) {
            result[at] = finished(plus(earlier[i], cell));
        });
    }
}
