// Weighs bytes down their columns in fixed point, four rows in one instruction.
//
// A 16-bit weight is split into a high and a low byte. `weights[shift][half]` has those bytes four
// to a word, after `shift` zeros, for a window that starts so many rows into a word of samples.
#pragma once
#include "sliding.cuh"
#include "tiles.cuh"

// Four rows of N columns, as a word for each column.
template <class Reader>
INLINE auto column_words(const Reader &reader, const uint8 *plane, const Index *offsets, int rows,
                         uint8 fill) {
    constexpr int N = Reader::COUNT;
    uint32 row_words[4] = {};
    unrolled<4>([&](int row) {
        if (row < rows) row_words[row] = reader.read_packed(plane, offsets[row], fill);
    });
    Pack<uint32, N> words;
    unrolled<N>([&](int column) {
        const int zip = column < 2 ? 0x5140 : 0x7362, halves = column % 2 ? 0x7632 : 0x5410;
        words[column] = __byte_perm(__byte_perm(row_words[0], row_words[1], zip),
                                    __byte_perm(row_words[2], row_words[3], zip), halves);
    });
    return words;
}

// Calls emit(i, item) for N windows below one another, with sums in units of 2^-8.
template <int SIZE, int N, int WORDS, class Reader, class Emit>
INLINE void weigh_bytes(const uint32 (&weights)[4][2][WORDS], const Reader &reader,
                        const uint8 *plane, const Index *offsets, uint8 fill, Emit emit) {
    constexpr int SOURCE_ROWS = SIZE + N - 1, GROUPS = (SOURCE_ROWS + 3) / 4;
    Pack<uint32, Reader::COUNT> samples[GROUPS];
    unrolled<GROUPS>([&](int i) {
        samples[i] = column_words(reader, plane, offsets + 4 * i, SOURCE_ROWS - 4 * i, fill);
    });
    unrolled<N>([&](int window) {
        const int shift = window % 4;
        Item<Reader::COUNT> sums;
        unrolled<Reader::COUNT>([&](int column) {
            uint32 total = 1 << 7;  // rounds the low bytes' sum
            unrolled<2>([&](int half) {
                if (half) total >>= 8;
                unrolled<WORDS>([&](int i) {
                    if (4 * i < shift + SIZE)
                        total = dot_plus(samples[window / 4 + i][column], weights[shift][half][i],
                                         total);
                });
            });
            sums[column][0] = total;
        });
        emit(window, sums);
    });
}
