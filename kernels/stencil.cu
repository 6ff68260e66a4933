// Stencils: a thread folds a formula over a table of taps around its pixel.
//
// The block stages its tile of every source in shared memory, converted once. Where that would not
// fit (IS_STAGED is false), the taps are read from global memory with their borders.
//
// A large stencil shares its kernel: its box is rounded up, and instead of GROUP_STARTS it has a
// table (LISTS_GROUPS).
#include "staging.cuh"
#include "stencil_impulses.cuh"
#include "stencil_smoothing.cuh"

constexpr int THREADS = 256;
using Stage = Staging<HEIGHT, WIDTH * JOINED, THREADS>;
constexpr int PITCH = 4 * Stage::PACKS, LAYER_PITCH = Stage::SOURCE_ROWS * PITCH;

// These three are mirrored in gpufilter/_backends/cuda/stencils.py.
struct Sources {
    const Source *arrays[SOURCES];
};
struct Parameters {
    Work values[4];
};
struct alignas(2 * sizeof(Work)) ListedTap {
    Work weight;
    int offset;  // in the staged tile
};

struct StagedTap {
    const Staged *sample;
    Work weight;

    INLINE Staged at(int down = 0, int right = 0, int source = 0, int channel = 0) const {
        return sample[source * LAYERS * LAYER_PITCH + down * PITCH + right * CHANNELS + channel];
    }
};

struct Image {
    const Tile &tile;
    const Sources &sources;
    const int *layer_planes;
    Source fill;
};

struct GlobalTap {
    const Image &image;
    int layer, row;
    Index x;
    Work weight;

    INLINE Staged at(int down = 0, int right = 0, int source = 0, int channel = 0) const {
        const Anywhere<1> reader(image.tile, x + right * CHANNELS + channel);
        const Index offset = image.tile.row_offset(row + down, layer, image.layer_planes);
        return convert<Staged>(
            reader.read(image.tile.volume_of(image.sources.arrays[source]), offset, image.fill)[0]);
    }
};

// tap_at(index) gives a listed tap, and tap_at(-1) the pixel itself.
template <class TapAt> struct Around {
    TapAt tap_at;
    Staged nodata;
    const int *group_starts;

    INLINE int start_of(int group) const {
        return LISTS_GROUPS ? group_starts[group] : GROUP_STARTS[group];
    }
    INLINE auto centre() const { return tap_at(-1); }
    INLINE auto first(int group) const { return tap_at(start_of(group)); }
    INLINE bool is_missing(Staged value) const { return HAS_NODATA && is_nodata(value, nodata); }

    template <class Tap> INLINE bool has_missing_channel(const Tap &tap) const {
        bool found = false;
        unrolled_if_few<JOINED>(
            [&](int channel) { found |= is_missing(tap.at(0, 0, 0, channel)); });
        return found;
    }

    template <class Visit> INLINE void each(int group, Visit visit) const {
#pragma unroll IS_STAGED ? 9 : 1
        for (int i = start_of(group), stop = start_of(group + 1); i < stop; i++) {
            __builtin_assume(i >= 0);
            visit(tap_at(i));
        }
    }
};

extern "C" __global__ void __launch_bounds__(THREADS)
    stencil(const GRID_CONSTANT Sources sources, Result *__restrict__ result,
            const int *__restrict__ layer_planes, const Geometry geometry,
            const SpecialSamples special, const GRID_CONSTANT Parameters parameters,
            const ListedTap *__restrict__ taps, const int3 *__restrict__ points,
            const int *__restrict__ group_starts) {
    __shared__ Pack<Staged, 4> staged[IS_STAGED ? SOURCES * LAYERS * LAYER_PITCH / 4 : 1];
    const Tile tile(geometry, HEIGHT);
    if constexpr (IS_STAGED) {
        __shared__ Stage stage;
        stage.run<Stage::SOURCE_ROWS>(
            tile, special.fill, layer_planes, [&](int layer, int row, int pack, auto read) {
                unrolled<SOURCES>([&](int source) {
                    const auto samples = read(sources.arrays[source], row);
                    Pack<Staged, 4> converted;
                    unrolled<4>([&](int i) { converted[i] = convert<Staged>(samples[i]); });
                    staged[((source * LAYERS + layer) * Stage::SOURCE_ROWS + row) * Stage::PACKS +
                           pack] = converted;
                });
            });
    }
    const Image image{tile, sources, layer_planes, special.fill};
    const int column = threadIdx.x % WIDTH * JOINED;
    const Index x = tile.across * WIDTH * JOINED + column;
    if (x >= tile.stride) return;
#pragma unroll 1
    for (int row = threadIdx.x / WIDTH; row < HEIGHT && tile.y + row < tile.height;
         row += THREADS / WIDTH) {
        const auto tap_at = [&](int i) {
            if constexpr (IS_STAGED) {
                const ListedTap tap =
                    i < 0 ? ListedTap{1, CENTRE_LAYER * LAYER_PITCH + TOP * PITCH + LEFT * CHANNELS}
                          : taps[i];
                return StagedTap{staged[0].items + row * PITCH + Stage::FIRST + column + tap.offset,
                                 tap.weight};
            } else {
                const int3 point = i < 0 ? int3{CENTRE_LAYER, TOP, LEFT} : points[i];
                return GlobalTap{image, point.x, row + point.y, x + (point.z - LEFT) * CHANNELS,
                                 i < 0 ? Work(1) : taps[i].weight};
            }
        };
        const Around<decltype(tap_at)> around{tap_at, convert<Staged>(special.nodata),
                                              group_starts};
        Result values[JOINED];
        FORMULA<Work>::evaluate(around, parameters.values, values);
        const bool is_missing = around.has_missing_channel(around.centre());
        unrolled_if_few<JOINED>([&](int channel) {
            tile.plane_of(result)[(tile.y + row) * tile.stride + x + channel] =
                is_missing ? convert<Result>(around.centre().at(0, 0, 0, channel))
                           : values[channel];
        });
    }
}
