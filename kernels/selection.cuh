// What the selection kernels share.
//
// The launcher defines the names of tiles.cuh, and:
//   SAMPLES    that the window has at most
//   AVERAGES   the result is a trimmed mean, and not one rank
//   SUMS       that mean may be of more than its two ends
//   Sum        the type of that mean's total
//   Ranks      a struct of a full window's `samples`, and the `first` rank that is wanted
//   Run        a struct of neighbours in a window's row: their `line` in the tile, their
//              `first_column` and their `end_column`
#pragma once
#include "tiles.cuh"

using RadixKey = Widened<Unsigned<Source>>;

constexpr Sum HEADROOM = headroom<Source>(SAMPLES);

INLINE Sum term(Source sample) {
    return HEADROOM == 1 ? convert<Sum>(sample) : times(convert<Sum>(sample), HEADROOM);
}

INLINE Result average(Sum total, int count) {
    return quotient<Result, Source>(total, Sum(count * HEADROOM));
}

// Where a rank lies: at `key`, which `equals` samples have, with `skipped` of those below it.
struct Found {
    RadixKey key;
    int skipped, equals;
};

// A trimmed mean, given its ends and the sum of the samples strictly between their keys.
INLINE Result trimmed_mean(const Found &low, const Found &high, Sum between, int count) {
    const Source least = from_radix_key<Source>(low.key), most = from_radix_key<Source>(high.key);
    if (low.key == high.key) return convert<Result>(least);
    const Sum ends = times_plus(term(least), Sum(low.equals - low.skipped),
                                times(term(most), Sum(high.skipped + 1)));
    return average(plus(between, ends), count);
}

INLINE Result nan_result() {
    if constexpr (IS_FLOAT<Result>) return not_a_number<Result>();
    else return 0;
}

// Whether a pixel gives nodata, if its window has so many samples.
INLINE bool stays_missing(int present, const Source *centre, const SpecialSamples &values) {
    return (HAS_NODATA && !present) || (KEEPS_HOLES && is_nodata(*centre, values.nodata));
}
