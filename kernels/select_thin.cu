// Order statistics under thin footprints, such as lines and circles, in a box of any size.
//
// Neighbouring windows then share few samples, so nothing is staged or slid. A thread reads its
// window, usually twice. A few samples show where its keys lie. The first pass counts all keys into
// bins over that range, and the second lists those in the bin that holds the rank, to sort them.
// While they are too many for that, further passes narrow the range.
//
//   slots[SLOTS + 1][THREADS]   a thread's counts, two to a word, or its list
//
// Keys outside the range are counted in the last slot, which costs less than a branch.
//
// The window is given at run time. ROWS and COLUMNS bound it, and size the tables of offsets.
//
// The launcher defines the names of selection.cuh, and:
//   HEIGHT         of a tile: each warp takes a row
//   BIN_BITS       of a key, by which a pass narrows the range
//   PILOTS         the first samples of the tables, which are spread over the window
//   PILOT_MARGIN   so many of them, on each side of the rank, lie in the first range
#include "selection.cuh"
#include "sort_registers.cuh"
#include "tiles.cuh"

constexpr int THREADS = HEIGHT * WARP, SOURCE_ROWS = HEIGHT + ROWS;
constexpr int BATCH = 8;  // samples that are loaded at once
constexpr int BINS = 1 << BIN_BITS, SLOTS = BINS / 2;
// Two passes find all bits of a byte. Longer keys start from a guess, and end in a list.
constexpr bool IS_LONG = sizeof(Source) > 1;
constexpr int KEY_WORDS = sizeof(RadixKey) / 4, MOST_LISTED = SLOTS / KEY_WORDS;
static_assert(!IS_LONG || PILOTS <= MOST_LISTED);
constexpr RadixKey LAST_KEY = Unsigned<Source>(-1);

struct Shared {
    uint32 slots[SLOTS + 1][THREADS];
    Index row_offsets[LAYERS * SOURCE_ROWS], column_offsets[WARP + HALO];
};

// The keys from `least` to `most`, of which a window has `count`.
struct Range {
    RadixKey least, most;
    int count;

    INLINE bool holds(RadixKey key) const { return key - least <= most - least; }
};

// Each has 2^shift keys, from `origin` on. The first and the last also take all keys beyond them.
struct Bins {
    RadixKey origin;
    int shift;

    INLINE Bins(RadixKey least, RadixKey most) : origin(least) {
        const RadixKey span = most - least;
        shift = max((sizeof(RadixKey) == 4 ? 32 - __clz(span) : 64 - __clzll(span)) - BIN_BITS, 0);
    }
};

// Cheaper than to_radix_key, since a NaN may lie at either end.
INLINE RadixKey key_of(Source sample) {
    if constexpr (IS_FLOAT<Source>) {
        const auto bits = bit_cast<KeyOf<Source>>(sample);
        return Unsigned<Source>(bits ^ (bits >> (BITS<Source> - 1) | LOWEST<KeyOf<Source>>));
    } else return to_radix_key(sample);
}

// The keys in a range, which must be at most MOST. In all that follows, each(visit) calls
// visit(sample) for the present samples of the window.
template <int MOST> struct Sorted {
    RadixKey keys[MOST];
    int count;

    template <class Each> INLINE Sorted(Shared &shared, const Range &range, Each each) {
        using Words = Pack<uint32, KEY_WORDS>;
        uint32 *const list = &shared.slots[0][threadIdx.x];
        uint32 end = 0;
        each([&](Source sample) {
            const Words words = bit_cast<Words>(key_of(sample));
            const bool is_held = range.holds(key_of(sample));
            unrolled<KEY_WORDS>([&](int word) {
                if (is_held) list[end + word * THREADS] = words[word];
            });
            if (is_held) end += KEY_WORDS * THREADS;
        });
        count = end / (KEY_WORDS * THREADS);
        unrolled<MOST>([&](int i) {
            Words words = bit_cast<Words>(LAST_KEY);
            unrolled<KEY_WORDS>([&](int word) {
                if (i < count) words[word] = list[(i * KEY_WORDS + word) * THREADS];
            });
            keys[i] = bit_cast<RadixKey>(words);
        });
        sort<MOST>(keys);
    }

    // The nearest, if there is no such rank.
    INLINE RadixKey at(int rank) const {
        RadixKey key = keys[0];
        unrolled<MOST>([&](int i) { key = i <= min(rank, count - 1) ? keys[i] : key; });
        return key;
    }
};

// Over the keys that probably hold the wanted ranks.
template <class Each>
INLINE Bins guessed_bins(Shared &shared, const Ranks &ranks, Each each_pilot) {
    if (!IS_LONG) return {0, LAST_KEY};
    const Sorted<PILOTS> pilots(shared, {0, LAST_KEY}, each_pilot);
    const int low = ranks.first * pilots.count / ranks.samples;
    const int high = AVERAGES ? pilots.count - 1 - low : low;
    const RadixKey least = pilots.at(low - PILOT_MARGIN);
    Bins bins(least, pilots.at(high + PILOT_MARGIN));
    // The least key, which fills a flat window, must not share the bin that has no lower end.
    bins.origin -= min(least, RadixKey(1) << bins.shift);
    return bins;
}

template <class Each, class BinOf>
INLINE void count_in_bins(Shared &shared, Each each, BinOf bin_of) {
    unrolled<SLOTS + 1>([&](int slot) { shared.slots[slot][threadIdx.x] = 0; });
    each([&](Source sample) {
        const uint32 bin = bin_of(sample);
        atomicAdd(&shared.slots[bin / 2][threadIdx.x], bin % 2 * 0xFFFF + 1);
    });
}

// The part of a counted range that holds `rank`, which then counts from there.
INLINE Range part_with(const Shared &shared, const Range &range, const Bins &bins, int &rank) {
    uint32 slot = 0, earlier = 0, reached = 0;  // the product adds both counts to the top half
    unrolled<SLOTS - 1>([&](int i) {
        reached += shared.slots[i][threadIdx.x] * 0x10001;
        if (reached < uint32(rank + 1) << 16) slot = i + 1, earlier = reached;
    });
    rank -= earlier >> 16;
    const uint32 counts = shared.slots[slot][threadIdx.x];
    const int lower = counts & 0xFFFF, upper = counts >> 16, is_upper = rank >= lower;
    const int bin = 2 * slot + is_upper;
    rank -= is_upper * lower;
    const RadixKey start = bins.origin + (RadixKey(bin) << bins.shift);
    const RadixKey end = start + min(range.most - start, (RadixKey(1) << bins.shift) - 1);
    return {bin == 0 ? range.least : max(start, range.least), bin == BINS - 1 ? range.most : end,
            is_upper ? upper : lower};
}

template <class Each>
INLINE Range narrowed(Shared &shared, const Range &range, int &rank, Each each) {
    const Bins bins(range.least, range.most);
    // Without the keys' own range, many equal ones would take a pass for every few bits.
    Range taken{range.most, range.least};
    count_in_bins(shared, each, [&](Source sample) {
        const RadixKey key = key_of(sample);
        if (!range.holds(key)) return uint32(BINS);
        taken.least = min(taken.least, key), taken.most = max(taken.most, key);
        return uint32((key - bins.origin) >> bins.shift);
    });
    return part_with(shared, IS_LONG ? taken : range, bins, rank);
}

template <class Each>
INLINE Found found_by_listing(Shared &shared, const Range &range, int rank, Each each) {
    const Sorted<MOST_LISTED> listed(shared, range, each);
    const auto &keys = listed.keys;
    Found found{listed.at(rank), rank, 0};
    unrolled<MOST_LISTED>([&](int i) {
        found.skipped -= keys[i] < found.key;
        found.equals += i < range.count && keys[i] == found.key;
    });
    return found;
}

template <class Each> INLINE Found find(Shared &shared, Range range, int rank, Each each) {
#pragma unroll 1
    while (range.least < range.most && (!IS_LONG || range.count > MOST_LISTED))
        range = narrowed(shared, range, rank, each);
    if (!IS_LONG || range.least == range.most) return {range.least, rank, range.count};
    return found_by_listing(shared, range, rank, each);
}

// Of the samples strictly between two keys.
template <class Each> INLINE Sum sum_between(RadixKey low, RadixKey high, Each each) {
    constexpr int PART_TERMS = 128;  // few enough to keep float32 accurate
    Sum total = 0, part = 0;
    int terms = 0;
    each([&](Source sample) {
        if (key_of(sample) <= low || key_of(sample) >= high) return;
        part = plus(part, term(sample));
        if (IS_FLOAT<Sum> && ++terms % PART_TERMS == 0) total = plus(total, part), part = 0;
    });
    return plus(total, part);
}

// Left alone, the compiler adds a pointer's parts up again for each sample.
INLINE const Source *settled(const Source *pointer) {
    asm("" : "+l"(pointer));
    return pointer;
}

// Calls visit(read(entry)) for each entry of a table.
template <class Entry, class Read, class Visit>
INLINE void each_sample(const Entry *table, int count, Read read, Visit visit) {
    using Entries = Pack<Entry, 16 / sizeof(Entry)>;
    constexpr int AT_ONCE = sizeof(Entries) / sizeof(Entry);
    int first = 0;
#pragma unroll 1
    for (; first + BATCH <= count; first += BATCH) {
        Source samples[BATCH];
        unrolled<BATCH / AT_ONCE>([&](int group) {
            const Entries entries = reinterpret_cast<const Entries *>(table + first)[group];
            unrolled<AT_ONCE>([&](int i) { samples[group * AT_ONCE + i] = read(entries[i]); });
        });
        unrolled<BATCH>([&](int i) { visit(samples[i]); });
    }
#pragma unroll 1
    for (; first < count; first++) visit(read(table[first]));
}

// For each sample, `places` has its line in the tile and its element in that line, and `offsets`
// its distance from the corner of a window that lies inside the array.
// Without a least number of resident blocks, the compiler spills registers to fit more of them.
extern "C" __global__ void __launch_bounds__(THREADS, 1)
    select_thin(const Source *__restrict__ source, Result *__restrict__ result,
                const int *__restrict__ layer_planes, const Geometry geometry,
                const SpecialSamples values, const Ranks ranks, const int *__restrict__ first_ranks,
                const ushort2 *__restrict__ places, const Index *__restrict__ offsets) {
    __shared__ Shared shared;
    const Tile tile(geometry, HEIGHT);
    const int lane = threadIdx.x % WARP, row = threadIdx.x / WARP;
    const Index left = tile.across * WARP - tile.before, x = tile.across * WARP + lane;
    for (int i = threadIdx.x; i < WARP + tile.halo; i += THREADS)
        shared.column_offsets[i] = tile.column_offset(left + i);
    const Index top_offset = tile.row_offset(0, 0, layer_planes);
    bool meets_border = top_offset < 0 || left < 0 || left + WARP + tile.halo > tile.stride;
    for (int i = threadIdx.x; i < LAYERS * SOURCE_ROWS; i += THREADS) {
        const int layer = i / SOURCE_ROWS, own_row = i % SOURCE_ROWS;
        if (own_row >= HEIGHT + tile.window_rows - 1) continue;
        const Index offset = shared.row_offsets[i] = tile.row_offset(own_row, layer, layer_planes);
        meets_border |= offset != top_offset + (int64(layer) * tile.height + own_row) * tile.stride;
    }
    meets_border = __syncthreads_or(meets_border);
    if (x >= tile.stride || tile.y + row >= tile.height) return;

    const Source *const volume = settled(tile.volume_of(source));
    const auto each_of_first = [&](int samples, auto visit_present) {
        const auto visit = [&](Source sample) {
            if (!HAS_NODATA || !is_nodata(sample, values.nodata)) visit_present(sample);
        };
        const auto anywhere = [&](ushort2 place) {
            const Index row_offset = shared.row_offsets[place.x + row];
            const Index offset = shared.column_offsets[place.y + lane];
            return (row_offset | offset) < 0 ? values.fill
                                             : __ldg(volume + Unsigned<Index>(row_offset + offset));
        };
        if (meets_border) return each_sample(places, samples, anywhere, visit);
        const Source *const corner =
            settled(volume + (top_offset + row * tile.stride + left + lane));
        each_sample(
            offsets, samples, [&](Index offset) { return __ldg(corner + Unsigned<Index>(offset)); },
            visit);
    };
    const auto each = [&](auto visit) { each_of_first(ranks.samples, visit); };

    const Bins bins = guessed_bins(
        shared, ranks, [&](auto visit) { each_of_first(min(ranks.samples, PILOTS), visit); });
    Range window{0, LAST_KEY, HAS_NODATA ? 0 : ranks.samples};
    bool has_nan = false;
    count_in_bins(shared, each, [&](Source sample) {
        window.count += HAS_NODATA, has_nan |= is_nan(sample);
        const RadixKey above = max(key_of(sample), bins.origin) - bins.origin;
        return uint32(min(above >> bins.shift, RadixKey(BINS - 1)));
    });

    const Index at = (tile.y + row) * tile.stride + x;
    const int first = HAS_NODATA ? first_ranks[window.count] : ranks.first;
    Result value;
    if (stays_missing(window.count, tile.plane_of(source) + at, values)) {
        value = convert<Result>(values.nodata);
    } else if (has_nan) {
        value = nan_result();
    } else if constexpr (AVERAGES) {
        const int kept = window.count - 2 * first;
        int low_rank = first, high_rank = first + kept - 1;
        const Range low_part = part_with(shared, window, bins, low_rank);
        const Range high_part = part_with(shared, window, bins, high_rank);
        const Found low = find(shared, low_part, low_rank, each);
        Found high = low;
        if (low.skipped + kept > low.equals) high = find(shared, high_part, high_rank, each);
        value = trimmed_mean(low, high, SUMS ? sum_between(low.key, high.key, each) : 0, kept);
    } else {
        int rank = first;
        const Range part = part_with(shared, window, bins, rank);
        value = convert<Result>(from_radix_key<Source>(find(shared, part, rank, each).key));
    }
    tile.plane_of(result)[at] = value;
}
