// Several steps of inpainting's relaxation, on a tile that stays on the chip. It is the twin of
// Curvature and Relaxation in stencil_formulas/impulses.py.
//
// Each step spoils two more pixels of the halo. A thread owns OWN_ROWS pixels of one column, and
// keeps their tensors in registers. Columns meet in three planes of SIDE by SIDE:
//
//   estimates            the current ones
//   to_left, to_right    what a column's curvatures add to the slopes of the column beside it
//
// A wrapped halo evolves just as the pixels that it copies. A reflected one would not, since its
// tensor is not mirrored. So a pixel just outside the image is always read from its origin inside.
//
// The launcher defines the names of tiles.cuh, whose window is the reach of a launch, given at run
// time, and:
//   SIDE, OWN_ROWS   as above
//   Relaxation       a struct of the `steps`, and their `tension`, `step` and `momentum`
#include "tiles.cuh"

constexpr int THREADS = SIDE * SIDE / OWN_ROWS;
constexpr int BENT_ROWS = OWN_ROWS + 2;  // a thread finds the curvature of a row more at either end

// The shares of the four lines through a pixel, in the tensor [[a, c], [c, 2 - a]].
struct Lines {
    float across, down, falling, rising, slanted, total;

    INLINE Lines(float a, float c) {
        asm volatile("" : "+f"(a), "+f"(c));              // or all rows' shares are kept, and spill
        asm("abs.f32 %0, %1;" : "=f"(slanted) : "f"(c));  // `abs` flushes, in a step of its own
        across = a - slanted, total = 2 - slanted, down = total - a;
        falling = max(c, 0.f), rising = max(-c, 0.f);
    }

    INLINE float squares() const {
        return across * across + down * down + falling * falling + rising * rising;
    }
};

struct Three {
    float left, middle, right;
};

struct Nine {
    Three above, own, below;
};

// One axis of the tile.
struct Span {
    int first, stop;  // of the image, as far as it matters
    int mirror;       // 1 if the edge itself is not repeated

    INLINE Span(Index start, Index length, Mode mode)
        : first(mode == WRAP ? 0 : max(-start, Index(0))),
          stop(mode == WRAP ? SIDE : min(length - start, Index(SIDE))),
          mirror(mode == MIRROR && length > 1) {}

    INLINE bool is_filled() const { return first == 0 && stop == SIDE; }

    // At the tile's own rim any will do, since it is spoilt anyway.
    INLINE int origin_of(int at) const {
        return at < first ? first + mirror : at >= stop ? stop - 1 - mirror : at;
    }
};

extern "C" __global__ void __launch_bounds__(THREADS, 2)
    relax(const float *__restrict__ estimate, const float *__restrict__ estimate_before,
          const float *__restrict__ tensor_a, const float *__restrict__ tensor_c,
          const float *__restrict__ is_free, float *__restrict__ result,
          float *__restrict__ result_before, const Geometry geometry, const Relaxation given) {
    __shared__ float estimates[SIDE][SIDE], to_left[SIDE][SIDE], to_right[SIDE][SIDE];
    const int reach = geometry.top, results = SIDE - 2 * reach;
    const Tile tile(geometry, results);
    const Index first_x = tile.across * results - reach, first_y = tile.y - reach;
    const Span rows(first_y, tile.height, tile.row_mode);
    const Span columns(first_x, tile.width, tile.column_mode);
    const int column = threadIdx.x % SIDE, top = threadIdx.x / SIDE * OWN_ROWS;
    const int left = columns.origin_of(column - 1), right = columns.origin_of(column + 1);

    // The rows' offsets borrow a plane. A call for each would keep the reads from overlapping.
    Index *const row_offsets = reinterpret_cast<Index *>(to_left);
    share_row_offsets(row_offsets, SIDE + 2, [&](int row) { return tile.row_offset(row - 1); });
    const Index x = tile.column_offset(first_x + column);
    float a[BENT_ROWS], c[BENT_ROWS], first[OWN_ROWS], previous[OWN_ROWS], rates[OWN_ROWS];
    unrolled<BENT_ROWS>([&](int i) {
        const Unsigned<Index> at = row_offsets[top + i] + x;
        a[i] = tile.plane_of(tensor_a)[at];
        c[i] = tile.plane_of(tensor_c)[at];
        if (i == 0 || i > OWN_ROWS) return;
        first[i - 1] = tile.plane_of(estimate)[at];
        previous[i - 1] = tile.plane_of(estimate_before)[at];
        rates[i - 1] = tile.plane_of(is_free)[at];
    });
    // After all reads, since the compiler moves none of them past a write to shared memory.
    const auto share = [&](const float (&own)[OWN_ROWS]) {
        unrolled<OWN_ROWS>([&](int i) { estimates[top + i][column] = own[i]; });
    };
    share(first);
    bool has_free = false;
    unrolled<OWN_ROWS>([&](int i) { has_free |= rates[i] != 0; });
    const int steps = __syncthreads_or(has_free) ? given.steps : 0;
    unrolled<OWN_ROWS>([&](int i) {
        const Lines lines(a[i + 1], c[i + 1]);
        const float stiffness =
            4 * (lines.total * lines.total + given.tension) + 2 * lines.squares();
        rates[i] *= __fdividef(given.step, stiffness);
    });

    const auto row_at = [&](int row) {
        return Three{estimates[row][left], estimates[row][column], estimates[row][right]};
    };
    // Leaves in `previous` the next estimate, but for what the columns beside add to its slope.
    // around(i) gives the estimates around the i-th pixel whose curvature is found, in turn.
    const auto begin_step = [&](auto around) {
        float leftwards[OWN_ROWS] = {}, slopes[OWN_ROWS] = {}, rightwards[OWN_ROWS] = {};
        float middles[BENT_ROWS];
        unrolled<BENT_ROWS>([&](int i) {
            const auto [above, own, below] = around(i);
            middles[i] = own.middle;
            const Lines lines(a[i], c[i]);
            const bool falls = c[i] > 0;
            const float diagonal =
                (falls ? above.left : above.right) + (falls ? below.right : below.left);
            const float to_middle = 2 * lines.slanted - 4;
            const float bend = lines.across * (own.left + own.right) +
                               lines.down * (above.middle + below.middle) +
                               lines.slanted * diagonal + to_middle * own.middle;
            const auto add = [&](int row, float to_the_left, float to_itself, float to_the_right) {
                if (row < 0 || row >= OWN_ROWS) return;
                leftwards[row] += to_the_left * bend;
                slopes[row] += to_itself * bend;
                rightwards[row] += to_the_right * bend;
            };
            add(i - 2, lines.falling, lines.down, lines.rising);
            add(i - 1, lines.across, to_middle - given.tension, lines.across);
            add(i, lines.rising, lines.down, lines.falling);
            if (i < 2) return;
            const int done = i - 2;
            to_left[top + done][column] = leftwards[done];
            to_right[top + done][column] = rightwards[done];
            // A pixel that is not free has never moved, so it has no momentum either.
            const float current = middles[done + 1];
            previous[done] =
                current + given.momentum * (current - previous[done]) - rates[done] * slopes[done];
        });
    };

#pragma unroll 1
    for (int step = 0; step < steps; step++) {
        __syncthreads();
        int first_bent = top - 1;
        asm volatile("" : "+r"(first_bent));  // or every row's origin is kept, and spills
        if (rows.is_filled()) {
            Nine near{{}, row_at(max(top - 2, 0)), row_at(max(top - 1, 0))};
            begin_step([&](int i) {
                const int below = i < OWN_ROWS ? top + i : min(top + i, SIDE - 1);
                return near = {near.own, near.below, row_at(below)};
            });
        } else {
            begin_step([&](int i) {
                const int row = rows.origin_of(first_bent + i);
                return Nine{row_at(rows.origin_of(row - 1)), row_at(row),
                            row_at(rows.origin_of(row + 1))};
            });
        }
        __syncthreads();
        float next[OWN_ROWS];
        unrolled<OWN_ROWS>([&](int i) {
            const float from_beside = to_right[top + i][left] + to_left[top + i][right];
            next[i] = previous[i] - rates[i] * from_beside;
            previous[i] = estimates[top + i][column];
        });
        share(next);
    }

    if (unsigned(column - reach) >= results || first_x + column >= tile.width) return;
    const unsigned height = min(tile.height - tile.y, Index(results));
    float *const targets = tile.plane_of(result), *const targets_before =
                                                      tile.plane_of(result_before);
    unrolled<OWN_ROWS>([&](int i) {
        const Unsigned<Index> at = (first_y + top + i) * tile.width + x;
        const float value = estimates[top + i][column];
        const bool is_result = unsigned(top + i - reach) < height;
        if (is_result) targets[at] = value;
        if (is_result && result_before) targets_before[at] = previous[i];
    });
}
