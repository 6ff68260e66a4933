// What a pass of a window reduction reads and writes: samples, or the states of another pass.
//
// Arrays of states hold each part apart, `elements` after the one before.
//
// The launcher defines the names of formulas.cuh, and:
//   READS_STATES, WRITES_STATES   whether another pass comes before, and after
//   READS_IMAGE_VALUE             the first parameter is an array, with a value for each image
//   IS_WEIGHTED                   each axis has weights
//   WEIGHS_IN_ORDER               their products are added in SciPy's order
//   DOWN_PARITY, ACROSS_PARITY    for that order: the weights', by `parity_of` in formulas/base.py
#pragma once
#include "formulas_extremes.cuh"
#include "formulas_moments.cuh"
#include "formulas_sums.cuh"

using Formula = FORMULA<Source, Accumulator>;
using Input = Either<READS_STATES, Accumulator, Source>;
using Output = Either<WRITES_STATES, Accumulator, Result>;

[[maybe_unused]] constexpr int INPUT_PARTS = READS_STATES ? PARTS : 1;
[[maybe_unused]] constexpr int OUTPUT_PARTS = WRITES_STATES ? PARTS : 1;
constexpr bool NEEDS_CENTRE = !WRITES_STATES && (HAS_NODATA || Formula::READS_CENTRE);

// Adds a tap to a total in SciPy's order, together with its mirror image unless the parity is 0.
template <int PARITY, class A> INLINE A plus_tap(A total, A tap, A mirrored, A weight) {
    return plus_product(total, PARITY ? times_plus(mirrored, A(PARITY), tap) : tap, weight);
}

// The total's first term. Adding to -0 changes nothing, and keeps the product from being fused.
template <class A> INLINE A first_tap(A tap, A weight) { return plus_product(-A(0), tap, weight); }

struct Values : Given {
    // The state of an element, given a function that reads its parts.
    template <class Part> INLINE State state_of(Part part) const {
        State state;
        if constexpr (READS_STATES) {
            unrolled<PARTS>([&](int i) { state[i] = part(i); });
        } else {
            state = Formula::terms(part(0), *this);
            if constexpr (Formula::COUNTS) state[PARTS - 1] = 1;
            if (HAS_NODATA && is_nodata<Source>(part(0), nodata)) state = Formula::empty();
        }
        return state;
    }

    INLINE Output output(const State &state, int part, Source centre,
                         const Parameter *image_value) const {
        if constexpr (WRITES_STATES) return state[part];
        else if (HAS_NODATA && is_nodata(centre, nodata)) return convert<Result>(centre);
        else if constexpr (READS_IMAGE_VALUE) {
            Given own = *this;
            own.parameters[0] = *image_value;
            return Formula::value(state, centre, own);
        } else return Formula::value(state, centre, *this);
    }
};
