// Formulas whose sums are kept relative to one of their own samples, to stay accurate.
#pragma once
#include "formulas.cuh"

// A sample as the anchor; the sums of distances from it and of their squares; the count.
template <class S, class A> struct Variance : Sum<A> {
    static constexpr bool COUNTS = true;

    static INLINE State terms(S value, const Given &) {
        const A anchor = convert<A>(value);
        const A distance = IS_FLOAT<S> ? anchor - anchor : 0;  // keeps NaN
        return {anchor, distance, distance};
    }

    static INLINE State combine(const State &a, const State &b) {
        const A anchor = a[3] > 0 ? a[0] : b[0], shift = b[0] - anchor, moved = b[1] + b[3] * shift;
        return {anchor, a[1] + moved, a[2] + (b[2] + shift * (b[1] + moved)), a[3] + b[3]};
    }

    static INLINE A offset(const State &state) { return state[1] * (1 / state[3]); }

    static INLINE A variance(const State &state) {
        const A found = state[2] * (1 / state[3]) - offset(state) * offset(state);
        return found < 0 ? 0 : found;
    }

    static INLINE Result value(const State &state, S, const Given &) {
        return convert<Result>(variance(state));
    }
};

template <class S, class A> struct Mmse : Variance<S, A> {
    static constexpr bool READS_CENTRE = true;

    static INLINE Result value(const State &state, S centre, const Given &given) {
        const A mean = state[0] + Mmse::offset(state), variance = Mmse::variance(state);
        const A gain = variance > given.parameters[0] ? 1 - given.parameters[0] / variance : 0;
        return convert<Result>(mean + gain * (convert<A>(centre) - mean));
    }
};

template <class S, class A> struct EstimatedMmse : Mmse<S, A> {};

// A mean with the weights v^order. They are kept relative to the largest, whose logarithm comes
// first in the state, so that no power overflows.
template <class S, class A> struct ContraharmonicMean {
    static constexpr bool SUBTRACTS = false, COUNTS = false, READS_CENTRE = false;

    static INLINE State empty() { return {A(-0x1p120f)}; }

    static INLINE State terms(S sample, const Given &given) {
        const A value = convert<A>(sample),
                logarithm = max(min(log2(value >= 0 ? value : 1), A(HUGE)), -A(HUGE));
        return {logarithm * given.parameters[0], value >= 0 ? A(1) : not_a_number<A>(),
                value * given.headroom()};
    }

    static INLINE State combine(const State &a, const State &b) {
        const State major = a[0] >= b[0] ? a : b, minor = a[0] >= b[0] ? b : a;
        const A scale = exp2(minor[0] - major[0]);
        return {major[0], major[1] + scale * minor[1],
                scale > 0 ? major[2] + scale * minor[2] : major[2]};
    }

    static INLINE Result value(const State &state, S, const Given &given) {
        return convert<Result>(state[2] / (state[1] * given.headroom()));
    }
};
