// One lane's view of an instruction. Value 0 is usually the target, and the others are sources.
#pragma once
#include "warp.h"

struct Lane {
    Warp &warp;
    const Instruction &in;
    const int number;

    bool has(Mod modifier) const { return in.has(modifier); }

    u32 bits(int i, int word = 0) const { return warp.bits(in.values[i], number, word); }
    u64 bits64(int i) const { return warp.bits64(in.values[i], number); }
    bool test(int i) const { return warp.lanes_with(in.predicates[i]) >> number & 1; }
    bool last_test() const { return test(in.predicates.size() - 1); }

    // With its sign or inversion. Negating zero carries into bit 32, as in the adder.
    u64 addend(int i, u32 value) const {
        return in.values[i].negates ? u64(~value) + 1 : in.values[i].inverts ? ~value : value;
    }
    u64 addend(int i) const { return addend(i, bits(i)); }
    u32 integer(int i) const { return addend(i); }

    u32 float_bits(int i) const {
        const Operand &operand = in.values[i];
        return (bits(i) & ~(u32(operand.is_absolute) << 31)) ^ u32(operand.negates) << 31;
    }

    float flushed(float value) const {
        const bool flushes = has(Mod::FTZ) && std::fpclassify(value) == FP_SUBNORMAL;
        return flushes ? std::copysign(0.f, value) : value;
    }

    float real(int i) const { return flushed(bit_cast<float>(float_bits(i))); }

    double real64(int i) const {
        const Operand &operand = in.values[i];
        return with_sign(i, operand.kind == Operand::REAL ? operand.real
                                                          : bit_cast<double>(bits64(i)));
    }

    double half(int i, int which) const {
        if (contains(in.values[i].text, "H0_H0")) which = 0;
        if (contains(in.values[i].text, "H1_H1")) which = 1;
        return with_sign(i, bit_cast<_Float16>(u16(bits(i) >> 16 * which)));
    }

    void put(u32 value, int word = 0) const { warp.put(in.values[0], number, value, word); }
    void put64(u64 value) const { put(value), put(value >> 32, 1); }
    void put_real64(double value) const { put64(bit_cast<u64>(value)); }
    void set(int i, bool value) const { warp.set(in.predicates[i], number, value); }

    // Rounds to float32 in the instruction's direction.
    void put_real(double exact) const {
        float value = exact;
        if ((has(Mod::RP) && value < exact) || (has(Mod::RM) && value > exact) ||
            (has(Mod::RZ) && fabs(value) > fabs(exact)))
            value = nextafterf(value, value < exact ? INFINITY : -INFINITY);
        if (has(Mod::SAT)) value = value > 0 ? std::min(value, 1.f) : 0;
        put(bit_cast<u32>(flushed(value)));
    }

    void set_carry(bool carry) const {
        if (in.operands[1].is_predicate()) set(0, carry);
    }

    template <class T> bool compares(T a, T b) const {
        return in.comparison >> (a < b ? 0 : a == b ? 1 : a > b ? 2 : 3) & 1;
    }

    // Sets the outcome and its opposite, each joined with a third predicate.
    void set_outcome(bool outcome) const {
        const bool other = test(2);
        const auto joined = [&](bool own) {
            return has(Mod::AND) ? own && other : has(Mod::OR) ? own || other : own != other;
        };
        set(0, joined(outcome)), set(1, joined(!outcome));
    }

  private:
    double with_sign(int i, double value) const {
        if (in.values[i].is_absolute) value = fabs(value);
        return in.values[i].negates ? -value : value;
    }
};
