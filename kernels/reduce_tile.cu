// Reductions over short windows, and separable weights: two axes fused through shared memory.
//
// A block takes one band of rows.
//   1. Each thread slides down PACK neighbouring columns, and shares their windows' states.
//   2. Each thread slides along RUN pixels of one row of those states, finishes them and writes.
//
// The launcher defines the names of band.cuh, which draws the shared memory, and:
//   Weights   a struct of those `down` the columns and `across` the rows
#include "band.cuh"
#include "weigh_bytes.cuh"

constexpr int SOURCE_ROWS = BAND + ROWS - 1;

// Calls body(reader, column) for `count` columns from element `start`: first for the packs inside
// the image, then for the others one by one. Gathering whole packs would double the registers.
template <class Body>
INLINE void each_column(const Tile &tile, Index start, int count, bool has_fill, Body body) {
    using Reader = InnerColumns<PACK, false>;
    const Index first = Reader::OVERREACH - start, stop = tile.stride - Reader::OVERREACH - start;
    const int before =
        has_fill ? count : min(Index(count), max(first + PACK - 1, Index(0)) / PACK * PACK);
    const int inside = max(min(Index(count + PACK - 1), stop) - before, Index(0)) / PACK * PACK;
    const int own = before + threadIdx.x * PACK;
    if (own < before + inside) body(Reader{start + own}, own);
#pragma unroll 1
    for (int i = blockDim.x - 1 - threadIdx.x; i < max(before, count - inside); i += blockDim.x) {
        asm volatile("" ::: "memory");  // or every row's address is hoisted into a register
        const int column = i < before ? i : i + inside;
        body(Anywhere<1>(tile, start + column), column);
    }
}

// A template, so that only the chosen branch has to suit the types.
template <class Reader, class Weights, class Emit>
INLINE void down_columns(const Reader &reader, const Plane &plane, const Index *row_offsets,
                         const Values &values, const Weights &weights, Emit emit) {
    const auto at = [&](int group, int i) {
        return read_row(reader, plane, row_offsets[group * BAND + i], values);
    };
    if constexpr (IS_FIXED_POINT)
        weigh_bytes<ROWS, BAND>(weights, reader, plane.inputs, row_offsets, values.fill[0], emit);
    else if constexpr (WEIGHS_IN_ORDER) weigh_in_order<ROWS, BAND, DOWN_PARITY>(weights, at, emit);
    else if constexpr (IS_WEIGHTED) weigh<ROWS, BAND>(weights, at, emit);
    else {  // shared last, or the reads of the last rows would each wait for a write
        Item<Reader::COUNT> items[BAND];
        slide<ROWS, BAND>(at, [&](int row, const auto &item) { items[row] = item; });
        unrolled<BAND>([&](int row) { emit(row, items[row]); });
    }
}

extern "C" __global__ void __launch_bounds__(RESIDENT_THREADS, 1)
    reduce_tile(const Input *__restrict__ source, Output *__restrict__ result,
                const Source *__restrict__ centres, const uint8 *__restrict__ mask,
                const Parameter *__restrict__ image_values, const Geometry geometry,
                const Layout layout, const GRID_CONSTANT Values values,
                const GRID_CONSTANT Weights weights) {
    extern __shared__ __align__(16) Accumulator states[];
    __shared__ __align__(16) Index row_offsets[SOURCE_ROWS];
    const Tile tile(geometry, BAND);
    const Band band(states, tile, layout);
    const bool has_fill =
        share_row_offsets(row_offsets, SOURCE_ROWS, [&](int row) { return tile.row_offset(row); });

    each_column(tile, band.first_column(), band.columns(), has_fill, [&](auto reader, int column) {
        down_columns(reader, Plane(tile, source, mask, geometry), row_offsets, values, weights.down,
                     [&](int row, const auto &item) { band.share(row, column, item); });
    });
    band.reduce_rows(tile.y, {result, centres, mask, image_values}, geometry, values,
                     weights.across);
}
