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
// Shared memory serves the sort, and then holds two planes of SIDE by SIDE:
//
//   | marks | their sums along the rows |   at(row, column) pads both, to keep lanes in their banks
//
// The launcher defines the names of sort_entries.cuh, those of selection.cuh for a window that is
// given at run time, and:
//   SIDE            of a tile, which takes one channel
//   BATCH           the entries between two counts; at most THREADS
//   PLACE_BITS      of a row and of a column in an entry's place; the layer takes the rest
//   IS_RECTANGLE    the footprint fills its box
//   MARKS_RUNS      in place of corners
//   Room            a struct of a block's `bytes` of scratch, its `entries`, the `rows` of a layer
//                   of its keys, and the footprint's number of `runs`
//   Mark            a struct of its `row` and `column` from a sample's place, and of its `extent`:
//                   the sign of a corner, or the length of a run
#include "selection.cuh"
#include "sort_entries.cuh"
#include "tiles.cuh"

constexpr int OWN = SIDE * SIDE / THREADS, SEGMENTS = SIDE / OWN;
constexpr int PITCH = SIDE + 4, PLANE = SIDE * PITCH + 8 * SEGMENTS, AT_ONCE = 16;
constexpr uint32 PLACE_MASK = (1 << PLACE_BITS) - 1;
constexpr uint32 NOWHERE = ~0u;  // the place of a missing sample
static_assert(SEGMENTS * 8 == WARP, "a warp scans eight lines");

union Shared {
    Sorter sorter;
    alignas(16) int planes[2][PLANE];
};

INLINE int at(int row, int column) { return row * PITCH + row / OWN * 8 + column; }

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

// A block's global memory:
//   | entries | as many, for the sort and then for spots | their keys, in their places | Average for each result |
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

// What the last search reads of an entry. A box needs no layer, so there the row and the column
// each take half of the word, whose top bit then shows whether a difference is negative.
constexpr int HALF_BITS = 16;
constexpr uint32 HALF_SIGNS = 0x80008000;

INLINE uint32 spot_of(uint32 place) {
    if (!IS_RECTANGLE) return place;
    return (place >> PLACE_BITS & PLACE_MASK) << HALF_BITS | place & PLACE_MASK;
}

// The window of one result.
struct Window {
    const Geometry &geometry;
    const bool *footprint;
    int row, column;

    INLINE bool holds(uint32 spot) const {
        if constexpr (IS_RECTANGLE) {
            const uint32 first = row << HALF_BITS | column;
            const uint32 last = first + (geometry.rows - 1 << HALF_BITS | geometry.columns - 1);
            return !((spot - first | last - spot) & HALF_SIGNS);
        } else {
            const unsigned down = (spot >> PLACE_BITS & PLACE_MASK) - row;
            const unsigned right = (spot & PLACE_MASK) - column;
            const unsigned layer = LAYERS == 1 ? 0 : spot >> 2 * PLACE_BITS;
            const bool is_in_box =
                down < unsigned(geometry.rows) && right < unsigned(geometry.columns);
            // With no branch, the lookups of neighbouring entries overlap.
            const unsigned point = (layer * geometry.rows + down) * geometry.columns + right;
            return is_in_box & footprint[is_in_box ? point : 0];
        }
    }
};

// Which entry has the rank that `batches_of` has found.
INLINE int entry_in_batch(const uint32 *spots, int found, const Window &window) {
    int first = found - found % BATCH, to_skip = found % BATCH;
    for (;; first += AT_ONCE) {
        const auto some = *reinterpret_cast<const Pack<uint32, AT_ONCE> *>(spots + first);
        uint32 held = 0;
        unrolled<AT_ONCE>([&](int i) {
            if (window.holds(some[i])) held |= 1 << i;
        });
        if (__popc(held) > to_skip) {
            for (; to_skip; to_skip--) held &= held - 1;
            return first + __ffs(held) - 1;
        }
        to_skip -= __popc(held);
    }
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
    Entry *const unsorted = reinterpret_cast<Entry *>(scratch + blockIdx.x * room.bytes);
    Entry *const spare = unsorted + room.entries;
    RadixKey *const keys = reinterpret_cast<RadixKey *>(spare + room.entries);
    Average *const averages = reinterpret_cast<Average *>(keys + room.entries);

    bool has_nan = false;
    RadixKey ones = 0, zeros = 0;
    for (unsigned i = threadIdx.x; i < count; i += THREADS) {
        const unsigned line = i / columns, column = i - line * columns;
        const unsigned layer = LAYERS == 1 ? 0 : line / rows, row = line - layer * rows;
        const Anywhere<1> reader(tile, (left + Index(column)) * CHANNELS + channel - tile.before);
        const Index offset = tile.row_offset(row, layer, layer_planes);
        const Source sample = reader.read(tile.volume_of(source), offset, values.fill)[0];
        const bool is_missing = HAS_NODATA && is_nodata(sample, values.nodata);
        has_nan |= is_nan(sample) && !is_missing;
        const uint32 place = (layer << PLACE_BITS | row) << PLACE_BITS | column;
        unsorted[i] = {to_radix_key(sample), is_missing ? NOWHERE : place};
        if (!is_missing) ones |= to_radix_key(sample), zeros |= ~to_radix_key(sample);
        if constexpr (SUMS)
            keys[(layer * room.rows + row) * columns + column] =
                is_missing ? 0 : to_radix_key(sample);
    }
    has_nan = __syncthreads_or(has_nan);
    const Entry *const entries = shared.sorter.sorted(unsorted, spare, count, ones, zeros);
    uint32 *const spots = reinterpret_cast<uint32 *>(entries == spare ? unsorted : spare);
    for (int i = threadIdx.x; i < count + AT_ONCE; i += THREADS)
        spots[i] = spot_of(i < count ? entries[i].place : NOWHERE);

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
            const Index target =
                (tile.y + row) * tile.stride + (left + column) * CHANNELS + channel;
            Result value = outcome == HOLDS_NAN ? nan_result() : convert<Result>(values.nodata);
            if (KEEPS_HOLES && is_nodata(tile.plane_of(source)[target], values.nodata)) {
                value = convert<Result>(values.nodata);
            } else if (outcome >= 0) {
                const Window window{geometry, footprint, row, column};
                const RadixKey key = entries[entry_in_batch(spots, outcome, window)].key;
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
