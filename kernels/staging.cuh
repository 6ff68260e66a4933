// Copies a tile with its halo into shared memory, four elements a thread at a time.
#pragma once
#include "tiles.cuh"

// For results of HEIGHT rows and WIDTH elements, in a block of THREADS.
template <int HEIGHT, int WIDTH, int THREADS> struct Staging {
    static constexpr int SOURCE_ROWS = HEIGHT + ROWS - 1;
    static constexpr int FIRST = SKEW<4>;  // where the first window starts in a staged row
    static constexpr int PACKS = (FIRST + WIDTH + HALO + 3) / 4;

    Index row_offsets[LAYERS * SOURCE_ROWS];

    // Calls store(layer, row, pack, read) for each pack of COUNT rows, and waits for the block.
    // read(array, row) gives the pack's samples from any source row of that layer.
    template <int COUNT, class T, class Store>
    INLINE void run(const Tile &tile, T fill, const int *layer_planes, Store store) {
        const bool has_fill = share_row_offsets(row_offsets, LAYERS * SOURCE_ROWS, [&](int i) {
            return tile.row_offset(i % SOURCE_ROWS, i / SOURCE_ROWS, layer_planes);
        });
        const Index start = tile.across * WIDTH - LEFT * CHANNELS - FIRST;
        const auto copy = [&](unsigned item, auto reader_at) {
            const unsigned line = item / PACKS, pack = item % PACKS,
                           layer = LAYERS == 1 ? 0 : line / COUNT;
            const auto reader = reader_at(start + 4 * Index(pack));
            store(layer, line - layer * COUNT, pack, [&](const T *source, int row) {
                return reader.read(tile.volume_of(source), row_offsets[layer * SOURCE_ROWS + row],
                                   fill);
            });
        };
        constexpr unsigned ITEMS = LAYERS * COUNT * PACKS;
        const auto inside = [](Index x) { return Inside<4>{x}; };
        if (!has_fill && start >= 0 && start + 4 * PACKS <= tile.stride) {
#pragma unroll 8
            for (unsigned round = 0; round < ITEMS / THREADS; round++)
                copy(round * THREADS + threadIdx.x, inside);
            if (threadIdx.x < ITEMS % THREADS) copy(ITEMS - ITEMS % THREADS + threadIdx.x, inside);
        } else {
#pragma unroll 1
            for (unsigned item = threadIdx.x; item < ITEMS; item += THREADS) {
                const Index x = start + 4 * Index(item % PACKS);
                if (!has_fill && x >= 0 && x + 4 <= tile.stride) copy(item, inside);
                else if (x < tile.stride + HALO)
                    copy(item, [&](Index) { return Anywhere<4>(tile, x); });
            }
        }
        __syncthreads();
    }
};
