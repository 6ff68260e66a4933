// Formulas that keep the ends of a window, as integer keys.
#pragma once
#include "formulas.cuh"

template <class S, class A> struct Maximum {
    static constexpr bool SUBTRACTS = false, COUNTS = false, READS_CENTRE = false;

    static INLINE State empty() { return {LOWEST<A>, LOWEST<A>}; }

    static INLINE State combine(State a, const State &b) {
        unrolled<PARTS>([&](int i) { a[i] = max(a[i], b[i]); });
        return a;
    }

    static INLINE State terms(S value, const Given &) { return {A(to_key(value))}; }

    static INLINE Result value(const State &state, S, const Given &) {
        return convert<Result>(from_key<S>(state[0]));
    }
};

template <class S> INLINE S reversed(S value) {
    if constexpr (IS_FLOAT<S>) return bit_cast<S>(bit_cast<KeyOf<S>>(value) ^ LOWEST<KeyOf<S>>);
    else return ~value;
}

// Of floats, the maximum of the samples in reverse order, so that NaN still wins.
template <class S, class A> struct Minimum : Maximum<S, A> {
    static INLINE S ordered(S value) { return IS_FLOAT<S> ? reversed(value) : value; }

    static INLINE State empty() { return {IS_FLOAT<S> ? LOWEST<A> : HIGHEST<A>}; }

    static INLINE State combine(const State &a, const State &b) {
        return {IS_FLOAT<S> ? max(a[0], b[0]) : min(a[0], b[0])};
    }

    static INLINE State terms(S value, const Given &) { return {A(to_key(ordered(value)))}; }

    static INLINE Result value(const State &state, S, const Given &) {
        return convert<Result>(ordered(from_key<S>(state[0])));
    }
};

// The greatest few keys, descending, of which the last is wanted.
template <class S, class A, bool IS_REVERSED> struct NearAnEnd : Maximum<S, A> {
    static INLINE S ordered(S value) { return IS_REVERSED ? reversed(value) : value; }

    static INLINE State empty() {
        State state;
        unrolled<PARTS>([&](int i) { state[i] = LOWEST<A>; });
        return state;
    }

    static INLINE State combine(State a, const State &b) {
        unrolled<PARTS>([&](int i) { a[i] = max(a[i], b[PARTS - 1 - i]); });
        sort_bitonic<PARTS>([&](int i, int j) {
            const A x = a[i], y = a[j];
            a[i] = max(x, y), a[j] = min(x, y);
        });
        return a;
    }

    static INLINE State terms(S value, const Given &) {
        State state = empty();
        state[0] = to_key(ordered(value));
        return state;
    }

    static INLINE Result value(const State &state, S, const Given &) {
        const S top = from_key<S>(state[0]);
        return convert<Result>(ordered(is_nan(top) ? top : from_key<S>(state[PARTS - 1])));
    }
};

template <class S, class A> using NearTop = NearAnEnd<S, A, false>;
template <class S, class A> using NearBottom = NearAnEnd<S, A, true>;

template <class S, class A> struct Midpoint : Maximum<S, A> {
    static INLINE State terms(S value, const Given &) {
        return {A(to_key(value)), A(to_key(reversed(value)))};
    }

    static INLINE Result value(const State &state, S, const Given &) {
        const S high = from_key<S>(state[0]), low = reversed(from_key<S>(state[1]));
        if constexpr (IS_FLOAT<S> || IS_FLOAT<Result>) {
            using Real =
                Either<sizeof(Result) == 8 || sizeof(S) + !IS_FLOAT<S> >= 5, double, float>;
            const Real a = convert<Real>(low), b = convert<Real>(high), half = 0.5;
            return convert<Result>(to_key(a) == to_key(b) ? a
                                                          : times_plus(a, half, times(b, half)));
        } else {
            const S floor = (low & high) + ((low ^ high) >> 1);  // cannot overflow
            return convert<Result>(S(floor + ((low ^ high) & floor & 1)));
        }
    }
};
