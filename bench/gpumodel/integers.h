// What the integer and logic instructions compute.
#pragma once
#include "lane.h"

inline void add_three(const Lane &lane) {
    u64 sum = lane.addend(1) + lane.addend(2) + lane.addend(3);
    const int carries_out = lane.in.predicates.size() - (lane.has(Mod::X) ? 2 : 0);
    if (lane.has(Mod::X)) sum += lane.test(carries_out) + lane.test(carries_out + 1);
    lane.put(sum);
    for (int i = 0; i < carries_out; i++) lane.set(i, sum >> 32 > u64(i));
}

inline void multiply_add(const Lane &lane) {
    const u32 a = lane.bits(1), b = lane.integer(2), carry = lane.has(Mod::X) && lane.last_test();
    if (!lane.has(Mod::WIDE) && !lane.has(Mod::HI))
        return lane.put(a * b + lane.integer(3) + carry);
    const u64 product = lane.has(Mod::U32) ? u64(a) * b : u64(s64(s32(a)) * s32(b));
    const Operand &third = lane.in.values[3];
    const u64 c = lane.bits64(3), addend = third.negates ? -c : third.inverts ? ~c : c;
    const unsigned __int128 sum = (unsigned __int128)product + addend + carry;
    if (lane.has(Mod::HI)) lane.put(sum >> 32);
    else lane.put64(sum);
    lane.set_carry(sum >> 64);
}

inline void shift_add(const Lane &lane) {
    const u32 low = lane.bits(1);
    const u32 high = lane.has(Mod::SX32) ? s32(low) >> 31 : lane.has(Mod::HI) ? lane.bits(3) : 0;
    const u64 whole = (u64(high) << 32 | low) << lane.in.values.back().value;
    const u64 sum = lane.addend(1, lane.has(Mod::HI) ? whole >> 32 : whole) + lane.addend(2) +
                    (lane.has(Mod::X) && lane.last_test());
    lane.put(sum);
    lane.set_carry(sum >> 32);
}

inline u32 by_truth_table(u32 table, u32 a, u32 b, u32 c) {
    u32 result = 0;
    for (int row = 0; row < 8; row++)
        if (table >> row & 1)
            result |= (row & 4 ? a : ~a) & (row & 2 ? b : ~b) & (row & 1 ? c : ~c);
    return result;
}

inline void logic(const Lane &lane) {
    const u32 result = by_truth_table(lane.bits(4), lane.bits(1), lane.bits(2), lane.bits(3));
    lane.put(result);
    if (lane.in.operands[0].is_predicate()) lane.set(0, result || lane.last_test());
}

inline void predicate_logic(const Lane &lane) {
    const bool a = lane.test(2), b = lane.test(3), c = lane.test(4);
    for (int i : {0, 1}) lane.set(i, by_truth_table(lane.bits(i), a, b, c) & 1);
}

inline void funnel_shift(const Lane &lane) {
    u64 value = lane.bits(1) | u64(lane.bits(3)) << 32;
    const u32 width = lane.has(Mod::U64) || lane.has(Mod::S64) ? 64 : 32;
    const u32 count = lane.has(Mod::W) ? lane.bits(2) % width : std::min(lane.bits(2), width);
    if (lane.has(Mod::L)) value = count < 64 ? value << count : 0;
    else if (lane.has(Mod::S32) || lane.has(Mod::S64)) value = s64(value) >> std::min(count, 63u);
    else value = count < 64 ? value >> count : 0;
    lane.put(lane.has(Mod::HI) ? value >> 32 : value);
}

inline void permute_bytes(const Lane &lane) {
    const u64 bytes = lane.bits(1) | u64(lane.bits(3)) << 32;
    u32 selectors = lane.bits(2), result = 0;
    for (int i = 0; i < 4; i++, selectors >>= 4) {
        u8 byte = bytes >> 8 * (selectors & 7);
        if (selectors & 8) byte = int8_t(byte) >> 7;
        result |= u32(byte) << 8 * i;
    }
    lane.put(result);
}

inline void choose(const Lane &lane) { lane.put(lane.float_bits(lane.test(0) ? 1 : 2)); }

inline void integer_extreme(const Lane &lane) {
    const u32 a = lane.bits(1), b = lane.bits(2);
    const bool is_less = lane.has(Mod::U32) ? a < b : s32(a) < s32(b);
    lane.put(is_less == lane.test(0) ? a : b);
}

inline void dot_product(const Lane &lane) {
    if (lane.in.name != "IDP.4A.U8.U8") lane.in.refuse();
    const u32 a = lane.bits(1), b = lane.bits(2);
    u32 total = lane.bits(3);
    for (int shift = 0; shift < 32; shift += 8) total += u8(a >> shift) * u8(b >> shift);
    lane.put(total);
}

inline void byte_distances(const Lane &lane) {
    if (lane.in.name != "VABSDIFF4.U8.ACC") lane.in.refuse();
    const u32 a = lane.bits(1), b = lane.bits(2);
    u32 total = lane.bits(3);
    for (int shift = 0; shift < 32; shift += 8) total += std::abs(u8(a >> shift) - u8(b >> shift));
    lane.put(total);
}

inline void compare_integers(const Lane &lane) {
    const u32 a = lane.bits(0), b = lane.bits(1);
    if (lane.has(Mod::EX) && a == b) lane.set_outcome(lane.test(3));  // the low words decide
    else lane.set_outcome(lane.has(Mod::U32) ? lane.compares(a, b) : lane.compares<s32>(a, b));
}

inline void find_leading_one(const Lane &lane) {
    const u32 value = lane.integer(1), zeros = std::countl_zero(value);
    lane.put(!value ? ~0u : lane.has(Mod::SH) ? zeros : 31 - zeros);
}

inline void reverse_bits(const Lane &lane) {
    u32 value = lane.bits(1), reversed = 0;
    for (int i = 0; i < 32; i++, value >>= 1) reversed = reversed << 1 | (value & 1);
    lane.put(reversed);
}

inline void extend_sign(const Lane &lane) {
    const u32 unused = 32 - lane.bits(2), raised = lane.bits(1) << unused;
    lane.put(lane.has(Mod::U32) ? raised >> unused : s32(raised) >> unused);
}

inline void bit_mask(const Lane &lane) {
    const u32 start = std::min(lane.bits(1), 32u), count = std::min(lane.bits(2), 32u);
    lane.put(((1ull << count) - 1) << start);
}

inline void predicates_to_register(const Lane &lane) {
    u32 flags = 0;
    for (int i = 0; i < TRUE_PREDICATE; i++)
        flags |= (lane.warp.registers.predicates[i] >> lane.number & 1) << i;
    const int shift = lane.has(Mod::B1) ? 8 : lane.has(Mod::B2) ? 16 : lane.has(Mod::B3) ? 24 : 0;
    const u32 mask = lane.bits(3) << shift;
    lane.put((lane.bits(2) & ~mask) | (flags << shift & mask));
}

inline void register_to_predicates(const Lane &lane) {
    const u32 flags = lane.bits(1) >> 8 * lane.in.values[1].byte;
    for (int i = 0; i < TRUE_PREDICATE; i++)
        if (lane.bits(2) >> i & 1) lane.warp.set_predicate(i, lane.number, flags >> i & 1);
}
