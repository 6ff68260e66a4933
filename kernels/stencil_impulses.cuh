// The stencils of the salt-and-pepper filters: the twins of stencil_formulas/impulses.py.
#pragma once
#include "arithmetic.cuh"
#include "stencil_growth.cuh"

// Calls visit(line, down, right) for the four lines through a pixel.
template <class Visit> INLINE void each_line(Visit visit) {
    visit(0, 0, 1), visit(1, 1, 0), visit(2, 1, 1), visit(3, 1, -1);
}

// As keys, which neither flush subnormals nor lose a NaN.
template <class Around> INLINE auto extremes(const Around &around) {
    const auto centre = to_key(around.centre().at());
    Pack<KeyOf<Staged>, 2> ends = {centre, centre};
    around.each(0, [&](auto tap) {
        const auto key = to_key(tap.at());
        ends = {key < ends[0] ? key : ends[0], key > ends[1] ? key : ends[1]};
    });
    return Pack<Staged, 2>{from_key<Staged>(ends[0]), from_key<Staged>(ends[1])};
}

// 1 where the pixel is noisy. The parameters are the threshold and the level.
template <class W> struct DirectionalDetector {
    template <class Around>
    static INLINE void evaluate(const Around &around, const W *parameters, Result *results) {
        const auto ends = extremes(around);
        const W threshold = parameters[0], level = parameters[1], low = ends[0], high = ends[1],
                centre = around.centre().at();
        bool is_noisy = (centre <= low || centre >= high) && !is_nan(high);
        if (is_noisy)
            each_line([&](int, int down, int right) {
                const W a = around.centre().at(down, right), b = around.centre().at(-down, -right);
                const bool keeps_a = a > low && a<high, keeps_b = b> low && b < high;
                // A neighbour that is kept alone stands for both.
                const W first = centre - (keeps_a ? a : b), second = centre - (keeps_b ? b : a);
                // |sum(w d) / sum(w)| >= threshold, with no division to round a tie away.
                const W margin = (abs(first) - threshold) * (level * level + second * second) +
                                 (abs(second) - threshold) * (level * level + first * first);
                is_noisy &= (keeps_a || keeps_b ? margin : high - low - threshold) >= 0;
            });
        *results = is_noisy;
    }
};

// The sources are the image, this window's median, and the result of larger windows.
template <class W> struct AdaptiveStep {
    template <class Around>
    static INLINE void evaluate(const Around &around, const W *, Result *results) {
        const auto ends = extremes(around);
        const auto source = [&](int i) { return around.centre().at(0, 0, i); };
        const auto is_between = [&](Staged value) {
            const auto key = key_for_equality(value);
            return key_for_equality(ends[0]) < key && key < key_for_equality(ends[1]);
        };
        *results = convert<Result>(!is_between(source(1))  ? source(2)
                                   : is_between(source(0)) ? source(0)
                                                           : source(1));
    }
};

// The sources are the image and its median; the parameter is how far they may differ.
template <class W> struct ImpulseToMedian {
    template <class Around>
    static INLINE void evaluate(const Around &around, const W *threshold, Result *results) {
        const auto centre = around.centre().at(), median = around.centre().at(0, 0, 1);
        const W deviation = gap_between(convert<W>(centre), convert<W>(median));
        *results = convert<Result>(is_at_most(deviation, *threshold) ? centre : median);
    }
};

// The sources are the image and its median; the parameter scales the samples' deviations.
template <class W> struct Hampel {
    template <class Around, class Real>
    static INLINE void evaluate(const Around &around, const Real *scale, Result *results) {
        const auto centre = around.centre().at(), median = around.centre().at(0, 0, 1);
        const Real middle = convert<Real>(median),
                   deviation = gap_between(convert<Real>(centre), middle);
        int lead = 0;
        around.each(0, [&](auto tap) {
            const Real scaled = times(*scale, gap_between(convert<Real>(tap.at()), middle));
            if (!around.is_missing(tap.at())) lead += is_less(scaled, deviation) ? 1 : -1;
        });
        *results = convert<Result>(lead > 0 || isnan(middle) ? median : centre);
    }
};
