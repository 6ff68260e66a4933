// What the floating-point instructions compute. Approximations are computed exactly.
#pragma once
#include <tuple>
#include "lane.h"

inline void float_extreme(const Lane &lane) {
    const float a = lane.real(1), b = lane.real(2);
    const bool is_nan_a = std::isnan(a), is_nan_b = std::isnan(b);
    const bool passes_nan = lane.in.comparison == UNORDERED;
    if ((is_nan_a && is_nan_b) || (passes_nan && (is_nan_a || is_nan_b)))
        return lane.put(0x7FFFFFFF);
    const bool is_less = a < b || (a == b && std::signbit(a));
    lane.put(bit_cast<u32>(is_nan_a ? b : is_nan_b || is_less == lane.test(0) ? a : b));
}

inline u32 both_halves(auto half) {
    return bit_cast<u16>(_Float16(half(0))) | u32(bit_cast<u16>(_Float16(half(1)))) << 16;
}

inline void half_extremes(const Lane &lane) {
    lane.put(both_halves([&](int which) {
        const double a = lane.half(1, which), b = lane.half(2, which);
        return lane.test(0) ? fmin(a, b) : fmax(a, b);
    }));
}

inline void half_arithmetic(const Lane &lane) {
    if (lane.has(Mod::F32)) return lane.put_real(lane.half(1, 0) + lane.half(2, 0));
    lane.put(both_halves([&](int which) {
        double terms[3];
        const auto &values = lane.in.values;
        for (size_t term = 0, i = 1; i < values.size(); term++) {
            const bool is_literal = values[i].kind == Operand::REAL;  // then both halves are listed
            terms[term] = is_literal ? values[i + 1 - which].real : lane.half(i, which);
            i += is_literal ? 2 : 1;
        }
        const double result =
            lane.in.opcode == HADD2 ? terms[0] + terms[1] : terms[0] * terms[1] + terms[2];
        return lane.has(Mod::RELU) && result < 0 ? 0 : result;
    }));
}

inline void float_product(const Lane &lane) {
    double scale = 1;
    using Scaling = std::tuple<Mod, Mod, double>;
    for (auto [up, down, factor] :
         {Scaling{Mod::M2, Mod::D2, 2.}, {Mod::M4, Mod::D4, 4.}, {Mod::M8, Mod::D8, 8.}}) {
        if (lane.has(up)) scale = factor;
        if (lane.has(down)) scale = 1 / factor;
    }
    lane.put_real(scale * lane.real(1) * lane.real(2));
}

inline void float_multiply_add(const Lane &lane) {
    const float a = lane.real(1), b = lane.real(2), c = lane.real(3);
    const bool is_directed = lane.has(Mod::RP) || lane.has(Mod::RM) || lane.has(Mod::RZ);
    lane.put_real(is_directed ? double(a) * b + c : fmaf(a, b, c));
}

inline void special_function(const Lane &lane) {
    if (lane.has(Mod::RCP64H) || lane.has(Mod::RSQ64H)) {  // on a float64's high word
        const double value = bit_cast<double>(u64(lane.float_bits(1)) << 32);
        return lane.put(bit_cast<u64>(1 / (lane.has(Mod::RSQ64H) ? sqrt(value) : value)) >> 32);
    }
    const double value = lane.real(1);
    if (lane.has(Mod::RCP)) lane.put_real(1 / value);
    else if (lane.has(Mod::EX2)) lane.put_real(exp2(value));
    else if (lane.has(Mod::LG2)) lane.put_real(log2(value));
    else if (lane.has(Mod::RSQ)) lane.put_real(1 / sqrt(value));
    else if (lane.has(Mod::SQRT)) lane.put_real(sqrt(value));
    else lane.in.refuse();
}

// Whether a division needs its slow path. The hardware's own limits are not published.
inline void check_division(const Lane &lane) {
    const auto is_moderate = [](float value) { return fabs(value) > 1e-30 && fabs(value) < 1e30; };
    const float dividend = lane.real(0);
    lane.set(0, !((dividend == 0 || is_moderate(dividend)) && is_moderate(lane.real(1))));
}

inline void integer_to_float(const Lane &lane) {
    const u32 bits = lane.integer(1) >> 8 * lane.in.values[1].byte;
    double value = s32(bits);
    if (lane.has(Mod::U8)) value = u8(bits);
    else if (lane.has(Mod::S8)) value = int8_t(bits);
    else if (lane.has(Mod::U16)) value = u16(bits);
    else if (lane.has(Mod::S16)) value = int16_t(bits);
    else if (lane.has(Mod::U32)) value = bits;
    else if (lane.has(Mod::U64)) value = lane.bits64(1);
    else if (lane.has(Mod::S64)) value = s64(lane.bits64(1));
    if (lane.has(Mod::F64)) lane.put_real64(value);
    else lane.put_real(value);
}

inline double whole_number(const Lane &lane, int i) {
    const double value = lane.has(Mod::F64) ? lane.real64(i) : lane.real(i);
    if (lane.has(Mod::TRUNC)) return trunc(value);
    return lane.has(Mod::FLOOR) ? floor(value) : lane.has(Mod::CEIL) ? ceil(value) : rint(value);
}

inline __int128 saturated(double value, int bits, bool is_signed) {
    const __int128 span = __int128(1) << bits, lowest = is_signed ? -span / 2 : 0;
    if (std::isnan(value)) return 0;
    return std::clamp(__int128(std::clamp(value, -1e30, 1e30)), lowest, lowest + span - 1);
}

inline void float_to_integer(const Lane &lane) {
    const bool is_wide = lane.has(Mod::U64) || lane.has(Mod::S64);
    const bool is_unsigned =
        lane.has(Mod::U64) || lane.has(Mod::U32) || lane.has(Mod::U16) || lane.has(Mod::U8);
    const u64 value =
        saturated(whole_number(lane, 1), is_wide ? 64 : 8 * lane.in.bytes, !is_unsigned);
    if (is_wide) lane.put64(value);
    else lane.put(value);
}

inline void floats_to_bytes(const Lane &lane) {
    const auto byte = [&](int i) {
        return u32(u8(saturated(whole_number(lane, i), 8, lane.has(Mod::S8))));
    };
    lane.put(lane.bits(3) << 16 | byte(1) << 8 | byte(2));
}

inline void change_precision(const Lane &lane) {
    if (contains(lane.in.name, "F64.F32")) lane.put_real64(lane.real(1));
    else if (contains(lane.in.name, "F32.F64")) lane.put_real(lane.real64(1));
    else lane.in.refuse();
}

inline void round_to_whole(const Lane &lane) {
    if (lane.has(Mod::F64)) lane.put_real64(whole_number(lane, 1));
    else lane.put_real(whole_number(lane, 1));
}
