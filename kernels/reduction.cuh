// What a pass of a window reduction reads and writes: samples, or the states of another pass.
//
// Arrays of states hold each part apart, `elements` after the one before.
//
// The launcher defines the names of formulas.cuh, and:
//   READS_STATES, WRITES_STATES   whether another pass comes before, and after
//   HAS_NODATA, HAS_MASK          why a sample may be missing; only a single pass takes a mask
//   KEEPS_HOLES, KEEPS_PRESENT    whether pixels stay as they are, if missing and if present
//   PLACES_VALUES                 this pass sees to that, and keeps a hole whose window is empty
//   READS_IMAGE_VALUE             the first parameter is an array, with a value for each image
//   IS_WEIGHTED                   each axis has weights
//   WEIGHS_IN_ORDER               their products are added in SciPy's order
//   DOWN_PARITY, ACROSS_PARITY    for that order: the weights', by `parity_of` in formulas/base.py
#pragma once
#include "formulas_extremes.cuh"
#include "formulas_moments.cuh"
#include "formulas_sums.cuh"
#include "formulas_trimmed.cuh"

using Formula = FORMULA<Source, Accumulator>;
using Input = Either<READS_STATES, Accumulator, Source>;
using Output = Either<WRITES_STATES, Accumulator, Result>;

[[maybe_unused]] constexpr int INPUT_PARTS = READS_STATES ? PARTS : 1;
[[maybe_unused]] constexpr int OUTPUT_PARTS = WRITES_STATES ? PARTS : 1;
constexpr bool NEEDS_CENTRE = !WRITES_STATES && (PLACES_VALUES || Formula::READS_CENTRE);

// Adds a tap to a total in SciPy's order, together with its mirror image unless the parity is 0.
template <int PARITY, class A> INLINE A plus_tap(A total, A tap, A mirrored, A weight) {
    return plus_product(total, PARITY ? times_plus(mirrored, A(PARITY), tap) : tap, weight);
}

// The total's first term. Adding to -0 changes nothing, and keeps the product from being fused.
template <class A> INLINE A first_tap(A tap, A weight) { return plus_product(-A(0), tap, weight); }

struct Values : Given {
    INLINE bool is_missing(Source sample, bool is_masked) const {
        return is_masked || (HAS_NODATA && is_nodata(sample, nodata));
    }

    // The state of an element, given a function that reads its parts.
    template <class Part> INLINE State state_of(Part part, bool is_masked = false) const {
        State state;
        if constexpr (READS_STATES) {
            unrolled<PARTS>([&](int i) { state[i] = part(i); });
        } else {
            state = Formula::terms(part(0), *this);
            if constexpr (Formula::COUNTS) state[PARTS - 1] = 1;
            if (is_missing(part(0), is_masked)) state = Formula::empty();
        }
        return state;
    }

    template <bool PLACES = PLACES_VALUES>
    INLINE Output output(const State &state, int part, Source centre, const Parameter *image_value,
                         bool is_masked = false) const {
        if constexpr (WRITES_STATES) return state[part];
        else {
            Given own = *this;
            if constexpr (READS_IMAGE_VALUE) own.parameters[0] = *image_value;
            // Found for holes too, which are too few to be worth a branch.
            const Result value = Formula::value(state, centre, own);
            const bool is_empty = !state[PARTS - 1];
            const bool is_kept =
                is_missing(centre, is_masked) ? KEEPS_HOLES || is_empty : KEEPS_PRESENT;
            return PLACES && is_kept ? convert<Result>(centre) : value;
        }
    }
};
