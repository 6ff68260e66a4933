// A block's tile of the image, and how its rows are read and written with their borders.
//
// Rows hold interleaved channels, and threads move packs of neighbouring elements.
//
// The launcher defines the names of borders.cuh, and:
//   Source, Result          the types of the samples and of the results
//   Index                   an integer that can count the elements of a volume
//   Geometry                a struct of the image's and the grid's sizes, the modes and the window
//   SpecialSamples          a struct of `fill`, for constant borders, and `nodata`
//   HAS_NODATA              whether samples that equal `nodata` are missing
//   HAS_MASK                whether those are missing where an array of bytes holds 0
//   MASK_FILL               that array's byte in a constant border
//   KEEPS_HOLES             whether a pixel whose own sample is missing stays as it is
//   KEEPS_PRESENT           whether every other pixel does
//   CHANNELS                of a pixel
//   IS_ALIGNED              every row of every array starts at a multiple of four elements, or of
//                           eight bytes
//   LAYERS, ROWS, COLUMNS   the window's box
//   TOP, LEFT               its rows and columns before the pixel
//   TAKES_WINDOW            one kernel serves many windows, and reads their box from its Tile.
//                           ROWS, COLUMNS, TOP and LEFT then only stand for their class: a kernel
//                           may rely on their remainders, if it says so.
#pragma once
#include "borders.cuh"

[[maybe_unused]] constexpr int HALO = (COLUMNS - 1) * CHANNELS;

// The elements by which a tile starts early, so that its first pack is aligned.
template <int N> constexpr int SKEW = (N - LEFT * CHANNELS % N) % N;

struct Tile {
    Index height, width, stride;
    Mode row_mode, column_mode;
    Index across, y;
    uint32 plane, depth;
    int window_rows, top;
    int before, halo;  // the elements of a window's row before its pixel, and apart from it

    INLINE Tile(const Geometry &geometry, int rows)
        : height(geometry.height), width(geometry.width), stride(width * CHANNELS),
          row_mode(Mode(geometry.row_mode)), column_mode(Mode(geometry.column_mode)) {
        const uint32 block = geometry.first_block + blockIdx.x,
                     strip = block / geometry.tiles_across;
        across = block - strip * geometry.tiles_across;
        plane = strip / geometry.tiles_down;
        y = Index(strip - plane * geometry.tiles_down) * rows;
        depth = LAYERS == 1 ? 0 : plane % uint32(geometry.volume_planes);
        window_rows = TAKES_WINDOW ? geometry.rows : ROWS;
        top = TAKES_WINDOW ? geometry.top : TOP;
        before = (TAKES_WINDOW ? geometry.left : LEFT) * CHANNELS;
        halo = TAKES_WINDOW ? (geometry.columns - 1) * CHANNELS : HALO;
    }

    template <class T> INLINE T *plane_of(T *array) const {
        return array + uint64(plane) * Unsigned<Index>(height * stride);
    }

    // Row offsets count from here.
    template <class T> INLINE T *volume_of(T *array) const {
        return array + uint64(plane - depth) * Unsigned<Index>(height * stride);
    }

    // Where a row of the windows starts, or OUTSIDE. Row 0 is the top of the first window.
    INLINE Index row_offset(int row, int layer = 0, const int *layer_planes = nullptr) const {
        const Index source_row = source_index<Index>(y + row - top, height, row_mode);
        const Index source_plane = LAYERS == 1 ? 0 : layer_planes[uint64(depth) * LAYERS + layer];
        if (source_row == OUTSIDE || source_plane == OUTSIDE) return OUTSIDE;
        return (source_plane * height + source_row) * stride;
    }

    // Where an element lies in its row, or OUTSIDE.
    INLINE Index column_offset(Index element) const {
        if (Unsigned<Index>(element) < Unsigned<Index>(stride)) return element;
        const Index pixel = (element < 0 ? element - (CHANNELS - 1) : element) / CHANNELS;
        const Index found = index_beyond_edge(pixel, width, column_mode);
        return found == OUTSIDE ? OUTSIDE : element + (found - pixel) * CHANNELS;
    }
};

// Fills a table in shared memory, waits for the block, and tells whether any entry is OUTSIDE.
template <class OffsetOf>
INLINE bool share_row_offsets(Index *table, int count, OffsetOf offset_of) {
    bool is_outside = false;
    for (int i = threadIdx.x; i < count; i += blockDim.x)
        is_outside |= (table[i] = offset_of(i)) < 0;
    return __syncthreads_or(is_outside);
}

// N elements as whole words. The compiler would give each narrow one a register.
template <class T, int N>
using Packed = Either<(sizeof(T) * N > 8), Pack<T, N>, Unsigned<Pack<T, N>>>;

template <class T, int N> INLINE T element_of(const Packed<T, N> &packed, int i) {
    if constexpr (sizeof(T) == 1 && N == 4) {  // in one instruction, not a shift and a mask
        const uint32 byte = __byte_perm(packed, 0, 0x4440 + i);
        __builtin_assume(byte < 256);
        return byte;
    } else return bit_cast<Pack<T, N>>(packed)[i];
}

// Reads N elements that all lie inside the image.
template <int N> struct Inside {
    static constexpr int COUNT = N;
    Index x;

    template <class T> INLINE Pack<T, N> read(const T *array, Index row_offset, T) const {
        const T *first = array + Unsigned<Index>(row_offset + x);
        Pack<T, N> pack;
        if constexpr (IS_ALIGNED) pack = *reinterpret_cast<const Pack<T, N> *>(first);
        else unrolled<N>([&](int i) { pack[i] = first[i]; });
        return pack;
    }

    template <class T>
    INLINE Packed<T, N> read_packed(const T *array, Index row_offset, T fill) const {
        if constexpr (IS_ALIGNED)
            return *reinterpret_cast<const Packed<T, N> *>(array + Unsigned<Index>(row_offset + x));
        else return bit_cast<Packed<T, N>>(read(array, row_offset, fill));
    }
};

// Reads N elements from wherever the border modes put them.
template <int N, bool MAY_FILL = true> struct Anywhere {
    static constexpr int COUNT = N;
    Index offsets[N];

    INLINE Anywhere(const Tile &tile, Index x) {
        unrolled<N>([&](int i) { offsets[i] = tile.column_offset(x + i); });
    }

    template <class T> INLINE Pack<T, N> read(const T *array, Index row_offset, T fill) const {
        Pack<T, N> pack;
        unrolled<N>([&](int i) {
            pack[i] = MAY_FILL && (row_offset | offsets[i]) < 0
                          ? fill
                          : array[Unsigned<Index>(row_offset + offsets[i])];
        });
        return pack;
    }

    template <class T>
    INLINE Packed<T, N> read_packed(const T *array, Index row_offset, T fill) const {
        if constexpr (MAY_FILL && sizeof(T) == 1 && N == 4) {
            // All four are read and some then replaced, since a predicate for each would spill.
            const Index row = max(row_offset, Index(0));
            Pack<T, N> pack;
            uint32 picks = 0;
            unrolled<N>([&](int i) {
                pack[i] = array[Unsigned<Index>(row + max(offsets[i], Index(0)))];
                picks |= (offsets[i] == OUTSIDE ? N : i) << 4 * i;
            });
            return __byte_perm(bit_cast<uint32>(pack), fill, row_offset < 0 ? 0x4444 : picks);
        } else return bit_cast<Packed<T, N>>(read(array, row_offset, fill));
    }
};

// The elements of a run that move at once. Bytes go eight at a time, to fill more of each sector.
template <class T, int N>
constexpr int RUN_STEP = !IS_ALIGNED                    ? 1
                         : sizeof(T) == 1 && N % 8 == 0 ? 8
                         : N < 4                        ? N
                                                        : 4;

// Reads the first `room` of N values; the others become zeros. They stay packed until they are
// used, or each read would be waited for at once.
template <class T, int N> INLINE void read_run(const T *source, T (&values)[N], Index room) {
    constexpr int STEP = RUN_STEP<T, N>;
    unrolled<N / STEP>([&](int group) {
        Packed<T, STEP> packed = {};
        if (STEP * group < room) packed = reinterpret_cast<const Packed<T, STEP> *>(source)[group];
        memcpy(values + STEP * group, &packed, sizeof(packed));
    });
}

// Writes the first `room` of N values.
template <class T, int N> INLINE void write_run(T *target, const T (&values)[N], Index room) {
    constexpr int STEP = RUN_STEP<T, N>;
    unrolled<N / STEP>([&](int group) {
        Packed<T, STEP> packed;
        memcpy(&packed, values + STEP * group, sizeof(packed));
        if (STEP * group < room) reinterpret_cast<Packed<T, STEP> *>(target)[group] = packed;
    });
}
