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

// The anchor; the mean's distance from it; the sum of squared distances from that mean; the count.
template <class S, class A> struct PooledVariance : Variance<S, A> {
    static INLINE State combine(const State &a, const State &b) {
        const A anchor = a[3] > 0 ? a[0] : b[0], count = a[3] + b[3];
        const A gap = b[0] - anchor + (b[1] - a[1]);
        // An empty state must take over the other's mean exactly.
        const A moved = a[3] > 0 ? gap * __fdividef(b[3], count) : gap;
        return {anchor, a[1] + moved, a[2] + b[2] + gap * (moved * a[3]), count};
    }

    static INLINE A offset(const State &state) { return state[1]; }
    static INLINE A variance(const State &state) { return state[2] * (1 / state[3]); }

    static INLINE Result value(const State &state, S, const Given &) {
        return convert<Result>(variance(state));
    }
};

template <class S, class A, class Moments = Variance<S, A>> struct Mmse : Moments {
    static constexpr bool READS_CENTRE = true;

    static INLINE Result value(const State &state, S centre, const Given &given) {
        const A mean = state[0] + Moments::offset(state), variance = Moments::variance(state);
        const A gain = variance > given.parameters[0] ? 1 - given.parameters[0] / variance : 0;
        return convert<Result>(mean + gain * (convert<A>(centre) - mean));
    }
};

template <class S, class A> using EstimatedMmse = Mmse<S, A>;
template <class S, class A> using PooledMmse = Mmse<S, A, PooledVariance<S, A>>;
template <class S, class A> using PooledEstimatedMmse = PooledMmse<S, A>;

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
