// The formulas of the window reductions: the twins of gpufilter/_backends/formulas.py.
//
// The launcher defines FORMULA, its types (Source, Result, Accumulator, Parameter), the window's
// WEIGHT, HAS_NODATA, and the PARTS of a state.
#pragma once
#include "samples.cuh"

template <class A> struct StateOf {
    A parts[PARTS];
    INLINE A &operator[](int i) { return parts[i]; }
    INLINE const A &operator[](int i) const { return parts[i]; }
};

using State = StateOf<Accumulator>;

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

template <class S, class A> struct Mean : Sum<A> {
    static constexpr A HEADROOM = headroom<S>(WEIGHT);

    static INLINE State terms(S value, const Parameter *) {
        return {HEADROOM == 1 ? convert<A>(value) : times(convert<A>(value), HEADROOM)};
    }

    static INLINE Result value(const State &state, S, const Parameter *) {
        if constexpr (WEIGHT == 1 && !HAS_NODATA) return convert<Result>(state[0]);
        else return quotient<Result, S>(state[0], A(Sum<A>::count(state) * HEADROOM));
    }
};

template <class S, class A> struct Maximum {
    static constexpr bool SUBTRACTS = false, COUNTS = false, READS_CENTRE = false;

    static INLINE State empty() {
        State state;
        unrolled<PARTS>([&](int i) { state[i] = LOWEST<A>; });
        return state;
    }

    static INLINE State combine(State a, const State &b) {
        unrolled<PARTS>([&](int i) { a[i] = max(a[i], b[i]); });
        return a;
    }

    static INLINE State terms(S value, const Parameter *) { return {A(to_key(value))}; }

    static INLINE Result value(const State &state, S, const Parameter *) {
        return convert<Result>(from_key<S>(state[0]));
    }
};

template <class S> INLINE S reversed(S value) {
    if constexpr (IS_FLOAT<S>) return bit_cast<S>(bit_cast<KeyOf<S>>(value) ^ LOWEST<KeyOf<S>>);
    else return ~value;
}

// The maximum of the samples in reverse order, so that NaN still wins.
template <class S, class A> struct Minimum : Maximum<S, A> {
    static INLINE State terms(S value, const Parameter *) { return {A(to_key(reversed(value)))}; }

    static INLINE Result value(const State &state, S, const Parameter *) {
        return convert<Result>(reversed(from_key<S>(state[0])));
    }
};
