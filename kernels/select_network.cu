// Order statistics of small windows, by a generated min/max network.
//
// A block stages its tile in shared memory as keys. Each thread then takes GROUP rows of one column
// of elements, whose windows share most of their sorting.
//
//   keys[layer][HALF + ROWS - 1][a staged row, as in staging.cuh]
//   With IS_PAIRED, the key in row r:   | 16 bits from row r + HALF | 16 bits from row r |
//
// The launcher defines the names of selection.cuh, the network as generated.inc, and:
//   THREADS         of a block
//   WIDTH           of a tile, in elements
//   GROUP, GROUPS   the rows that one network gives, and how many such lie below one another
//   IS_PAIRED       a register holds two keys, from the upper and the lower half of the tile
//   FIRST_RANK      the lowest that is wanted
//   Network         a struct of the samples' `offsets` from their window's corner, and of `one` and
//                   `minus_one`, which the compiler must not know
#include "selection.cuh"
#include "staging.cuh"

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

INLINE Result statistic(Key key, int half) { return convert<Result>(sample_of(key, half)); }

INLINE Result statistic(Total total, int half) {
    if constexpr (SUMS_IN_PLACE) {
        const Sum keys = uint32(total.first) >> 16 * half & 0xFFFF;
        return average(keys + KEPT * term(sample_of(0, 0)), KEPT);  // keys count from the lowest
    } else return average(half ? total.second : total.first, KEPT);
}

// Calls load(layer, row, column) and emit(row, key or total).
template <class Load, class Emit>
INLINE void run_network(const Network &network, Load load, Emit emit) {
#include "generated.inc"
}

extern "C" __global__ void __launch_bounds__(THREADS, 2)
    select_network(const Source *__restrict__ source, Result *__restrict__ result,
                   const int *__restrict__ layer_planes, const Geometry geometry,
                   const SpecialSamples values, const GRID_CONSTANT Network network) {
    constexpr int STAGED_ROWS = HALF + ROWS - 1, PITCH = 4 * Stage::PACKS;
    __shared__ Stage stage;
    __shared__ Pack<Key, 4> keys[LAYERS][STAGED_ROWS][Stage::PACKS];
    const Tile tile(geometry, HEIGHT);
    bool has_nan = false;
    stage.run<STAGED_ROWS>(
        tile, values.fill, layer_planes, [&](int layer, int row, int pack, auto read) {
            const auto above = read(source, row),
                       below = IS_PAIRED ? read(source, row + HALF) : above;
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

    const int column = threadIdx.x % WIDTH;
    const Index x = tile.across * WIDTH + column;
    if (x >= tile.stride) return;
#pragma unroll 1
    for (int top = threadIdx.x / WIDTH * GROUP; top < HALF; top += THREADS / WIDTH * GROUP) {
        const int rows_left = min(tile.height - tile.y - top, Index(HEIGHT));
        if (rows_left <= 0) return;
        const Key *corner = keys[0][top][0].items + Stage::FIRST + column;
        Result outputs[IS_PAIRED ? 2 : 1][GROUP];
        run_network(
            network,
            [&](int layer, int row, int pixel) {
                return corner[(layer * STAGED_ROWS + row) * PITCH + pixel * CHANNELS];
            },
            [&](int row, auto value) {
                unrolled<IS_PAIRED ? 2 : 1>(
                    [&](int half) { outputs[half][row] = statistic(value, half); });
            });
        // A network may drop a NaN. Most tiles have none, and do not pay for the search.
#pragma unroll 1
        for (int i = 0; has_nan && i < SAMPLES; i++)
            unrolled<GROUP>([&](int row) {
                if (is_nan(sample_of(corner[network.offsets[i] + row * PITCH], 0)))
                    outputs[0][row] = nan_result();
            });
        Result *const target = tile.plane_of(result) + (tile.y + top) * tile.stride + x;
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
