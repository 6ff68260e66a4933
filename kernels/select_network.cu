// Order statistics of small windows, by a generated min/max network.
//
// A block stages its tile in shared memory as keys. Each thread then takes GROUP rows of one column
// of elements, whose windows share most of their sorting. In a signal's tile, it takes several.
//
//   keys[layer][HALF + ROWS - 1][a staged row, as in staging.cuh]
//   With IS_PAIRED, the key in row r:   | 16 bits from row r + HALF | 16 bits from row r |
//
// If samples can be missing, they get the greatest key, and `presences` has the same layout, with
// 1 for each other sample. The network then sorts the lowest keys, and their count picks among them.
//
// The launcher defines the names of selection.cuh, the network as generated.inc, what becomes of its
// value and the pixel as finish.inc, and:
//   THREADS         of a block
//   WIDTH           of a tile, in elements
//   GROUP, GROUPS   the rows that one network gives, and how many such lie below one another
//   IS_PAIRED       a register holds two keys, from the upper and the lower half of the tile
//   FIRST_RANK      the lowest that is wanted
//   STEPS           for the one or two ranks that are taken: the counts that raise it to each value
//   CENTRE_LAYER    of the pixel in its window
//   Network         a struct of the samples' `offsets` from their window's corner, of `one` and
//                   `minus_one`, which the compiler must not know, and of finish.inc's numbers
#include "arithmetic.cuh"
#include "selection.cuh"
#include "staging.cuh"

constexpr bool HAS_GAPS = HAS_NODATA || HAS_MASK;
constexpr int HALF = GROUP * GROUPS, HEIGHT = IS_PAIRED ? 2 * HALF : HALF;
constexpr bool KEEPS_FLOATS = IS_FLOAT<Source> && sizeof(Source) == 4;  // their bits are the keys
using Key = Either<IS_PAIRED || KEEPS_FLOATS, uint32, Widened<KeyOf<Source>>>;
using Stage = Staging<HEIGHT, WIDTH, THREADS>;

// Before sm_90, only bytes are paired: as float16 subnormals they sort as they do as integers.
#if __CUDA_ARCH__ >= 900
#define PAIR_TYPE "u16x2"
#else
#define PAIR_TYPE "f16x2"
#endif

// Inline PTX, because CUDA's own functions for these flush subnormals or need large headers.
#define DEFINE_EXTREME(name, operation)                                                            \
    INLINE Key name(Key a, Key b) {                                                                \
        uint32 bits;                                                                               \
        if constexpr (IS_PAIRED)                                                                   \
            asm(#operation "." PAIR_TYPE " %0, %1, %2;"                                            \
                : "=r"(bits)                                                                       \
                : "r"(uint32(a)), "r"(uint32(b)));                                                 \
        else if constexpr (KEEPS_FLOATS)                                                           \
            asm(#operation ".f32 %0, %1, %2;" : "=r"(bits) : "r"(uint32(a)), "r"(uint32(b)));      \
        else return operation(a, b);                                                               \
        return bits;                                                                               \
    }
DEFINE_EXTREME(lower, min)
DEFINE_EXTREME(upper, max)

// Minima and maxima all go through one pipe. Given one end of an exchange, these find the other on
// a pipe that would be idle. Inline PTX keeps the compiler from turning products back into sums.
INLINE Key other_by_sum(Key a, Key b, Key known) { return uint32(a) + uint32(b) - uint32(known); }

INLINE Key other_by_products(Key a, Key b, Key known, const Network &network) {
    uint32 sum;
    asm("mad.lo.u32 %0, %1, %2, %3;"
        : "=r"(sum)
        : "r"(uint32(a)), "r"(network.one), "r"(uint32(b)));
    asm("mad.lo.u32 %0, %1, %2, %0;" : "+r"(sum) : "r"(uint32(known)), "r"(network.minus_one));
    return sum;
}

INLINE Source sample_of(Key key, int half) {
    if constexpr (IS_PAIRED) return from_radix_key<Source>(half ? key >> 16 : key & 0xFFFF);
    else if constexpr (KEEPS_FLOATS) return bit_cast<Source>(Unsigned<Source>(key));
    else return from_key<Source>(key);
}

// Returns how many samples that is: 0 or 1.
INLINE uint32 sort_last_if_missing(Source &sample, Source nodata, uint8 flag) {
    if ((!HAS_MASK || flag) && !(HAS_NODATA && is_nodata(sample, nodata))) return 1;
    sample = IS_FLOAT<Source> ? convert<Source>(bit_cast<float>(0x7F800000))  // infinity
                              : Source(HIGHEST<KeyOf<Source>>);
    return 0;
}

// Paired bytes are summed where they lie, while 16 bits hold their totals.
constexpr bool SUMS_IN_PLACE = IS_PAIRED && sizeof(Source) == 1 && SAMPLES <= 257;
constexpr int KEPT = SAMPLES - 2 * FIRST_RANK;
using Part = Either<SUMS_IN_PLACE, uint32, Sum>;

struct Total {
    Part first, second;  // for the two halves of a pair
};

INLINE Total total_of(Key key) {
    if constexpr (SUMS_IN_PLACE) return {Part(key)};
    else return {Part(term(sample_of(key, 0))), IS_PAIRED ? Part(term(sample_of(key, 1))) : 0};
}

INLINE Total joined(Total a, Total b) {
    return {plus(a.first, b.first), IS_PAIRED ? plus(a.second, b.second) : 0};
}

INLINE Result statistic(Key key, int half, Source) { return convert<Result>(sample_of(key, half)); }

INLINE Result statistic(Total total, int half, Source) {
    if constexpr (SUMS_IN_PLACE) {
        const Sum keys = uint32(total.first) >> 16 * half & 0xFFFF;
        return average(keys + KEPT * term(sample_of(0, 0)), KEPT);  // keys count from the lowest
    } else return average(half ? total.second : total.first, KEPT);
}

constexpr int SORTED = sizeof(STEPS[0]) / sizeof(STEPS[0][0]);

struct Lowest {
    uint32 present;
    Key keys[SORTED];
};

INLINE int count_of(uint32 present, int half) {
    return !IS_PAIRED ? present : half ? present >> 16 : present & 0xFFFF;
}

INLINE bool is_empty(const Lowest &lowest, int half) { return !count_of(lowest.present, half); }
template <class Full> INLINE bool is_empty(const Full &, int) { return false; }

INLINE Result statistic(const Lowest &lowest, int half, Source nodata) {
    const int present = count_of(lowest.present, half);
    Source taken[2];
    unrolled<AVERAGES ? 2 : 1>([&](int which) {
        Key key = lowest.keys[0];
        unrolled<SORTED>([&](int rank) {
            if (present >= int(STEPS[which][rank])) key = lowest.keys[rank];
        });
        taken[which] = sample_of(key, half);
    });
    if (!present) return convert<Result>(nodata);
    if (AVERAGES && present % 2 == 0) return average(plus(term(taken[0]), term(taken[1])), 2);
    return convert<Result>(taken[0]);
}

// The sources are the window's statistic and its pixel.
INLINE Result finished(Result value, Source centre, const Network &arguments) {
    [[maybe_unused]] const Result source_0[] = {value};
    [[maybe_unused]] const Source source_1[] = {centre};
    constexpr int i = 0;
#include "finish.inc"
}

// Calls load and presence with (layer, row, column), and emit(row, a Key, a Total or the Lowest).
template <class Load, class Presence, class Emit>
INLINE void run_network(const Network &network, Load load, Presence presence, Emit emit) {
#include "generated.inc"
}

extern "C" __global__ void __launch_bounds__(THREADS, 2)
    select_network(const Source *__restrict__ source, Result *__restrict__ result,
                   const int *__restrict__ layer_planes, const Geometry geometry,
                   const SpecialSamples values, const GRID_CONSTANT Network network,
                   const uint8 *__restrict__ mask) {
    constexpr int STAGED_ROWS = HALF + ROWS - 1, PITCH = 4 * Stage::PACKS;
    __shared__ Stage stage;
    __shared__ Pack<Key, 4> keys[LAYERS][STAGED_ROWS][Stage::PACKS];
    __shared__ Pack<uint32, 4> presences[HAS_GAPS ? LAYERS * STAGED_ROWS * Stage::PACKS : 1];
    const Tile tile(geometry, HEIGHT);
    bool has_nan = false;
    stage.run<STAGED_ROWS>(tile, layer_planes, [&](int layer, int row, int pack, auto read) {
        const int other_row = IS_PAIRED ? row + HALF : row;
        auto above = read(source, row, values.fill),
             below = IS_PAIRED ? read(source, other_row, values.fill) : above;
        if constexpr (HAS_GAPS) {
            Pack<uint8, 4> flags_above = {}, flags_below = {};
            if constexpr (HAS_MASK) {
                flags_above = read(mask, row, uint8(MASK_FILL));
                flags_below = read(mask, other_row, uint8(MASK_FILL));
            }
            Pack<uint32, 4> counts;
            unrolled<4>([&](int i) {
                counts[i] = sort_last_if_missing(above[i], values.nodata, flags_above[i]);
                if (IS_PAIRED)
                    counts[i] |= sort_last_if_missing(below[i], values.nodata, flags_below[i])
                                 << 16;
            });
            presences[(layer * STAGED_ROWS + row) * Stage::PACKS + pack] = counts;
        }
        Pack<Key, 4> staged;
        unrolled<4>([&](int i) {
            has_nan |= is_nan(above[i]);
            if constexpr (IS_PAIRED)
                staged[i] = to_radix_key(above[i]) | to_radix_key(below[i]) << 16;
            else if constexpr (KEEPS_FLOATS) staged[i] = bit_cast<Unsigned<Source>>(above[i]);
            else staged[i] = to_key(above[i]);
        });
        keys[layer][row][pack] = staged;
    });
    if constexpr (IS_FLOAT<Source>) has_nan = __syncthreads_or(has_nan);
    else __syncthreads();

#pragma unroll 1
    for (int column = threadIdx.x % WIDTH; column < WIDTH; column += THREADS) {
        const Index x = tile.across * WIDTH + column;
        if (x >= tile.stride) return;
#pragma unroll 1
        for (int top = threadIdx.x / WIDTH * GROUP; top < HALF;
             top += max(THREADS / WIDTH, 1) * GROUP) {
            const int rows_left = min(tile.height - tile.y - top, Index(HEIGHT));
            if (rows_left <= 0) return;
            const Key *corner = keys[0][top][0].items + Stage::FIRST + column;
            Result outputs[IS_PAIRED ? 2 : 1][GROUP];
            const auto offset_of = [](int layer, int row, int pixel) {
                return (layer * STAGED_ROWS + row) * PITCH + pixel * CHANNELS;
            };
            const auto load = [&](auto... point) { return corner[offset_of(point...)]; };
            const auto presence = [&](auto... point) {
                const uint32 *first = presences[0].items + top * PITCH + Stage::FIRST + column;
                return first[offset_of(point...)];
            };
            uint32 empty_windows = 0;  // a bit for each output
            run_network(network, load, presence, [&](int row, const auto &value) {
                unrolled<IS_PAIRED ? 2 : 1>([&](int half) {
                    outputs[half][row] = statistic(value, half, values.nodata);
                    empty_windows |= is_empty(value, half) << half * GROUP + row;
                });
            });
            // A network may drop a NaN. Most tiles have none, and do not pay for the search.
#pragma unroll 1
            for (int i = 0; has_nan && i < SAMPLES; i++)
                unrolled<GROUP>([&](int row) {
                    if (is_nan(sample_of(corner[network.offsets[i] + row * PITCH], 0)))
                        outputs[0][row] = nan_result();
                });
            const Index start = (tile.y + top) * tile.stride + x;
            [[maybe_unused]] const Source *const centres = tile.plane_of(source) + start;
            unrolled<(IS_PAIRED ? 2 : 1) * GROUP>([&](int i) {
                const int half = i / GROUP, row = i % GROUP;
                Result &value = outputs[half][row];
                value =
                    finished(value, sample_of(load(CENTRE_LAYER, TOP + row, LEFT), half), network);
                if constexpr (HAS_GAPS) {
                    const bool is_hole = !count_of(presence(CENTRE_LAYER, TOP + row, LEFT), half);
                    const bool is_kept =
                        is_hole ? KEEPS_HOLES || empty_windows >> i & 1 : KEEPS_PRESENT;
                    const int y = half * HALF + row;
                    if (is_kept && y < rows_left)
                        value = convert<Result>(
                            HAS_MASK || !is_hole ? centres[int64(y) * tile.stride] : values.nodata);
                }
            });
            Result *const target = tile.plane_of(result) + start;
            const auto write = [&](bool is_whole) {
                unrolled<(IS_PAIRED ? 2 : 1) * GROUP>([&](int i) {
                    const int half = i / GROUP, row = half * HALF + i % GROUP;
                    if (is_whole || row < rows_left)
                        target[int64(row) * tile.stride] = outputs[half][i % GROUP];
                });
            };
            if (rows_left >= HEIGHT - HALF + GROUP) write(true);
            else write(false);
        }
    }
}
