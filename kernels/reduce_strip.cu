// Reductions over tall windows, at a cost that hardly grows with them.
//
// A block walks down a strip of `layout.rows` rows, a band at a time. Each thread keeps the states
// of PACK columns in its registers all the way. Only their start, one pass over the first window's
// rows, depends on the window's height, and the whole strip shares it.
//
// Dynamic shared memory holds the band, which band.cuh draws, and then the source rows' offsets:
//
//   | from the top, for the strip and its first window | from that window's end, for the strip |
//
// The launcher defines the names of band.cuh, and:
//   BANDS         of a strip, if states cannot be subtracted. The window is taller than that strip,
//                 and always taller than a band.
//   ADDS_BYTES    a state is just the sum of uint8 samples
//   READS_AHEAD   the next band's samples are read while this one's rows are reduced
//   HAS_FILL      a border is constant
//   SPANS_IMAGE   one tile has the image's whole width
#include "band.cuh"

using Columns = Item<PACK>;

// A thread's columns in a band of rows, as they were read. Narrow samples stay packed.
struct Rows {
    Packed<Input, PACK> packs[BAND][INPUT_PARTS];
    Packed<uint8, PACK> flags[BAND];  // of the mask

    INLINE Columns states(int row, const Values &values) const {
        if constexpr (LIFTS_WORDS)
            return states_of_word<PACK>(packs[row][0],
                                        HAS_MASK ? flags[row] : Packed<uint8, PACK>(), values);
        Columns columns;
        unrolled<PACK>([&](int i) {
            columns[i] = values.state_of(
                [&](int part) { return element_of<Input, PACK>(packs[row][part], i); },
                HAS_MASK && !element_of<uint8, PACK>(flags[row], i));
        });
        return columns;
    }

    INLINE Columns total(const Values &values) const {
        if constexpr (ADDS_BYTES) {  // one product picks a byte and adds it
            Columns sums = no_samples<PACK>();
            unrolled<BAND * PACK>([&](int i) {
                const int row = i / PACK, column = i % PACK;
                uint32 word;
                memcpy(&word, &packs[row][0], 4);
                sums[column][0] = dot_plus(word, 1 << 8 * column, sums[column][0]);
            });
            return sums;
        }
        return group_total<BAND>([&](int, int row) { return states(row, values); }, 0);
    }
};

using Reader = InnerColumns<PACK, HAS_FILL>;
using BandOffsets = Pack<Index, BAND>;

struct Strip {
    const Values &values;
    Plane plane;
    const BandOffsets *row_offsets;
    Reader inside;
    Anywhere<PACK, HAS_FILL> anywhere;
    bool gathers;

    INLINE Rows rows_of(int band) const {
        const BandOffsets offsets = row_offsets[band];
        Rows rows;
        const auto read_by = [&](const auto &reader) {
            unrolled<BAND * INPUT_PARTS>([&](int i) {
                const int row = i / INPUT_PARTS, part = i % INPUT_PARTS;
                rows.packs[row][part] = reader.read_packed(plane.inputs + part * plane.elements,
                                                           offsets[row], values.fill[part]);
                if constexpr (HAS_MASK)
                    rows.flags[row] =
                        reader.read_packed(plane.mask, offsets[row], uint8(MASK_FILL));
            });
        };
        if (gathers) read_by(anywhere);
        else read_by(inside);
        return rows;
    }

    // Adds the rows before `stop_row`, upwards until `first_band`, and calls visit(total) at the
    // top of each band. A band is read while the one below it is added.
    template <class Visit>
    INLINE void add_upwards(int first_band, int stop_row, Visit visit) const {
        int band = unsigned(stop_row) / BAND;
        Columns total = no_samples<PACK>();
        const Rows rest = rows_of(band);
        Rows rows = rows_of(band - 1);
        unrolled<BAND - 1>([&](int i) {
            if (band * BAND + i < stop_row) total = combine(total, rest.states(i, values));
        });
        visit(total);
        // Three bands would be unrolled, and then all be read at once, which spills.
        if (ROWS > 3 * BAND) asm("" : "+r"(band));
#pragma unroll 2
        for (band--; band >= first_band; band--) {
            const Rows next = rows_of(max(band - 1, first_band));
            visit(total = combine(rows.total(values), total));
            rows = next;
        }
    }
};

// Integers: add the row that enters the window, and subtract the one that leaves.
struct RunningSums {
    Columns sums;  // of the next window, but for its last row

    INLINE RunningSums(const Strip &strip, int window_rows) {
        strip.add_upwards(0, window_rows - 1, [&](const Columns &total) { sums = total; });
    }

    template <class Emit>
    INLINE void next_band(const Rows &firsts, const Rows &lasts, const Values &values, Emit emit) {
        unrolled<BAND>([&](int i) {
            sums = combine(sums, lasts.states(i, values));
            emit(i, sums);
            sums = without(sums, firsts.states(i, values));
        });
    }
};

// All else never subtracts, which keeps a NaN inside its windows. Every window of the strip holds
// the first one's last row. It joins a scan up from there to a scan down from there (van Herk).
struct JoinedScans {
    Columns below[BANDS] = {};  // from the end of each coming band to just before that row
    Columns tail;               // from that row to the end of the last window

    INLINE JoinedScans(const Strip &strip, int window_rows) : tail(no_samples<PACK>()) {
        strip.add_upwards(1, window_rows - 1, [&](const Columns &total) {
            unrolled<BANDS - 1>([&](int i) { below[BANDS - 1 - i] = below[BANDS - 2 - i]; });
            below[0] = total;
        });
    }

    template <class Emit>
    INLINE void next_band(const Rows &firsts, const Rows &lasts, const Values &values, Emit emit) {
        Columns heads[BAND], head = below[0];
        unrolled<BAND>([&](int i) {
            heads[BAND - 1 - i] = head = combine(firsts.states(BAND - 1 - i, values), head);
        });
        unrolled<BAND>([&](int i) {
            tail = combine(tail, lasts.states(i, values));
            emit(i, combine(heads[i], tail));
        });
        unrolled<BANDS - 1>([&](int i) { below[i] = below[i + 1]; });
    }
};

// In a tile that spans the image, the packs before its edge come last, so that one warp has both.
INLINE int own_pack(const Band &band, int packs) {
    if (!SPANS_IMAGE || threadIdx.x >= packs) return threadIdx.x;
    const int before = (band.tile.before + SKEW<PACK> + Reader::OVERREACH) / PACK;
    return (threadIdx.x + before) % packs;
}

extern "C" __global__ void __launch_bounds__(RESIDENT_THREADS, 1)
    reduce_strip(const Input *__restrict__ source, Output *__restrict__ result,
                 const Source *__restrict__ centres, const uint8 *__restrict__ mask,
                 const Parameter *__restrict__ image_values, const Geometry geometry,
                 const Layout layout, const GRID_CONSTANT Values values) {
    extern __shared__ __align__(16) Accumulator states[];
    const Tile tile(geometry, layout.rows);
    const Band band(states, tile, layout);
    BandOffsets *const row_offsets = reinterpret_cast<BandOffsets *>(band.row_of(0, PARTS));
    const int top_bands = (max(layout.rows, tile.window_rows) + BAND - 1) / BAND;
    share_row_offsets(row_offsets->items, top_bands * BAND + layout.rows, [&](int i) {
        const int from_last_row = i - top_bands * BAND;
        return tile.row_offset(from_last_row < 0 ? i : tile.window_rows - 1 + from_last_row);
    });

    // Spare threads repeat the last columns. A warp at an edge gathers with all its lanes, or it
    // would take both paths in turn.
    const int packs = (band.columns() + PACK - 1) / PACK, column = own_pack(band, packs) * PACK;
    const Index x = band.first_column() + min(column, (packs - 1) * PACK);
    const bool gathers =
        __any_sync(ALL_LANES, x < Reader::OVERREACH || x + PACK + Reader::OVERREACH > tile.stride);
    const Strip strip{values, {tile, source, mask, geometry}, row_offsets, {x}, {tile, x}, gathers};

    Either<Formula::SUBTRACTS, RunningSums, JoinedScans> columns(strip, tile.window_rows);
    const int rows = min(Index(layout.rows), tile.height - tile.y);
    Rows firsts = strip.rows_of(0), lasts = strip.rows_of(top_bands);
#pragma unroll 1
    for (int top = 0; top < rows; top += BAND) {
        columns.next_band(firsts, lasts, values,
                          [&](int row, const Columns &item) { band.share(row, column, item); });
        const auto read_next = [&] {
            if (top + BAND >= rows) return;
            firsts = strip.rows_of(top / BAND + 1);
            lasts = strip.rows_of(top_bands + top / BAND + 1);
        };
        if (READS_AHEAD) read_next();
        band.reduce_rows(tile.y + top, {result, centres, mask, image_values}, geometry, values,
                         nullptr);
        if (!READS_AHEAD) read_next();
        __syncthreads();
    }
}
