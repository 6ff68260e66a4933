// Copies a tile with its halo into shared memory, four elements a thread at a time.
//
// A staged row is PACKS packs of four:   | FIRST | WIDTH | HALO | up to 3 unused |
#pragma once
#include "tiles.cuh"

// For results of HEIGHT rows and WIDTH elements, in a block of THREADS.
template <int HEIGHT, int WIDTH, int THREADS> struct Staging {
    static constexpr int SOURCE_ROWS = HEIGHT + ROWS - 1;
    static constexpr int FIRST = SKEW<4>;  // where the first window starts in a staged row
    static constexpr int PACKS = (FIRST + WIDTH + HALO + 3) / 4;

    Index row_offsets[LAYERS * SOURCE_ROWS];

    // Calls store(layer, row, pack, read) for each pack of COUNT rows. The caller must then wait
    // for the block.
    // read(array, row, fill) gives the pack's samples from any source row of that layer.
    template <int COUNT, class Store>
    INLINE void run(const Tile &tile, const int *layer_planes, Store store) {
        const bool has_fill = share_row_offsets(row_offsets, LAYERS * SOURCE_ROWS, [&](int i) {
            return tile.row_offset(i % SOURCE_ROWS, i / SOURCE_ROWS, layer_planes);
        });
        const Index start = tile.across * WIDTH - LEFT * CHANNELS - FIRST;
        const auto copy = [&](unsigned line, unsigned pack, auto reader) {
            const unsigned layer = LAYERS == 1 ? 0 : line / COUNT;
            store(layer, line - layer * COUNT, pack, [&](const auto *source, int row, auto fill) {
                return reader.read(tile.volume_of(source), row_offsets[layer * SOURCE_ROWS + row],
                                   fill);
            });
        };
        const auto copy_inside = [&](unsigned item) {
            copy(item / PACKS, item % PACKS, Inside<4>{start + 4 * Index(item % PACKS)});
        };
        constexpr unsigned LINES = LAYERS * COUNT, ITEMS = LINES * PACKS;
        if (!has_fill && start >= 0 && start + 4 * PACKS <= tile.stride) {
#pragma unroll 8
            for (unsigned round = 0; round < ITEMS / THREADS; round++)
                copy_inside(round * THREADS + threadIdx.x);
            if (threadIdx.x < ITEMS % THREADS) copy_inside(ITEMS - ITEMS % THREADS + threadIdx.x);
        } else {
            // The few packs across an edge have a loop of their own, or every warp would diverge.
            const auto packs_in = [](Index elements) {
                return unsigned(min(max(elements, Index(0)), Index(4 * PACKS))) / 4;
            };
            const unsigned before = packs_in(-start),
                           needed = packs_in(tile.stride + HALO + 3 - start);
            const unsigned inside =
                has_fill ? 0 : max(packs_in(tile.stride - start), before) - before;
#pragma unroll 2
            for (unsigned item = threadIdx.x; item < ITEMS; item += THREADS)
                if (item % PACKS - before < inside) copy_inside(item);
#pragma unroll 1
            for (unsigned i = threadIdx.x; i < (has_fill ? ITEMS : (needed - inside) * LINES);
                 i += THREADS) {
                const unsigned line = has_fill ? i / PACKS : i % LINES;
                const unsigned nth = has_fill ? i % PACKS : i / LINES,
                               pack = nth < before ? nth : nth + inside;
                copy(line, pack, Anywhere<4>(tile, start + 4 * Index(pack)));
            }
        }
    }
};
