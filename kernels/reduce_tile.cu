// Window reductions and separable weights over two axes, fused through shared memory.
//
// A block takes a band of BAND rows.
//   1. Each thread slides down PACK neighbouring columns, and shares their windows' states.
//   2. Each thread slides along RUN pixels of one row of those states, finishes them and writes.
// Tall windows (HAS_BAND_TOTALS) read their middle from the totals of whole bands, which
// `total_bands` leaves beforehand; wide ones (HAS_RUN_TOTALS) total the runs between the phases.
// So a pixel costs a few additions, and one more for every 64 samples of the window's side.
// Running sums take a tall and wide window at run time, but for its sides' remainders by BAND.
#include "sliding.cuh"
#include "tiles.cuh"

constexpr int BAND = 8;
constexpr int QUAD = 16 / sizeof(Accumulator);
constexpr int RUN_LENGTH = RUN * CHANNELS;

// Mirrored in gpufilter/_backends/cuda/reduction.py.
struct Layout {
    int tile_length;  // elements of a result row
    int pitch;        // of a shared row; 4 words past a multiple of 32, so that rows share no bank
    int bands;        // of a plane's band totals
};

struct Weights {
    Accumulator down[IS_WEIGHTED ? ROWS : 1], across[IS_WEIGHTED ? COLUMNS : 1];
};

// Of a tall window, only the rows at either end are read. The table of offsets skips the others.
constexpr int TABLE_ROWS = BAND - 1 + (HAS_BAND_TOTALS ? BAND + ROWS % BAND : ROWS);

template <class Reader>
INLINE auto read_row(const Reader &reader, const Input *plane, int64 elements, Index offset,
                     const Values &values) {
    Pack<Input, Reader::COUNT> packs[INPUT_PARTS];
    unrolled<INPUT_PARTS>([&](int part) {
        packs[part] = reader.read(plane + part * elements, offset, values.fill[part]);
    });
    Item<Reader::COUNT> item;
    unrolled<Reader::COUNT>(
        [&](int i) { item[i] = values.state_of([&](int part) { return packs[part][i]; }); });
    return item;
}

template <int N> INLINE Pack<Accumulator, N> part_of(const Item<N> &item, int part) {
    Pack<Accumulator, N> pack;
    unrolled<N>([&](int i) { pack[i] = item[i][part]; });
    return pack;
}

// Calls body(reader, column) for `count` columns from element `start`: first for the packs inside
// the image, then for the others one by one. Gathering whole packs would double the registers.
template <class Body>
INLINE void each_column(const Tile &tile, Index start, int count, bool has_fill, Body body) {
    const int before =
        has_fill ? count : min(Index(count), max(PACK - 1 - start, Index(0)) / PACK * PACK);
    const int inside =
        max(min(Index(count + PACK - 1), tile.stride - start) - before, Index(0)) / PACK * PACK;
    const int own = threadIdx.x * PACK;
    if (own >= before && own < before + inside) body(Inside<PACK>{start + own}, own);
#pragma unroll 1
    for (int i = blockDim.x - 1 - threadIdx.x; i < max(before, count - inside); i += blockDim.x) {
        asm volatile("" ::: "memory");  // or every row's address is hoisted into a register
        const int column = i < before ? i : i + inside;
        body(Anywhere<1>(tile, start + column), column);
    }
}

extern "C" __global__ void __launch_bounds__(MOST_THREADS, LEAST_BLOCKS)
    total_bands(const Input *__restrict__ source, Accumulator *__restrict__ totals,
                const Geometry geometry, const Values values) {
    if constexpr (HAS_BAND_TOTALS) {
        __shared__ Index row_offsets[BAND];
        const Tile tile(geometry, BAND);
        const bool has_fill =
            share_row_offsets(row_offsets, BAND, [&](int row) { return tile.row_offset(row); });
        const Index start = tile.across * blockDim.x * PACK;
        const int count = min(Index(blockDim.x * PACK), tile.stride - start);
        each_column(tile, start, count, has_fill, [&](auto reader, int column) {
            const auto at = [&](int, int row) {
                return read_row(reader, tile.plane_of(source), geometry.elements, row_offsets[row],
                                values);
            };
            const auto total = group_total<BAND>(at, 0);
            unrolled<PARTS>([&](int part) {
                const int64 row =
                    (int64(tile.plane) * PARTS + part) * geometry.tiles_down + tile.y / BAND;
                write_run(totals + row * tile.stride + start + column, part_of(total, part).items,
                          PACK);
            });
        });
    }
}

// A row of states in shared memory, from a multiple of 16 bytes.
struct SharedRow {
    Accumulator *start;
    int part_pitch;

    // Reads whole quads, which the compiler then shares among neighbouring elements.
    INLINE Item<CHANNELS> pixel(int run, int i) const {
        Item<CHANNELS> item;
        each_part(item, [&](Accumulator &value, int channel, int part) {
            const int element = SKEW<PACK> + i * CHANNELS + channel;
            const auto quads = reinterpret_cast<const Pack<Accumulator, QUAD> *>(
                start + part * part_pitch + run * RUN_LENGTH);
            const Pack<Accumulator, QUAD> quad = quads[element / QUAD];
            value = quad[element % QUAD];
        });
        return item;
    }
};

extern "C" __global__ void __launch_bounds__(MOST_THREADS, LEAST_BLOCKS)
    reduce_tile(const Input *__restrict__ source, Output *__restrict__ result,
                const Source *__restrict__ centres, const Accumulator *__restrict__ band_totals,
                const Parameter *__restrict__ image_values, const Geometry geometry,
                const Layout layout, const GRID_CONSTANT Values values,
                const GRID_CONSTANT Weights weights) {
    extern __shared__ __align__(16) Accumulator states[];
    __shared__ __align__(16) Index row_offsets[TABLE_ROWS];
    const Tile tile(geometry, BAND);
    const Index first = tile.across * layout.tile_length;
    const int length = min(Index(layout.tile_length), tile.stride - first);
    const int part_pitch = BAND * layout.pitch;
    const int window_bands = unsigned(tile.window_rows) / BAND;
    const int window_runs = unsigned(tile.halo + CHANNELS) / RUN_LENGTH;
    const bool has_fill = share_row_offsets(row_offsets, TABLE_ROWS, [&](int row) {
        const bool is_at_the_end = HAS_BAND_TOTALS && row >= BAND;
        return tile.row_offset(is_at_the_end ? row + (window_bands - 1) * BAND : row);
    });

    const Index leftmost = first - tile.before - SKEW<PACK>;
    each_column(
        tile, leftmost, SKEW<PACK> + length + tile.halo, has_fill, [&](auto reader, int column) {
            constexpr int COUNT = decltype(reader)::COUNT;
            const auto at = [&](int band, int i) {
                const int row = (HAS_BAND_TOTALS ? min(band, 1) : band) * BAND + i;
                return read_row(reader, tile.plane_of(source), geometry.elements, row_offsets[row],
                                values);
            };
            const auto total_of = [&](int band) {
                if constexpr (HAS_BAND_TOTALS) {
                    const auto filled = [&](int, int) {
                        return Item<1>{values.state_of([&](int i) { return values.fill[i]; })};
                    };
                    Item<COUNT> total;
                    unrolled<PARTS>([&](int part) {
                        const int64 top =
                            (int64(tile.plane) * PARTS + part) * layout.bands + tile.y / BAND;
                        const auto pack =
                            reader.read(band_totals + top * tile.stride, band * tile.stride,
                                        group_total<BAND>(filled, 0)[0][part]);
                        unrolled<COUNT>([&](int i) { total[i][part] = pack[i]; });
                    });
                    return total;
                } else {
                    return group_total<BAND>(at, band);
                }
            };
            const auto share = [&](int row, const Item<COUNT> &item) {
                unrolled<PARTS>([&](int part) {
                    Accumulator *target = states + part * part_pitch + row * layout.pitch + column;
                    *reinterpret_cast<Pack<Accumulator, COUNT> *>(target) = part_of(item, part);
                });
            };
            if constexpr (WEIGHS_IN_ORDER)
                weigh_in_order<ROWS, BAND, DOWN_PARITY>(weights.down, at, share);
            else if constexpr (IS_WEIGHTED) weigh<ROWS, BAND>(weights.down, at, share);
            else slide<ROWS, BAND>(at, total_of, share, window_bands);
        });
    __syncthreads();

    // Neighbouring lanes take different rows, which keeps their 16-byte reads free of conflicts.
    const int row = threadIdx.x % BAND, first_run = threadIdx.x / BAND,
              run_step = blockDim.x / BAND;
    Accumulator *const own_row = states + row * layout.pitch;
    Accumulator *const run_totals = own_row + blockDim.x * PACK + QUAD;
    const auto pixels_from = [&](int run) {
        return [from = SharedRow{own_row + run * RUN_LENGTH, part_pitch}](int group, int i) {
            return from.pixel(group, i);
        };
    };
    if constexpr (HAS_RUN_TOTALS) {
#pragma unroll 1
        for (int run = first_run; (run + 1) * RUN_LENGTH <= length + tile.halo; run += run_step) {
            Item<CHANNELS> total = group_total<RUN>(pixels_from(run), 0);
            each_part(total, [&](Accumulator value, int channel, int part) {
                run_totals[part * part_pitch + run * CHANNELS + channel] = value;
            });
        }
        __syncthreads();
    }
    if (tile.y + row >= tile.height) return;

    const Index row_start = (tile.y + row) * tile.stride + first;
    const Parameter *image_value =
        image_values + (READS_IMAGE_VALUE ? tile.plane / uint32(geometry.volume_planes) : 0);
#pragma unroll 1
    for (int run = first_run; run * RUN_LENGTH < length; run += run_step) {
        const auto at = pixels_from(run);
        const auto total_of = [&](int group) {
            Item<CHANNELS> total;
            if constexpr (HAS_RUN_TOTALS)
                each_part(total, [&](Accumulator &value, int channel, int part) {
                    value = run_totals[part * part_pitch + (run + group) * CHANNELS + channel];
                });
            else total = group_total<RUN>(at, group);
            return total;
        };
        const Index start = row_start + run * RUN_LENGTH;
        const int room = length - run * RUN_LENGTH;
        Output outputs[OUTPUT_PARTS][RUN_LENGTH];
        const auto finish = [&](int pixel, const Item<CHANNELS> &item) {
            unrolled<CHANNELS>([&](int channel) {
                const int i = pixel * CHANNELS + channel;
                const Source centre =
                    NEEDS_CENTRE && i < room ? tile.plane_of(centres)[start + i] : Source();
                unrolled<OUTPUT_PARTS>([&](int part) {
                    outputs[part][i] = values.output(item[channel], part, centre, image_value);
                });
            });
        };
        if constexpr (WEIGHS_IN_ORDER)
            weigh_in_order<COLUMNS, RUN, ACROSS_PARITY>(weights.across, at, finish);
        else if constexpr (IS_WEIGHTED) weigh<COLUMNS, RUN>(weights.across, at, finish);
        else slide<COLUMNS, RUN>(at, total_of, finish, window_runs);
        unrolled<OUTPUT_PARTS>([&](int part) {
            write_run(tile.plane_of(result) + part * geometry.elements + start, outputs[part],
                      room);
        });
    }
}
