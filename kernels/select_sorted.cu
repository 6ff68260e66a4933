// Order statistics of large windows of any shape and type, by sorting each tile once.
//
// A block sorts the samples of its tile and halo, each with its place. It then takes them in order,
// a batch at a time, and counts for every result how many lie in its window, until all ranks are
// passed. So each result learns the batch that holds its rank, and at last looks through that
// alone.
//
// Counting costs a sample only its footprint's corners: it marks those among the results, and a
// prefix sum along each axis turns the marks into counts. A slanted outline has more corners than
// its runs have ends, so then those are marked, and summed along the rows alone.
//
// An average finds its two ends in turn, and sums what lies between them from a copy of the tile.
//
// Shared memory holds CHUNK entries while they are sorted, and then two planes of SIDE by SIDE:
//
//   | marks | their sums along the rows |   at(row, column) pads both, to keep lanes in their banks
//
// The launcher defines the names of selection.cuh, for a window that is given at run time, and:
//   SIDE, THREADS   of a tile, which takes one channel
//   CHUNK           as above
//   PLACE_BITS      of a row and of a column in an entry's place; the layer takes the rest
//   IS_RECTANGLE    the footprint fills its box
//   MARKS_RUNS      in place of corners
//   Room            a struct of a block's `bytes` of scratch, its `entries`, the `rows` of a layer
//                   of its keys, and the footprint's number of `runs`
//   Mark            a struct of its `row` and `column` from a sample's place, and of its `extent`:
//                   the sign of a corner, or the length of a run
#include "selection.cuh"
#include "tiles.cuh"

constexpr int BATCH = 128;  // modelled: larger ones take fewer counts, but longer to look through
constexpr int OWN = SIDE * SIDE / THREADS, SEGMENTS = SIDE / OWN;
constexpr int PITCH = SIDE + 4, PLANE = SIDE * PITCH + 8 * SEGMENTS, AT_ONCE = 8;
constexpr uint32 PLACE_MASK = (1 << PLACE_BITS) - 1, NOWHERE = ~0u;
static_assert(SEGMENTS * 8 == WARP, "a warp scans eight lines");

struct alignas(2 * sizeof(RadixKey)) Entry {
    RadixKey key;
    uint32 place;  // NOWHERE if the sample is missing
};

union Shared {
    Entry entries[CHUNK];
    alignas(16) int planes[2][PLANE];
};

INLINE int at(int row, int column) { return row * PITCH + row / OWN * 8 + column; }

// Where an entry lies in a chunk: this keeps the lanes of every stage in different banks.
INLINE int shuffled(int i) { return i ^ (i >> 4 & 3) * 5; }

// Two stages of a bitonic sort, or for a distance of 1 the last. Every run ascends, so the count
// can be any: what lies beyond it stays put, as if it were greatest.
template <class At> INLINE void exchange(At entry, int count, int distance, bool mirrors) {
    const int near = max(distance / 2, 1), far = distance == 1 ? 2 : distance;
    const auto order = [](Entry &low, Entry &high) {
        const Entry a = low, b = high;
        if (b.key < a.key) low = b, high = a;
    };
#pragma unroll 2
    for (int i = threadIdx.x; i < count / 4 + near; i += THREADS) {
        const int first = 4 * i - 3 * (i & (near - 1)),
                  flip = mirrors && distance > 1 ? near - 1 : 0;
        const int third = (first + far) ^ flip,
                  places[] = {first, first + near, third, third + near};
        Entry own[4];
        unrolled<4>(
            [&](int j) { own[j] = places[j] < count ? entry(places[j]) : Entry{~RadixKey()}; });
        if (distance > 1 && mirrors) order(own[0], own[3]), order(own[1], own[2]);
        if (distance > 1 && !mirrors) order(own[0], own[2]), order(own[1], own[3]);
        order(own[0], own[1]), order(own[2], own[3]);
        unrolled<4>([&](int j) {
            if (places[j] < count) entry(places[j]) = own[j];
        });
    }
    __syncthreads();
}

// The stages of short distances run in shared memory, a chunk at a time.
INLINE void sort(Entry *entries, int count, Entry *chunk) {
    const auto in_chunk = [&](int i) -> Entry & { return chunk[shuffled(i)]; };
#pragma unroll 1
    for (int run = CHUNK; run == CHUNK || run / 2 < count; run *= 2) {
        int longest = run / 2;
#pragma unroll 1
        for (; longest >= CHUNK; longest /= 4)
            exchange([&](int i) -> Entry & { return entries[i]; }, count, longest,
                     longest == run / 2);
#pragma unroll 1
        for (int first = 0; first < count; first += CHUNK) {
            const int own = min(CHUNK, count - first);
            for (int i = threadIdx.x; i < own; i += THREADS) in_chunk(i) = entries[first + i];
            __syncthreads();
#pragma unroll 1
            for (int half = run == CHUNK ? 1 : longest; half <= longest; half *= 2)
#pragma unroll 1
                for (int distance = half; distance; distance /= 4)
                    exchange(in_chunk, own, distance, run == CHUNK && distance == half);
            for (int i = threadIdx.x; i < own; i += THREADS) entries[first + i] = in_chunk(i);
            __syncthreads();
        }
    }
}

// A thread has OWN cells of a line, and the line's other segments lie 8 lanes apart.
struct Counter {
    int (&planes)[2][PLANE];
    const Mark *marks;
    const int *first_marks;  // of each row of each layer of the window
    int window_rows;
    const int line = threadIdx.x / WARP * 8 + threadIdx.x % 8, start = threadIdx.x % WARP / 8 * OWN;

    INLINE void clear() {
        for (int i = threadIdx.x; i < PLANE; i += THREADS) planes[0][i] = 0;
        __syncthreads();
    }

    // Several threads may share a sample, and each take every `sharers`-th mark.
    INLINE void mark(uint32 place, int own = 0, int sharers = 1) {
        if (place == NOWHERE) return;
        const int layer = LAYERS == 1 ? 0 : place >> 2 * PLACE_BITS;
        const int row = place >> PLACE_BITS & PLACE_MASK, column = place & PLACE_MASK;
        const int *const firsts = first_marks + layer * window_rows;
        if constexpr (MARKS_RUNS) {
            const int above = window_rows - 1 - row;  // of its runs' rows, so many miss the tile
            const int stop = firsts[min(above + SIDE, window_rows)];
#pragma unroll 4
            for (int i = firsts[max(above, 0)] + own; i < stop; i += sharers)
                mark_run(row + marks[i].row, column + marks[i].column, marks[i].extent);
        } else {
            int at_origin = 0;  // so many fall there that they would wait for one another
#pragma unroll 4
            for (int i = firsts[0] + own; i < firsts[window_rows]; i += sharers)
                mark_corner(row + marks[i].row, column + marks[i].column, marks[i].extent,
                            at_origin);
            if (at_origin) atomicAdd(&planes[0][0], at_origin);
        }
    }

    INLINE void mark_run(int row, int column, int length) {
        const int start = max(column, 0), stop = column + length;
        if (start >= min(stop, SIDE)) return;
        atomicAdd(&planes[0][at(row, start)], 1);
        if (stop < SIDE) atomicAdd(&planes[0][at(row, stop)], -1);
    }

    INLINE void mark_corner(int row, int column, int sign, int &at_origin) {
        const int further = max(row, column);
        int *const cell = &planes[0][at(max(row, 0), max(column, 0))];
        at_origin += further <= 0 ? sign : 0;
        if (unsigned(further - 1) < SIDE - 1) atomicAdd(cell, sign);
    }

    INLINE void scan(Pack<int, OWN> &cells) const {
        unrolled<OWN - 1>([&](int i) { cells[i + 1] += cells[i]; });
        int through = cells[OWN - 1];
        unrolled<2>([&](int round) {
            const int earlier = __shfl_up_sync(ALL_LANES, through, 8 << round);
            if (start >= OWN << round) through += earlier;
        });
        const int before = through - cells[OWN - 1];
        unrolled<OWN>([&](int i) { cells[i] += before; });
    }

    // How many marked samples each window holds, for the rows from `start` in the column `line`.
    INLINE Pack<int, OWN> counts() {
        __syncthreads();
        auto cells = *reinterpret_cast<Pack<int, OWN> *>(&planes[0][at(line, start)]);
        scan(cells);
        *reinterpret_cast<Pack<int, OWN> *>(&planes[1][at(line, start)]) = cells;
        __syncthreads();
        unrolled<OWN>([&](int i) { cells[i] = planes[1][at(start, line) + i * PITCH]; });
        if (!MARKS_RUNS) scan(cells);
        return cells;
    }

    template <class IsCounted>
    INLINE Pack<int, OWN> counts_of(const Entry *entries, int count, IsCounted is_counted) {
        clear();
        for (int i = threadIdx.x; i < count; i += THREADS)
            if (is_counted(entries[i])) mark(entries[i].place);
        return counts();
    }
};

// In place of where a result's rank lies.
enum Outcome { NO_RESULT = -1, HOLDS_NAN = -2, IS_EMPTY = -3 };

// A block's global memory:   | sorted entries | their keys, in their places | Average for each result |
// Only an average has the last two. A missing sample's key is 0 there.
struct Average {
    RadixKey low;
    int first, kept;
};

// Gives each result its batch times BATCH, plus its rank within that.
INLINE Pack<int, OWN> batches_of(const Pack<int, OWN> &wanted, Counter &counter,
                                 const Entry *entries, int count) {
    Pack<int, OWN> found = wanted;
    counter.clear();
#pragma unroll 1
    for (int first = 0; first < count; first += BATCH) {
        const int entry = first + threadIdx.x % BATCH;
        if (entry < count) counter.mark(entries[entry].place, threadIdx.x / BATCH, THREADS / BATCH);
        const auto below = counter.counts();
        bool goes_on = false;
        unrolled<OWN>([&](int i) {
            if (below[i] <= wanted[i])
                goes_on = true, found[i] = first + BATCH + wanted[i] - below[i];
        });
        if (!__syncthreads_or(goes_on)) break;
    }
    return found;
}

template <class IsInWindow>
INLINE RadixKey key_in_batch(const Entry *entries, int found, IsInWindow is_in_window) {
    int passed = found - found % BATCH, to_skip = found % BATCH;
    for (const Entry *next = entries + passed; to_skip >= 0; next += AT_ONCE) {
        const auto some = *reinterpret_cast<const Pack<Entry, AT_ONCE> *>(next);
        unrolled<AT_ONCE>([&](int i) {
            to_skip -= is_in_window(some[i].place);
            passed += to_skip >= 0;
        });
    }
    return entries[passed].key;
}

// As many samples are left out at the top as at the bottom, which tells how many equal `high`.
INLINE Result average_of(const Average &average, RadixKey high, const RadixKey *corner, int pitch,
                         const Run *runs, int run_count) {
    const RadixKey low = average.low;
    Either<IS_FLOAT<Sum>, double, Sum> total = 0;  // a volume has too many runs for float32
    int inner = 0, highs = 1;
    if (SUMS && low != high) {
        highs = -average.first;
#pragma unroll 1
        for (int i = 0; i < run_count; i++) {
            const Run run = runs[i];
            const RadixKey *line = corner + run.line * pitch;
            Sum part = 0;
#pragma unroll 8
            for (int column = run.first_column; column < run.end_column; column++) {
                const RadixKey key = line[column];
                highs += key >= high;
                if (key > low && key < high)
                    part = plus(part, term(from_radix_key<Source>(key))), inner++;
            }
            total += part;
        }
    }
    return trimmed_mean({low, 0, average.kept - inner - highs}, {high, highs - 1}, Sum(total),
                        average.kept);
}

extern "C" __global__ void __launch_bounds__(THREADS, AVERAGES ? 2 : 3)
    select_sorted(const Source *__restrict__ source, Result *__restrict__ result,
                  const int *__restrict__ layer_planes, const Geometry geometry,
                  const SpecialSamples values, const Ranks ranks,
                  const int *__restrict__ first_ranks, const Mark *__restrict__ marks,
                  const int *__restrict__ first_marks, const bool *__restrict__ footprint,
                  const Run *__restrict__ runs, const Room room, char *scratch) {
    __shared__ Shared shared;
    const Tile tile(geometry, SIDE);
    const Index left = tile.across / CHANNELS * SIDE, channel = tile.across % CHANNELS;
    const int height = min(tile.height - tile.y, Index(SIDE));
    const int width = min(tile.width - left, Index(SIDE));
    const unsigned rows = height + geometry.rows - 1, columns = width + geometry.columns - 1;
    const int count = LAYERS * rows * columns;
    Entry *const entries = reinterpret_cast<Entry *>(scratch + blockIdx.x * room.bytes);
    RadixKey *const keys = reinterpret_cast<RadixKey *>(entries + room.entries);
    Average *const averages = reinterpret_cast<Average *>(keys + room.entries);

    bool has_nan = false;
    for (unsigned i = threadIdx.x; i < count; i += THREADS) {
        const unsigned line = i / columns, column = i - line * columns;
        const unsigned layer = LAYERS == 1 ? 0 : line / rows, row = line - layer * rows;
        const Anywhere<1> reader(tile, (left + Index(column)) * CHANNELS + channel - tile.before);
        const Index offset = tile.row_offset(row, layer, layer_planes);
        const Source sample = reader.read(tile.volume_of(source), offset, values.fill)[0];
        const bool is_missing = HAS_NODATA && is_nodata(sample, values.nodata);
        has_nan |= is_nan(sample) && !is_missing;
        const uint32 place = (layer << PLACE_BITS | row) << PLACE_BITS | column;
        entries[i] = {to_radix_key(sample), is_missing ? NOWHERE : place};
        if constexpr (SUMS)
            keys[(layer * room.rows + row) * columns + column] =
                is_missing ? 0 : to_radix_key(sample);
    }
    if (threadIdx.x < AT_ONCE) entries[count + threadIdx.x] = {0, NOWHERE};
    has_nan = __syncthreads_or(has_nan);
    sort(entries, count, shared.entries);

    Counter counter{shared.planes, marks, first_marks, geometry.rows};
    const auto own_average = [&](int i) -> Average & {
        return averages[(counter.start + i) * SIDE + counter.line];
    };
    Pack<int, OWN> wanted, present;
    unrolled<OWN>([&](int i) { wanted[i] = ranks.first, present[i] = ranks.samples; });
    if constexpr (HAS_NODATA) {
        present = counter.counts_of(entries, count, [](const Entry &) { return true; });
        unrolled<OWN>([&](int i) { wanted[i] = present[i] ? first_ranks[present[i]] : IS_EMPTY; });
    }
    if constexpr (AVERAGES)
        unrolled<OWN>([&](int i) { own_average(i) = {0, wanted[i], present[i] - 2 * wanted[i]}; });
    if (has_nan) {
        const auto nans = counter.counts_of(entries, count, [](const Entry &entry) {
            return is_nan(from_radix_key<Source>(entry.key));
        });
        unrolled<OWN>([&](int i) { wanted[i] = nans[i] ? HOLDS_NAN : wanted[i]; });
    }
    unrolled<OWN>([&](int i) {
        if (counter.start + i >= height || counter.line >= width) wanted[i] = NO_RESULT;
    });

#pragma unroll 1
    for (int ends_left = AVERAGES; ends_left >= 0; ends_left--) {
        const auto found = batches_of(wanted, counter, entries, count);
        unrolled<OWN>([&](int i) {
            shared.planes[1][at(counter.start + i, counter.line)] = found[i];
            if (ends_left && wanted[i] >= 0) wanted[i] += own_average(i).kept - 1;
        });
        __syncthreads();
#pragma unroll 1
        for (int cell = threadIdx.x; cell < height * SIDE; cell += THREADS) {
            const int row = cell / SIDE, column = cell % SIDE;
            const int outcome = shared.planes[1][at(row, column)];
            if (outcome == NO_RESULT) continue;
            const auto is_in_window = [&](uint32 place) {
                const unsigned down = (place >> PLACE_BITS & PLACE_MASK) - row;
                const unsigned right = (place & PLACE_MASK) - column;
                const unsigned layer = place >> 2 * PLACE_BITS;
                const bool is_in_box =
                    down < unsigned(geometry.rows) && right < unsigned(geometry.columns);
                if (IS_RECTANGLE) return is_in_box;
                // With no branch, the lookups of neighbouring entries overlap.
                const unsigned point = (layer * geometry.rows + down) * geometry.columns + right;
                return bool(is_in_box & footprint[is_in_box ? point : 0]);
            };
            const Index target =
                (tile.y + row) * tile.stride + (left + column) * CHANNELS + channel;
            Result value = outcome == HOLDS_NAN ? nan_result() : convert<Result>(values.nodata);
            if (KEEPS_HOLES && is_nodata(tile.plane_of(source)[target], values.nodata)) {
                value = convert<Result>(values.nodata);
            } else if (outcome >= 0) {
                const RadixKey key = key_in_batch(entries, outcome, is_in_window);
                if (!AVERAGES) value = convert<Result>(from_radix_key<Source>(key));
                else if (ends_left) averages[cell].low = key;
                else
                    value = average_of(averages[cell], key, keys + row * columns + column, columns,
                                       runs, room.runs);
            }
            if (!ends_left) tile.plane_of(result)[target] = value;
        }
    }
}
