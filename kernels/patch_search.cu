// Non-local means. `pad` lays an image out with its borders, and `patch_search` reads that through
// the L1 cache, so no window is too large for a block.
//
//   padded[image][strip][CHANNELS][layers][rows][PITCH]
//
// A strip is STRIP_TILES tiles wide, with its halo. Its pitch is a constant, so that all rows of a
// patch are read from one address. A missing pixel has the MARK in channel 0.
//
// A warp takes OWN_ROWS rows, and each lane OWN_COLUMNS neighbouring columns. For each shift, a lane
// sums the squared differences down its columns, and the warp sums those along the rows. Its last
// PATCH_COLUMNS - 1 columns only serve the patches of the others.
//
// The launcher defines the names of borders.cuh, and:
//   Source, Result, Work     the types of the samples, of the results and of the sums
//   HAS_NODATA               whether samples can be missing
//   CHANNELS, OWN_CHANNELS   of a pixel, and those that one warp averages
//   PATCH_LAYERS, PATCH_ROWS, PATCH_COLUMNS, OWN_ROWS, OWN_COLUMNS   as above
//   STRIP_TILES, PITCH       the same
//   HOLDS_PATCHES            the registers have room for the unshifted samples
//   THREADS                  of a block
//   Arguments                a struct of sizes along layers, rows and columns: `lengths`, `padded`
//                            (whose columns count strips), the shifts' `reach` and the `tiles`; of
//                            the `modes`; of `scale` and `bias`, as in patch_search.py; and of
//                            `fill` and `nodata`
#include "borders.cuh"

constexpr int WIDTH = WARP * OWN_COLUMNS - (PATCH_COLUMNS - 1);
constexpr int SOURCE_ROWS = OWN_ROWS + PATCH_ROWS - 1;
constexpr int CHANNEL_GROUPS = (CHANNELS + OWN_CHANNELS - 1) / OWN_CHANNELS;
constexpr int PARTS = HAS_NODATA ? 2 : 1;  // a sum of squares, and the count of its terms
constexpr KeyOf<Work> MARK = -1;           // the bits of a NaN

INLINE bool is_present(Work sample) { return !HAS_NODATA || bit_cast<KeyOf<Work>>(sample) != MARK; }

// A block's threads take neighbouring columns of one padded row.
extern "C" __global__ void __launch_bounds__(THREADS)
    pad(const Source *__restrict__ source, Work *__restrict__ padded, const Arguments given) {
    const uint32 layers = given.padded[0], rows = given.padded[1], strips = given.padded[2];
    const uint32 line = blockIdx.x / (PITCH / THREADS), strip = line / rows / layers;
    const uint32 column = blockIdx.x % (PITCH / THREADS) * THREADS + threadIdx.x;
    const uint32 at[] = {line / rows % layers, line % rows,
                         strip % strips * STRIP_TILES * WIDTH + column};
    const int64 volume = int64(layers) * rows * PITCH;
    constexpr int PATCH[] = {PATCH_LAYERS, PATCH_ROWS, PATCH_COLUMNS};
    int64 pixel = strip / strips;
    bool is_outside = false, is_missing = false;
    unrolled<3>([&](int axis) {
        const int64 found =
            source_index<int64>(int64(at[axis]) - given.reach[axis] - PATCH[axis] / 2,
                                given.lengths[axis], Mode(given.modes[axis]));
        is_outside |= found == OUTSIDE;
        pixel = pixel * given.lengths[axis] + found;
    });
    Work *const target =
        padded + strip * volume * CHANNELS + (int64(at[0]) * rows + at[1]) * PITCH + column;
    for (int channel = CHANNELS - 1; channel >= 0; channel--) {
        const Source sample = is_outside ? given.fill : source[pixel * CHANNELS + channel];
        is_missing |= HAS_NODATA && is_nodata(sample, given.nodata);
        const Work value = is_nan(sample) ? not_a_number<Work>() : convert<Work>(sample);
        target[channel * volume] = is_missing && !channel ? bit_cast<Work>(MARK) : value;
    }
}

// Turns each of N items into the sum of SIZE from it on, by spans that double in length.
// later(items, i, step) gives the item that lies `step` after the i-th.
template <int SIZE, int N, class Later> INLINE void sum_windows(Work (&items)[N], Later later) {
    Work spans[N];
    unrolled<N>([&](int i) { spans[i] = items[i]; });
#pragma unroll
    for (int length = 2; length <= SIZE; length *= 2) {  // SIZE is odd
        Work doubled[N];
        unrolled<N>([&](int i) { doubled[i] = plus(spans[i], later(spans, i, length / 2)); });
        unrolled<N>([&](int i) { spans[i] = doubled[i]; });
        if (SIZE & length)
            unrolled<N>([&](int i) { items[i] = plus(items[i], later(spans, i, SIZE % length)); });
    }
}

struct Padded {
    int64 volume, plane;
};

// For the column of patches whose corners are at `own` and `other`.
INLINE void sum_down(const Work *own, const Work *other, const Padded &padded, Work scale,
                     Work (&sums)[PARTS][SOURCE_ROWS]) {
    unrolled<PARTS * SOURCE_ROWS>([&](int i) { sums[i % PARTS][i / PARTS] = 0; });
#pragma unroll 1
    for (int layer = 0; layer < PATCH_LAYERS; layer++) {
#pragma unroll CHANNELS <= 4 && HOLDS_PATCHES ? CHANNELS : 1
        for (int channel = 0; channel < CHANNELS; channel++)
            unrolled<SOURCE_ROWS>([&](int row) {
                const int64 first = layer * padded.plane + row * PITCH;
                const int64 at = first + channel * padded.volume;
                const Work gap = times(other[at] - own[at], scale);
                if (!is_present(own[first]) || !is_present(other[first])) return;
                sums[0][row] = times_plus(gap, gap, sums[0][row]);
                if (HAS_NODATA && !channel) sums[PARTS - 1][row] += 1;
            });
    }
    unrolled<PARTS>([&](int part) {
        sum_windows<PATCH_ROWS>(sums[part], [](const Work *items, int i, int step) {
            return items[min(i + step, SOURCE_ROWS - 1)];
        });
    });
}

INLINE void sum_across(Work (&columns)[OWN_COLUMNS]) {
    sum_windows<PATCH_COLUMNS>(columns, [](const Work *items, int i, int step) {
        const Work item = items[(i + step) % OWN_COLUMNS];
        const int lanes = (i + step) / OWN_COLUMNS;
        return lanes ? __shfl_down_sync(ALL_LANES, item, lanes) : item;
    });
}

extern "C" __global__ void __launch_bounds__(THREADS)
    patch_search(const Source *__restrict__ source, const Work *__restrict__ images,
                 Result *__restrict__ result, const Arguments given, const int64 first_warp,
                 const int64 stop_warp) {
    int64 task = first_warp + (int64(blockIdx.x) * THREADS + threadIdx.x) / WARP;
    if (task >= stop_warp) return;
    const auto next_digit = [&](int64 count) {
        const int64 digit = task % count;
        task /= count;
        return digit;
    };
    // A block's warps lie below one another, and so share the rows between them.
    const int64 y = next_digit(given.tiles[1]) * OWN_ROWS;
    const int first_channel = next_digit(CHANNEL_GROUPS) * OWN_CHANNELS;
    const int column = threadIdx.x % WARP * OWN_COLUMNS;
    const int64 across = next_digit(given.tiles[2]), z = next_digit(given.tiles[0]), image = task;
    const int64 x = across * WIDTH + column, strip = image * given.padded[2] + across / STRIP_TILES;
    const Padded padded{given.padded[0] * given.padded[1] * PITCH, given.padded[1] * PITCH};
    const auto offset_of = [&](int64 layer, int64 row, int64 column) {
        return layer * padded.plane + row * PITCH + column;
    };
    const Work *corner = images + strip * CHANNELS * padded.volume +
                         offset_of(z + given.reach[0], y + given.reach[1],
                                   across % STRIP_TILES * WIDTH + column + given.reach[2]);
    const auto sample_at = [&](const Work *corner, int row, int i, int channel) {
        return corner[min(channel, CHANNELS - 1) * padded.volume +
                      offset_of(PATCH_LAYERS / 2, PATCH_ROWS / 2 + row, PATCH_COLUMNS / 2 + i)];
    };

    // The totals are of differences from the pixel, which leave a constant image as it is.
    Work weights[OWN_ROWS][OWN_COLUMNS] = {}, totals[OWN_ROWS][OWN_COLUMNS][OWN_CHANNELS] = {};
    const auto add_shift = [&](const Work *other) {
        const Work *own = corner;
        if constexpr (!HOLDS_PATCHES) asm volatile("" : "+l"(own));  // or its loads are hoisted
        Work sums[OWN_ROWS][PARTS][OWN_COLUMNS];
        unrolled<OWN_COLUMNS>([&](int i) {
            Work down[PARTS][SOURCE_ROWS];
            sum_down(own + i, other + i, padded, given.scale, down);
            unrolled<OWN_ROWS * PARTS>(
                [&](int j) { sums[j / PARTS][j % PARTS][i] = down[j % PARTS][j / PARTS]; });
        });
        unrolled<OWN_ROWS>([&](int row) {
            unrolled<PARTS>([&](int part) { sum_across(sums[row][part]); });
            unrolled<OWN_COLUMNS>([&](int i) {
                if (!is_present(sample_at(other, row, i, 0))) return;
                Work distance = sums[row][0][i];
                if (HAS_NODATA)
                    distance *= PATCH_LAYERS * PATCH_ROWS * PATCH_COLUMNS / sums[row][PARTS - 1][i];
                const Work exponent = given.bias - distance;
                const Work weight = exp2(exponent > 0 ? Work(0) : exponent);
                weights[row][i] += weight;
                unrolled<OWN_CHANNELS>([&](int j) {
                    const int channel = first_channel + j;
                    const Work gap =
                        sample_at(other, row, i, channel) - sample_at(corner, row, i, channel);
                    totals[row][i][j] = times_plus(weight, gap, totals[row][i][j]);
                });
            });
        });
    };
#pragma unroll 1
    for (int layer = -given.reach[0]; layer <= given.reach[0]; layer++)
#pragma unroll 1
        for (int row = -given.reach[1]; row <= given.reach[1]; row++)
#pragma unroll 1
            for (int right = -given.reach[2]; right <= given.reach[2]; right++)
                add_shift(corner + offset_of(layer, row, right));

    unrolled<OWN_ROWS * OWN_COLUMNS>([&](int k) {
        const int row = k / OWN_COLUMNS, i = k % OWN_COLUMNS;
        if (y + row >= given.lengths[1] || x + i >= given.lengths[2] || column + i >= WIDTH) return;
        const int64 line = (image * given.lengths[0] + z) * given.lengths[1] + y + row;
        unrolled<OWN_CHANNELS>([&](int j) {
            const int channel = first_channel + j;
            if (channel >= CHANNELS) return;
            const int64 at = (line * given.lengths[2] + x + i) * CHANNELS + channel;
            const Work mean =
                plus(sample_at(corner, row, i, channel), totals[row][i][j] / weights[row][i]);
            result[at] = is_present(sample_at(corner, row, i, 0)) ? convert<Result>(mean)
                                                                  : convert<Result>(source[at]);
        });
    });
}
