// What the formulas of the window reductions share. They are the twins of
// gpufilter/_backends/formulas.
//
// The launcher defines:
//   FORMULA          the name of the formula's template
//   Source, Result   the types of the samples and of the results
//   Accumulator      the type of each part of a state
//   Parameter        the type of the formula's parameters
//   PARTS            of a state
//   WEIGHT           of a whole window, or 0 if that is given at run time
//   WEIGHT_IS_ODD    the weight that is given is sure to be odd
//   HAS_SHORT_TOTALS they are sure to be below 2^31, which a 32-bit reciprocal divides exactly
//   HAS_GAPS         whether samples can be missing
//   Arguments        a struct of what is given at run time
#pragma once
#include "samples.cuh"

[[maybe_unused]] constexpr float HUGE = 0x1p80f;  // in place of an infinite logarithm

// Only the first PARTS are ever read or stored; the compiler drops the others.
struct State {
    Accumulator parts[PARTS < 4 ? 4 : PARTS];
    INLINE Accumulator &operator[](int i) { return parts[i]; }
    INLINE const Accumulator &operator[](int i) const { return parts[i]; }
};

// What a formula is told at run time.
struct Given : Arguments {
    INLINE Accumulator weight() const {
        if (!WEIGHT && !IS_FLOAT<Accumulator> && WEIGHT_IS_ODD)  // which rules out ties in rounding
            return Unsigned<Accumulator>(given_weight) | 1;
        return WEIGHT ? Accumulator(WEIGHT) : given_weight;
    }

    INLINE Accumulator headroom() const {
        constexpr Accumulator FIXED = ::headroom<Source>(WEIGHT);
        return WEIGHT || !IS_FLOAT<Source> ? FIXED : given_headroom;
    }

    // An unsigned total over the weight, rounded down.
    template <class U> INLINE U share_of(U total) const {
        if constexpr (WEIGHT || sizeof(U) == 8) return total / U(weight());
        else if constexpr (HAS_SHORT_TOTALS)
            return __umulhi(short_reciprocal, total) >> short_shift;
        else return __umul64hi(weight_reciprocal, total);
    }
};

// Calls exchange(i, j) so as to sort N values that first fall and then rise, as Batcher's bitonic
// merge does if SPARE greater ones stand in front.
template <int N, class Exchange> INLINE void sort_bitonic(Exchange exchange) {
    static_assert(N <= 8);
    constexpr int ROUNDS = (N > 1) + (N > 2) + (N > 4), SPARE = (1 << ROUNDS) - N;
    if constexpr (N > 1)
        unrolled<ROUNDS * N>([&](int step) {
            const int span = 1 << ROUNDS - 1 - step / N, i = step % N;
            if (!((i + SPARE) & span)) exchange(i, i + span);
        });
}

// The base of formulas that sum terms, with a count in the last part if samples can be missing.
// Formulas are templates so that only the chosen one has to suit the types.
template <class A> struct Sum {
    static constexpr bool SUBTRACTS = !IS_FLOAT<A>, COUNTS = HAS_GAPS, READS_CENTRE = false;

    static INLINE State empty() { return {}; }

    static INLINE State combine(State a, const State &b) {
        unrolled<PARTS>([&](int i) { a[i] = plus(a[i], b[i]); });
        return a;
    }

    static INLINE A count(const State &state, const Given &given) {
        return COUNTS ? (IS_FLOAT<A> || state[PARTS - 1] ? state[PARTS - 1] : 1) : given.weight();
    }
};
