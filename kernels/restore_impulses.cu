// The recursion of `directional_impulse`, in place, inside a border one sample wide.
//
// Pixels of one wave, column + 2 * row, do not depend on one another. A warp takes a sheared tile
// of 32 rows and WAVES waves through shared memory, a lane to a row. A tile needs only its
// neighbours to the left and above, so one launch takes a whole diagonal of tiles, of every image.
//
// The launcher defines:
//   Source, Real                      the types of the samples and of their means
//   WAVES                             of a tile
//   PAIRS, NEEDS_CLEAN, NEEDS_NOISY   the tables of gpufilter/_backends/directions.py
#include "samples.cuh"

constexpr int REACH = 3;  // in waves, of a diagonal neighbour
constexpr int SPAN = WAVES + 2 * REACH;
static_assert(WAVES == 2 * WARP, "each band must start one tile after the band above");

INLINE Real restored(const Real (&near)[8], unsigned noisy_bits) {
    Real least = bit_cast<float>(0x7F800000), mean = (near[2] + near[3]) * Real(0.5);
    unrolled<8>([&](int i) {
        const Real a = near[PAIRS[i][0]], b = near[PAIRS[i][1]], c = near[PAIRS[i][2]],
                   d = near[PAIRS[i][3]];
        const Real error = abs(a - b) + abs(c - d);
        const bool is_usable =
            !(noisy_bits & NEEDS_CLEAN[i]) && (!NEEDS_NOISY[i] || noisy_bits & NEEDS_NOISY[i]);
        if (is_usable && error < least) least = error, mean = ((a + b) + (c + d)) * Real(0.25);
    });
    return mean;
}

extern "C" __global__ void __launch_bounds__(WARP)
    restore_impulses(Source *values, const uint8 *__restrict__ noisy, int height, int width,
                     int channels, int diagonal, int first_band, int bands) {
    __shared__ Real samples[WARP + 2][SPAN | 1];
    __shared__ uint8 flags[WARP + 2][(SPAN + 3) / 4 * 4 | 4];
    const int lane = threadIdx.x, band = first_band + blockIdx.x % bands,
              plane = blockIdx.x / bands;
    const int64 origin = int64(plane / channels) * height * width * channels + plane % channels;
    const int top = band * WARP, left = (diagonal - 2 * band) * WAVES + 3 - REACH;
    const auto element = [&](int row, int wave) {
        return origin + (int64(top + row) * width + left + wave - 2 * row) * channels;
    };
    const auto is_within = [&](int row, int wave, int margin) {
        const int x = left + wave - 2 * row;
        return top + row < height - margin && x >= margin && x < width - margin;
    };

#pragma unroll 4
    for (int i = lane; i < (WARP + 2) * SPAN; i += WARP) {
        const int row = i / SPAN, wave = i % SPAN;
        // Skip two corners that no pixel needs: other tiles of this diagonal are writing them.
        const bool is_needed = row == 0 ? wave < WAVES + REACH : row <= WARP || wave >= REACH;
        if (is_needed && is_within(row, wave, 0)) {
            samples[row][wave] = convert<Real>(values[element(row, wave)]);
            flags[row][wave] = noisy[element(row, wave)];
        }
    }
    __syncwarp();
    for (int wave = REACH, row = lane + 1; wave < REACH + WAVES; wave++) {
        if (is_within(row, wave, 1) && flags[row][wave]) {
            Real near[8];
            unsigned noisy_bits = 0;
            unrolled<8>([&](int i) {
                const int down = (i + (i >= 4)) / 3 - 1, right = (i + (i >= 4)) % 3 - 1;
                near[i] = samples[row + down][wave + right + 2 * down];
                if (i >= 4) noisy_bits |= flags[row + down][wave + right + 2 * down] << i;
            });
            samples[row][wave] = convert<Real>(convert<Source>(restored(near, noisy_bits)));
        }
        __syncwarp();
    }
#pragma unroll 4
    for (int i = lane; i < WARP * WAVES; i += WARP) {
        const int row = 1 + i / WAVES, wave = REACH + i % WAVES;
        if (is_within(row, wave, 1) && flags[row][wave])
            values[element(row, wave)] = convert<Source>(samples[row][wave]);
    }
}
