// Reductions under a footprint whose rows are nested, as gpufilter/_backends/nesting.py explains.
//
// A warp takes one row of results, and each lane RUN neighbouring elements. `columns` grows by a
// row at a time. Two totals travel towards the spine from either side, one pixel a step, and take
// up the columns that they pass (Horner). So all states stay in registers:
//
//   | `lead` elements | the tile's `length` | the rest of the warp |   the ends only serve others
//
// A footprint that would leave too little for the tile is cut into slabs of neighbouring columns.
// So that float32 sums stay accurate, a slab also ends after some number of rows.
// The warps of a block take neighbouring rows, and so find one another's samples in the L1 cache.
//
// The launcher defines the names of reduction.cuh and of tiles.cuh, for a window that is given at
// run time, and:
//   HEIGHT      of a tile, and so its warps
//   RUN         as above
//   HAS_FILL    a border is constant
//   HAS_SLABS   there are several
//   NestedRow   a struct of its `layer` and `row` in the window, and of the steps that the totals
//               then take: `lefts` and `rights`
//   Slab        a struct of its `first` and `stop` nested row, and of its `spine`, in elements from
//               the pixel. That is a multiple of 4.
//   Layout      a struct of `lead` and `length`, and of the number of `slabs`
#include "sliding.cuh"
#include "tiles.cuh"

using Columns = Item<RUN>;
using Samples = Pack<Source, RUN>;
static_assert(RUN % 4 == 0 && RUN >= CHANNELS);

// Wide samples of neighbouring lanes lie so far apart that reading them singly would clog the L1
// cache. In rows that are not aligned, they are picked from the aligned quads around them.
constexpr bool READS_AROUND = !IS_ALIGNED && sizeof(Source) >= 4;
constexpr int OVERREACH = READS_AROUND ? 4 : 0;

INLINE Samples samples_inside(const Source *volume, Index row_offset, Index x, Source fill) {
    Samples samples;
    if (HAS_FILL && row_offset == OUTSIDE) {
        unrolled<RUN>([&](int i) { samples[i] = fill; });
    } else if constexpr (READS_AROUND) {
        const Source *const first = volume + Unsigned<Index>(row_offset + x);
        const int skew = reinterpret_cast<uint64>(first) / sizeof(Source) % 4;
        auto around = *reinterpret_cast<const Pack<Source, RUN + 4> *>(first - skew);
        unrolled<RUN + 1>([&](int i) { around[i] = skew & 2 ? around[i + 2] : around[i]; });
        unrolled<RUN>([&](int i) { samples[i] = skew & 1 ? around[i + 1] : around[i]; });
    } else {
        unrolled<RUN / 4>([&](int quad) {
            const auto packed = Inside<4>{x + 4 * quad}.read_packed(volume, row_offset, fill);
            unrolled<4>([&](int i) { samples[4 * quad + i] = element_of<Source, 4>(packed, i); });
        });
    }
    return samples;
}

// The states of the pixels one further to the right (1) or to the left (-1).
template <int WAY> INLINE Columns neighbours_of(const Columns &own) {
    Columns moved;
    each_part(moved, [&](Accumulator &value, int i, int part) {
        const int from = i + WAY * CHANNELS;
        value = own[(from + RUN) % RUN][part];
        if (from < 0) value = __shfl_up_sync(ALL_LANES, value, 1);
        if (from >= RUN) value = __shfl_down_sync(ALL_LANES, value, 1);
    });
    return moved;
}

// offset_of(nested row) gives where it starts, and read(that offset) the lane's samples in it.
template <class OffsetOf, class Read>
INLINE Columns totals_of(const Slab &slab, const NestedRow *rows, const Values &values,
                         OffsetOf offset_of, Read read) {
    Columns columns = no_samples<RUN>(), from_left = columns, from_right = columns;
#pragma unroll 1
    for (int first = slab.first; first < slab.stop; first += WARP) {
        // Each lane looks up one of the next rows for the whole warp.
        const int stop = min(first + WARP, slab.stop);
        const Index offset = offset_of(rows[min(first + int(threadIdx.x % WARP), stop - 1)]);
#pragma unroll 1
        for (int next = first; next < stop; next++) {
            const NestedRow row = rows[next];
            const Samples samples = read(__shfl_sync(ALL_LANES, offset, next - first));
            unrolled<RUN>([&](int i) {
                const State state = values.state_of([&](int) { return samples[i]; });
                columns[i] = Formula::combine(columns[i], state);
            });
#pragma unroll 1
            for (int step = row.lefts; step; step--)
                from_left = combine(neighbours_of<-1>(from_left), columns);
#pragma unroll 1
            for (int step = row.rights; step; step--)
                from_right = combine(neighbours_of<1>(from_right), columns);
        }
    }
    return combine(from_left, neighbours_of<1>(from_right));
}

extern "C" __global__ void __launch_bounds__(HEIGHT *WARP, 1)
    reduce_nested(const Source *__restrict__ source, Result *__restrict__ result,
                  const int *__restrict__ layer_planes, const Geometry geometry,
                  const SpecialSamples special, const GRID_CONSTANT Values values,
                  const NestedRow *__restrict__ rows, const Slab *__restrict__ slabs,
                  const Layout layout) {
    const Tile tile(geometry, HEIGHT);
    const Source *const volume = tile.volume_of(source);
    const int own_row = threadIdx.x / WARP, own_column = threadIdx.x % WARP * RUN;
    const Index left = tile.across * layout.length - layout.lead;
    const auto offset_of = [&](const NestedRow &row) {
        return tile.row_offset(own_row + row.row, row.layer, layer_planes);
    };

    Columns totals = no_samples<RUN>();
#pragma unroll 1
    for (int number = 0; number < (HAS_SLABS ? layout.slabs : 1); number++) {
        const Slab slab = slabs[number];
        const Index start = left + slab.spine, x = start + own_column;
        Columns own;
        if (start >= OVERREACH && start + WARP * RUN + OVERREACH <= tile.stride) {
            own = totals_of(slab, rows, values, offset_of, [&](Index offset) {
                return samples_inside(volume, offset, x, special.fill);
            });
        } else {
            const Anywhere<RUN, HAS_FILL> reader(tile, x);
            own = totals_of(slab, rows, values, offset_of, [&](Index offset) {
                return reader.read(volume, offset, special.fill);
            });
        }
        totals = HAS_SLABS ? combine(totals, own) : own;
    }

    const bool is_in_tile = own_column >= layout.lead && own_column < layout.lead + layout.length;
    const Index y = tile.y + own_row, x = left + own_column, room = tile.stride - x;
    if (!is_in_tile || y >= tile.height) return;
    Source centres[RUN] = {};
    if constexpr (NEEDS_CENTRE)
        read_run(tile.plane_of(source) + y * tile.stride + x, centres, room);
    Result outputs[RUN];
    unrolled<RUN>([&](int i) { outputs[i] = values.output(totals[i], 0, centres[i], nullptr); });
    write_run(tile.plane_of(result) + y * tile.stride + x, outputs, room);
}
