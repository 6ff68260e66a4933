// N overlapping windows along a line, in one thread's registers.
//
// An item is the states of several lines side by side. at(group, i) reads item group * N + i, and
// `i` is always a constant after unrolling. emit(i, item) takes the result of window i.
#pragma once
#include "reduction.cuh"

template <int LINES> struct Item {
    State lines[LINES];
    INLINE State &operator[](int i) { return lines[i]; }
    INLINE const State &operator[](int i) const { return lines[i]; }
};

template <int LINES> INLINE Item<LINES> no_samples() {
    Item<LINES> empty;
    unrolled<LINES>([&](int line) { empty[line] = Formula::empty(); });
    return empty;
}

template <int LINES> INLINE Item<LINES> combine(Item<LINES> a, const Item<LINES> &b) {
    unrolled<LINES>([&](int line) { a[line] = Formula::combine(a[line], b[line]); });
    return a;
}

template <int LINES, class Body> INLINE void each_part(Item<LINES> &item, Body body) {
    unrolled<LINES>(
        [&](int line) { unrolled<PARTS>([&](int part) { body(item[line][part], line, part); }); });
}

template <int LINES> INLINE Item<LINES> without(Item<LINES> a, const Item<LINES> &b) {
    each_part(a, [&](Accumulator &sum, int line, int part) { sum -= b[line][part]; });
    return a;
}

template <int N> INLINE Pack<Accumulator, N> part_of(const Item<N> &item, int part) {
    Pack<Accumulator, N> pack;
    unrolled<N>([&](int i) { pack[i] = item[i][part]; });
    return pack;
}

constexpr int QUAD = 16 / sizeof(Accumulator);

// Left alone, the compiler splits a quad into single words, whose reads conflict four ways.
INLINE Pack<Accumulator, QUAD> read_quad(const Accumulator *start) {
    uint4 words = *reinterpret_cast<const uint4 *>(start);
    asm("" : "+r"(words.x), "+r"(words.y), "+r"(words.z), "+r"(words.w));
    return bit_cast<Pack<Accumulator, QUAD>>(words);
}

// It splits some writes too, unless their instruction is spelt out. A barrier must follow.
template <int N> INLINE void write_shared(Accumulator *start, const Pack<Accumulator, N> &pack) {
    if constexpr (N == QUAD) {
        const uint4 words = bit_cast<uint4>(pack);
        const uint32 address = __cvta_generic_to_shared(start);
        asm volatile("st.shared.v4.b32 [%0], {%1, %2, %3, %4};"
                     :
                     : "r"(address), "r"(words.x), "r"(words.y), "r"(words.z), "r"(words.w));
    } else *reinterpret_cast<Pack<Accumulator, N> *>(start) = pack;
}

template <int N, class At> INLINE auto group_total(At at, int group) {
    auto total = at(group, 0);
    unrolled<N - 1>([&](int i) { total = combine(total, at(group, i + 1)); });
    return total;
}

// For windows of at least N items. Integer sums add the item that enters and subtract the one that
// leaves. Anything else joins a suffix scan to a prefix scan (van Herk), and never subtracts.
//
// The first window has `groups` whole groups, and as many further items as SIZE has. middle() gives
// the total of those groups but the first.
template <int SIZE, int N, class At, class Middle, class Emit>
INLINE void slide_past(At at, Middle middle, int groups, Emit emit) {
    using Items = decltype(at(0, 0));
    constexpr int REST = SIZE % N;
    Items shared_by_all = at(0, N - 1);
    if constexpr (SIZE >= 2 * N) shared_by_all = combine(shared_by_all, middle());
    unrolled<REST>([&](int i) { shared_by_all = combine(shared_by_all, at(groups, i)); });

    Items heads[N];
    if constexpr (Formula::SUBTRACTS) {
        Items sum = shared_by_all;
        unrolled<N - 1>([&](int i) { sum = combine(sum, heads[i] = at(0, i)); });
        emit(0, sum);
        unrolled<N - 1>([&](int i) {
            emit(i + 1, sum = without(combine(sum, at(groups, REST + i)), heads[i]));
        });
    } else {
        heads[N - 1] = shared_by_all;
        unrolled<N - 1>(
            [&](int i) { heads[N - 2 - i] = combine(at(0, N - 2 - i), heads[N - 1 - i]); });
        emit(0, heads[0]);
        Items tail;
        unrolled<N - 1>([&](int i) {
            tail = i ? combine(tail, at(groups, REST + i)) : at(groups, REST);
            emit(i + 1, combine(heads[i + 1], tail));
        });
    }
}

// For short windows, whose items are all read.
template <int SIZE, int N, class At, class Emit> INLINE void slide(At at, Emit emit) {
    using Items = decltype(at(0, 0));
    if constexpr (SIZE < N && Formula::SUBTRACTS) {
        Items items[N + SIZE - 1];
        unrolled<N + SIZE - 1>([&](int i) { items[i] = at(0, i); });
        Items sum = items[0];
        unrolled<SIZE - 1>([&](int i) { sum = combine(sum, items[i + 1]); });
        emit(0, sum);
        unrolled<N - 1>(
            [&](int i) { emit(i + 1, sum = without(combine(sum, items[SIZE + i]), items[i])); });
    } else if constexpr (SIZE < N) {
        Items items[N + SIZE - 1];
        unrolled<N + SIZE - 1>([&](int i) { items[i] = at(0, i); });
        constexpr int FEWER = SIZE >= 4 ? 4 : SIZE >= 2 ? 2 : 1;
        unrolled<N / FEWER>([&](int run) {
            const auto held = [&](int group, int i) { return items[(run + group) * FEWER + i]; };
            slide<SIZE, FEWER>(held, [&](int i, Items item) { emit(run * FEWER + i, item); });
        });
    } else {
        const auto middle = [&] {
            Items total = group_total<N>(at, 1);
#pragma unroll 1  // or it would spill
            for (int group = 2; group < SIZE / N; group++)
                total = combine(total, group_total<N>(at, group));
            return total;
        };
        slide_past<SIZE, N>(at, middle, SIZE / N, emit);
    }
}

// Weighted sums. Each item is read once, and added to every window that holds it.
template <int SIZE, int N, class At, class Emit>
INLINE void weigh(const Accumulator *weights, At at, Emit emit) {
    decltype(at(0, 0)) totals[N] = {};
    const auto add_group = [&](int group, bool is_in_all_windows) {
        unrolled<N>([&](int i) {
            const int position = group * N + i;
            if (!is_in_all_windows && position >= SIZE + N - 1) return;
            const auto item = at(group, i);
            unrolled<N>([&](int window) {
                const int tap = position - window;
                if (!is_in_all_windows && (tap < 0 || tap >= SIZE)) return;
                each_part(totals[window], [&](Accumulator &total, int line, int part) {
                    total = times_plus(item[line][part], weights[tap], total);
                });
            });
        });
    };
    // A long middle stays a loop, to fit the instruction cache.
    constexpr int LOOP_END = SIZE > 4 * N ? SIZE / N : 1, GROUPS = (SIZE + 2 * N - 2) / N;
    add_group(0, false);
#pragma unroll 1
    for (int group = 1; group < LOOP_END; group++) add_group(group, true);
    unrolled<GROUPS - LOOP_END>([&](int i) { add_group(LOOP_END + i, false); });
    unrolled<N>([&](int window) { emit(window, totals[window]); });
}

// Weighted sums in SciPy's order: the centre, then each pair of mirrored taps from the outside
// in; or for a parity of 0, the last tap and then the others. So a mirrored image gives the
// mirrored result. The N windows' items at the current tap, and at its mirror image, slide along
// in registers.
template <int SIZE, int N, int PARITY, class At, class Emit>
INLINE void weigh_in_order(const Accumulator *weights, At at, Emit emit) {
    constexpr int FIRST = PARITY ? SIZE / 2 : SIZE - 1;  // and the number of steps after it
    decltype(at(0, 0)) totals[N], taps[N], mirrored[N];
    unrolled<N>([&](int window) {
        totals[window] = at(0, FIRST + window);
        each_part(totals[window],
                  [&](Accumulator &total, int, int) { total = first_tap(total, weights[FIRST]); });
        taps[window] = at(0, window);
        mirrored[window] = at(0, SIZE - 1 + window);
    });
    const auto step = [&](int group, int i) {
        unrolled<N>([&](int window) {
            each_part(totals[window], [&](Accumulator &total, int line, int part) {
                total = plus_tap<PARITY>(total, taps[window][line][part],
                                         mirrored[window][line][part], weights[group * N + i]);
            });
        });
        unrolled<N - 1>(
            [&](int j) { taps[j] = taps[j + 1], mirrored[N - 1 - j] = mirrored[N - 2 - j]; });
        taps[N - 1] = at(group, N + i);
        mirrored[0] = at(-group, SIZE - 2 - i);
    };
#pragma unroll FIRST> 2 * N ? 1 : 2
    for (int group = 0; group < FIRST / N; group++) unrolled<N>([&](int i) { step(group, i); });
    unrolled<FIRST % N>([&](int i) { step(FIRST / N, i); });
    unrolled<N>([&](int window) { emit(window, totals[window]); });
}
