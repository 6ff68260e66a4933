// Formulas that add their terms.
#pragma once
#include "formulas.cuh"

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

// Towards zero, as SciPy rounds integers.
template <class S, class A> struct TruncatedMean : Mean<S, A> {
    static INLINE Result value(const State &state, S, const Parameter *) {
        // The nudge keeps a constant image from losing a level to the weights' rounding.
        if constexpr (IS_FLOAT<A>)
            return convert<Result>(
                trunc(state[0] / A(WEIGHT) * A(sizeof(A) == 4 ? 1 + 0x1p-21 : 1 + 0x1p-50)));
        else return Result(state[0] / A(WEIGHT));
    }
};

template <class S, class A> struct WeightedSum : Sum<A> {
    static INLINE State terms(S value, const Parameter *) { return {convert<A>(value)}; }
    static INLINE Result value(const State &state, S, const Parameter *) {
        return convert<Result>(state[0]);
    }
};

template <class S, class A> struct GeometricMean : Sum<A> {
    // Infinity's logarithm stays finite, so that a zero beside it still gives zero.
    static INLINE State terms(S value, const Parameter *) {
        const A logarithm = log2(convert<A>(value));
        return {logarithm > HUGE ? A(HUGE) : logarithm};
    }

    static INLINE Result value(const State &state, S, const Parameter *) {
        return convert<Result>(exp2(quotient<A, A>(state[0], Sum<A>::count(state))));
    }
};

template <class S, class A> struct HarmonicMean : Sum<A> {
    static INLINE State terms(S sample, const Parameter *) {
        const A value = convert<A>(sample);
        return {value < 0 ? not_a_number<A>() : 1 / fabs(value)};
    }

    static INLINE Result value(const State &state, S, const Parameter *) {
        return convert<Result>(Sum<A>::count(state) / state[0]);
    }
};

// The sum and the count of the samples between two parameters.
template <class S, class A, bool SPARES_INLIERS = false> struct RangeMean : Sum<A> {
    static constexpr bool COUNTS = false, READS_CENTRE = true;
    static constexpr A HEADROOM = headroom<S>(WEIGHT);

    static INLINE bool is_outlier(S value, const Parameter *range) {
        return value < range[0] || value > range[1];
    }

    static INLINE State terms(S value, const Parameter *range) {
        if (is_outlier(value, range)) return {};
        return {times(convert<A>(value), HEADROOM), 1};
    }

    static INLINE Result value(const State &state, S centre, const Parameter *range) {
        const bool is_spared = SPARES_INLIERS && !is_outlier(centre, range) && !is_nan(state[0]);
        if (state[1] == 0 || is_spared) return convert<Result>(centre);
        return quotient<Result, S>(state[0], A(state[1] * HEADROOM));
    }
};

template <class S, class A> struct OutlierRangeMean : RangeMean<S, A, true> {};
