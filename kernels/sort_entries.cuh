// A block's radix sort of entries in global memory, a byte of their keys at a time, lowest first.
//
// Each pass moves the entries to a second array. It orders a chunk of them in shared memory first,
// so that those with one digit are written side by side. Thread d keeps the books of digit d.
//
// The launcher defines:
//   THREADS   of a block
//   CHUNK     the entries that are ordered at once
#pragma once
#include "selection.cuh"
#include "warp.cuh"

constexpr int DIGIT_BITS = 8, DIGITS = 1 << DIGIT_BITS, WARPS = THREADS / WARP;
static_assert(THREADS == DIGITS);
static_assert(CHUNK < 1 << 16, "a place in a chunk takes 16 bits");

struct alignas(2 * sizeof(RadixKey)) Entry {
    RadixKey key;
    uint32 place;
};

// The lanes whose digit is this lane's. `__match_any_sync` needs sm_70, and is slow for many digits.
INLINE uint32 lanes_with(uint32 digit) {
    uint32 lanes = ALL_LANES;
    unrolled<DIGIT_BITS>([&](int bit) {
        const bool is_set = digit & 1 << bit;
        lanes &= __ballot_sync(ALL_LANES, is_set) ^ (is_set ? 0 : ALL_LANES);
    });
    return lanes;
}

// Lies in shared memory. All threads of the block call its functions together.
struct Sorter {
    union {
        Entry chunk[CHUNK];
        int tallies[DIGITS][WARP];  // of all entries. Each lane counts in a bank of its own.
    };
    // In each warp's part of a chunk; then where those entries start. Two in a word conflict less.
    uint16 counts[WARPS][DIGITS];
    int moves[DIGITS];  // how far each digit moves from the chunk
    int warp_totals[WARPS];
    uint32 words[sizeof(RadixKey) / 4];

    // Returns whichever array holds the result. Each thread passes the bits that it has seen set in
    // some key, and those seen clear. Where all keys agree, no pass is needed.
    INLINE Entry *sorted(Entry *entries, Entry *spare, int count, RadixKey ones, RadixKey zeros) {
#pragma unroll 1
        for (RadixKey varying = in_any_thread(ones) & in_any_thread(zeros); varying;) {
            const int shift = __ffsll(varying) - 1;
            varying &= ~(RadixKey(DIGITS - 1) << shift);
            int next = first_of_own_digit(entries, count, shift);
#pragma unroll 1
            for (int first = 0; first < count; first += CHUNK)
                move_chunk(entries + first, min(CHUNK, count - first), shift, spare, next);
            __syncthreads();
            Entry *const moved = spare;
            spare = entries, entries = moved;
        }
        return entries;
    }

    static INLINE uint32 digit_of(const Entry &entry, int shift) {
        return entry.key >> shift & DIGITS - 1;
    }

    // By words, since shared memory has no atomic OR of 64 bits.
    INLINE RadixKey in_any_thread(RadixKey bits) {
        constexpr int WORDS = sizeof(RadixKey) / 4;
        if (threadIdx.x < WORDS) words[threadIdx.x] = 0;
        __syncthreads();
        unrolled<WORDS>([&](int i) { atomicOr(&words[i], uint64(bits) >> 32 * i); });
        __syncthreads();
        unrolled<WORDS>([&](int i) { bits |= uint64(words[i]) << 32 * i; });
        __syncthreads();
        return bits;
    }

    INLINE int sum_of_earlier_threads(int own) {
        const int lane = threadIdx.x % WARP, warp = threadIdx.x / WARP;
        int through = warp_inclusive_scan(own, lane);
        if (lane == WARP - 1) warp_totals[warp] = through;
        __syncthreads();
        unrolled<WARPS - 1>([&](int i) { through += i < warp ? warp_totals[i] : 0; });
        return through - own;
    }

    INLINE int first_of_own_digit(const Entry *entries, int count, int shift) {
        const int lane = threadIdx.x % WARP, warp = threadIdx.x / WARP;
        unrolled<DIGITS / WARPS>([&](int i) { tallies[i * WARPS + warp][lane] = 0; });
        __syncthreads();
#pragma unroll 8
        for (int i = threadIdx.x; i < count; i += THREADS)
            atomicAdd(&tallies[digit_of(entries[i], shift)][lane], 1);
        __syncthreads();
        int total = 0;
        unrolled<WARP>([&](int i) { total += tallies[threadIdx.x][lane ^ i]; });
        return sum_of_earlier_threads(total);
    }

    // `next` is where the following entry with this thread's digit belongs in `target`.
    INLINE void move_chunk(const Entry *source, int count, int shift, Entry *target, int &next) {
        constexpr int OWN = CHUNK / THREADS;
        const int lane = threadIdx.x % WARP, warp = threadIdx.x / WARP;
        Entry own[OWN];
        int earlier[OWN];  // entries of the same warp and digit
        unrolled<OWN>([&](int i) {
            const int at = (warp * OWN + i) * WARP + lane;
            own[i] = at < count ? source[at] : Entry{~RadixKey()};  // which stays behind the others
        });
        unrolled<DIGITS / WARP>([&](int i) { counts[warp][i * WARP + lane] = 0; });
        __syncwarp();
        unrolled<OWN>([&](int i) {
            const uint32 digit = digit_of(own[i], shift), lanes = lanes_with(digit);
            earlier[i] = counts[warp][digit] + __popc(lanes & (1u << lane) - 1);
            __syncwarp();
            if (lanes >> lane == 1) counts[warp][digit] = earlier[i] + 1;
            __syncwarp();
        });
        __syncthreads();

        int starts[WARPS], total = 0;
        unrolled<WARPS>([&](int i) { starts[i] = total, total += counts[i][threadIdx.x]; });
        const int start = sum_of_earlier_threads(total);
        unrolled<WARPS>([&](int i) { counts[i][threadIdx.x] = start + starts[i]; });
        moves[threadIdx.x] = next - start;
        next += total;
        __syncthreads();

        unrolled<OWN>(
            [&](int i) { chunk[counts[warp][digit_of(own[i], shift)] + earlier[i]] = own[i]; });
        __syncthreads();
        unrolled<OWN>([&](int i) {
            const int at = i * THREADS + threadIdx.x;
            const Entry entry = chunk[at];
            if (at < count) target[at + moves[digit_of(entry, shift)]] = entry;
        });
    }
};
