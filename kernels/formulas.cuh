// What the formulas of the window reductions share. They are the twins of
// gpufilter/_backends/formulas.
//
// The launcher defines FORMULA, its types (Source, Result, Accumulator, Parameter), the window's
// WEIGHT (0 if that is given at run time), HAS_NODATA, and the PARTS of a state.
#pragma once
#include "samples.cuh"

[[maybe_unused]] constexpr float HUGE = 0x1p80f;  // in place of an infinite logarithm

// Only the first PARTS are ever read or stored; the compiler drops the others.
struct State {
    Accumulator parts[4];
    INLINE Accumulator &operator[](int i) { return parts[i]; }
    INLINE const Accumulator &operator[](int i) const { return parts[i]; }
};

// What a formula is told at run time.
struct Given {
    uint64 weight_reciprocal;  // 2^64 / weight, rounded up
    Accumulator given_weight, given_headroom;
    Parameter parameters[2];

    INLINE Accumulator weight() const { return WEIGHT ? Accumulator(WEIGHT) : given_weight; }

    INLINE Accumulator headroom() const {
        constexpr Accumulator FIXED = ::headroom<Source>(WEIGHT);
        return WEIGHT || !IS_FLOAT<Source> ? FIXED : given_headroom;
    }

    // An unsigned total over the weight, rounded down.
    template <class U> INLINE U share_of(U total) const {
        if constexpr (WEIGHT || sizeof(U) == 8) return total / U(weight());
        else return __umul64hi(weight_reciprocal, total);
    }
};

// The base of formulas that sum terms, with a count in the last part if samples can be missing.
// Formulas are templates so that only the chosen one has to suit the types.
template <class A> struct Sum {
    static constexpr bool SUBTRACTS = !IS_FLOAT<A>, COUNTS = HAS_NODATA, READS_CENTRE = false;

    static INLINE State empty() { return {}; }

    static INLINE State combine(State a, const State &b) {
        unrolled<PARTS>([&](int i) { a[i] = plus(a[i], b[i]); });
        return a;
    }

    static INLINE A count(const State &state, const Given &given) {
        return COUNTS ? (IS_FLOAT<A> || state[PARTS - 1] ? state[PARTS - 1] : 1) : given.weight();
    }
};
