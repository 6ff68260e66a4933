// Wide, smooth weights along the middle axis of (outer, length, inner), as a sum of cosines:
// gpufilter/_backends/cosines.py explains it.
//
// An item is one block of one line, and a thread takes one piece of an item. It goes up its piece
// and leaves the suffixes' share in `partials`, then down the same piece of the next block and adds
// the prefixes'. Its sums start from the totals of the pieces between those two, which an earlier
// launch has found:
//
//   | 0 | 1 | own | 3 | 4 || 0 | 1 | own | 3 | 4 |
//                 '-------''-------'
//                 suffixes  prefixes
//
//   totals[piece of the two blocks, without the first][term][item of this launch]
//
// A warp moves 32 places of its 32 items at a time through shared memory, so that it reads and
// writes along the array's rows whichever way the lines lie:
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
//   HAS_PIECES             a block has more than one
//   IS_LONG                a piece has too many samples for one sum
//   ALONG_ROWS             neighbouring places of a line lie closer than neighbouring lines
//   Lines                  a struct of the array's sizes, the window, its pieces, the fill, the items
//                          of this launch, and the address of the `margins`: the sources of the
//                          places after a line, preceded by those of the places before it
#include "borders.cuh"

using Factors =
    Pack<Real, (TERMS + 7) / 8 * 8>;  // so that a chunk's are whole quads for each thread

// In a long piece each chunk's samples are summed apart, so that no rounding errors gather.
struct Sums {
    Real settled[TERMS] = {}, recent[TERMS] = {};

    INLINE Real operator[](int i) const {
        return IS_LONG ? plus(settled[i], recent[i]) : recent[i];
    }

    INLINE void add(Real sample, const Factors factors) {
        unrolled<TERMS>([&](int i) { recent[i] = times_plus(sample, factors[i], recent[i]); });
    }

    INLINE void settle() {
        if constexpr (IS_LONG)
            unrolled<TERMS>([&](int i) { settled[i] = (*this)[i], recent[i] = 0; });
    }

    INLINE Real weighed(const Factors factors) const {
        const Real constant = (*this)[0];
        Real total = 0;
        unrolled<TERMS>([&](int i) { total = times_plus((*this)[i], factors[i], total); });
        return is_nan(constant - constant) ? constant : total;
    }
};

INLINE Result finished(Real total) { return convert<Result>(scaled_back<Source, HEADROOM>(total)); }

struct alignas(2 * sizeof(Index)) Item {
    Index line, start;  // where its line starts in the array, and its first result in that line
};

struct Shared {
    Factors factors[2][WARP];
    Item items[WARPS][WARP];
    Real chunks[WARPS][WARP][WARP + 1];
};

// The number of a thread's item in this launch.
INLINE Index own_number() { return Index(blockIdx.x) * blockDim.x + threadIdx.x; }

INLINE int64 total_at(int piece, int term) {
    return int64((piece - 1) * TERMS + term) * gridDim.x * blockDim.x + own_number();
}

INLINE Sums sums_of_pieces(const Real *totals, int first, int stop) {
    Sums sums;
#pragma unroll 2
    for (int piece = first; HAS_PIECES && piece < stop; piece++)
        unrolled<TERMS>(
            [&](int i) { sums.recent[i] = plus(sums.recent[i], totals[total_at(piece, i)]); });
    sums.settle();
    return sums;
}

// A thread's part in moving its warp's chunks. Places count from the start of an item's block.
struct Mover {
    const Source *__restrict__ const source;
    const Lines &lines;
    Factors (&factors)[2][WARP];
    Item (&items)[WARP];
    Real (&chunk)[WARP][WARP + 1];
    const int lane = threadIdx.x % WARP, size = lines.size;
    const Index length = lines.length, inner = lines.inner;
    Item own;
    // A chunk waits in registers while the one before it is summed, which hides its latency.
    Source samples[WARP];

    INLINE Mover(const Source *source, const Lines &lines, Shared &shared)
        : source(source), lines(lines), factors(shared.factors),
          items(shared.items[threadIdx.x / WARP]), chunk(shared.chunks[threadIdx.x / WARP]) {
        const Index item = lines.first_item + own_number(), block = item / inner;
        const Index blocks = lines.blocks;
        own = {block / blocks * length * inner + item % inner, block % blocks * size};
        if (item >= lines.items) own = {0, length};  // a spare lane has no results
        items[lane] = own;
        __syncwarp();
    }

    // Calls body(i, cell, item, place) for this lane's share of a chunk.
    template <class Body> INLINE void each_cell(int first, Body body) const {
        unrolled<WARP>([&](int i) {
            if constexpr (ALONG_ROWS) body(i, chunk[lane][i], items[i], first + lane);
            else body(i, chunk[i][lane], own, first + i);
        });
    }

    template <class Body> INLINE void each_result(int first, Body body) const {
        each_cell(first, [&](int i, Real &cell, const Item &item, int place) {
            if (place < min(Index(size), length - item.start))
                body(i, cell, item.line + (item.start + place) * inner);
        });
    }

    // By a table, since a thread has too few others beside it to hide 32 calls in turn.
    INLINE Index source_place(Index at) const {
        if (Unsigned<Index>(at) < Unsigned<Index>(length)) return at;
        const Index *const margins = reinterpret_cast<const Index *>(lines.margins);
        return __ldg(margins + (at < 0 ? at : at - length));
    }

    INLINE void fetch(int first) {
        const Index reach = own.start + first - lines.before;
        if (__all_sync(ALL_LANES, reach >= 0 && reach + WARP <= length)) {
            each_cell(first - lines.before, [&](int i, Real &, const Item &item, int place) {
                samples[i] = source[item.line + (item.start + place) * inner];
            });
        } else {
            each_cell(first - lines.before, [&](int i, Real &, const Item &item, int place) {
                const Index at = source_place(item.start + place);
                samples[i] = at == OUTSIDE ? lines.fill : source[item.line + at * inner];
            });
        }
    }

    // Shares the fetched chunk, and the first factors of each table.
    template <int N> INLINE void share(const Factors *const (&tables)[N]) const {
        using Quad = Pack<Real, 16 / sizeof(Real)>;
        constexpr int QUADS = sizeof factors[0] / sizeof(Quad), OWN_QUADS = QUADS / (WARPS * WARP);
        const auto own_quad = [](int i) { return i / N * blockDim.x + threadIdx.x; };
        Quad quads[N * OWN_QUADS];
        unrolled<N * OWN_QUADS>(
            [&](int i) { quads[i] = reinterpret_cast<const Quad *>(tables[i % N])[own_quad(i)]; });
        __syncthreads();
        each_cell(0,
                  [&](int i, Real &cell, const Item &, int) { cell = convert<Real>(samples[i]); });
        unrolled<N * OWN_QUADS>(
            [&](int i) { reinterpret_cast<Quad *>(factors[i % N])[own_quad(i)] = quads[i]; });
        __syncthreads();
    }
};

extern "C" __global__ void __launch_bounds__(WARPS *WARP)
    total_pieces(const Source *__restrict__ source, Real *__restrict__ totals,
                 const GRID_CONSTANT Lines lines, const Factors *__restrict__ of_samples) {
    __shared__ Shared shared;
    Mover mover(source, lines, shared);
    const int piece = blockIdx.y + 1, block_start = piece < lines.pieces ? 0 : lines.size;
    const int start = piece % lines.pieces * lines.piece;
    const int stop = min(start + lines.piece, lines.size);

    Sums sums;
    mover.fetch(block_start + start);
#pragma unroll 1
    for (int first = start; first < stop; first += WARP) {
        mover.share({of_samples + first});
        if (first + WARP < stop) mover.fetch(block_start + first + WARP);
#pragma unroll 4
        for (int i = 0; i < min(WARP, stop - first); i++)
            sums.add(mover.chunk[i][mover.lane], shared.factors[0][i]);
        sums.settle();
    }
    unrolled<TERMS>([&](int i) { totals[total_at(piece, i)] = sums[i]; });
}

// `partials` may be `result` itself.
extern "C" __global__ void __launch_bounds__(WARPS *WARP)
    sweep(const Source *__restrict__ source, Result *result, Real *partials,
          const Real *__restrict__ totals, const GRID_CONSTANT Lines lines,
          const Factors *__restrict__ of_samples, const Factors *__restrict__ of_suffixes,
          const Factors *__restrict__ of_prefixes) {
    __shared__ Shared shared;
    Mover mover(source, lines, shared);
    const int piece = HAS_PIECES ? blockIdx.y : 0, size = lines.size;
    const int start = piece * lines.piece,
              stop = HAS_PIECES ? min(start + lines.piece, size) : size;
    const auto has_results = [&](int first) {
        return first < stop && __syncthreads_or(mover.own.start + first < mover.length);
    };
    if (HAS_PIECES && !has_results(start)) return;

    mover.fetch((stop - 1) / WARP * WARP);
    Sums suffixes = sums_of_pieces(totals, piece + 1, lines.pieces);
#pragma unroll 1
    for (int first = (stop - 1) / WARP * WARP; first >= start; first -= WARP) {
        mover.share({of_samples + first, of_suffixes + first});
        mover.fetch(first > start ? first - WARP : size + start);
#pragma unroll 4
        for (int i = min(WARP, stop - first) - 1; i >= 0; i--) {
            Real &cell = mover.chunk[i][mover.lane];
            suffixes.add(cell, shared.factors[0][i]);
            cell = suffixes.weighed(shared.factors[1][i]);
        }
        suffixes.settle();
        __syncwarp();
        mover.each_result(first, [&](int, Real cell, Index at) { partials[at] = cell; });
    }

    Sums prefixes = sums_of_pieces(totals, lines.pieces, lines.pieces + piece);
#pragma unroll 1
    for (int first = start; has_results(first); first += WARP) {
        mover.share({of_samples + first, of_prefixes + first});
        if (first + WARP < stop) mover.fetch(size + first + WARP);
        Real earlier[WARP] = {};
        mover.each_result(first, [&](int i, Real, Index at) { earlier[i] = partials[at]; });
#pragma unroll 4
        for (int i = 0; i < min(WARP, stop - first); i++) {
            Real &cell = mover.chunk[i][mover.lane];
            const Real sample = cell;
            cell = prefixes.weighed(shared.factors[1][i]);
            prefixes.add(sample, shared.factors[0][i]);
        }
        prefixes.settle();
        __syncwarp();
        // Apart from the writes, or each result would wait for the one before it.
        Result values[WARP];
        mover.each_cell(first, [&](int i, Real cell, const Item &, int) {
            values[i] = finished(plus(earlier[i], cell));
        });
        mover.each_result(first, [&](int i, Real, Index at) { result[at] = values[i]; });
    }
}
