// The commonest value of large windows, in a round for each class that a tile holds.
//
// A round marks the samples of its class as bits, and meanwhile finds the next greater class. With
// the marks before each word, one lookup counts those before any column. A window's count is the sum
// of the lookups along its right edges, less those along its left ones. It differs from that of the
// window above it only at the edges' ends.
//
//   marks[LAYERS][STAGED_ROWS][WORDS]   each for 32 pixels of one channel
//
// A tile may hold so many classes that one launch would take too long. Then each of several passes
// does some rounds, and leaves its tiles' `Progress` and its pixels' greatest counts for the next.
//
// The window is given at run time. ROWS and COLUMNS bound it.
//
// The launcher defines the names of tiles.cuh, and:
//   HEIGHT, WIDTH   of a tile
//   RESULTS         of a thread, below one another
//   HAS_PASSES      there are several
//   Progress        a struct of a tile's `next` class, and whether it `is_done`; all zeros at first
//   HAS_FILL        some border is constant
//   Edge            a struct of an upright edge of the footprint: its `column`, its `first_line`
//                   and its `end_line` in the tile, and a `sign` that is negative on the left
#include "tiles.cuh"
#include "warp.cuh"

using Class = Widened<Unsigned<Source>>;

constexpr int THREADS = WIDTH * HEIGHT / RESULTS, WARPS = THREADS / WARP;
constexpr int STAGED_ROWS = HEIGHT + ROWS - 1, WORDS = (WIDTH + COLUMNS - 1) / WARP + 1;
constexpr int ROWS_AT_ONCE = 8;  // of a warp; their reads wait together

struct alignas(8) Marks {
    uint32 bits, before;
};

struct Shared {
    Marks marks[LAYERS * STAGED_ROWS][WORDS];
    Index row_offsets[LAYERS * STAGED_ROWS];
    Class gaps[WARPS];  // from the class after this round's to the next that each warp saw
};

// Marks the first `rows` of each layer. Tells whether this thread met the class.
INLINE bool mark(Shared &shared, const Tile &tile, Index first_element, int rows, Class wanted,
                 const Source *volume, Source fill) {
    const int lane = threadIdx.x % WARP, words = (WIDTH + tile.halo / CHANNELS) / WARP + 1;
    const int groups = (rows + ROWS_AT_ONCE - 1) / ROWS_AT_ONCE;
    Class least_gap = ~Class();  // lower classes wrap around, and so lie further
    bool is_met = false;
#pragma unroll 1
    for (int task = threadIdx.x / WARP; task < LAYERS * groups; task += WARPS) {
        const int layer = LAYERS == 1 ? 0 : task / groups;
        const int top = (task - layer * groups) * ROWS_AT_ONCE, line = layer * STAGED_ROWS + top;
        Index offsets[ROWS_AT_ONCE];
        unrolled<ROWS_AT_ONCE>(
            [&](int i) { offsets[i] = shared.row_offsets[line + min(i, rows - 1 - top)]; });
        Marks own = {};  // lane i keeps those of row i
#pragma unroll 1
        for (int word = 0; word < words; word++) {
            const Index x = first_element + (word * WARP + lane) * CHANNELS - tile.before;
            const Anywhere<1, HAS_FILL> reader(tile, x);
            Class classes[ROWS_AT_ONCE];
            unrolled<ROWS_AT_ONCE>([&](int i) {
                classes[i] = to_radix_key(reader.read(volume, offsets[i], fill)[0]);
            });
            unrolled<ROWS_AT_ONCE>([&](int i) {
                const uint32 bits = __ballot_sync(ALL_LANES, classes[i] == wanted);
                if (lane == i) own.bits = bits;
                least_gap = min(least_gap, classes[i] - (wanted + 1));
            });
            if (lane < ROWS_AT_ONCE && top + lane < rows) shared.marks[line + lane][word] = own;
            own.before += __popc(own.bits);
        }
        is_met |= own.before > 0;
    }
    least_gap = warp_min(least_gap);
    if (lane == 0) shared.gaps[threadIdx.x / WARP] = least_gap;
    return is_met;
}

// Adds an edge's part to the count of the first window, and to the changes from each to the next.
INLINE void add_edge(int (&changes)[RESULTS], const Marks (*marks)[WORDS], Edge edge) {
    const uint32 column = threadIdx.x % WIDTH + edge.column, earlier = (1u << column % WARP) - 1;
    const auto marks_before = [&](int line) -> int {
        const Marks found = marks[line][column / WARP];
        return found.before + __popc(found.bits & earlier);
    };
#pragma unroll 4
    for (int line = edge.first_line; line < edge.end_line; line++)
        changes[0] += edge.sign * marks_before(line);
    unrolled<RESULTS - 1>([&](int i) {
        const int change = marks_before(edge.end_line + i) - marks_before(edge.first_line + i);
        changes[i + 1] += edge.sign * change;
    });
}

extern "C" __global__ void __launch_bounds__(THREADS, 2)
    count_classes(const Source *__restrict__ source, Result *__restrict__ result,
                  const int *__restrict__ layer_planes, const Geometry geometry,
                  const SpecialSamples values, const Edge *__restrict__ edges, const int edge_count,
                  const int rounds, Progress *progresses, int *greatest_counts) {
    __shared__ Shared shared;
    Progress *const progress = progresses + (geometry.first_block + blockIdx.x);
    const Progress start = HAS_PASSES ? *progress : Progress();
    if (start.is_done) return;
    const Tile tile(geometry, HEIGHT);
    const Index first_element =
        tile.across / CHANNELS * (WIDTH * CHANNELS) + tile.across % CHANNELS;
    const int height = min(tile.height - tile.y, Index(HEIGHT));
    const int rows = (height + RESULTS - 1) / RESULTS * RESULTS + tile.window_rows - 1;
    share_row_offsets(shared.row_offsets, LAYERS * STAGED_ROWS, [&](int i) {
        return tile.row_offset(min(i % STAGED_ROWS, rows - 1), i / STAGED_ROWS, layer_planes);
    });
    const int top = threadIdx.x / WIDTH * RESULTS;
    const Index x = first_element + threadIdx.x % WIDTH * CHANNELS;
    const int results = x < tile.stride ? height - top : 0;
    const auto place = [&](int i) { return (tile.y + top + i) * tile.stride + x; };

    int most[RESULTS] = {};
    Class winners[RESULTS] = {};
    if constexpr (HAS_PASSES)
        unrolled<RESULTS>([&](int i) {
            if (i < results) most[i] = tile.plane_of(greatest_counts)[place(i)];
        });
    Class current = start.next;
    bool is_done = false;
#pragma unroll 1
    for (int round = 0; round < rounds && !is_done; round++) {
        const bool is_met = __syncthreads_or(
            mark(shared, tile, first_element, rows, current, tile.volume_of(source), values.fill));
        const bool is_missing = HAS_NODATA && current == to_radix_key(values.nodata);
        if (is_met && !is_missing && results > 0) {
            int changes[RESULTS] = {};
#pragma unroll 1
            for (int i = 0; i < edge_count; i++) add_edge(changes, shared.marks + top, edges[i]);
            int count = 0;
            unrolled<RESULTS>([&](int i) {
                if ((count += changes[i]) > most[i]) most[i] = count, winners[i] = current;
            });
        }
        const Class next = current + 1 + warp_min(shared.gaps[threadIdx.x % WARPS]);
        is_done = next <= current;
        current = next;
        __syncthreads();
    }
    if (HAS_PASSES && threadIdx.x == 0) *progress = {current, is_done};
    unrolled<RESULTS>([&](int i) {
        if (i >= results) return;
        if constexpr (HAS_PASSES) {
            int &greatest = tile.plane_of(greatest_counts)[place(i)];
            if (start.next && most[i] == greatest) return;  // an earlier pass has the winner
            greatest = most[i];
        }
        const bool is_kept = KEEPS_HOLES && tile.plane_of(source)[place(i)] == values.nodata;
        tile.plane_of(result)[place(i)] =
            convert<Result>(is_kept ? values.nodata : from_radix_key<Source>(winners[i]));
    });
}
