// Formulas that add their terms.
#pragma once
#include "arithmetic.cuh"
#include "formulas.cuh"

template <class S, class A> struct Mean : Sum<A> {
    // Such a mean is so far from a tie that a reciprocal of 24 bits rounds it exactly.
    static constexpr bool DIVIDES_BY_PRODUCT =
        IS_BYTE<S> && IS_BYTE<Result> && !IS_FLOAT<A> && !HAS_GAPS && WEIGHT % 2 && WEIGHT < 256;

    static INLINE State terms(S value, const Given &given) {
        const A term = convert<A>(value);
        return {IS_FLOAT<S> && WEIGHT != 1 ? times(term, given.headroom()) : term};
    }

    static INLINE Result value(const State &state, S, const Given &given) {
        if constexpr (WEIGHT == 1 && !HAS_GAPS) return convert<Result>(state[0]);
        else if constexpr (DIVIDES_BY_PRODUCT)
            return (uint32(state[0]) * (((2u << 24) / (WEIGHT | 1) + 1) / 2) + (1 << 23)) >> 24;
        else if constexpr (HAS_GAPS)
            return quotient<Result, S>(state[0], A(Sum<A>::count(state, given) * given.headroom()));
        else
            return quotient<Result, S>(state[0], A(given.weight() * given.headroom()),
                                       [&](auto total) { return given.share_of(total); });
    }
};

// For weights in the samples' own float type. Those of an axis add up to a half, so that rounding
// cannot overflow a sum, and the parameter makes up for all the axes.
template <class S, class A> struct HalvedMean : Mean<S, A> {
    static INLINE Result value(const State &state, S, const Given &given) {
        const A mean = HAS_GAPS ? quotient<A, S>(state[0], state[PARTS - 1])
                                : times(state[0], A(given.parameters[0]));
        return convert<Result>(within_range(mean, state[0]));
    }
};

// A window's count lies above its sum, in one word. Samples count from their type's lowest value.
template <class S, class A> struct PackedMean : Sum<A> {
    static constexpr bool COUNTS = false;
    static constexpr int SUM_BITS = (BITS<A> + BITS<S>) / 2;
    using Total = Either<IS_SIGNED<S>, Either<sizeof(A) == 4, int32, int64>, A>;

    static INLINE State terms(S value, const Given &) {
        return {A(uint32(value - LOWEST<S>)) | A(1) << SUM_BITS};
    }

    static INLINE Result value(const State &state, S, const Given &) {
        const uint32 present = state[0] >> SUM_BITS, count = max(present, 1u);
        const Total total = (state[0] & (A(1) << SUM_BITS) - 1) + Total(present) * LOWEST<S>;
        return quotient<Result, S>(total, Total(count), [&](A dividend) {
            // Adding 2^23 leaves the nearest integer in the low bits: the quotient, or one more.
            const float rounded = fmaf(dividend, __fdividef(1, count), 0x1p23f);
            const A nearest = bit_cast<uint32>(rounded) & 0x7FFFFF;
            return nearest - (nearest * count > dividend);
        });
    }
};

// From bytes to bytes. It divides in floats, which leaves the units for integers to the sums.
template <class S, class A> struct PackedByteMean : PackedMean<S, A> {
    using PackedMean<S, A>::SUM_BITS;

    static INLINE float exactly(uint32 whole) {
        return bit_cast<float>(whole | 0x4B000000) - 0x1p23f;
    }

    // The product errs by under 2^-14, and a mean is a tie or over 2^-13 from one. So rounding it
    // to 2^-13 restores a tie, and makes no new one. Adding 2^23 then leaves the nearest integer.
    static INLINE Result value(const State &state, S, const Given &) {
        const float total = exactly(state[0] & (1 << SUM_BITS) - 1);
        const float snapped = fmaf(total, __fdividef(1, exactly(state[0] >> SUM_BITS)), 0x1p10f);
        return bit_cast<uint32>(plus(snapped, 0x1p23f - 0x1p10f));
    }
};

// Towards zero, as SciPy rounds integers.
template <class S, class A> struct TruncatedMean : Mean<S, A> {
    static INLINE Result value(const State &state, S, const Given &given) {
        if constexpr (IS_FLOAT<A>) return convert<Result>(trunc(A(state[0] / given.weight())));
        else if (IS_SIGNED<A> && state[0] >> (BITS<A> - 1))
            return Result(-given.share_of(-Unsigned<A>(state[0])));
        else return Result(given.share_of(Unsigned<A>(state[0])));
    }
};

template <class S, class A> struct WeightedSum : Sum<A> {
    static INLINE State terms(S value, const Given &) { return {convert<A>(value)}; }
    static INLINE Result value(const State &state, S, const Given &) {
        return convert<Result>(state[0]);
    }
};

// Of integers, without weights. It is exact, and cast as SciPy casts.
template <class S, class A> struct CastSum : WeightedSum<S, A> {
    static INLINE Result value(const State &state, S, const Given &) {
        return cast_as_c<Result>(state[0]);
    }
};

// A weighted mean of bytes. Both axes' weights are in units of 2^-16, and the sums between the axes
// in units of 2^-8. It has no twin: only weigh_bytes.cuh uses it.
template <class S, class A> struct FixedPointMean : Sum<A> {
    static INLINE State terms(S value, const Given &) { return {value}; }

    static INLINE Result value(const State &state, S, const Given &) {
        return (state[0] + (1 << 23)) >> 24;
    }
};

// Halved in float32, so that the sum of a pair of samples cannot overflow.
template <class S, class A> struct OrderedSum : Sum<A> {
    static INLINE State terms(S value, const Given &) {
        return {sizeof(A) == 4 ? times(convert<A>(value), A(0.5)) : convert<A>(value)};
    }

    static INLINE Result value(const State &state, S, const Given &) {
        return cast_as_c<Result>(sizeof(A) == 4 ? times(state[0], A(2)) : state[0]);
    }
};

// Rounding may carry a mean of the greatest floats beyond their range.
template <class S, class A> INLINE A finite_if(bool is_finite, A mean) {
    if constexpr (IS_FLOAT<S>) return is_finite && mean > GREATEST<S> ? GREATEST<S> : mean;
    else return mean;
}

template <class S, class A> struct GeometricMean : Sum<A> {
    static constexpr int BEYOND_LOGARITHMS = 2048;  // of finite floats

    // Infinity's logarithm stays finite, so that a zero beside it still gives zero.
    static INLINE State terms(S value, const Given &) {
        const A logarithm = log2(convert<A>(value));
        return {logarithm > HUGE ? A(HUGE) : logarithm};
    }

    static INLINE Result value(const State &state, S, const Given &given) {
        const A mean = quotient<A, A>(state[0], Sum<A>::count(state, given));
        return convert<Result>(finite_if<S>(mean < BEYOND_LOGARITHMS, exp2(mean)));
    }
};

template <class S, class A> struct HarmonicMean : Sum<A> {
    static INLINE State terms(S sample, const Given &) {
        const A value = convert<A>(sample);
        const A reciprocal = IS_FLOAT<S> ? over(A(1), fabs(value)) : 1 / fabs(value);
        return {value < 0 ? not_a_number<A>() : reciprocal};
    }

    static INLINE Result value(const State &state, S, const Given &given) {
        const bool is_finite = bit_cast<KeyOf<A>>(state[0]) != 0;  // a comparison would flush it
        const A mean = over(Sum<A>::count(state, given), state[0]);
        return convert<Result>(finite_if<S>(is_finite, mean));
    }
};

// The sum and the count of the samples between two parameters.
template <class S, class A, bool SPARES_INLIERS = false> struct RangeMean : Sum<A> {
    static constexpr bool COUNTS = false, READS_CENTRE = true;

    static INLINE bool is_outlier(S value, const Given &given) {
        return is_less(value, given.parameters[0]) || is_less(given.parameters[1], value);
    }

    static INLINE State terms(S value, const Given &given) {
        if (is_outlier(value, given)) return {};
        return {times(convert<A>(value), given.headroom()), 1};
    }

    static INLINE Result value(const State &state, S centre, const Given &given) {
        const bool is_spared = SPARES_INLIERS && !is_outlier(centre, given) && !is_nan(state[0]);
        if (state[1] == 0 || is_spared) return convert<Result>(centre);
        return quotient<Result, S>(state[0], A(state[1] * given.headroom()));
    }
};

template <class S, class A> struct OutlierRangeMean : RangeMean<S, A, true> {};
