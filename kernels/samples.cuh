// Arithmetic on single samples: keys, conversions and rounding.
// The twin of gpufilter/_backends/samples.py.
#pragma once

#define INLINE __device__ __forceinline__

// Lets a kernel point at its own parameter without a copy. Older devices make the copy.
#if __CUDA_ARCH__ >= 700
#define GRID_CONSTANT __grid_constant__
#else
#define GRID_CONSTANT
#endif

using uint8 = unsigned char;
using uint16 = unsigned short;
using uint32 = unsigned int;
using uint64 = unsigned long long;
using int8 = signed char;
using int16 = short;
using int32 = int;
using int64 = long long;
using float32 = float;
using float64 = double;

[[maybe_unused]] constexpr int WARP = 32;
[[maybe_unused]] constexpr unsigned ALL_LANES = ~0u;

template <bool FIRST, class A, class B> struct Choose {
    using Type = A;
};
template <class A, class B> struct Choose<false, A, B> {
    using Type = B;
};
template <bool FIRST, class A, class B> using Either = typename Choose<FIRST, A, B>::Type;

template <class T> constexpr bool IS_FLOAT = T(0.5) != T(0);
template <class T> constexpr bool IS_SIGNED = static_cast<double>(T(-1)) < 0;
template <class T> constexpr bool IS_BYTE = sizeof(T) == 1 && !IS_SIGNED<T>;
template <class T> constexpr int BITS = 8 * sizeof(T);

template <class T>
using Unsigned = Either<sizeof(T) <= 2, Either<sizeof(T) == 1, uint8, uint16>,
                        Either<sizeof(T) == 4, uint32, uint64>>;
template <class T> using KeyOf = Either<IS_FLOAT<T>, Either<sizeof(T) == 4, int32, int64>, T>;
// Registers have 32 bits, and narrower arithmetic only adds masking.
template <class T> using Widened = Either<(sizeof(T) < 4), Either<IS_SIGNED<T>, int32, uint32>, T>;

template <class T> constexpr T HIGHEST = T(Unsigned<T>(-1) >> (IS_SIGNED<T> ? 1 : 0));
template <class T> constexpr T LOWEST = T(~HIGHEST<T>);
template <class T> constexpr T GREATEST = sizeof(T) == 4 ? 0x1.fffffep127 : 0x1.fffffffffffffp1023;

// N values, aligned so that they move in as few instructions as possible.
template <class T, int N> struct alignas((sizeof(T) * N | 16) & -(sizeof(T) * N | 16)) Pack {
    T items[N];
    INLINE T &operator[](int i) { return items[i]; }
    INLINE const T &operator[](int i) const { return items[i]; }
};

template <int N, class Body> INLINE void unrolled(Body body) {
#pragma unroll
    for (int i = 0; i < N; i++) body(i);
}

// For a count that grows with the input, where unrolling would make the compile grow with it.
template <int N, class Body> INLINE void unrolled_if_few(Body body) {
#pragma unroll N <= 4 ? N : 1
    for (int i = 0; i < N; i++) body(i);
}

template <class To, class From> INLINE To bit_cast(From value) {
    static_assert(sizeof(To) == sizeof(From));
    To result;
    memcpy(&result, &value, sizeof(To));
    return result;
}

// CuPy compiles with -ftz=true. These keep float32 subnormals, which costs the hardware nothing.
template <class T> INLINE T plus(T a, T b) { return a + b; }
template <class T> INLINE T times(T a, T b) { return a * b; }
template <class T> INLINE T times_plus(T a, T b, T c) { return a * b + c; }
template <class T> INLINE T over(T a, T b) { return a / b; }

INLINE float plus(float a, float b) {
    asm("add.f32 %0, %1, %2;" : "=f"(a) : "f"(a), "f"(b));
    return a;
}

INLINE float times(float a, float b) {
    asm("mul.f32 %0, %1, %2;" : "=f"(a) : "f"(a), "f"(b));
    return a;
}

INLINE float times_plus(float a, float b, float c) {
    asm("fma.rn.f32 %0, %1, %2, %3;" : "=f"(a) : "f"(a), "f"(b), "f"(c));
    return a;
}

INLINE float over(float a, float b) {
    asm("div.rn.f32 %0, %1, %2;" : "=f"(a) : "f"(a), "f"(b));
    return a;
}

// total + a * b. In float64 the product is rounded first, which gives SciPy's bits.
template <class T> INLINE T plus_product(T total, T a, T b) { return times_plus(a, b, total); }
INLINE double plus_product(double total, double a, double b) {
    return __dadd_rn(total, __dmul_rn(a, b));
}

// Four bytes times four bytes, added to a total.
INLINE uint32 dot_plus(uint32 bytes, uint32 weights, uint32 total) {
#if __CUDA_ARCH__ >= 610
    return __dp4a(bytes, weights, total);
#else
    unrolled<4>([&](int i) { total += (bytes >> 8 * i & 255) * (weights >> 8 * i & 255); });
    return total;
#endif
}

template <class T> INLINE bool is_nan(T value) {
    if constexpr (IS_FLOAT<T>) return value != value;
    else return false;
}

template <class T> INLINE T not_a_number() { return bit_cast<T>(HIGHEST<KeyOf<T>>); }

template <class Key> INLINE Key flip_negatives(Key bits) {
    return bits ^ Key(Unsigned<Key>(bits >> (BITS<Key> - 1)) >> 1);
}

// Integers that sort as the samples do, with every NaN above infinity.
template <class T> INLINE KeyOf<T> to_key(T sample) {
    const auto bits = bit_cast<KeyOf<T>>(sample);
    if constexpr (IS_FLOAT<T>) return is_nan(sample) ? HIGHEST<KeyOf<T>> : flip_negatives(bits);
    else return bits;
}

template <class T> INLINE T from_key(KeyOf<T> key) {
    if constexpr (IS_FLOAT<T>) return bit_cast<T>(flip_negatives(key));
    else return key;
}

// Keys for sorting digit by digit.
template <class T> INLINE Widened<Unsigned<T>> to_radix_key(T sample) {
    return Unsigned<T>(to_key(sample) ^ LOWEST<KeyOf<T>>);
}

template <class T> INLINE T from_radix_key(Widened<Unsigned<T>> key) {
    return from_key<T>(KeyOf<T>(KeyOf<T>(key) ^ LOWEST<KeyOf<T>>));
}

// A NaN stands for every NaN, unless its sign is set: see MARK in samples.py.
template <class T> INLINE bool is_nodata(T sample, T nodata) {
    if constexpr (IS_FLOAT<T>) {
        const auto bits = bit_cast<KeyOf<T>>(sample), nodata_bits = bit_cast<KeyOf<T>>(nodata);
        const bool is_any_nan = is_nan(nodata) && nodata_bits > 0;
        const bool are_zeros = !((bits | nodata_bits) & HIGHEST<KeyOf<T>>);
        return bits == nodata_bits || are_zeros || (is_any_nan && is_nan(sample));
    } else return sample == nodata;
}

// Integers round to nearest with ties to even and saturate; NaN becomes 0.
template <class To, class From> INLINE To convert(From value) {
    if constexpr (IS_FLOAT<To> && IS_FLOAT<From> && sizeof(To) > sizeof(From)) {
        double wide;
        asm("cvt.f64.f32 %0, %1;" : "=d"(wide) : "f"(value));
        return wide;
    } else if constexpr (IS_FLOAT<To>) {
        return To(value);
    } else if constexpr (!IS_FLOAT<From>) {
        if constexpr (IS_SIGNED<From> && (!IS_SIGNED<To> || sizeof(To) < sizeof(From)))
            value = value > From(LOWEST<To>) ? value : From(LOWEST<To>);
        if constexpr (uint64(HIGHEST<To>) < uint64(HIGHEST<From>))
            value = value < From(HIGHEST<To>) ? value : From(HIGHEST<To>);
        return To(value);
    } else if constexpr (sizeof(From) == 4 && sizeof(To) <= 4) {
        if constexpr (IS_SIGNED<To>) return convert<To>(__float2int_rn(value));
        else return convert<To>(__float2uint_rn(value));
    } else {
        const double real = is_nan(value) ? 0 : value;
        if constexpr (IS_SIGNED<To>) return convert<To>(__double2ll_rn(real));
        else return convert<To>(__double2ull_rn(real));
    }
}

// Integers are truncated, limited to 32 or 64 bits, and then wrap around; NaN becomes 0.
template <class To, class From> INLINE To cast_as_c(From value) {
    using Limited = Either<sizeof(To) < 4, int32, int64>;
    if constexpr (IS_FLOAT<To>) return convert<To>(value);
    else if constexpr (IS_FLOAT<From>) return To(convert<Limited>(trunc(value)));
    else return To(convert<Limited>(value));
}

// An infinity becomes the greatest finite float of its sign, and so may a NaN.
template <class T> INLINE T confined(T value) { return min(max(value, -GREATEST<T>), GREATEST<T>); }

// The mean of samples of type Source from their total, rounded exactly if that is an integer.
// divide(n) gives an unsigned n over the count.
template <class Result, class Source, class T, class Divide>
INLINE Result quotient(T total, T count, Divide divide) {
    if constexpr (IS_FLOAT<T> && sizeof(T) == 4) {
        // A short division, where the count is a constant. A total's infinity or NaN comes through.
        const float reciprocal = 1 / count, guess = confined(times(total, reciprocal));
        return convert<Result>(times_plus(times_plus(guess, -count, total), reciprocal, guess));
    } else if constexpr (IS_FLOAT<T>) {
        return convert<Result>(total / count);
    } else if constexpr (IS_FLOAT<Result>) {
        using Real = Either<sizeof(T) == 8, double, Result>;
        return quotient<Result, Source>(Real(total), Real(count), divide);
    } else {
        using U = Unsigned<T>;
        const bool is_negative = IS_SIGNED<T> && total >> (BITS<T> - 1);
        const U shifted = (is_negative ? -U(total) : U(total)) + U(count) / 2;
        U rounded = divide(shifted);
        if (count % 2 == 0 && rounded * U(count) == shifted) rounded &= ~U(1);
        return convert<Result>(Source(is_negative ? -rounded : rounded));
    }
}

template <class Result, class Source, class T> INLINE Result quotient(T total, T count) {
    return quotient<Result, Source>(total, count, [&](auto n) { return n / decltype(n)(count); });
}

// A mean of samples from its share. Rounding must not carry it beyond their type's range.
template <class Source, int SCALE, class T> INLINE T scaled_back(T share) {
    constexpr T MOST = double(GREATEST<Either<sizeof(Source) < 8, float, double>>) / SCALE;
    if (IS_FLOAT<Source> && abs(share) > MOST && !is_nan(share - share))
        share = share > 0 ? MOST : -MOST;
    return times(share, T(SCALE));
}

// A mean that rounding may have carried to infinity. Its total is no greater than it. A negligible
// part of the total brings back its own infinity or NaN, in fewer steps than a test.
template <class T> INLINE T within_range(T mean, T total) {
    return times_plus(total, T(sizeof(T) == 4 ? 0x1p-27 : 0x1p-56), confined(mean));
}

// A power of two that scales float samples so that a sum of `count` cannot overflow.
template <class Source> __device__ constexpr double headroom(uint64 count) {
    double scale = 1;
    for (uint64 reach = 1; IS_FLOAT<Source> && reach < count; reach *= 2) scale /= 2;
    return scale;
}
