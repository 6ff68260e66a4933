// Order statistics of 8-bit samples in large windows of any shape, by a histogram for each thread.
//
// A block is one warp. Each lane slides down a column of HEIGHT results, and counts only the
// window's rim (Huang). Histograms fill the shared memory, so few warps are resident; a warp hides
// latency itself, by loading a batch of samples and then adding them with atomics that it does not
// wait for.
//
//   bins[words][32 lanes]   a word holds BINS_A_WORD counts, and a lane keeps to its bank
//
// The window is given at run time. ROWS and COLUMNS bound it, and size the tables of offsets.
//
// The launcher defines the names of selection.cuh, and:
//   HEIGHT           of a tile
//   BINS_A_WORD      2, or 1 if a count may outgrow 16 bits
//   HAS_RAGGED_RIM   its runs would be too short for a batch, so each of its samples is one
#include "selection.cuh"
#include "tiles.cuh"

constexpr int SOURCE_ROWS = HEIGHT + ROWS, BATCH = 8, BINS = 256, GROUP_BINS = 16;
constexpr int WORDS = BINS / BINS_A_WORD, GROUP_WORDS = GROUP_BINS / BINS_A_WORD;

struct Shared {
    uint32 bins[WORDS][WARP];
    Index row_offsets[LAYERS * SOURCE_ROWS], column_offsets[WARP + HALO];
};

// Calls visit(sample) along each run of the window in row `top`. read(row offset, column, i)
// loads the sample i pixels further.
template <class Read, class Visit>
INLINE void each_sample(const Shared &shared, const Run *runs, int count, int top, Read read,
                        Visit visit) {
#pragma unroll 1
    for (int i = 0; i < count; i++) {
        const Run run = runs[i];
        const Index row_offset = shared.row_offsets[run.line + top];
        int column = run.first_column, left = run.end_column - column;
#pragma unroll 1
        for (; left >= BATCH; left -= BATCH, column += BATCH) {
            Source samples[BATCH];
            unrolled<BATCH>([&](int j) { samples[j] = read(row_offset, column, j); });
            unrolled<BATCH>([&](int j) { visit(samples[j]); });
        }
#pragma unroll 1
        for (; left > 0; left--, column++) visit(read(row_offset, column, 0));
    }
}

// The same for runs of one sample each.
template <class Read, class Visit>
INLINE void each_single(const Shared &shared, const Run *runs, int count, int top, Read read,
                        Visit visit) {
#pragma unroll 1
    for (int first = 0; first < count; first += BATCH) {
        Source samples[BATCH];
        unrolled<BATCH>([&](int j) {
            const Run run = runs[min(first + j, count - 1)];
            samples[j] = read(shared.row_offsets[run.line + top], run.first_column, 0);
        });
        unrolled<BATCH>([&](int j) {
            if (first + j < count) visit(samples[j]);
        });
    }
}

INLINE int count_in(uint32 word, int bin) {
    if constexpr (BINS_A_WORD == 1) return word;
    else return bin ? word >> 16 : word & 0xFFFF;
}

// The sum of the keys whose ranks lie from `first` to before `stop`. Each bin that such a key lies
// above adds one to it. Only the groups of bins that hold those ranks are looked at one by one.
INLINE int sum_of_ranks(const Shared &shared, int first, int stop) {
    int total = 0, below = 0;
#pragma unroll 2
    for (int group = 0; group < WORDS; group += GROUP_WORDS) {
        uint32 words[GROUP_WORDS], sums = 0;
        unrolled<GROUP_WORDS>(
            [&](int i) { sums += words[i] = shared.bins[group + i][threadIdx.x]; });
        int end = below;
        unrolled<BINS_A_WORD>([&](int bin) { end += count_in(sums, bin); });
        if (end <= first) {
            total += GROUP_BINS * (stop - first);
        } else if (below < stop) {
            unrolled<GROUP_BINS>([&](int i) {
                below += count_in(words[i / BINS_A_WORD], i % BINS_A_WORD);
                total += stop - min(max(below, first), stop);
            });
        }
        below = end;
    }
    return total;
}

// `runs` lists those of the whole window, then those that leave as it moves down, then those that
// enter. `run_counts` has their numbers.
extern "C" __global__ void __launch_bounds__(WARP)
    select_bytes(const Source *__restrict__ source, Result *__restrict__ result,
                 const int *__restrict__ layer_planes, const Geometry geometry,
                 const SpecialSamples values, const Ranks ranks,
                 const int *__restrict__ first_ranks, const Run *__restrict__ runs,
                 const int3 run_counts) {
    __shared__ Shared shared;
    const Tile tile(geometry, HEIGHT);
    const int lane = threadIdx.x;
    const Index left = tile.across * WARP - tile.before, x = tile.across * WARP + lane;
    for (int i = lane; i < WARP + tile.halo; i += WARP)
        shared.column_offsets[i] = tile.column_offset(left + i);
    const bool has_fill = share_row_offsets(shared.row_offsets, LAYERS * SOURCE_ROWS, [&](int i) {
        const int row = min(i % SOURCE_ROWS, HEIGHT + tile.window_rows - 1);
        return tile.row_offset(row, i / SOURCE_ROWS, layer_planes);
    });
    if (x >= tile.stride) return;
    const bool is_inside = !has_fill && left >= 0 && left + WARP + tile.halo <= tile.stride;
    const Source *const volume = tile.volume_of(source);

    int present = HAS_NODATA ? 0 : ranks.samples;
    const auto count = [&](const Run *which, int number, int top, int sign, bool are_single) {
        const auto add = [&](Source sample) {
            if (HAS_NODATA && sample == values.nodata) return;
            const uint32 key = to_radix_key(sample);
            atomicAdd(&shared.bins[key / BINS_A_WORD][lane],
                      sign + key % BINS_A_WORD * (sign * 0xFFFF));
            if (HAS_NODATA) present += sign;
        };
        const auto inside = [&](Index row_offset, int column, int i) {
            return (volume + (row_offset + left + lane + column * CHANNELS))[i * CHANNELS];
        };
        const auto anywhere = [&](Index row_offset, int column, int i) {
            const Index offset = shared.column_offsets[lane + (column + i) * CHANNELS];
            return (row_offset | offset) < 0 ? values.fill : volume[row_offset + offset];
        };
        const auto read_by = [&](auto read) {
            if (are_single) each_single(shared, which, number, top, read, add);
            else each_sample(shared, which, number, top, read, add);
        };
        if (is_inside) read_by(inside);
        else read_by(anywhere);
    };

    const auto [window_runs, leaving_runs, entering_runs] = run_counts;
    unrolled<WORDS>([&](int i) { shared.bins[i][lane] = 0; });
    count(runs, window_runs, 0, 1, false);
    const int rows = min(tile.height - tile.y, Index(HEIGHT));
#pragma unroll 1
    for (int row = 0; row < rows; row++) {
        const Index at = (tile.y + row) * tile.stride + x;
        Result value = convert<Result>(values.nodata);
        if (!stays_missing(present, tile.plane_of(source) + at, values)) {
            const int first = HAS_NODATA ? first_ranks[present] : ranks.first;
            const int kept = AVERAGES ? present - 2 * first : 1;
            const int total = sum_of_ranks(shared, first, first + kept) + kept * LOWEST<Source>;
            value = AVERAGES ? average(total, kept) : convert<Result>(Source(total));
        }
        tile.plane_of(result)[at] = value;
        count(runs + window_runs, leaving_runs, row, -1, HAS_RAGGED_RIM);
        count(runs + window_runs + leaving_runs, entering_runs, row, 1, HAS_RAGGED_RIM);
    }
}
