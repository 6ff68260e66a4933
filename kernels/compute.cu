// Arithmetic on arrays, sample by sample, with NumPy's meanings.
//
// The launcher defines generated.inc, which reads, computes and writes a thread's samples, and:
//   THREADS     of a block
//   PACK        the samples of a thread
//   Arguments   a struct of the arrays' `size` and `addresses`, and of the program's numbers
#include "samples.cuh"

INLINE int64 own_pack() { return int64(blockIdx.x) * THREADS + threadIdx.x; }

template <class T> INLINE Pack<T, PACK> &pack_at(const Arguments &arguments, int array) {
    Pack<T, PACK> *const packs = reinterpret_cast<Pack<T, PACK> *>(arguments.addresses[array]);
    __builtin_assume(__isGlobal(packs));
    return packs[own_pack()];
}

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

extern "C" __global__ void __launch_bounds__(THREADS) compute(const Arguments arguments) {
    if (own_pack() * PACK >= arguments.size) return;
#include "generated.inc"
}
