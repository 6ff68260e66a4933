// What reduce_tile.cu and reduce_strip.cu share: a band of rows in shared memory, which holds the
// states of the windows' columns, and the reduction along those rows.
//
// Each of the PARTS of a state has BAND rows of `layout.pitch` values:
//
//   | SKEW | the tile's length | halo | unused | quad | PREFIX totals | quad | SUFFIX totals |
//   |<------ blockDim.x * PACK columns ------->|      |<--------- if HAS_RUN_TOTALS -------->|
//
// With totals, the columns are padded to whole stretches, since the last one is totalled whole.
// The pitch is 4 words past a multiple of 32. Neighbouring lanes take different rows, so that their
// 16-byte reads meet in no bank.
//
// The launcher defines the names of byte_gaps.cuh, and:
//   BAND               the rows of a band
//   PACK               the neighbouring columns that one thread takes down
//   RUN                the neighbouring pixels that one thread takes along a row
//   HAS_RUN_TOTALS     the window is so wide that its middle is read from the totals of runs
//   IS_FIXED_POINT     the weights are integers, as in weigh_bytes.cuh
//   LOW_BITS           of a column's sum, that are weighed apart as in split_sums.py; or else 0
//   RESIDENT_THREADS   that a multiprocessor's registers must suffice for
//   Layout             a struct of a tile's `rows` and `length`, and the `pitch`
// With TAKES_WINDOW, a window's columns keep the remainder of COLUMNS by RUN, and its left ones
// that of LEFT by PACK.
#pragma once
#include "band_runs.cuh"
#include "byte_gaps.cuh"

constexpr int RUN_LENGTH = RUN * CHANNELS;
constexpr int STRETCH = 4;
constexpr bool PLACES_SINGLY = PLACES_VALUES && !KEEPS_BY_WORDS;

// What a block reads. The parts of a state lie `elements` apart.
struct Plane {
    const Input *inputs;
    const uint8 *mask;
    int64 elements;

    INLINE Plane(const Tile &tile, const Input *source, const uint8 *mask, const Geometry &geometry)
        : inputs(tile.plane_of(source)), mask(tile.plane_of(mask)), elements(geometry.elements) {}
};

// Reads N columns that lie inside the image. Unaligned bytes are picked from the two words around
// them, so OVERREACH columns on either side must lie inside too. With MAY_FILL, a row need not.
template <int N, bool MAY_FILL> struct InnerColumns {
    static constexpr int COUNT = N;
    static constexpr int OVERREACH = !IS_ALIGNED && sizeof(Source) == 1 && N == 4 ? 4 : 0;
    Index x;

    // CUDA 12.0 fails on these braces where `if constexpr` discards them.
    INLINE Inside<N> inside() const { return {x}; }

    template <class T> INLINE Pack<T, N> read(const T *array, Index row_offset, T fill) const {
        if constexpr (!OVERREACH && !MAY_FILL) return inside().read(array, row_offset, fill);
        const Packed<T, N> packed = read_packed(array, row_offset, fill);
        Pack<T, N> pack;
        unrolled<N>([&](int i) { pack[i] = element_of<T, N>(packed, i); });
        return pack;
    }

    template <class T>
    INLINE Packed<T, N> read_packed(const T *array, Index row_offset, T fill) const {
        if (MAY_FILL && row_offset < 0) {
            Pack<T, N> fills;
            unrolled<N>([&](int i) { fills[i] = fill; });
            return bit_cast<Packed<T, N>>(fills);
        }
        if constexpr (OVERREACH && sizeof(T) == 1) {
            const uint32 skew = reinterpret_cast<uint64>(array) % 4;
            const Unsigned<Index> first = row_offset + x + skew;
            const uint32 *words = reinterpret_cast<const uint32 *>(array - skew) + first / 4;
            return __funnelshift_r(__ldg(words), __ldg(words + 1), 8 * first);
        } else return inside().read_packed(array, row_offset, fill);
    }
};

template <class Reader>
INLINE auto read_row(const Reader &reader, const Plane &plane, Index offset, const Values &values) {
    if constexpr (LIFTS_WORDS && Reader::COUNT == 4)
        return states_of_word<4>(
            reader.read_packed(plane.inputs, offset, values.fill[0]),
            HAS_MASK ? reader.read_packed(plane.mask, offset, uint8(MASK_FILL)) : 0, values);
    Pack<Input, Reader::COUNT> packs[INPUT_PARTS];
    unrolled<INPUT_PARTS>([&](int part) {
        packs[part] = reader.read(plane.inputs + part * plane.elements, offset, values.fill[part]);
    });
    Pack<uint8, Reader::COUNT> flags;
    if constexpr (HAS_MASK) flags = reader.read(plane.mask, offset, uint8(MASK_FILL));
    Item<Reader::COUNT> item;
    unrolled<Reader::COUNT>([&](int i) {
        item[i] = values.state_of([&](int part) { return packs[part][i]; }, HAS_MASK && !flags[i]);
    });
    return item;
}

// Along a row. Mirrored columns are added first, since products are the scarcer.
template <class Weight, class At, class Emit>
INLINE void weigh_split(const Weight *weights, At at, Emit emit) {
    constexpr Weight LOW = (1 << LOW_BITS) - 1;
    const auto parts_at = [&](int group, int i) {
        const Item<CHANNELS> whole = at(group, i);
        Item<2 * CHANNELS> parts;
        unrolled<CHANNELS>([&](int channel) {
            const Weight sum = whole[channel][0];
            parts[2 * channel][0] = sum >> LOW_BITS, parts[2 * channel + 1][0] = sum & LOW;
        });
        return parts;
    };
    weigh_in_order<COLUMNS, RUN, 1>(weights, parts_at, [&](int pixel, const auto &parts) {
        Item<CHANNELS> totals;
        unrolled<CHANNELS>([&](int channel) {
            const Weight high = parts[2 * channel][0], low = parts[2 * channel + 1][0];
            totals[channel][0] = 2 * (high + (low >> LOW_BITS)) + ((low & LOW) != 0);
        });
        emit(pixel, totals);
    });
}

// Where a band's results go, and what else finishing them needs.
struct Destination {
    Output *result;
    const Source *centres;
    const uint8 *mask;
    const Parameter *image_values;
};

struct Band {
    Accumulator *const states;
    const int pitch;
    const Tile &tile;
    const Index first;  // the element of a row at which the tile starts
    const int length;

    INLINE Band(Accumulator *states, const Tile &tile, const Layout &layout)
        : states(states), pitch(layout.pitch), tile(tile), first(tile.across * layout.length),
          length(min(Index(layout.length), tile.stride - first)) {}

    INLINE Index first_column() const { return first - tile.before - SKEW<PACK>; }
    INLINE int columns() const { return SKEW<PACK> + length + tile.halo; }
    INLINE Accumulator *row_of(int row, int part) const {
        return states + (part * BAND + row) * pitch;
    }

    template <int N> INLINE void share(int row, int column, const Item<N> &item) const {
        unrolled<PARTS>(
            [&](int part) { write_shared(row_of(row, part) + column, part_of(item, part)); });
    }

    // Pixel i of a group of RUN, counted from a run. The compiler reads each quad only once.
    INLINE Item<CHANNELS> pixel(int row, int run, int group, int i) const {
        Item<CHANNELS> item;
        each_part(item, [&](Accumulator &value, int channel, int part) {
            const int element = SKEW<PACK> + i * CHANNELS + channel;
            const Accumulator *start = row_of(row, part) + run * RUN_LENGTH + group * RUN_LENGTH;
            value = read_quad(start + element / QUAD * QUAD)[element % QUAD];
        });
        return item;
    }

    // A stretch is STRETCH runs. Each run has the total from its stretch's start to its own end,
    // and that from its own start to the stretch's end.
    enum Side { PREFIX, SUFFIX };

    INLINE Accumulator *totals_of(int row, int part, Side side) const {
        constexpr int WHOLE = STRETCH * RUN_LENGTH;
        const unsigned columns = blockDim.x * PACK;
        const unsigned padded =
            WARP * PACK % WHOLE ? (columns + WHOLE - 1) / WHOLE * WHOLE : columns;
        return row_of(row, part) + padded + QUAD + side * (padded / RUN + QUAD);
    }

    INLINE Item<CHANNELS> total(int row, int run, Side side) const {
        Item<CHANNELS> item;
        each_part(item, [&](Accumulator &value, int channel, int part) {
            value = totals_of(row, part, side)[run * CHANNELS + channel];
        });
        return item;
    }

    INLINE void total_stretch(int row, int first_run) const {
        Item<CHANNELS> runs[STRETCH], totals[2][STRETCH] = {};
        const auto at = [&](int group, int i) { return pixel(row, first_run, group, i); };
        unrolled<STRETCH>([&](int i) { runs[i] = group_total<RUN>(at, i); });
        unrolled<STRETCH>([&](int i) {
            const int back = STRETCH - 1 - i;
            totals[PREFIX][i] = i ? combine(totals[PREFIX][i - 1], runs[i]) : runs[i];
            totals[SUFFIX][back] = i ? combine(runs[back], totals[SUFFIX][back + 1]) : runs[back];
        });
        unrolled<2 * PARTS>([&](int i) {
            const int side = i % 2, part = i / 2;
            Pack<Accumulator, STRETCH * CHANNELS> pack;
            unrolled<STRETCH * CHANNELS>(
                [&](int j) { pack[j] = totals[side][j / CHANNELS][j % CHANNELS][part]; });
            Accumulator *target = totals_of(row, part, Side(side)) + first_run * CHANNELS;
            *reinterpret_cast<decltype(pack) *>(target) = pack;
        });
    }

    // The total of the runs from `first` to `last`, which are more than a stretch.
    INLINE Item<CHANNELS> total_of_runs(int row, unsigned first, unsigned last) const {
        Item<CHANNELS> sum = total(row, first, SUFFIX);
#pragma unroll 1
        for (unsigned end = (first + STRETCH) | (STRETCH - 1); end < last; end += STRETCH)
            sum = combine(sum, total(row, end, PREFIX));
        return combine(sum, total(row, last, PREFIX));
    }

    // Waits for the block's columns, and writes the results of the image's rows from `y`.
    INLINE void reduce_rows(Index y, const Destination &to, const Geometry &geometry,
                            const Values &values, const Accumulator *weights) const {
        const int row = threadIdx.x % BAND, first_run = threadIdx.x / BAND;
        const int run_step = blockDim.x / BAND;
        __syncthreads();
        if constexpr (HAS_RUN_TOTALS) {
#pragma unroll 1
            for (int run = first_run * STRETCH; run * RUN_LENGTH < length + tile.halo;
                 run += run_step * STRETCH)
                total_stretch(row, run);
            __syncthreads();
        }
        // Where lanes swap their runs, a warp stays together. Spare lanes repeat its first run.
        if (IS_ALIGNED && y + row >= tile.height) return;
        const int runs_before = IS_ALIGNED ? 0 : threadIdx.x % WARP / BAND;
        const Parameter *image_value =
            to.image_values + (READS_IMAGE_VALUE ? tile.plane / uint32(geometry.volume_planes) : 0);
#pragma unroll 1
        for (int own = first_run; (own - runs_before) * RUN_LENGTH < length; own += run_step) {
            const RunPlace place{tile, y + row, first + own * RUN_LENGTH,
                                 length - own * RUN_LENGTH};
            const int run = place.room > 0 ? own : own - runs_before;
            Output outputs[OUTPUT_PARTS][RUN_LENGTH];
            Source centres[RUN_LENGTH] = {};
            uint8 flags[RUN_LENGTH] = {};
            if constexpr (NEEDS_CENTRE) place.read(tile.plane_of(to.centres), centres);
            if constexpr (HAS_MASK) place.read(tile.plane_of(to.mask), flags);
            reduce_run(row, run, weights, [&](int pixel, const Item<CHANNELS> &item) {
                unrolled<CHANNELS>([&](int channel) {
                    const int i = pixel * CHANNELS + channel;
                    unrolled<OUTPUT_PARTS>([&](int part) {
                        outputs[part][i] = values.output<PLACES_SINGLY>(
                            item[channel], part, centres[i], image_value, HAS_MASK && !flags[i]);
                    });
                });
            });
            keep_holes(outputs[0], centres, flags, values);
            unrolled<OUTPUT_PARTS>([&](int part) {
                place.write(tile.plane_of(to.result) + part * geometry.elements, outputs[part]);
            });
        }
    }

    template <class Emit>
    INLINE void reduce_run(int row, int run, const Accumulator *weights, Emit emit) const {
        const auto at = [&](int group, int i) { return pixel(row, run, group, i); };
        const int groups = unsigned(tile.halo + CHANNELS) / RUN_LENGTH;
        const auto middle = [&] { return total_of_runs(row, run + 1, run + groups - 1); };
        if constexpr (WEIGHS_IN_ORDER || IS_FIXED_POINT)
            weigh_in_order<COLUMNS, RUN, ACROSS_PARITY>(weights, at, emit);
        else if constexpr (LOW_BITS) weigh_split(weights, at, emit);
        else if constexpr (IS_WEIGHTED) weigh<COLUMNS, RUN>(weights, at, emit);
        else if constexpr (HAS_RUN_TOTALS) slide_past<COLUMNS, RUN>(at, middle, groups, emit);
        else slide<COLUMNS, RUN>(at, emit);
    }
};
