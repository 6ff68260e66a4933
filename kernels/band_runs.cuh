// Moves the threads' runs of a band between their registers and global memory.
//
// Neighbouring lanes have runs below one another. Where rows are not aligned, elements must move
// singly, and each instruction would touch a piece of every row. So a team of lanes swaps them,
// and then moves one row at a time:
//
//   lane 0: a0 a1 a2 a3        lane 0: a0 b0 c0 d0
//   lane 1: b0 b1 b2 b3   <=>  lane 1: a1 b1 c1 d1
//   lane 2: c0 c1 c2 c3        lane 2: a2 b2 c2 d2
//   lane 3: d0 d1 d2 d3        lane 3: a3 b3 c3 d3
//
// In a band of one row, the team's runs follow one another, and are swapped likewise.
//
// The launcher defines the names of tiles.cuh, and BAND and RUN as in band.cuh.
#pragma once
#include "tiles.cuh"

constexpr int TEAM = 1 < BAND && BAND < RUN ? BAND : RUN;

// All lanes of the warp take part. Each round swaps the blocks off the diagonal of larger blocks.
template <class T> INLINE Pack<T, TEAM> transposed(const Pack<T, TEAM> &own) {
    constexpr int WORDS = sizeof(own) / 4;
    auto words = bit_cast<Pack<uint32, WORDS>>(own);
    unrolled<TEAM == 8 ? 3 : 2>([&](int round) {
        const int distance = 1 << round, block_bytes = distance * sizeof(T);
        const bool is_upper = threadIdx.x & distance;
        unrolled<WORDS>([&](int i) {
            if (block_bytes < 4) {
                const uint32 other = __shfl_xor_sync(ALL_LANES, words[i], distance);
                const uint32 bytes = is_upper ? 0x3715 : 0x6240, pairs = is_upper ? 0x3276 : 0x5410;
                words[i] = __byte_perm(words[i], other, block_bytes == 1 ? bytes : pairs);
            } else if (!(i & block_bytes / 4)) {
                uint32 &low = words[i], &high = words[i + block_bytes / 4];
                const uint32 other = __shfl_xor_sync(ALL_LANES, is_upper ? low : high, distance);
                low = is_upper ? other : low, high = is_upper ? high : other;
            }
        });
    });
    return bit_cast<Pack<T, TEAM>>(words);
}

// Where a thread's run lies in a plane. Unless rows are aligned, a whole warp moves its runs.
struct RunPlace {
    const Tile &tile;
    Index y, x;
    int room;  // the elements from x to the tile's end

    template <class T, int N> INLINE void read(const T *plane, T (&values)[N]) const {
        if constexpr (IS_ALIGNED) read_run(plane + (y * tile.stride + x), values, room);
        else
            unrolled<N / TEAM>([&](int group) {
                Pack<T, TEAM> pack = {};
                each_row_of_team(plane, group, [&](int row, const T &at) { pack[row] = at; });
                pack = transposed(pack);
                unrolled<TEAM>([&](int i) { values[group * TEAM + i] = pack[i]; });
            });
    }

    template <class T, int N> INLINE void write(T *plane, const T (&values)[N]) const {
        if constexpr (IS_ALIGNED) write_run(plane + (y * tile.stride + x), values, room);
        else
            unrolled<N / TEAM>([&](int group) {
                Pack<T, TEAM> pack;
                unrolled<TEAM>([&](int i) { pack[i] = values[group * TEAM + i]; });
                pack = transposed(pack);
                each_row_of_team(plane, group, [&](int row, T &at) { at = pack[row]; });
            });
    }

    template <class T, class Move>
    INLINE void each_row_of_team(T *plane, int group, Move move) const {
        const int member = threadIdx.x % TEAM, element = group * TEAM + member;
        if constexpr (BAND == 1) {
            unrolled<TEAM>([&](int run) {
                const int at = (run - member) * RUN * CHANNELS + element;
                if (at < room) move(run, plane[y * tile.stride + x + at]);
            });
            return;
        }
        if (element >= room) return;
        const Index top = y - member;
        const Unsigned<Index> stride = tile.stride;
        T *const first = plane + (top * stride + x + element);
        if (top + TEAM <= tile.height)
            unrolled<TEAM>([&](int row) { move(row, first[uint64(row) * stride]); });
        else
            unrolled<TEAM>([&](int row) {
                if (top + row < tile.height) move(row, first[uint64(row) * stride]);
            });
    }
};
