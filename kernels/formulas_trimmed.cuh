// Means that leave out a few samples at each end. Their twin, in trimmed.py, explains the state:
//
//   | a total | DROPS greatest samples, descending | DROPS least, ascending | perhaps a count |
#pragma once
#include "formulas.cuh"

// Like plus(), these keep float32 subnormals.
template <class T> INLINE T lesser(T a, T b) { return min(a, b); }
template <class T> INLINE T greater(T a, T b) { return max(a, b); }

INLINE float lesser(float a, float b) {
    asm("min.f32 %0, %1, %2;" : "=f"(a) : "f"(a), "f"(b));
    return a;
}

INLINE float greater(float a, float b) {
    asm("max.f32 %0, %1, %2;" : "=f"(a) : "f"(a), "f"(b));
    return a;
}

// By their bits, since most GPUs have few units for float64. Neither may be a NaN.
INLINE bool comes_before(double a, double b) {
    const int64 first = bit_cast<int64>(a), second = bit_cast<int64>(b);
    return (first < second) != ((first & second) < 0);
}

INLINE double lesser(double a, double b) { return comes_before(a, b) ? a : b; }
INLINE double greater(double a, double b) { return comes_before(a, b) ? b : a; }

template <class S, class A, int DROPS> struct TrimmedMean {
    static constexpr bool SUBTRACTS = false, COUNTS = HAS_GAPS, READS_CENTRE = false;
    static constexpr bool IS_EXACT = !IS_FLOAT<A>;
    static constexpr int HIGHS = 1, LOWS = 1 + DROPS;

    static INLINE State empty() {
        State state{};
        unrolled<DROPS>([&](int i) {
            if constexpr (IS_FLOAT<A>) state[HIGHS + i] = -infinity(), state[LOWS + i] = infinity();
            else state[HIGHS + i] = LOWEST<A>, state[LOWS + i] = HIGHEST<A>;
        });
        return state;
    }

    static INLINE State terms(S value, const Given &given) {
        State state = empty();
        A term = convert<A>(value);
        if constexpr (IS_EXACT) state[0] = term;
        if constexpr (IS_FLOAT<S>) {  // a NaN goes to the total at once
            state[0] = is_nan(term) ? term : 0;
            term = is_nan(term) ? 0 : times(term, given.headroom());
        }
        state[HIGHS] = state[LOWS] = term;
        return state;
    }

    static INLINE State combine(State a, const State &b) {
        const A positives = merge<HIGHS>(a, b), negatives = merge<LOWS>(a, b);
        a[0] = plus(a[0], b[0]);
        if constexpr (!IS_EXACT) a[0] = plus(a[0], plus(positives, negatives));
        if constexpr (COUNTS) a[PARTS - 1] = plus(a[PARTS - 1], b[PARTS - 1]);
        return a;
    }

    static INLINE Result value(const State &state, S, const Given &given) {
        const A present = Sum<A>::count(state, given);
        A total = state[0], kept = present;
        unrolled<DROPS>([&](int i) {
            const A high = state[HIGHS + i], low = state[LOWS + i];
            if (!COUNTS || present * DROPS >= given.weight() * (i + 1)) {
                // A float was added if it dropped off the other list. An infinite total stays so.
                const A added =
                    IS_EXACT ? high + low : plus(lesser(high, A(0)), greater(low, A(0)));
                if (is_finite(added)) total = times_plus(added, A(-1), total);
                kept -= 2;
            } else if (!IS_EXACT) {
                total = plus(total, plus(greater(high, A(0)), lesser(low, A(0))));
            }
        });
        return quotient<Result, S>(total, A(kept * given.headroom()));
    }

  private:
    static INLINE A infinity() { return __int_as_float(0x7F800000); }

    static INLINE bool is_finite(A term) {
        if constexpr (IS_FLOAT<A>) return fabs(term) < infinity();
        else return true;
    }

    // Keeps the outer half of two lists in `a`, and sums the rest that lie on that side of 0.
    template <int LIST> static INLINE A merge(State &a, const State &b) {
        const auto outer = [](A x, A y) { return LIST == HIGHS ? greater(x, y) : lesser(x, y); };
        const auto inner = [](A x, A y) { return LIST == HIGHS ? lesser(x, y) : greater(x, y); };
        A lost = 0;
        unrolled<DROPS>([&](int i) {
            const A x = a[LIST + i], y = b[LIST + DROPS - 1 - i], term = outer(inner(x, y), 0);
            a[LIST + i] = outer(x, y);
            lost = i ? plus(lost, term) : term;
        });
        sort_bitonic<DROPS>([&](int i, int j) {
            const A x = a[LIST + i], y = a[LIST + j];
            a[LIST + i] = outer(x, y), a[LIST + j] = inner(x, y);
        });
        return lost;
    }
};

template <class S, class A> using TrimmedMean1 = TrimmedMean<S, A, 1>;
template <class S, class A> using TrimmedMean2 = TrimmedMean<S, A, 2>;
template <class S, class A> using TrimmedMean3 = TrimmedMean<S, A, 3>;
template <class S, class A> using TrimmedMean4 = TrimmedMean<S, A, 4>;
