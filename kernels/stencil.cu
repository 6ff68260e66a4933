// Stencils: a thread folds a formula over the taps around its pixel.
//
// The block stages its tile of every source in shared memory, converted once:
//
//   staged[SOURCES + DERIVES][LAYERS][HEIGHT + ROWS - 1][a staged row, as in staging.cuh]
//
// A tile too large for that is staged in global memory, and the L1 serves its reads.
//
// A small stencil is unrolled, with its offsets compiled in and its weights among the parameters.
// A thread then takes several pixels below one another, which share their reads. A larger one loops
// over a table, in a box that is rounded up so that similar windows share their kernel. Taps
// that follow one another along a row are a run, of which only the first's offset is looked up.
//
// The launcher defines the names of tiles.cuh, and:
//   FORMULA                  the name of the formula's template
//   Work, Staged             the types that it computes in, and that it reads
//   GrandTotal, STRETCH      the type of a sum over all taps, and how many a sum in Work may take
//   HEADROOM                 by which a mean's terms are scaled down
//   SOURCES, Sources         how many it has, and a struct of their `addresses`
//   DERIVES                  it finds a value for each staged sample from that sample's
//                            neighbours, and reads those values as one more source
//   JOINED                   the channels that it takes together
//   GROUPS                   of its taps
//   LIMBS, LIMB_BITS         how LeastVariance cuts integers
//   GROUPS_DIFFER            whether its groups differ in size
//   CENTRE_LAYER             of the pixel in its window
//   THREADS, HEIGHT, WIDTH   of a tile, whose width is in groups of JOINED elements
//   SCRATCH_BYTES            of each block, or 0 if the tile lies in shared memory
//   IS_UNROLLED              as above
//   IS_IN_RUNS               the table is taken by runs, and all its weights are 1
//   PIXELS_AT_ONCE           of a thread
//   OFFSETS, GROUP_STARTS    if unrolled: each tap's offset in the tile, and each group's first
//   LONGEST_GROUP            if unrolled: its number of taps
//   Parameters               a struct of the formula's `values`, and if unrolled the `weights`
//   ListedTap                a struct of a tap's `weight` and `offset`, for the table
#include "staging.cuh"
#include "stencil_growth.cuh"
#include "stencil_impulses.cuh"
#include "stencil_smoothing.cuh"
#include "stencil_votes.cuh"

using Stage = Staging<HEIGHT, WIDTH * JOINED, THREADS>;
constexpr int PITCH = 4 * Stage::PACKS, LAYER_PITCH = Stage::SOURCE_ROWS * PITCH;
using StagedTile = Pack<Staged, 4>[(SOURCES + DERIVES) * LAYERS * LAYER_PITCH / 4];

struct Room {
    Stage &stage;
    StagedTile &staged;
};

template <int64 BYTES> INLINE Room room_of_block(char *scratch) {
    if constexpr (BYTES) {
        static_assert(sizeof(StagedTile) + sizeof(Stage) <= BYTES);
        char *const own = scratch + blockIdx.x * BYTES;
        return {*reinterpret_cast<Stage *>(own + sizeof(StagedTile)),
                *reinterpret_cast<StagedTile *>(own)};
    } else {
        __shared__ StagedTile staged;
        __shared__ Stage stage;
        return {stage, staged};
    }
}

INLINE const Source *source_array(const Sources &sources, int source) {
    return reinterpret_cast<const Source *>(sources.addresses[source]);
}

struct StagedTap {
    const Staged *sample;
    Work weight;

    INLINE Staged at(int down = 0, int right = 0, int source = 0, int channel = 0) const {
        return sample[source * LAYERS * LAYER_PITCH + down * PITCH + right * CHANNELS + channel];
    }
};

// Unrolls one more than `unrolled_if_few`, since the weights have a sum beside the channels.
template <int N, class Body> INLINE void each_sum(Body body) {
    unrolled_if_few<N - 1>(body);
    body(N - 1);
}

// tap_at(index) gives a listed tap, tap_at(index, n) the n-th after it in its run, and tap_at(-1)
// the pixel itself.
template <class TapAt> struct Around {
    TapAt tap_at;
    Staged nodata;
    const int *group_starts, *run_stops;
    bool has_pixel;

    INLINE int start_of(int group) const {
        return IS_UNROLLED ? GROUP_STARTS[group] : group_starts[group];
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
        if constexpr (IS_UNROLLED)  // the group's own size is known too late to unroll by
            unrolled<LONGEST_GROUP>([&](int i) {
                if (start_of(group) + i < start_of(group + 1)) visit(tap_at(start_of(group) + i));
            });
        else each_between(start_of(group), start_of(group + 1), visit);
    }

    // add(tap, sums) adds a tap's terms to N sums in Work. They move to `totals`, which are zeros.
    template <int N, class Add> INLINE void sum(GrandTotal (&totals)[N], Add add) const {
        Work sums[N] = {};
        const auto visit = [&](auto tap) { add(tap, sums); };
        const auto end_stretch = [&] {
            each_sum<N>([&](int i) { totals[i] += convert<GrandTotal>(sums[i]), sums[i] = 0; });
        };
        if constexpr (sizeof(GrandTotal) == sizeof(Work) &&
                      IS_FLOAT<GrandTotal> == IS_FLOAT<Work>) {
            each(0, visit);
            each_sum<N>([&](int i) { totals[i] = sums[i]; });
        } else if constexpr (IS_UNROLLED) {
            unrolled<LONGEST_GROUP>([&](int i) {
                visit(tap_at(i));
                if ((i + 1) % STRETCH == 0 || i + 1 == start_of(1)) end_stretch();
            });
        } else {
#pragma unroll 1
            for (int start = 0; start < start_of(1); start += STRETCH) {
                each_between(start, min(start + STRETCH, start_of(1)), visit);
                end_stretch();
            }
        }
    }

    template <class Visit> INLINE void each_between(int start, int stop, Visit visit) const {
        if constexpr (IS_IN_RUNS) {
#pragma unroll 1
            for (int first = start; first < stop; first = run_stops[first])
                each_of_run(first, min(run_stops[first], stop) - first, visit);
        } else {
#pragma unroll 8
            for (int i = start; i < stop; i++) {
                __builtin_assume(i >= 0);
                visit(tap_at(i));
            }
        }
    }

    template <class Visit> INLINE void each_of_run(int first, int count, Visit visit) const {
        __builtin_assume(first >= 0);
        int done = 0;
#pragma unroll 1
        for (; done + 8 <= count; done += 8)
            unrolled<8>([&](int i) { visit(tap_at(first, done + i)); });
        if (count & 4) unrolled<4>([&](int i) { visit(tap_at(first, done + i)); }), done += 4;
        if (count & 2) unrolled<2>([&](int i) { visit(tap_at(first, done + i)); }), done += 2;
        if (count & 1) visit(tap_at(first, done));
    }
};

// The values at the tile's rim are missing or wrong, but no tap lies there.
template <class Formula, class Parameter>
INLINE void derive_all(Staged *staged, const Parameter *parameters) {
    if constexpr (DERIVES) {
        constexpr int SAMPLES = LAYERS * LAYER_PITCH;
#pragma unroll 4
        for (int i = PITCH + threadIdx.x; i < SAMPLES - PITCH; i += THREADS)
            staged[SOURCES * SAMPLES + i] = Formula::derive(StagedTap{staged + i}, parameters);
        __syncthreads();
    }
}

// With 0, the compiler chooses, and would spill a warp's search to fit more blocks.
constexpr int RESIDENT_BLOCKS = WORKS_BY_WARPS<FORMULA<Work>> ? 4 : 0;

extern "C" __global__ void __launch_bounds__(THREADS, RESIDENT_BLOCKS)
    stencil(const GRID_CONSTANT Sources sources, Result *__restrict__ result,
            const int *__restrict__ layer_planes, const Geometry geometry,
            const SpecialSamples special, const GRID_CONSTANT Parameters parameters,
            const ListedTap *__restrict__ taps, const int *__restrict__ group_starts,
            const int *__restrict__ run_stops, char *scratch) {
    const Room room = room_of_block<SCRATCH_BYTES>(scratch);
    StagedTile &staged = room.staged;
    const Tile tile(geometry, HEIGHT);
    room.stage.run<Stage::SOURCE_ROWS>(
        tile, layer_planes, [&](int layer, int row, int pack, auto read) {
            unrolled<SOURCES>([&](int source) {
                const auto samples = read(source_array(sources, source), row, special.fill);
                Pack<Staged, 4> converted;
                unrolled<4>([&](int i) { converted[i] = convert<Staged>(samples[i]); });
                staged[((source * LAYERS + layer) * Stage::SOURCE_ROWS + row) * Stage::PACKS +
                       pack] = converted;
            });
        });
    __syncthreads();
    derive_all<FORMULA<Work>>(staged[0].items, parameters.values);
    const int column = threadIdx.x % WIDTH * JOINED;
    const Index x = tile.across * WIDTH * JOINED + column;
    const bool has_pixel = x < tile.stride;
    if (!has_pixel && !WORKS_BY_WARPS<FORMULA<Work>>) return;
    const auto evaluate = [&](int row, Result *values) {
        const auto tap_at = [&](int i, int onward = 0) {
            const Staged *corner = staged[0].items + row * PITCH + Stage::FIRST + column;
            constexpr int CENTRE = CENTRE_LAYER * LAYER_PITCH + TOP * PITCH + LEFT * CHANNELS;
            if (i < 0) return StagedTap{corner + CENTRE, 1};
            if (IS_UNROLLED) return StagedTap{corner + OFFSETS[i], parameters.weights[i]};
            if (IS_IN_RUNS) return StagedTap{corner + taps[i].offset + onward * CHANNELS, 1};
            const auto tap = bit_cast<ListedTap>(reinterpret_cast<const Pack<Work, 2> *>(taps)[i]);
            return StagedTap{corner + tap.offset, tap.weight};
        };
        const Around<decltype(tap_at)> around{tap_at, convert<Staged>(special.nodata), group_starts,
                                              run_stops, has_pixel};
        FORMULA<Work>::evaluate(around, parameters.values, values);
        if (KEEPS_HOLES && around.has_missing_channel(around.centre()))
            unrolled_if_few<JOINED>([&](int channel) {
                values[channel] = convert<Result>(around.centre().at(0, 0, 0, channel));
            });
    };
#pragma unroll 1
    for (int top = threadIdx.x / WIDTH * PIXELS_AT_ONCE; top < HEIGHT && tile.y + top < tile.height;
         top += THREADS / WIDTH * PIXELS_AT_ONCE) {
        Result values[PIXELS_AT_ONCE][JOINED];
        unrolled<PIXELS_AT_ONCE>([&](int i) { evaluate(top + i, values[i]); });
        Result *const target = tile.plane_of(result) + (tile.y + top) * tile.stride + x;
        unrolled<PIXELS_AT_ONCE>([&](int i) {
            if (tile.y + top + i >= tile.height || !has_pixel) return;
            unrolled_if_few<JOINED>([&](int channel) {
                target[int64(i) * tile.stride + channel] = values[i][channel];
            });
        });
    }
}
