// Order statistics under thin footprints, such as lines and circles, in a box of any size.
//
// Neighbouring windows then share few samples, so nothing is staged or slid. A thread reads its
// window a few times. Each pass counts the keys within a range into bins, and narrows the
// range to the bin that holds the rank. Once few keys are left, they are listed and compared.
//
//   slots[SLOT_WORDS][THREADS]   a thread's counts, two to a word, or its list
//
// The window is given at run time. ROWS and COLUMNS bound it, and size the tables of offsets.
//
// The launcher defines the names of selection.cuh, and:
//   HEIGHT        of a tile: each warp takes a row
//   BIN_BITS      of a key, by which a pass narrows the range
//   MOST_LISTED   the keys that are few enough
//   SLOT_WORDS    room for a thread's counts, and for its list
#include "selection.cuh"
#include "tiles.cuh"

constexpr int THREADS = HEIGHT * WARP, SOURCE_ROWS = HEIGHT + ROWS;
constexpr int BATCH = 8;  // samples that are loaded at once
constexpr int SLOTS = (1 << BIN_BITS) / 2;
// A first pass finds the window's least and greatest key, any NaN, and the number present.
constexpr bool SURVEYS = sizeof(Source) > 1 || HAS_NODATA;
constexpr int KEY_WORDS = sizeof(RadixKey) / 4;
constexpr RadixKey LAST_KEY = Unsigned<Source>(-1);

struct Shared {
    uint32 slots[SLOT_WORDS][THREADS];
    Index row_offsets[LAYERS * SOURCE_ROWS], column_offsets[WARP + HALO];
};

// The keys from `least` to `least + span`, of which a window has `count`.
struct Range {
    RadixKey least, span;
    int count;
};

// Cheaper than to_radix_key, since a NaN may lie at either end.
INLINE RadixKey key_of(Source sample) {
    if constexpr (IS_FLOAT<Source>) {
        const auto bits = bit_cast<KeyOf<Source>>(sample);
        return Unsigned<Source>(bits ^ (bits >> (BITS<Source> - 1) | LOWEST<KeyOf<Source>>));
    } else return to_radix_key(sample);
}

INLINE bool has_nan(const Range &range) {
    return is_nan(from_radix_key<Source>(range.least)) ||
           is_nan(from_radix_key<Source>(range.least + range.span));
}

// The part of `range` that holds `rank`, which then counts from there.
template <class EachKey>
INLINE Range narrowed(Shared &shared, const Range &range, int &rank, EachKey each_key) {
    const int bits = sizeof(RadixKey) == 4 ? 32 - __clz(range.span) : 64 - __clzll(range.span);
    const int shift = max(bits - BIN_BITS, 0);
    unrolled<SLOTS>([&](int slot) { shared.slots[slot][threadIdx.x] = 0; });
    each_key([&](RadixKey key) {
        const RadixKey above = key - range.least;
        const uint32 bin = above >> shift;
        if (above <= range.span)
            atomicAdd(&shared.slots[bin / 2][threadIdx.x], bin % 2 * 0xFFFF + 1);
    });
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
    const RadixKey skipped = RadixKey(bin) << shift, width = (RadixKey(1) << shift) - 1;
    return {range.least + skipped, min(range.span - skipped, width), is_upper ? upper : lower};
}

template <class EachKey>
INLINE Found found_by_listing(Shared &shared, const Range &range, int rank, EachKey each_key) {
    using Words = Pack<uint32, KEY_WORDS>;
    int end = 0;
    each_key([&](RadixKey key) {
        if (key - range.least > range.span) return;
        const Words words = bit_cast<Words>(key);
        unrolled<KEY_WORDS>([&](int word) { shared.slots[end++][threadIdx.x] = words[word]; });
    });
    const auto listed = [&](int i) {
        Words words;
        unrolled<KEY_WORDS>(
            [&](int word) { words[word] = shared.slots[i * KEY_WORDS + word][threadIdx.x]; });
        return bit_cast<RadixKey>(words);
    };
    Found found{};
#pragma unroll 1
    for (int i = 0; i < range.count; i++) {
        found = {listed(i), rank, 0};
#pragma unroll 1
        for (int j = 0; j < range.count; j++)
            found.skipped -= listed(j) < found.key, found.equals += listed(j) == found.key;
        if (found.skipped >= 0 && found.skipped < found.equals) break;
    }
    return found;
}

template <class EachKey>
INLINE Found find(Shared &shared, Range range, int rank, EachKey each_key) {
#pragma unroll 1
    while (range.span && range.count > MOST_LISTED) range = narrowed(shared, range, rank, each_key);
    if (range.span) return found_by_listing(shared, range, rank, each_key);
    return {range.least, rank, range.count};
}

template <class EachKey> INLINE Range range_of(int samples, EachKey each_key) {
    if (!SURVEYS) return {0, LAST_KEY, samples};
    RadixKey least = LAST_KEY, most = 0;
    int count = HAS_NODATA ? 0 : samples;
    each_key(
        [&](RadixKey key) { least = min(least, key), most = max(most, key), count += HAS_NODATA; });
    return {least, most - least, count};
}

// Of the samples strictly between two keys.
template <class EachKey> INLINE Sum sum_between(RadixKey low, RadixKey high, EachKey each_key) {
    constexpr int PART_TERMS = 128;  // few enough to keep float32 accurate
    Sum total = 0, part = 0;
    int terms = 0;
    each_key([&](RadixKey key) {
        if (key <= low || key >= high) return;
        part = plus(part, term(from_radix_key<Source>(key)));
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
extern "C" __global__ void __launch_bounds__(THREADS)
    select_thin(const Source *__restrict__ source, Result *__restrict__ result,
                const int *__restrict__ layer_planes, const Geometry geometry,
                const SpecialSamples values, const Ranks ranks, const int *__restrict__ first_ranks,
                const int2 *__restrict__ places, const Index *__restrict__ offsets) {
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
    const auto each_key = [&](auto visit_key) {
        const auto visit = [&](Source sample) {
            if (!HAS_NODATA || !is_nodata(sample, values.nodata)) visit_key(key_of(sample));
        };
        const auto anywhere = [&](int2 place) {
            const Index row_offset = shared.row_offsets[place.x + row];
            const Index offset = shared.column_offsets[place.y + lane];
            return (row_offset | offset) < 0 ? values.fill
                                             : __ldg(volume + Unsigned<Index>(row_offset + offset));
        };
        if (meets_border) return each_sample(places, ranks.samples, anywhere, visit);
        const Source *const corner =
            settled(volume + (top_offset + row * tile.stride + left + lane));
        each_sample(
            offsets, ranks.samples,
            [&](Index offset) { return __ldg(corner + Unsigned<Index>(offset)); }, visit);
    };

    const Range range = range_of(ranks.samples, each_key);
    const Index at = (tile.y + row) * tile.stride + x;
    const int first = HAS_NODATA ? first_ranks[range.count] : ranks.first;
    Result value;
    if (stays_missing(range.count, tile.plane_of(source) + at, values)) {
        value = convert<Result>(values.nodata);
    } else if (has_nan(range)) {
        value = nan_result();
    } else if constexpr (AVERAGES) {
        const int kept = range.count - 2 * first;
        const Found low = find(shared, range, first, each_key);
        Found high = low;
        if (low.skipped + kept > low.equals) high = find(shared, range, first + kept - 1, each_key);
        value = trimmed_mean(low, high, SUMS ? sum_between(low.key, high.key, each_key) : 0, kept);
    } else {
        value = convert<Result>(from_radix_key<Source>(find(shared, range, first, each_key).key));
    }
    tile.plane_of(result)[at] = value;
}
