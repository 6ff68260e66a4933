// Arithmetic on arrays, sample by sample, with NumPy's meanings.
//
// The launcher defines generated.inc, which reads, computes and writes a thread's samples, and:
//   THREADS     of a block
//   PACK        the samples of a thread
//   Arguments   a struct of the arrays' `size`, and of the program's numbers
//   ARRAYS      a parameter for each source and each result
#include "arithmetic.cuh"

INLINE int64 own_pack() { return int64(blockIdx.x) * THREADS + threadIdx.x; }

template <class T> INLINE Pack<T, PACK> &own_pack_of(T *array) {
    return reinterpret_cast<Pack<T, PACK> *>(array)[own_pack()];
}

extern "C" __global__ void __launch_bounds__(THREADS) compute(const Arguments arguments, ARRAYS) {
    if (own_pack() * PACK >= arguments.size) return;
#include "generated.inc"
}
