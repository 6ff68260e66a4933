// Order statistics of medium windows of any shape, by radix selection on bit planes.
//
// A block stages one channel of its tile in shared memory, transposed: a word holds one bit of 32
// neighbouring keys. A thread keeps a window's candidates as bit masks in registers. From the top
// plane down, it counts the candidates that have the bit, and keeps the side that holds the rank.
// The cost grows with the window's height and the key's bits, but hardly with the width.
//
// A thread takes GROUP windows below one another, which share the planes' words. A row takes
// WHOLE_WORDS of its own. If a short tail is left, it shares a word with those of the next rows:
//
//   a layer:   | row 0 | row 1 | ... | the tails of rows 0 to 3 | those of rows 4 to 7 | ...
//
//   planes[each bit of a key, then NaN, then present][STAGED_WORDS across][LAYERS][ROW_PITCH rows]
//   keys[LAYERS][STAGED_ROWS][KEY_PITCH]   only for a trimmed mean
//
// The launcher defines the names of selection.cuh, and:
//   THREADS               of a block
//   HEIGHT, WIDTH_WORDS   of a tile; its width is in words of 32 pixels
//   GROUP                 the windows of a thread
//   MASKS, WORDS          their footprints, as MASKS[GROUP][WORDS]
//   WHOLE_WORDS           as above
//   TAIL_BITS             that a tail takes: 0, 8 or 16
//   RUNS                  the footprint's number of them
//   IS_RECTANGLE          the footprint fills its box
#include "selection.cuh"
#include "tiles.cuh"

constexpr int KEY_BITS = BITS<Source>;
constexpr int NAN_PLANE = KEY_BITS, PRESENT_PLANE = NAN_PLANE + IS_FLOAT<Source>;
constexpr int PLANES = PRESENT_PLANE + HAS_NODATA;
// Long keys seldom tie, so a search is mostly down to one candidate well before their last bit.
constexpr bool STOPS_EARLY = KEY_BITS > 16;
constexpr int ROW_WORDS = (COLUMNS + WARP - 1) / WARP, LAYER_WORDS = WORDS / LAYERS;
constexpr int GROUP_ROWS = ROWS + GROUP - 1, FIRST_TAIL = GROUP_ROWS * WHOLE_WORDS;
constexpr int TAILS_A_WORD = TAIL_BITS ? WARP / TAIL_BITS : 1;
constexpr int STAGED_ROWS = HEIGHT + ROWS - 1, STAGED_WORDS = WIDTH_WORDS + ROW_WORDS;
constexpr int ROW_PITCH = (STAGED_ROWS + 4) / 4 * 4, WORD_PITCH = LAYERS * ROW_PITCH;
constexpr int PLANE_PITCH = STAGED_WORDS * WORD_PITCH | 4;  // spreads a key's bits over the banks
constexpr int KEY_PITCH = STAGED_WORDS * WARP;

struct Shared {
    alignas(16) uint32 planes[PLANES][PLANE_PITCH];
    Index row_offsets[LAYERS * STAGED_ROWS];
    RadixKey ones, zeros;  // the bits that are 1 in some key, and those that are 0 in some
    Unsigned<Source> keys[SUMS ? LAYERS * STAGED_ROWS * KEY_PITCH : 1];
};

// Lane i receives bit i of every lane.
INLINE uint32 transpose_bits(uint32 bits, int lane) {
    unrolled<5>([&](int round) {
        const int distance = 16 >> round;
        const uint32 low = ALL_LANES / ((1u << distance) + 1), keep = lane & distance ? ~low : low;
        const uint32 other = __shfl_xor_sync(ALL_LANES, bits, distance);
        const uint32 moved =
            __funnelshift_l(other, other, lane & distance ? WARP - distance : distance);
        bits ^= (bits ^ moved) & ~keep;
    });
    return bits;
}

INLINE void stage(Shared &shared, const Tile &tile, Index first_element, const Source *volume,
                  const SpecialSamples &values) {
    // Short keys of several lines are transposed as one word.
    constexpr int LINES = LAYERS * STAGED_ROWS, AT_ONCE = KEY_BITS < WARP ? WARP / KEY_BITS : 1;
    const int lane = threadIdx.x % WARP;
    RadixKey ones = 0, zeros = 0;
#pragma unroll 1
    for (int word = 0; word < STAGED_WORDS; word++) {
        const Anywhere<1> reader(tile, first_element + (word * WARP + lane - LEFT) * CHANNELS);
        const auto place_of = [&](int line) {
            return word * WORD_PITCH + line +
                   (LAYERS == 1 ? 0 : line / STAGED_ROWS * (ROW_PITCH - STAGED_ROWS));
        };
        const auto key_of = [&](int line) {
            const Source sample = reader.read(volume, shared.row_offsets[line], values.fill)[0];
            const bool is_present = !HAS_NODATA || !is_nodata(sample, values.nodata);
            const RadixKey key = to_radix_key(sample);
            if (is_present) ones |= key, zeros |= ~key;
            const auto share_flags = [&](int plane, bool flag) {
                const uint32 bits = __ballot_sync(ALL_LANES, flag);
                if (lane == 0) shared.planes[plane][place_of(line)] = bits;
            };
            if constexpr (IS_FLOAT<Source>) share_flags(NAN_PLANE, is_present && is_nan(sample));
            if constexpr (HAS_NODATA) share_flags(PRESENT_PLANE, is_present);
            // Zero is never strictly between two keys, so nodata drops out of a trimmed mean.
            if constexpr (SUMS)
                shared.keys[line * KEY_PITCH + word * WARP + lane] = is_present ? key : 0;
            return key;
        };
#pragma unroll AT_ONCE == 1 ? 4 : 2
        for (int first = threadIdx.x / WARP * AT_ONCE; first < LINES;
             first += THREADS / WARP * AT_ONCE) {
            RadixKey keys = 0;
            unrolled<AT_ONCE>(
                [&](int i) { keys |= key_of(min(first + i, LINES - 1)) << i * KEY_BITS; });
            const int line = first + lane / KEY_BITS;
            unrolled<(KEY_BITS + 31) / 32>([&](int half) {
                const uint32 bits = transpose_bits(uint64(keys) >> 32 * half, lane);
                if (line < LINES) shared.planes[32 * half + lane % KEY_BITS][place_of(line)] = bits;
            });
        }
    }
    atomicOr(&shared.ones, ones), atomicOr(&shared.zeros, zeros);
}

// The bits of one plane that a thread's windows cover, aligned with MASKS.
struct Words {
    uint32 words[WORDS];

    INLINE Words(const uint32 *corner, int lane) {
        const auto shifted = [&](int layer, int row, int word) {
            const auto read = [&](int column) {
                const auto groups = reinterpret_cast<const Pack<uint32, GROUP> *>(
                    corner + column * WORD_PITCH + layer * ROW_PITCH);
                const Pack<uint32, GROUP> rows = groups[row / GROUP];
                return rows[row % GROUP];
            };
            return __funnelshift_r(read(word), read(word + 1), lane);
        };
        unrolled<WORDS>([&](int index) {
            const int layer = index / LAYER_WORDS, i = index % LAYER_WORDS;
            const auto tail = [&](int n) {  // a spare one repeats the last
                return shifted(layer, min((i - FIRST_TAIL) * TAILS_A_WORD + n, GROUP_ROWS - 1),
                               WHOLE_WORDS);
            };
            if (i < FIRST_TAIL)
                words[index] = shifted(layer, i / max(WHOLE_WORDS, 1), i % max(WHOLE_WORDS, 1));
            else if (TAILS_A_WORD == 2) words[index] = __byte_perm(tail(0), tail(1), 0x5410);
            else
                words[index] = __byte_perm(__byte_perm(tail(0), tail(1), 0x40),
                                           __byte_perm(tail(2), tail(3), 0x40), 0x5410);
        });
    }
};

template <class Body> INLINE void each_word(int window, Body body) {
    unrolled<WORDS>([&](int i) {
        if (MASKS[window][i]) body(i);
    });
}

// Any function of three words in one instruction. TABLE is its value for the words A, B and C.
constexpr int A = 0xF0, B = 0xCC, C = 0xAA;
template <int TABLE> INLINE uint32 logic(uint32 a, uint32 b, uint32 c) {
    asm("lop3.b32 %0, %1, %2, %3, %4;" : "=r"(a) : "r"(a), "r"(b), "r"(c), "n"(TABLE));
    return a;
}

// Population counts run at a quarter of the rate of logic, so a carry-save adder halves them.
INLINE int count_ones(int window, const uint32 (&candidates)[WORDS], const Words &bits) {
    uint32 parity = 0, earlier = 0;
    int added = 0, carries = 0;
    each_word(window, [&](int i) {
        const uint32 next = logic<A ^ (B & C)>(parity, candidates[i], bits.words[i]);
        // A bit carries where its parity falls, which it does at most once in two words.
        if (added && added % 2 == 0)
            carries += __popc(logic<(A & ~B) | (B & ~C)>(earlier, parity, next));
        earlier = parity, parity = next, added++;
    });
    if (added % 2 == 0) carries += __popc(earlier & ~parity);
    return 2 * carries + __popc(parity);
}

// Where a window's only candidate lies: 32 times its word, plus its bit.
INLINE int only_candidate(int window, const uint32 (&candidates)[WORDS]) {
    int word = 0;
    uint32 bits = 0;
    each_word(window, [&](int i) {
        if (candidates[i]) word = i;
        bits |= candidates[i];
    });
    return WARP * word + 31 - __clz(bits);
}

// rank_of(window, samples present) gives the rank to find, and key_at(layer, row, column) reads a
// key.
template <class KeyAt, class RankOf>
INLINE void find(const Shared &shared, const uint32 *corner, int lane, Found (&found)[GROUP],
                 KeyAt key_at, RankOf rank_of) {
    uint32 candidates[GROUP][WORDS];
    const Words present(corner + (HAS_NODATA ? PRESENT_PLANE : 0) * PLANE_PITCH, lane);
    unrolled<GROUP>([&](int window) {
        int count = 0;
        each_word(window, [&](int i) {
            candidates[window][i] = MASKS[window][i] & (HAS_NODATA ? present.words[i] : ALL_LANES);
            count += __popc(candidates[window][i]);
        });
        found[window] = {shared.ones & ~shared.zeros, rank_of(window, count), count};
    });
    // A plane on which the whole tile agrees decides nothing.
    RadixKey planes = shared.ones & shared.zeros;
#pragma unroll 1
    while (planes) {
        const int plane = sizeof(RadixKey) == 4 ? 31 - __clz(planes) : 63 - __clzll(planes);
        const RadixKey bit = RadixKey(1) << plane;
        const Words bits(corner + plane * PLANE_PITCH, lane);
        uint32 flips[GROUP];
        unrolled<GROUP>([&](int window) {
            Found &state = found[window];
            const int ones = count_ones(window, candidates[window], bits);
            const int zeros = state.equals - ones;
            const bool is_one = state.skipped >= zeros;
            state = is_one ? Found{state.key | bit, state.skipped - zeros, ones}
                           : Found{state.key, state.skipped, zeros};
            flips[window] = is_one ? 0 : ALL_LANES;
        });
        if (!(planes ^= bit)) break;
        unrolled<GROUP>([&](int window) {
            each_word(window, [&](int i) {
                candidates[window][i] =
                    logic<A &(B ^ C)>(candidates[window][i], bits.words[i], flips[window]);
            });
        });
        bool are_settled = STOPS_EARLY;
        unrolled<GROUP>([&](int window) { are_settled &= found[window].equals == 1; });
        if (are_settled) break;
    }
    if (!STOPS_EARLY || !planes) return;
    unrolled<GROUP>([&](int window) {
        constexpr int LAYER_BITS = WARP * LAYER_WORDS, WHOLE_BITS = WARP * WHOLE_WORDS;
        constexpr int TAIL = WARP / TAILS_A_WORD;
        const unsigned at = only_candidate(window, candidates[window]), layer = at / LAYER_BITS;
        const int own = at % LAYER_BITS, in_tails = own - WARP * FIRST_TAIL;
        const bool is_tail = !WHOLE_WORDS || (TAIL_BITS && in_tails >= 0);
        const int row = is_tail ? in_tails / TAIL : own / max(WHOLE_BITS, 1);
        found[window].key =
            key_at(layer, row, is_tail ? WHOLE_BITS + in_tails % TAIL : own - row * WHOLE_BITS);
    });
}

// `runs` lists those of the footprint, in lines of the staged keys.
INLINE Sum sum_between(const Unsigned<Source> *corner, const Run *runs, RadixKey low,
                       RadixKey high) {
    Sum total = 0;
#pragma unroll 1
    for (int i = 0; i < RUNS; i++) {
        const Run run = runs[i];
        const Unsigned<Source> *line = corner + run.line * KEY_PITCH;
        Sum part = 0;
#pragma unroll 8
        for (int column = IS_RECTANGLE ? 0 : run.first_column;
             column < (IS_RECTANGLE ? COLUMNS : run.end_column); column++) {
            const RadixKey key = line[column];
            if (key - (low + 1) < high - (low + 1))
                part = plus(part, term(from_radix_key<Source>(key)));
        }
        total = plus(total, part);
    }
    return total;
}

extern "C" __global__ void __launch_bounds__(THREADS, 2)
    select_bitplanes(const Source *__restrict__ source, Result *__restrict__ result,
                     const int *__restrict__ layer_planes, const Geometry geometry,
                     const SpecialSamples values, const Ranks ranks,
                     const int *__restrict__ first_ranks, const Run *__restrict__ runs) {
    __shared__ Shared shared;
    const Tile tile(geometry, HEIGHT);
    const Index first_element =
        tile.across / CHANNELS * (WIDTH_WORDS * WARP * CHANNELS) + tile.across % CHANNELS;
    if (threadIdx.x == 0) shared.ones = shared.zeros = 0;
    share_row_offsets(shared.row_offsets, LAYERS * STAGED_ROWS, [&](int i) {
        return tile.row_offset(i % STAGED_ROWS, i / STAGED_ROWS, layer_planes);
    });
    stage(shared, tile, first_element, tile.volume_of(source), values);
    __syncthreads();

    const int lane = threadIdx.x % WARP;
#pragma unroll 1
    for (int task = threadIdx.x / WARP; task < WIDTH_WORDS * HEIGHT / GROUP;
         task += THREADS / WARP) {
        const int word = task / (HEIGHT / GROUP), top = task % (HEIGHT / GROUP) * GROUP;
        const Index x = first_element + (word * WARP + lane) * CHANNELS;
        if (x >= tile.stride || tile.y + top >= tile.height) continue;
        const uint32 *corner = shared.planes[0] + word * WORD_PITCH + top;
        int present[GROUP], first[GROUP];
        Found low[GROUP], high[GROUP];
        const auto key_at = [&](int layer, int row, int column) {
            const Anywhere<1> reader(tile, x + (column - LEFT) * CHANNELS);
            const Index offset = shared.row_offsets[layer * STAGED_ROWS + top + row];
            return to_radix_key(reader.read(tile.volume_of(source), offset, values.fill)[0]);
        };
        find(shared, corner, lane, low, key_at, [&](int window, int count) {
            present[window] = count;
            return first[window] = HAS_NODATA ? first_ranks[count] : ranks.first;
        });
        if constexpr (AVERAGES)
            find(shared, corner, lane, high, key_at,
                 [&](int window, int count) { return count - 1 - first[window]; });
        const Words nans(corner + (IS_FLOAT<Source> ? NAN_PLANE : 0) * PLANE_PITCH, lane);
        unrolled<GROUP>([&](int window) {
            if (tile.y + top + window >= tile.height) return;
            Result value = convert<Result>(from_radix_key<Source>(low[window].key));
            if constexpr (AVERAGES) {
                const auto *keys = shared.keys + (top + window) * KEY_PITCH + word * WARP + lane;
                const Sum between =
                    SUMS ? sum_between(keys, runs, low[window].key, high[window].key) : 0;
                value = trimmed_mean(low[window], high[window], between,
                                     max(present[window] - 2 * first[window], 1));
            }
            uint32 any_nan = 0;
            if constexpr (IS_FLOAT<Source>)
                each_word(window, [&](int i) { any_nan |= MASKS[window][i] & nans.words[i]; });
            if (any_nan) value = nan_result();
            const Index at = (tile.y + top + window) * tile.stride + x;
            if (stays_missing(present[window], tile.plane_of(source) + at, values))
                value = convert<Result>(values.nodata);
            tile.plane_of(result)[at] = value;
        });
    }
}
