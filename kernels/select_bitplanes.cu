// Order statistics of medium windows of any shape, by radix selection on bit planes.
//
// A block stages one channel of its tile in shared memory, transposed: a word holds one bit of 32
// neighbouring keys. A thread keeps a window's candidates as bit masks in registers. From the top
// plane down, it counts the candidates that have the bit, and keeps the side that holds the rank.
// The cost grows with the window's height and the key's bits, but hardly with the width.
//
// A thread takes GROUP windows below one another, which share the planes' words. It cuts the pieces
// of their rows out of the staged words, and packs short ones together, as plane_words.py decides:
//
//   a disc:   | rows 0, 1 and 2 | row 3 | row 4 | ... | the last rows |
//
//   planes[each bit of a key, then NaN, then present][STAGED_WORDS across][LAYERS][ROW_PITCH rows]
//   keys[LAYERS][STAGED_ROWS][KEY_PITCH]   only with STAGES_KEYS
//
// The launcher defines the names of selection.cuh, and:
//   THREADS               of a block
//   HEIGHT, WIDTH_WORDS   of a tile; its width is in words of 32 pixels
//   IS_NARROW             its one word also holds the halo, and the lanes there have no results
//   GROUP                 the windows of a thread
//   MASKS, WORDS          their footprints, as MASKS[GROUP][WORDS]
//   PIECES                for each: the word that it joins, its layer, row, first column and length
//   STAGES_KEYS           an average reads them: for a sum, or for the second of two neighbours
//   FINDS_BOTH_ENDS       of a trimmed mean at once, so that they share the planes' words
//   IS_RECTANGLE          the footprint fills its box
//   STRETCHES             into which the rows of any other footprint are cut: how many have one
//                         key, how many two, and so on
#include "selection.cuh"
#include "tiles.cuh"

constexpr int KEY_BITS = BITS<Source>;
constexpr int NAN_PLANE = KEY_BITS, PRESENT_PLANE = NAN_PLANE + IS_FLOAT<Source>;
constexpr int PLANES = PRESENT_PLANE + HAS_NODATA;
// Long keys seldom tie, so a search is mostly down to one candidate well before their last bit.
constexpr bool STOPS_EARLY = KEY_BITS > 16;
// A sum would spend more on turning keys back into floats than on adding them.
constexpr bool STAGES_FLOATS = SUMS && IS_FLOAT<Source> && sizeof(Sum) == 4;
constexpr int ROW_WORDS = IS_NARROW ? 0 : (COLUMNS + WARP - 1) / WARP;
constexpr int WIDTH = IS_NARROW ? WARP + 1 - COLUMNS : WIDTH_WORDS * WARP;
constexpr int STAGED_ROWS = HEIGHT + ROWS - 1, STAGED_WORDS = WIDTH_WORDS + ROW_WORDS;
constexpr int ROW_PITCH = (STAGED_ROWS + 4) / 4 * 4, WORD_PITCH = LAYERS * ROW_PITCH;
constexpr int PLANE_PITCH = STAGED_WORDS * WORD_PITCH | 4;  // spreads a key's bits over the banks
constexpr int KEY_PITCH = STAGED_WORDS * WARP;
constexpr int KEYS = STAGES_KEYS ? LAYERS * STAGED_ROWS * KEY_PITCH : 0;
constexpr int LONGEST_RUN = 256;
constexpr int KEY_SLACK = 8;  // bytes are read by whole words
// Left alone, two searches at once take registers at the price of a resident block. With gaps or
// long keys they need them.
constexpr int RESIDENT_BLOCKS = FINDS_BOTH_ENDS && !HAS_NODATA && KEY_BITS <= 32 ? 3 : 2;

struct Shared {
    alignas(16) uint32 planes[PLANES][PLANE_PITCH];
    Index row_offsets[LAYERS * STAGED_ROWS];
    RadixKey ones, zeros;  // the bits that are 1 in some key, and those that are 0 in some
    alignas(8) Unsigned<Source> keys[KEYS + KEY_SLACK];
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
    // Some such words are read before any is shared, since no read passes a write to shared memory.
    // Modelled: 4 beat 8.
    constexpr int AHEAD = AT_ONCE == 1 ? 4 : 2, STEP = THREADS / WARP * AT_ONCE;
    const int lane = threadIdx.x % WARP;
    RadixKey ones = 0, zeros = 0;
#pragma unroll 1
    for (int word = 0; word < STAGED_WORDS; word++) {
        const Anywhere<1> reader(tile, first_element + (word * WARP + lane - LEFT) * CHANNELS);
        const auto place_of = [&](int line) {
            return word * WORD_PITCH + line +
                   (LAYERS == 1 ? 0 : line / STAGED_ROWS * (ROW_PITCH - STAGED_ROWS));
        };
        const auto key_of = [&](int line, Source sample) {
            const bool is_present = !HAS_NODATA || !is_nodata(sample, values.nodata);
            const RadixKey key = to_radix_key(sample);
            if (is_present) ones |= key, zeros |= ~key;
            const auto share_flags = [&](int plane, bool flag) {
                const uint32 bits = __ballot_sync(ALL_LANES, flag);
                if (lane == 0) shared.planes[plane][place_of(line)] = bits;
            };
            if constexpr (IS_FLOAT<Source>) share_flags(NAN_PLANE, is_present && is_nan(sample));
            if constexpr (HAS_NODATA) share_flags(PRESENT_PLANE, is_present);
            // A missing sample must lie between no others, as the key 0 and a NaN do.
            if constexpr (STAGES_KEYS)
                shared.keys[line * KEY_PITCH + word * WARP + lane] =
                    STAGES_FLOATS ? bit_cast<Unsigned<Source>>(
                                        is_present ? sample : from_radix_key<Source>(0))
                    : is_present ? key
                                 : 0;
            return key;
        };
        const auto line_at = [](int first, int i) { return i ? min(first + i, LINES - 1) : first; };
        const auto read = [&](int first) {
            Pack<Source, AT_ONCE> samples;
            unrolled<AT_ONCE>([&](int i) {
                const Index offset = shared.row_offsets[line_at(first, i)];
                samples[i] = reader.read(volume, offset, values.fill)[0];
            });
            return samples;
        };
        const auto share = [&](int first, const auto &samples) {
            RadixKey keys = 0;
            unrolled<AT_ONCE>(
                [&](int i) { keys |= key_of(line_at(first, i), samples[i]) << i * KEY_BITS; });
            const int line = first + lane / KEY_BITS;
            unrolled<(KEY_BITS + 31) / 32>([&](int half) {
                const uint32 bits = transpose_bits(uint64(keys) >> 32 * half, lane);
                if (AT_ONCE == 1 || line < LINES)
                    shared.planes[32 * half + lane % KEY_BITS][place_of(line)] = bits;
            });
        };
        int first = threadIdx.x / WARP * AT_ONCE;
#pragma unroll 1
        for (; first + (AHEAD - 1) * STEP < LINES; first += AHEAD * STEP) {
            decltype(read(0)) samples[AHEAD];
            unrolled<AHEAD>([&](int i) { samples[i] = read(first + i * STEP); });
            unrolled<AHEAD>([&](int i) { share(first + i * STEP, samples[i]); });
        }
#pragma unroll 1
        for (; first < LINES; first += STEP) share(first, read(first));
    }
    // By words, since shared memory has no atomic OR of 64 bits.
    unrolled<sizeof(RadixKey) / 4>([&](int word) {
        atomicOr(reinterpret_cast<uint32 *>(&shared.ones) + word, uint64(ones) >> 32 * word);
        atomicOr(reinterpret_cast<uint32 *>(&shared.zeros) + word, uint64(zeros) >> 32 * word);
    });
}

// The bits of one plane that a thread's windows cover, aligned with MASKS.
struct Words {
    uint32 words[WORDS];

    INLINE Words(const uint32 *corner, int lane) {
        unrolled<sizeof(PIECES) / sizeof(PIECES[0])>([&](int i) {
            const int word = PIECES[i][0], layer = PIECES[i][1], row = PIECES[i][2];
            const int column = PIECES[i][3], length = PIECES[i][4];
            const auto read = [&](int staged_word) {
                const auto groups = reinterpret_cast<const Pack<uint32, GROUP> *>(
                    corner + staged_word * WORD_PITCH + layer * ROW_PITCH);
                const Pack<uint32, GROUP> rows = groups[row / GROUP];
                return rows[row % GROUP];
            };
            // Each lane's piece lies in these, so one instruction moves it to either end of a word.
            const uint64 pair =
                uint64(IS_NARROW ? 0 : read(column / WARP + 1)) << WARP | read(column / WARP);
            const int start = column % WARP + lane;
            if (i == 0 || PIECES[max(i - 1, 0)][0] != word) words[word] = pair >> start;
            else
                words[word] =
                    __funnelshift_l(pair << (64 - length - start) >> WARP, words[word], length);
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

// Runs N searches side by side; the i-th is in the window i % GROUP. rank_of(i, samples present)
// gives the rank to find, and key_at(a bit of the words) reads a key.
template <int N, class KeyAt, class RankOf>
INLINE void find(const Shared &shared, const uint32 *corner, int lane, Found *found, KeyAt key_at,
                 RankOf rank_of) {
    uint32 candidates[N][WORDS];
    const Words present(corner + (HAS_NODATA ? PRESENT_PLANE : 0) * PLANE_PITCH, lane);
    unrolled<N>([&](int search) {
        int count = 0;
        each_word(search % GROUP, [&](int i) {
            candidates[search][i] =
                MASKS[search % GROUP][i] & (HAS_NODATA ? present.words[i] : ALL_LANES);
            count += __popc(candidates[search][i]);
        });
        found[search] = {shared.ones & ~shared.zeros, rank_of(search, count), count};
    });
    // A plane on which the whole tile agrees decides nothing.
    RadixKey planes = shared.ones & shared.zeros;
#pragma unroll 1
    while (planes) {
        const int plane = sizeof(RadixKey) == 4 ? 31 - __clz(planes) : 63 - __clzll(planes);
        const RadixKey bit = RadixKey(1) << plane;
        const Words bits(corner + plane * PLANE_PITCH, lane);
        uint32 flips[N];
        unrolled<N>([&](int search) {
            Found &state = found[search];
            const int ones = count_ones(search % GROUP, candidates[search], bits);
            const int zeros = state.equals - ones;
            const int beyond = state.skipped - zeros;  // negative if the rank has a zero here
            const uint32 flip = flips[search] = beyond >> 31;
            state.key |= bit & ~RadixKey(int(flip));
            state.skipped = min(uint32(state.skipped), uint32(beyond));
            state.equals = logic<(A & B) | (~A & C)>(flip, zeros, ones);
        });
        if (!(planes ^= bit)) break;
        unrolled<N>([&](int search) {
            each_word(search % GROUP, [&](int i) {
                candidates[search][i] =
                    logic<A &(B ^ C)>(candidates[search][i], bits.words[i], flips[search]);
            });
        });
        bool are_settled = STOPS_EARLY;
        unrolled<N>([&](int search) { are_settled &= found[search].equals == 1; });
        if (are_settled) break;
    }
    if (!STOPS_EARLY || !planes) return;
    unrolled<N>([&](int search) {
        found[search].key = key_at(only_candidate(search % GROUP, candidates[search]));
    });
}

template <int N> struct Length {
    static constexpr int VALUE = N;
};

// Calls visit(start, Length) for each stretch of the window's keys, and pause() after every few.
// Lengths are constants, since a loop over a short one would wait for each read in turn.
template <int LENGTH = 1, class Visit, class Pause>
INLINE void each_stretch(const int *starts, Visit visit, Pause pause) {
    constexpr int COUNT = STRETCHES[LENGTH - 1], AT_ONCE = LENGTH > 4 ? 2 : 4;
#pragma unroll 1
    for (int first = 0; first + AT_ONCE <= COUNT; first += AT_ONCE) {
        unrolled<AT_ONCE>([&](int i) { visit(starts[first + i], Length<LENGTH>()); });
        pause();
    }
    unrolled<COUNT % AT_ONCE>([&](int i) { visit(starts[COUNT - 1 - i], Length<LENGTH>()); });
    pause();
    if constexpr (LENGTH < sizeof(STRETCHES) / sizeof(STRETCHES[0]))
        each_stretch<LENGTH + 1>(starts + COUNT, visit, pause);
}

INLINE int start_of_row(int i) {
    return (LAYERS == 1 ? i : i / ROWS * STAGED_ROWS + i % ROWS) * KEY_PITCH;
}

// Calls visit(key) for each of the window's, and pause() within as many as a float32 sum may take.
template <class Visit, class Pause>
INLINE void each_key(const Unsigned<Source> *corner, const int *starts, Visit visit, Pause pause) {
    if constexpr (IS_RECTANGLE) {
#pragma unroll 2
        for (int row = 0; row < LAYERS * ROWS; row++) {
            const Unsigned<Source> *line = corner + start_of_row(row);
#pragma unroll 16
            for (int column = 0; column < COLUMNS; column++) {
                visit(line[column]);
                if (COLUMNS > LONGEST_RUN && column % LONGEST_RUN == LONGEST_RUN - 1) pause();
            }
            pause();
        }
    } else {
        const auto along = [&](int start, auto length) {
            unrolled<decltype(length)::VALUE>([&](int i) { visit(corner[start + i]); });
        };
        each_stretch(starts, along, pause);
    }
}

// Unlike the operators, these keep subnormals apart.
INLINE float plus_if_between(float total, float sample, float low, float high) {
    asm("{ .reg .pred p; setp.gt.f32 p, %1, %2; setp.lt.and.f32 p, %1, %3, p;"
        "@p fma.rn.f32 %0, %1, %4, %0; }"
        : "+f"(total)
        : "f"(sample), "f"(low), "f"(high), "f"(float(HEADROOM)));
    return total;
}

// Of bytes that are each confined to two ends, four at a time. Twice such a byte is the sum of the
// ends, plus its distance from the low one, less that from the high one.
INLINE int confined_sum(const Unsigned<Source> *corner, const int *starts, uint32 low,
                        uint32 high) {
    const uint32 lows = low * 0x01010101, highs = high * 0x01010101;
    uint32 from_low = 0, from_high = 0;
    int spares = 0;  // bytes beyond a run's end, which count as 0
    const auto add = [&](int start, auto length) {
        const int skew = (threadIdx.x + start) % 4;
        auto words = reinterpret_cast<const uint32 *>(corner + start - skew);
        for (int left = decltype(length)::VALUE; left > 0; left -= 4, words++) {
            uint32 bytes = __funnelshift_r(words[0], words[1], 8 * skew);
            if (left < 4) bytes &= ~0u >> 8 * (4 - left), spares += 4 - left;
            from_low += __vsadu4(bytes, lows), from_high += __vsadu4(bytes, highs);
        }
    };
    if constexpr (IS_RECTANGLE) {
#pragma unroll 4
        for (int row = 0; row < LAYERS * ROWS; row++) add(start_of_row(row), Length<COLUMNS>());
    } else each_stretch(starts, add, [] {});
    return int(from_low - from_high + (SAMPLES + spares) * (low + high)) / 2 - spares * low;
}

// Of the samples strictly between two keys. `first` of the `present` ones lie before `lower`.
INLINE Sum sum_between(const Unsigned<Source> *corner, const int *starts, const Found &lower,
                       const Found &upper, int first, int present) {
    const RadixKey low = lower.key, high = upper.key;
    if constexpr (sizeof(Source) == 1) {
        const int lows = SAMPLES - present + first - lower.skipped + lower.equals;
        const int highs = first + upper.skipped + 1, inner = SAMPLES - lows - highs;
        const int keys = confined_sum(corner, starts, low, high) - lows * low - highs * high;
        return keys + inner * LOWEST<KeyOf<Source>>;
    }
    Sum total = 0, part = 0;
    const auto add = [&](RadixKey key) {
        if constexpr (STAGES_FLOATS)
            part = plus_if_between(part, bit_cast<Source>(Unsigned<Source>(key)),
                                   from_radix_key<Source>(low), from_radix_key<Source>(high));
        else if (key - (low + 1) < high - (low + 1))
            part = plus(part, term(from_radix_key<Source>(key)));
    };
    each_key(corner, starts, add, [&] { total = plus(total, part), part = 0; });
    return total;
}

// The rank after `low`, where that is the last of its key.
INLINE Found successor(const Unsigned<Source> *corner, const int *starts, RadixKey low) {
    RadixKey least_gap = ~RadixKey();  // lower keys wrap around, and so lie further
    each_key(
        corner, starts, [&](RadixKey key) { least_gap = min(least_gap, key - (low + 1)); }, [] {});
    return {low + 1 + least_gap, 0, 1};
}

// `starts` has the first key of each stretch, from the window's corner, the shortest first.
// `places` has the layer, row and column of each bit of the words, if a search may stop early.
extern "C" __global__ void __launch_bounds__(THREADS, RESIDENT_BLOCKS)
    select_bitplanes(const Source *__restrict__ source, Result *__restrict__ result,
                     const int *__restrict__ layer_planes, const Geometry geometry,
                     const SpecialSamples values, const Ranks ranks,
                     const int *__restrict__ first_ranks, const int *__restrict__ starts,
                     const int3 *__restrict__ places) {
    __shared__ Shared shared;
    const Tile tile(geometry, HEIGHT);
    const Index first_element =
        tile.across / CHANNELS * (WIDTH * CHANNELS) + tile.across % CHANNELS;
    if (SUMS && threadIdx.x < KEY_SLACK) shared.keys[KEYS + threadIdx.x] = 0;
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
        if (lane >= WIDTH || x >= tile.stride || tile.y + top >= tile.height) continue;
        const uint32 *corner = shared.planes[0] + word * WORD_PITCH + top;
        int present[GROUP], first[GROUP];
        Found ends[2 * GROUP], *const low = ends, *const high = ends + GROUP;
        const auto key_at = [&](int bit) {
            const auto [layer, row, column] = places[bit];
            const Anywhere<1> reader(tile, x + (column - LEFT) * CHANNELS);
            const Index offset = shared.row_offsets[layer * STAGED_ROWS + top + row];
            return to_radix_key(reader.read(tile.volume_of(source), offset, values.fill)[0]);
        };
        const auto rank_of = [&](int search, int count) {
            const int window = search % GROUP;
            present[window] = count;
            first[window] = HAS_NODATA ? first_ranks[count] : ranks.first;
            return search < GROUP ? first[window] : count - 1 - first[window];
        };
        find<FINDS_BOTH_ENDS ? 2 * GROUP : GROUP>(shared, corner, lane, ends, key_at, rank_of);
        const auto keys_of = [&](int window) {
            return shared.keys + (top + window) * KEY_PITCH + word * WARP + lane;
        };
        if constexpr (AVERAGES && !FINDS_BOTH_ENDS) {
            bool ends_differ = false;
            unrolled<GROUP>([&](int window) {
                const Found &own = high[window] = low[window];
                const int kept = present[window] - 2 * first[window];
                const bool differs = own.skipped + kept > own.equals && own.equals;
                if (!SUMS && STAGES_KEYS && differs)
                    high[window] = successor(keys_of(window), starts, own.key);
                ends_differ |= differs;
            });
            // Left alone, the compiler keeps the present samples' words from the first search.
            int same_lane = lane;
            if (HAS_NODATA) asm volatile("" : "+r"(same_lane) : : "memory");
            if ((SUMS || !STAGES_KEYS) && ends_differ)
                find<GROUP>(shared, corner, same_lane, high, key_at,
                            [&](int window, int count) { return rank_of(GROUP + window, count); });
        }
        const Words nans(corner + (IS_FLOAT<Source> ? NAN_PLANE : 0) * PLANE_PITCH, lane);
        unrolled<GROUP>([&](int window) {
            if (tile.y + top + window >= tile.height) return;
            Result value = convert<Result>(from_radix_key<Source>(low[window].key));
            if constexpr (AVERAGES) {
                const Sum between = SUMS ? sum_between(keys_of(window), starts, low[window],
                                                       high[window], first[window], present[window])
                                         : 0;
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
