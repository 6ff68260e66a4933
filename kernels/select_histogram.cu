// Order statistics of windows of any size and shape, by histograms in shared memory.
//
// A warp slides down a column of HEIGHT results, and keeps a histogram of the keys' top bytes by
// counting only the window's rim (Huang). For 8-bit samples that settles the rank. Each further
// byte of a wider key takes a pass over the window, so the other kernels are better where they fit.
//
//   histograms[WARPS][the top bytes', then the next byte's][256 bins]
//
// The launcher defines the names of selection.cuh, and:
//   HEIGHT, WARPS   of a tile: each warp takes a column
//   Point           a struct of a sample's `layer`, `row` and `column` in the window, and its
//                   `offset` from the corner of a window that lies inside a plane
#include "selection.cuh"
#include "tiles.cuh"
#include "warp.cuh"

constexpr int BINS = 256, LANE_BINS = BINS / WARP, TOP_SHIFT = BITS<Source> - 8;

struct Histogram {
    alignas(16) int bins[BINS];

    INLINE void clear(int lane) { reinterpret_cast<Pack<int, LANE_BINS> *>(bins)[lane] = {}; }

    // Narrows `found` down to the bin that holds its rank.
    INLINE Found descend(const Found &found, int lane) const {
        const auto own = reinterpret_cast<const Pack<int, LANE_BINS> *>(bins)[lane];
        int total = 0;
        unrolled<LANE_BINS>([&](int i) { total += own[i]; });
        const int end = warp_inclusive_scan(total, lane);
        const int owner = min(__popc(__ballot_sync(ALL_LANES, end <= found.skipped)), WARP - 1);
        int bin = lane * LANE_BINS, below = end - total, reached = below;
        unrolled<LANE_BINS - 1>([&](int i) {
            if ((reached += own[i]) <= found.skipped) bin++, below = reached;
        });
        bin = __shfl_sync(ALL_LANES, bin, owner);
        return {found.key * BINS + bin, found.skipped - __shfl_sync(ALL_LANES, below, owner),
                bins[bin]};
    }
};

struct Window {
    const Tile &tile;
    const Source *volume;
    const int *layer_planes;
    SpecialSamples values;
    Index left;
    int lane;

    // Calls visit(sample) for this lane's share of the points of the window in row `top`.
    template <class Visit>
    INLINE void each(const Point *points, int count, int top, Visit visit) const {
        const auto run = [&](auto read) {
#pragma unroll 2
            for (int i = lane; i < count; i += WARP) {
                // In one read, for which a Point is not aligned.
                const Source sample =
                    read(bit_cast<Point>(reinterpret_cast<const int4 *>(points)[i]));
                if (!HAS_NODATA || !is_nodata(sample, values.nodata)) visit(sample);
            }
        };
        const Index y = tile.y + top - tile.top;
        const bool is_inside = left >= 0 && left + tile.halo < tile.stride && y >= 0 &&
                               y + tile.window_rows < tile.height;
        if (LAYERS == 1 && sizeof(Index) == 4 && is_inside) {
            run([corner = volume + y * tile.stride + left](const Point &point) {
                return corner[point.offset];
            });
        } else {
            run([&](const Point point) {
                const Anywhere<1> reader(tile, left + point.column * CHANNELS);
                return reader.read(volume,
                                   tile.row_offset(top + point.row, point.layer, layer_planes),
                                   values.fill)[0];
            });
        }
    }
};

// `rim` holds the points that enter when the window moves down, then as many that leave.
extern "C" __global__ void __launch_bounds__(WARPS *WARP, 1)
    select_histogram(const Source *__restrict__ source, Result *__restrict__ result,
                     const int *__restrict__ layer_planes, const Geometry geometry,
                     const SpecialSamples values, const Ranks ranks,
                     const int *__restrict__ first_ranks, const Point *__restrict__ points,
                     const Point *__restrict__ rim, const int rim_count) {
    __shared__ Histogram histograms[WARPS][TOP_SHIFT ? 2 : 1];
    const Tile tile(geometry, HEIGHT);
    const int lane = threadIdx.x % WARP, warp = threadIdx.x / WARP;
    const Index x = tile.across * WARPS + warp;
    if (x >= tile.stride) return;
    const Window window{tile, tile.volume_of(source), layer_planes, values, x - tile.before, lane};
    Histogram &top_bytes = histograms[warp][0], &next_bytes = histograms[warp][TOP_SHIFT ? 1 : 0];

    int own_present = 0, own_nans = 0;
    const auto count = [&](const Point *which, int number, int row, int sign) {
        window.each(which, number, row, [&](Source sample) {
            atomicAdd(&top_bytes.bins[to_radix_key(sample) >> TOP_SHIFT], sign);
            own_present += sign, own_nans += is_nan(sample) ? sign : 0;
        });
    };
    const auto find = [&](int row, int rank) {
        Found found = top_bytes.descend({0, rank, 0}, lane);
#pragma unroll 1
        for (int shift = TOP_SHIFT - 8; shift >= 0; shift -= 8) {
            __syncwarp();
            next_bytes.clear(lane);
            __syncwarp();
            window.each(points, ranks.samples, row, [&](Source sample) {
                const RadixKey leading = to_radix_key(sample) >> shift;
                if (leading / BINS == found.key) atomicAdd(&next_bytes.bins[leading % BINS], 1);
            });
            __syncwarp();
            found = next_bytes.descend(found, lane);
        }
        return found;
    };
    const auto sum_between = [&](int row, RadixKey low, RadixKey high) {
        Sum total = 0;
        const auto add = [&](RadixKey key, int copies) {
            if (key > low && key < high)
                total = times_plus(term(from_radix_key<Source>(key)), Sum(copies), total);
        };
        if constexpr (TOP_SHIFT)
            window.each(points, ranks.samples, row,
                        [&](Source sample) { add(to_radix_key(sample), 1); });
        else
            unrolled<LANE_BINS>(
                [&](int i) { add(i * WARP + lane, top_bytes.bins[i * WARP + lane]); });
        return warp_sum(total);
    };

    top_bytes.clear(lane);
    __syncwarp();
    count(points, ranks.samples, 0, 1);
    const int rows = min(tile.height - tile.y, Index(HEIGHT));
#pragma unroll 1
    for (int row = 0; row < rows; row++) {
        __syncwarp();
        const int present = HAS_NODATA ? warp_sum(own_present) : ranks.samples;
        const int first = HAS_NODATA ? first_ranks[present] : ranks.first;
        const Index at = (tile.y + row) * tile.stride + x;
        Result value;
        if (stays_missing(present, tile.plane_of(source) + at, values)) {
            value = convert<Result>(values.nodata);
        } else if (IS_FLOAT<Source> && warp_sum(own_nans)) {
            value = nan_result();
        } else if constexpr (AVERAGES) {
            const Found low = find(row, first), high = find(row, present - 1 - first);
            value =
                trimmed_mean(low, high, sum_between(row, low.key, high.key), present - 2 * first);
        } else {
            value = convert<Result>(from_radix_key<Source>(find(row, first).key));
        }
        if (lane == 0) tile.plane_of(result)[at] = value;
        __syncwarp();
        count(rim, rim_count, row, 1);
        count(rim + rim_count, rim_count, row, -1);
    }
}
