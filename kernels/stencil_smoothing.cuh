// Correlation, and the edge-preserving means: the twins of stencil_formulas/smoothing.py.
//
// A formula's evaluate(around, parameters, results) writes a result for each of JOINED channels.
// Formulas are templates so that only the chosen one has to suit the types.
#pragma once
#include "samples.cuh"

template <class W> struct Correlation {
    template <class Around>
    static INLINE void evaluate(const Around &around, const W *, Result *results) {
        GrandTotal total[1] = {};
        around.sum(total, [&](auto tap, W *sum) { *sum = times_plus(tap.at(), tap.weight, *sum); });
        *results = convert<Result>(*total);
    }
};

// As SciPy has it: each product is rounded, and integers are truncated.
template <class W> struct OrderedCorrelation {
    template <class Around>
    static INLINE void evaluate(const Around &around, const W *, Result *results) {
        W total = 0;
        around.each(0, [&](auto tap) { total = plus_product(total, tap.at(), tap.weight); });
        *results = cast_as_c<Result>(total);
    }
};

template <class W> INLINE W scaled_down(W term) {
    return HEADROOM == 1 ? term : times(term, W(1.0 / HEADROOM));
}

// Of samples that were scaled down.
template <class T> INLINE Result plain_mean(T total, T count) {
    if constexpr (!IS_FLOAT<Source>) return quotient<Result, Source>(total, count);
    else return convert<Result>(scaled_back<Source, HEADROOM>(quotient<T, Source>(total, count)));
}

template <class W> struct DifferenceMean {
    template <class Around>
    static INLINE void evaluate(const Around &around, const W *threshold, Result *results) {
        const W centre = around.centre().at();
        GrandTotal totals[2] = {};
        around.sum(totals, [&](auto tap, W *sums) {
            const W value = tap.at();
            if (!(abs(value - centre) >= *threshold) && !around.is_missing(value))
                sums[0] = plus(sums[0], scaled_down(value)), sums[1] += 1;
        });
        *results = plain_mean(totals[0], max(totals[1], GrandTotal(1)));
    }
};

// By a weight, an approximate division is exact enough, and much cheaper.
INLINE float weight_ratio(float a, float b) { return __fdividef(a, b); }
INLINE double weight_ratio(double a, double b) { return a / b; }

// The mean of each joined channel, with weight_of(tap).
template <class W, class Around, class WeightOf>
INLINE void weighted_means(const Around &around, W (&means)[JOINED], WeightOf weight_of) {
    GrandTotal totals[JOINED + 1] = {};  // of each channel, and of the weights
    around.sum(totals, [&](auto tap, W *sums) {
        if (around.has_missing_channel(tap)) return;
        const W weight = scaled_down(W(weight_of(tap)));
        sums[JOINED] += weight;
        unrolled_if_few<JOINED>([&](int channel) {
            sums[channel] = times_plus(weight, tap.at(0, 0, 0, channel), sums[channel]);
        });
    });
    const GrandTotal inverse = weight_ratio(GrandTotal(1), totals[JOINED] * HEADROOM);
    unrolled_if_few<JOINED>([&](int channel) {
        const GrandTotal share = times(totals[channel], inverse);
        means[channel] = HEADROOM == 1 ? share : scaled_back<Source, HEADROOM>(share);
    });
}

template <class W> struct InverseDifferenceMean {
    template <class Around>
    static INLINE void evaluate(const Around &around, const W *level, Result *results) {
        const W centre = around.centre().at(), half = 0.5;
        W means[JOINED];
        weighted_means(around, means, [&](auto tap) {
            return weight_ratio(*level, max(*level * half, abs(tap.at() - centre)));
        });
        *results = convert<Result>(centre * half + means[0] * half);
    }
};

template <class W> struct InverseGradientMean {
    template <class Tap> static INLINE W derive(const Tap &tap, const W *level) {
        const W down = tap.at(1, 0) - tap.at(-1, 0), right = tap.at(0, 1) - tap.at(0, -1);
        return weight_ratio(*level, sqrt(down * down + right * right) * W(0.5) + *level);
    }

    template <class Around>
    static INLINE void evaluate(const Around &around, const W *level, Result *results) {
        W means[JOINED];
        weighted_means(around, means, [&](auto tap) {
            return DERIVES ? tap.at(0, 0, SOURCES) : derive(tap, level);
        });
        *results = convert<Result>(means[0]);
    }
};

// The parameter scales a distance, and tap weights are log2 of the spatial ones.
template <class W> struct Bilateral {
    template <class Around>
    static INLINE void evaluate(const Around &around, const W *scale, Result *results) {
        W means[JOINED];
        weighted_means(around, means, [&](auto tap) {
            const auto gap = [&](int channel) {
                return abs(tap.at(0, 0, 0, channel) - around.centre().at(0, 0, 0, channel));
            };
            W distance = 0;
            unrolled_if_few<JOINED>([&](int i) { distance = i ? distance + gap(i) : gap(i); });
            distance *= *scale;
            return exp2(tap.weight - distance * distance);
        });
        unrolled_if_few<JOINED>(
            [&](int channel) { results[channel] = convert<Result>(means[channel]); });
    }
};

// Compares n * sum(v^2) - sum(v)^2 among the groups. Integers are cut into limbs to keep that
// exact, so a spread is a polynomial in 2^LIMB_BITS.
template <class W> struct LeastVariance {
    static constexpr int TERMS = 2 * LIMBS - 1;
    using Total = Either<sizeof(Source) == 8, double, W>;

    template <class S> static INLINE W limb(S value, int i) {
        if constexpr (LIMBS == 1) return convert<W>(value);
        else
            return i + 1 < LIMBS ? value >> LIMB_BITS * i & (1 << LIMB_BITS) - 1
                                 : value >> LIMB_BITS * i;
    }

    static INLINE void add_square(W (&sums)[TERMS], const W (&limbs)[LIMBS], W sign) {
        unrolled<LIMBS * LIMBS>([&](int i) {
            sums[i / LIMBS + i % LIMBS] += sign * limbs[i / LIMBS] * limbs[i % LIMBS];
        });
    }

    template <class Around>
    static INLINE void evaluate(const Around &around, const W *, Result *results) {
        W best[TERMS] = {}, best_count = 1;
        Total best_total = 0;
#pragma unroll IS_UNROLLED ? GROUPS : 1
        for (int group = 0; group < GROUPS; group++) {
            const auto anchor = around.first(group).at();
            const W count = around.start_of(group + 1) - around.start_of(group);
            W sums[LIMBS] = {}, spread[TERMS] = {}, gap = 0;
            Total total = 0;
            around.each(group, [&](auto tap) {
                W gaps[LIMBS];
                unrolled<LIMBS>(
                    [&](int i) { sums[i] += gaps[i] = limb(tap.at(), i) - limb(anchor, i); });
                add_square(spread, gaps, 1);
                total = plus(total, scaled_down(Total(tap.at())));
            });
            unrolled<TERMS>([&](int i) { spread[i] *= count; });
            add_square(spread, sums, -1);
            unrolled<TERMS>([&](int i) {
                if constexpr (!IS_FLOAT<W> && LIMBS > 1) gap >>= LIMB_BITS;
                gap += GROUPS_DIFFER ? spread[i] * best_count * best_count - best[i] * count * count
                                     : spread[i] - best[i];
            });
            if (group == 0 || gap < 0 || is_nan(spread[0])) {
                unrolled<TERMS>([&](int i) { best[i] = spread[i]; });
                best_count = count, best_total = total;
            }
        }
        *results = plain_mean(best_total, Total(best_count));
    }
};
