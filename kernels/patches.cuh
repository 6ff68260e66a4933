// A large window is cut into patches, and a block stages its tile under each of them in turn.
//
// Each of the STAGED_ROWS rows has PITCH elements:
//
//   | the tile's WIDTH | the patch's columns, from a multiple of 4 | padding |
//
// The launcher defines the names of tiles.cuh, for a window that is given at run time, and:
//   THREADS, HEIGHT, WIDTH   of a tile, whose width is in elements
//   STAGED_ROWS, PITCH       as above
//   Patch                    a struct of its `layer` and `row` in the window, its first `element`
//                            from the pixel's, and its `first` and `stop` entry in the kernel's
//                            table
#pragma once
#include "tiles.cuh"

// Calls store(i, read) for the i-th pack of N in the staged rows. read(down) gives its samples, or
// those up to EXTRA_ROWS further down. It waits for the block before, but not after.
template <int N, int EXTRA_ROWS, class Store>
INLINE void stage_patch(const Tile &tile, const Patch &patch, const Source *source,
                        const int *layer_planes, Source fill, Store store) {
    constexpr unsigned ROW_PACKS = PITCH / N, PACKS = STAGED_ROWS * ROW_PACKS;
    __shared__ Index row_offsets[STAGED_ROWS + EXTRA_ROWS];
    const bool has_fill = share_row_offsets(row_offsets, STAGED_ROWS + EXTRA_ROWS, [&](int row) {
        return tile.row_offset(patch.row + row, patch.layer, layer_planes);
    });
    const Index start = tile.across * WIDTH + patch.element;
    const auto copy = [&](unsigned i, auto reader) {
        store(i, [&](int down) {
            return reader.read(tile.volume_of(source), row_offsets[i / ROW_PACKS + down], fill);
        });
    };
    if (!has_fill && start >= 0 && start + PITCH <= tile.stride) {
#pragma unroll 6
        for (unsigned i = threadIdx.x; i < PACKS; i += THREADS)
            copy(i, Inside<N>{start + Index(i % ROW_PACKS * N)});
    } else {
#pragma unroll 1
        for (unsigned i = threadIdx.x; i < PACKS; i += THREADS)
            copy(i, Anywhere<N>(tile, start + Index(i % ROW_PACKS * N)));
    }
}
