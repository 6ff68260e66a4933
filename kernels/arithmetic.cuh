// Operations that C++ lacks, or that would flush float32 subnormals, with NumPy's meanings.
#pragma once
#include "samples.cuh"

// Left alone, the compiler takes narrow integers in 16 bits, where most steps need a mask too.
#define IN_32_BITS(name, instruction)                                                              \
    INLINE int name(int a, int b) {                                                                \
        asm(#instruction ".s32 %0, %1, %2;" : "=r"(a) : "r"(a), "r"(b));                           \
        return a;                                                                                  \
    }
IN_32_BITS(wide_minus, sub)
IN_32_BITS(wide_minimum, min)
IN_32_BITS(wide_maximum, max)
#undef IN_32_BITS

template <class T> INLINE T narrowed(int fitting) {
    __builtin_assume(fitting == T(fitting));
    return fitting;
}

template <class T> INLINE T minus(T a, T b) {
    if constexpr (sizeof(T) < 4) return wide_minus(a, b);
    else return IS_FLOAT<T> ? times_plus(b, T(-1), a) : a - b;
}

// On float32, the operators would take every subnormal for a zero.
#define COMPARISON(name, symbol, condition)                                                        \
    template <class T> INLINE bool name(T a, T b) { return a symbol b; }                           \
    INLINE bool name(float a, float b) {                                                           \
        uint32 holds;                                                                              \
        asm("{ .reg .pred p; setp." #condition ".f32 p, %1, %2; selp.u32 %0, 1, 0, p; }"           \
            : "=r"(holds)                                                                          \
            : "f"(a), "f"(b));                                                                     \
        return holds;                                                                              \
    }
COMPARISON(is_less, <, lt)
COMPARISON(is_at_most, <=, le)
COMPARISON(is_equal, ==, eq)
#undef COMPARISON

template <class T> INLINE T minimum(T a, T b) {
    if constexpr (sizeof(T) < 4) return narrowed<T>(wide_minimum(a, b));
    else return is_less(a, b) || is_nan(a) ? a : b;
}

template <class T> INLINE T maximum(T a, T b) {
    if constexpr (sizeof(T) < 4) return narrowed<T>(wide_maximum(a, b));
    else return is_less(b, a) || is_nan(a) ? a : b;
}

template <class T> INLINE T negative(T value) {
    if constexpr (IS_FLOAT<T>) return bit_cast<T>(bit_cast<KeyOf<T>>(value) ^ LOWEST<KeyOf<T>>);
    else return -value;
}

template <class T> INLINE T magnitude(T value) {
    if constexpr (IS_FLOAT<T>) return bit_cast<T>(bit_cast<KeyOf<T>>(value) & HIGHEST<KeyOf<T>>);
    else if constexpr (IS_SIGNED<T>) return value < 0 ? -value : value;
    else return value;
}

template <class T> INLINE T gap_between(T a, T b) { return abs(a - b); }

// In PTX, the next instruction takes the magnitude for nothing.
INLINE float gap_between(float a, float b) {
    asm("{ sub.f32 %0, %1, %2; abs.f32 %0, %0; }" : "=f"(a) : "f"(a), "f"(b));
    return a;
}

template <class T> INLINE T inverted(T value) { return ~value; }
template <> INLINE bool inverted(bool value) { return !value; }

template <class To, class From> INLINE To converted(From value) { return convert<To>(value); }
template <class To> INLINE To converted(bool value) { return value; }
