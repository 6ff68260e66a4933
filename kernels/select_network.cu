// Order statistics of small windows, by a generated min/max network.
//
// A block stages its tile in shared memory as integer keys. Each thread then takes GROUP rows of
// one column of elements, whose windows share most of their sorting. With IS_PAIRED, a register
// holds two 16-bit keys, from the upper and the lower half of the tile. With PASSES_NAN, keys
// are float32 samples as they are, and the comparisons themselves carry a NaN to the result.
#include "selection.cuh"
#include "staging.cuh"

constexpr int THREADS = 128, HALF = GROUP * GROUPS, HEIGHT = IS_PAIRED ? 2 * HALF : HALF;
using Key = Either<IS_PAIRED || PASSES_NAN, uint32, Widened<KeyOf<Source>>>;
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
        else if constexpr (PASSES_NAN)                                                             \
            asm(#operation ".NaN.f32 %0, %1, %2;" : "=r"(bits) : "r"(uint32(a)), "r"(uint32(b)));  \
        else return operation(a, b);                                                               \
        return bits;                                                                               \
    }
DEFINE_EXTREME(lower, min)
DEFINE_EXTREME(upper, max)

INLINE Source sample_of(Key key, int half) {
    if constexpr (IS_PAIRED) return from_radix_key<Source>(half ? key >> 16 : key & 0xFFFF);
    else if constexpr (PASSES_NAN) return bit_cast<Source>(Unsigned<Source>(key));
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

// `top` is the window's maximum, which is a NaN if there is any.
INLINE bool holds_nan(Key top) { return IS_FLOAT<Source> && !PASSES_NAN && top == HIGHEST<Key>; }

INLINE Result statistic(Key key, Key top, int half) {
    return convert<Result>(sample_of(holds_nan(top) ? top : key, half));
}

INLINE Result statistic(Total total, Key top, int half) {
    if constexpr (SUMS_IN_PLACE) {
        const Sum keys = uint32(total.first) >> 16 * half & 0xFFFF;
        return average(keys + KEPT * term(sample_of(0, 0)), KEPT);  // keys count from the lowest
    } else {
        return holds_nan(top) ? nan_result() : average(half ? total.second : total.first, KEPT);
    }
}

// Calls load(layer, row, column) and emit(row, top, key or total).
template <class Load, class Emit> INLINE void run_network(Load load, Emit emit) {
#include "network.inc"
}

extern "C" __global__ void __launch_bounds__(THREADS, 2)
    select_network(const Source *__restrict__ source, Result *__restrict__ result,
                   const int *__restrict__ layer_planes, const Geometry geometry,
                   const SpecialSamples values) {
    constexpr int STAGED_ROWS = HALF + ROWS - 1, PITCH = 4 * Stage::PACKS;
    __shared__ Stage stage;
    __shared__ Pack<Key, 4> keys[LAYERS][STAGED_ROWS][Stage::PACKS];
    const Tile tile(geometry, HEIGHT);
    stage.run<STAGED_ROWS>(
        tile, values.fill, layer_planes, [&](int layer, int row, int pack, auto read) {
            const auto above = read(source, row),
                       below = IS_PAIRED ? read(source, row + HALF) : above;
            Pack<Key, 4> staged;
            unrolled<4>([&](int i) {
                if constexpr (IS_PAIRED)
                    staged[i] = to_radix_key(above[i]) | to_radix_key(below[i]) << 16;
                else if constexpr (PASSES_NAN) staged[i] = bit_cast<Unsigned<Source>>(above[i]);
                else staged[i] = to_key(above[i]);
            });
            keys[layer][row][pack] = staged;
        });

    const int column = threadIdx.x % WIDTH;
    const Index x = tile.across * WIDTH + column;
    if (x >= tile.stride) return;
#pragma unroll 1
    for (int top = threadIdx.x / WIDTH * GROUP; top < HALF; top += THREADS / WIDTH * GROUP) {
        const int rows_left = min(tile.height - tile.y - top, Index(HEIGHT));
        if (rows_left <= 0) return;
        const Key *corner = keys[0][top][0].items + Stage::FIRST + column;
        Result *target = tile.plane_of(result) + (tile.y + top) * tile.stride + x;
        Result outputs[IS_PAIRED ? 2 : 1][GROUP];
        run_network(
            [&](int layer, int row, int pixel) {
                return corner[(layer * STAGED_ROWS + row) * PITCH + pixel * CHANNELS];
            },
            [&](int row, Key greatest, auto value) {
                unrolled<IS_PAIRED ? 2 : 1>(
                    [&](int half) { outputs[half][row] = statistic(value, greatest, half); });
            });
        const auto write = [&](bool is_whole) {
            unrolled<IS_PAIRED ? 2 : 1>([&](int half) {
                Result *next = target + half * HALF * tile.stride;
                unrolled<GROUP>([&](int row) {
                    if (is_whole || half * HALF + row < rows_left) *next = outputs[half][row];
                    next += tile.stride;
                });
            });
        };
        if (rows_left >= HEIGHT - HALF + GROUP) write(true);
        else write(false);
    }
}
