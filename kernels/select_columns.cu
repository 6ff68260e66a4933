// Order statistics of 8-bit samples in a volume's boxes, by a histogram for each column (Perreault
// and Hebert).
//
// A block moves down one channel of its tile. Each thread owns a column of the tile or its halo,
// and counts the samples that enter and leave it. Then it adds up the columns of its own window:
// first their coarse bins, and then only those groups of fine bins that hold its ranks.
//
//   bins[the fine groups, then the coarse one][words][THREADS]   a word holds two counts
//
// The window is given at run time, but for its layers.
//
// The launcher defines the names of selection.cuh, and:
//   THREADS   of a block, and so the columns of its windows together
//   HEIGHT    of a tile
#include "selection.cuh"
#include "tiles.cuh"

constexpr int GROUP_BINS = 16, GROUP_WORDS = GROUP_BINS / 2, COARSE = 256 / GROUP_BINS;
constexpr int BATCH = LAYERS < 16 ? LAYERS : 16;  // layers that are loaded at once

struct Shared {
    uint32 bins[COARSE + 1][GROUP_WORDS][THREADS];
};

// Nothing else writes a thread's column. It need not wait for an atomic, though.
INLINE void add_to_column(Shared &shared, Source sample, int change) {
    const auto add = [&](uint32 group, uint32 bin) {
        atomicAdd(&shared.bins[group][bin / 2][threadIdx.x], uint32(change) << bin % 2 * 16);
    };
    const uint32 key = to_radix_key(sample);
    add(key / GROUP_BINS, key % GROUP_BINS);
    add(COARSE, key / GROUP_BINS);
}

// The width of a window, and how many of its columns can be added before a count outgrows 16 bits.
struct Columns {
    int count, at_once;
};

// One group of bins in a thread's window.
INLINE Pack<int, GROUP_BINS> counts_of(const Shared &shared, int group, Columns columns) {
    Pack<int, GROUP_BINS> counts{};
#pragma unroll 1
    for (int first = 0; first < columns.count; first += columns.at_once) {
        uint32 words[GROUP_WORDS] = {};
#pragma unroll 4
        for (int column = first; column < min(first + columns.at_once, columns.count); column++)
            unrolled<GROUP_WORDS>(
                [&](int i) { words[i] += shared.bins[group][i][threadIdx.x + column]; });
        unrolled<GROUP_WORDS>([&](int i) {
            counts[2 * i] += words[i] & 0xFFFF;
            counts[2 * i + 1] += words[i] >> 16;
        });
    }
    return counts;
}

// The sum of the keys whose ranks lie from `first` to before `stop`. Each bin that such a key lies
// above adds one to it.
INLINE int sum_of_ranks(const Shared &shared, const Pack<int, GROUP_BINS> &coarse, int first,
                        int stop, Columns columns) {
    int group = 0, below = 0, reached = 0;
    unrolled<GROUP_BINS>([&](int i) {
        reached += coarse[i];
        if (reached <= first) group = i + 1, below = reached;
    });
    int total = group * GROUP_BINS * (stop - first);
#pragma unroll 1
    for (; below < stop; group++) {
        const Pack<int, GROUP_BINS> fine = counts_of(shared, group, columns);
        unrolled<GROUP_BINS>([&](int i) {
            below += fine[i];
            total += stop - min(max(below, first), stop);
        });
    }
    return total;
}

extern "C" __global__ void __launch_bounds__(THREADS)
    select_columns(const Source *__restrict__ source, Result *__restrict__ result,
                   const int *__restrict__ layer_planes, const Geometry geometry,
                   const SpecialSamples values, const Ranks ranks,
                   const int *__restrict__ first_ranks) {
    __shared__ Shared shared;
    const Tile tile(geometry, HEIGHT);
    const Columns columns{geometry.columns, 0xFFFF / (LAYERS * tile.window_rows)};
    const int width = THREADS + 1 - columns.count;
    const Index x =
        (tile.across / CHANNELS * width + threadIdx.x) * CHANNELS + tile.across % CHANNELS;
    const Index column_offset = tile.column_offset(x - tile.before);
    const Source *const volume = tile.volume_of(source);
    const int *const planes = layer_planes + uint64(tile.depth) * LAYERS;
    for (int group = 0; group <= COARSE; group++)
        unrolled<GROUP_WORDS>([&](int i) { shared.bins[group][i][threadIdx.x] = 0; });

    const auto count_row = [&](int row, int sign) {
        const Index y = source_index<Index>(tile.y + row - tile.top, tile.height, tile.row_mode);
#pragma unroll 1
        for (int first = 0; first < LAYERS; first += BATCH) {
            Source samples[BATCH];
            unrolled<BATCH>([&](int i) {
                const Index plane = planes[min(first + i, LAYERS - 1)];
                samples[i] = (plane | y | column_offset) < 0
                                 ? values.fill
                                 : volume[(plane * tile.height + y) * tile.stride + column_offset];
            });
            unrolled<BATCH>([&](int i) {
                const bool is_present = !HAS_NODATA || samples[i] != values.nodata;
                if (first + i < LAYERS) add_to_column(shared, samples[i], is_present * sign);
            });
        }
    };
    const auto select = [&](Index at) {
        const Pack<int, GROUP_BINS> coarse = counts_of(shared, COARSE, columns);
        int present = HAS_NODATA ? 0 : ranks.samples;
        if (HAS_NODATA) unrolled<GROUP_BINS>([&](int i) { present += coarse[i]; });
        if (stays_missing(present, tile.plane_of(source) + at, values))
            return convert<Result>(values.nodata);
        const int first = HAS_NODATA ? first_ranks[present] : ranks.first;
        const int kept = AVERAGES ? present - 2 * first : 1;
        const int total =
            sum_of_ranks(shared, coarse, first, first + kept, columns) + kept * LOWEST<Source>;
        return AVERAGES ? average(total, kept) : convert<Result>(Source(total));
    };

    const int rows = min(tile.height - tile.y, Index(HEIGHT));
#pragma unroll 1
    for (int row = 1 - tile.window_rows; row < rows; row++) {
        count_row(row + tile.window_rows - 1, 1);
        if (row < 0) continue;
        __syncthreads();
        const Index at = (tile.y + row) * tile.stride + x;
        if (threadIdx.x < width && x < tile.stride) tile.plane_of(result)[at] = select(at);
        __syncthreads();
        count_row(row, -1);
    }
}
