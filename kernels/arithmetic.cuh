// The operations of generated arithmetic that C++ lacks, with NumPy's meanings.
#pragma once
#include "samples.cuh"

template <class T> INLINE T minus(T a, T b) {
    return IS_FLOAT<T> ? times_plus(b, T(-1), a) : a - b;
}
template <class T> INLINE T lesser(T a, T b) { return a < b || is_nan(a) ? a : b; }
template <class T> INLINE T greater(T a, T b) { return a > b || is_nan(a) ? a : b; }

template <class T> INLINE T magnitude(T value) {
    if constexpr (IS_FLOAT<T>) return bit_cast<T>(bit_cast<KeyOf<T>>(value) & HIGHEST<KeyOf<T>>);
    else if constexpr (IS_SIGNED<T>) return value < 0 ? -value : value;
    else return value;
}

template <class T> INLINE T inverted(T value) { return ~value; }
template <> INLINE bool inverted(bool value) { return !value; }

template <class To, class From> INLINE To converted(From value) { return convert<To>(value); }
template <class To> INLINE To converted(bool value) { return value; }
