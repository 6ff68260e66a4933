// Missing samples among bytes, four to a word. One by one, telling them apart would cost more than
// a mean's sums.
//
// The launcher defines the names of tiles.cuh and reduction.cuh, and:
//   LIFTS_WORDS   a sample's state is that of PackedByteMean
#pragma once
#include "sliding.cuh"
#include "tiles.cuh"

[[maybe_unused]] constexpr bool KEEPS_BY_WORDS =
    PLACES_VALUES && KEEPS_HOLES && !WRITES_STATES && IS_BYTE<Source> && IS_BYTE<Result>;

constexpr uint32 EACH_BYTE = 0x01010101;

// Unlike __byte_perm, it spreads a byte's top bit over it where the selector's digit has an 8 more.
INLINE uint32 permuted_with_signs(uint32 a, uint32 b, uint32 selector) {
    asm("prmt.b32 %0, %1, %2, %3;" : "=r"(a) : "r"(a), "r"(b), "r"(selector));
    return a;
}

// 255 for each byte that is not zero.
INLINE uint32 nonzero_bytes(uint32 word) {
    constexpr uint32 LOWS = 0x7F * EACH_BYTE;
    return permuted_with_signs(((word & LOWS) + LOWS) | word, 0, 0xBA98);
}

INLINE uint32 present_bytes(uint32 samples, uint32 flags, const Values &values) {
    uint32 present = HAS_MASK ? nonzero_bytes(flags) : ~0u;
    if (HAS_NODATA) present &= nonzero_bytes(samples ^ uint8(values.nodata) * EACH_BYTE);
    return present;
}

// A state's bytes are, from the lowest: the sample, 0, the count's unit, 0.
template <int N, class Word>
INLINE Item<N> states_of_word(Word samples, Packed<uint8, N> flags, const Values &values) {
    constexpr uint32 UNIT = 1 << PackedByteMean<uint8, uint32>::SUM_BITS - 16;
    constexpr uint32 ZEROS = 0xC0C0;  // from a unit's top bit
    static_assert(N == 4);
    const uint32 present = present_bytes(samples, flags, values);
    Item<N> states;
    unrolled<N>([&](int i) {
        const uint32 selector = ZEROS | i | (4 + i) << 8;
        states[i][0] = permuted_with_signs(samples & present, UNIT * EACH_BYTE & present, selector);
    });
    return states;
}

// Puts the missing pixels back among the results.
template <class T, class Centre, int N>
INLINE void keep_holes(T (&results)[N], const Centre (&centres)[N], const uint8 (&flags)[N],
                       const Values &values) {
    if constexpr (KEEPS_BY_WORDS && sizeof(T) == 1)
        unrolled<N / 4>([&](int group) {
            const auto word_of = [&](const auto &bytes) {
                uint32 word;
                memcpy(&word, bytes + 4 * group, 4);
                return word;
            };
            const uint32 present = present_bytes(word_of(centres), word_of(flags), values);
            const uint32 placed = word_of(results) & present | word_of(centres) & ~present;
            memcpy(results + 4 * group, &placed, 4);
        });
}
