// Weighted sums along one axis, of any length. A block takes 32 stretches of lines, one for each
// lane, and each warp a RUN of every stretch. The samples pass through a ring in shared memory,
// 32 places at a time, and so are read along the array's rows whichever way the lines lie:
//
//   rings[the taps, and for a parity their mirror images][place][part][lane, and one more]
//
// The last column spreads a row over the banks. Place 0 of the first ring holds the first sample of
// the stretch's first window. The second ring runs backwards, from the last sample of its last one.
//
// The launcher defines the names of lines.cuh, whose places are stretches here, and:
//   WARPS, RUN   as above
//   REST         the steps beyond a multiple of RUN
//   ALONG_ROWS   neighbouring places of a line lie closer than neighbouring lines
#include "lines.cuh"

constexpr int STRETCH = WARPS * RUN, PLACES = STRETCH + WARP, CELLS = WARP / WARPS;
constexpr int PARITY = WEIGHS_IN_ORDER ? DOWN_PARITY : 0, RINGS = PARITY ? 2 : 1;
// Float32 sums join their total after so many steps, which keeps them accurate.
constexpr bool ADDS_IN_GROUPS = IS_FLOAT<Accumulator> && sizeof(Accumulator) == 4;
constexpr int GROUP = 128;

using Ring = Accumulator[PLACES][PARTS][WARP + 1];
using Weights = Pack<Accumulator, RUN>;

// What one thread has fetched of 32 places.
struct Cells {
    Inputs of[RINGS][CELLS];
};

// A thread's part in moving 32 places between the arrays and the rings.
struct Mover {
    const Line &own;
    const int lane = threadIdx.x % WARP, first_cell = threadIdx.x / WARP * CELLS;

    // Calls body(i, line, place, column).
    template <class Body> INLINE void each_cell(Body body) const {
        unrolled<CELLS>([&](int i) {
            if constexpr (ALONG_ROWS) body(i, own.of_lane(first_cell + i), lane, first_cell + i);
            else body(i, own, first_cell + i, lane);
        });
    }

    INLINE Cells fetch(const Input *source, int first) const {
        Cells cells;
        each_cell([&](int i, const Line &line, int place, int) {
            const int onward = first + place, back = STRETCH + line.axis.size - 2 - onward;
            unrolled<RINGS>([&](int ring) {
                cells.of[ring][i] =
                    line.fetch(source, line.place * STRETCH + (ring ? back : onward));
            });
        });
        return cells;
    }

    INLINE void stage(const Cells &cells, unsigned first, Ring (&rings)[RINGS]) const {
        unrolled<RINGS * CELLS>([&](int number) {
            const int ring = number / CELLS, i = number % CELLS;
            const int place = ALONG_ROWS ? lane : first_cell + i;
            const int column = ALONG_ROWS ? first_cell + i : lane;
            const State state = own.state_of(cells.of[ring][i]);
            unrolled<PARTS>(
                [&](int part) { rings[ring][first % PLACES + place][part][column] = state[part]; });
        });
    }
};

// Two neighbouring runs of one lane's places.
struct Runs {
    const Accumulator *starts[2];

    INLINE Runs(const Ring &ring, unsigned run) {
        unrolled<2>([&](int i) {
            starts[i] = &ring[(run + i) % (PLACES / RUN) * RUN][0][threadIdx.x % WARP];
        });
    }

    INLINE Accumulator at(int place, int part) const {
        return starts[place / RUN][(place % RUN * PARTS + part) * (WARP + 1)];
    }
};

// A step adds one tap, or one pair of them, to each of a thread's sums.
template <int STEPS>
INLINE void weigh(const Ring (&rings)[RINGS], int first_step, const Weights weights,
                  State (&sums)[RUN]) {
    const int warp = threadIdx.x / WARP;
    const Runs taps(rings[0], first_step / RUN + warp);
    const Runs mirrored(rings[RINGS - 1], first_step / RUN + WARPS - 1 - warp);
    unrolled<STEPS>([&](int step) {
        unrolled<RUN * PARTS>([&](int i) {
            const int window = i / PARTS, part = i % PARTS;
            const Accumulator tap = taps.at(step + window, part);
            Accumulator &sum = sums[window][part];
            if constexpr (WEIGHS_IN_ORDER)
                sum = plus_tap<PARITY>(sum, tap, mirrored.at(step + RUN - 1 - window, part),
                                       weights[step]);
            else sum = times_plus(tap, weights[step], sum);
        });
    });
}

extern "C" __global__ void __launch_bounds__(WARPS *WARP, 2)
    weigh_long(const Input *__restrict__ source, Output *__restrict__ result,
               const Source *__restrict__ centres, const Parameter *__restrict__ image_values,
               const GRID_CONSTANT Axis axis, const Share share, const GRID_CONSTANT Values values,
               const Accumulator *__restrict__ weights) {
    __shared__ Ring rings[RINGS];
    const int lane = threadIdx.x % WARP, own_first = threadIdx.x / WARP * RUN;
    const Line own(axis, share, values, int64(blockIdx.x) * WARP + lane);
    const Mover mover{own};
    const Index position = own.place * STRETCH + own_first;
    const bool has_results = __any_sync(ALL_LANES, !own.is_spare && position < axis.length);
    const int steps = !WEIGHS_IN_ORDER ? axis.size : PARITY ? axis.size / 2 : axis.size - 1;

    // Cells wait in registers while others are fetched or summed, which hides their latency.
    Cells first_cells[STRETCH / WARP];
    unrolled<STRETCH / WARP>([&](int i) { first_cells[i] = mover.fetch(source, i * WARP); });
    Cells next = mover.fetch(source, STRETCH);
    unrolled<STRETCH / WARP>([&](int i) { mover.stage(first_cells[i], i * WARP, rings); });

    State sums[RUN] = {}, totals[RUN] = {};
    if constexpr (WEIGHS_IN_ORDER)
        unrolled<RUN>([&](int i) {
            sums[i][0] = first_tap(own.read(source, position + i + steps)[0], weights[steps]);
        });
#pragma unroll 1
    for (int first = 0; first < steps; first += WARP) {
        mover.stage(next, STRETCH + first, rings);
        if (first + WARP < steps) next = mover.fetch(source, STRETCH + first + WARP);
        __syncthreads();
#pragma unroll 1
        for (int step = first; has_results && step < min(first + WARP, steps); step += RUN) {
            const Weights &own_weights = *reinterpret_cast<const Weights *>(weights + step);
            if (step + RUN <= steps) weigh<RUN>(rings, step, own_weights, sums);
            else if constexpr (REST > 0) weigh<REST>(rings, step, own_weights, sums);
        }
        if (ADDS_IN_GROUPS && first % GROUP == GROUP - WARP)
            unrolled<RUN>(
                [&](int i) { totals[i] = Formula::combine(totals[i], sums[i]), sums[i] = {}; });
        __syncthreads();
    }

    unrolled<RUN>([&](int i) {
        const State total = ADDS_IN_GROUPS ? Formula::combine(totals[i], sums[i]) : sums[i];
        unrolled<PARTS>([&](int part) { rings[0][own_first + i][part][lane] = total[part]; });
    });
    __syncthreads();
#pragma unroll 1
    for (int first = 0; first < STRETCH; first += WARP)
        mover.each_cell([&](int, const Line &line, int place, int column) {
            State total;
            unrolled<PARTS>([&](int i) { total[i] = rings[0][first + place][i][column]; });
            const Index at = line.place * STRETCH + first + place;
            if (!line.is_spare && at < axis.length)
                line.write(result, at, total, centres, image_values);
        });
}
