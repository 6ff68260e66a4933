// What the formulas of the window reductions share. They are the twins of
// gpufilter/_backends/formulas.
//
// The launcher defines FORMULA, its types (Source, Result, Accumulator, Parameter), the window's
// WEIGHT, HAS_NODATA, and the PARTS of a state.
#pragma once
#include "samples.cuh"

[[maybe_unused]] constexpr float HUGE = 0x1p80f;  // in place of an infinite logarithm

// Only the first PARTS are ever read or stored; the compiler drops the others.
struct State {
    Accumulator parts[4];
    INLINE Accumulator &operator[](int i) { return parts[i]; }
    INLINE const Accumulator &operator[](int i) const { return parts[i]; }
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

    static INLINE A count(const State &state) {
        return COUNTS ? (IS_FLOAT<A> || state[PARTS - 1] ? state[PARTS - 1] : 1) : A(WEIGHT);
    }
};
