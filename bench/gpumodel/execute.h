// Executes a warp's next instruction. An unknown one is an error.
#pragma once
#include "floats.h"
#include "integers.h"

inline void load(const Lane &lane, const u8 *from) {
    u32 words[4] = {};
    memcpy(words, from, lane.in.bytes);
    if (lane.has(Mod::S8)) words[0] = int8_t(words[0]);
    if (lane.has(Mod::S16)) words[0] = int16_t(words[0]);
    for (int i = 0; 4 * i < lane.in.bytes; i++) lane.put(words[i], i);
}

inline void store(const Lane &lane) {
    u32 words[4];
    for (int i = 0; 4 * i < lane.in.bytes; i++) words[i] = lane.bits(1, i);
    memcpy(lane.warp.locate(lane.in, lane.in.values[0], lane.number), words, lane.in.bytes);
}

inline void shared_atomic(const Lane &lane) {
    u8 *cell = lane.warp.locate(lane.in, lane.in.values[1], lane.number);
    u32 old, changed;
    memcpy(&old, cell, 4);
    if (lane.has(Mod::POPC)) changed = old + 1;
    else if (lane.has(Mod::ADD)) changed = old + lane.bits(2);
    else if (lane.has(Mod::OR)) changed = old | lane.bits(2);
    else lane.in.refuse();
    memcpy(cell, &changed, 4);
    lane.put(old);
}

inline void execute_in_lane(const Lane &lane) {
    const Instruction &in = lane.in;
    Warp &warp = lane.warp;
    switch (in.opcode) {
    case MOV:
    case R2UR: return lane.put(lane.bits(1));
    case IADD3: return add_three(lane);
    case IMAD: return multiply_add(lane);
    case LEA: return shift_add(lane);
    case LOP3: return logic(lane);
    case PLOP3: return predicate_logic(lane);
    case SHF: return funnel_shift(lane);
    case PRMT: return permute_bytes(lane);
    case SEL:
    case FSEL: return choose(lane);
    case IMNMX: return integer_extreme(lane);
    case IABS: return lane.put(std::abs(s64(s32(lane.bits(1)))));
    case IDP: return dot_product(lane);
    case VABSDIFF4: return byte_distances(lane);
    case ISETP: return compare_integers(lane);
    case POPC: return lane.put(std::popcount(lane.integer(1)));
    case FLO: return find_leading_one(lane);
    case BREV: return reverse_bits(lane);
    case SGXT: return extend_sign(lane);
    case BMSK: return bit_mask(lane);
    case P2R: return predicates_to_register(lane);
    case R2P: return register_to_predicates(lane);
    case B2R: return lane.set(0, warp.block->last_vote);

    case FSETP: return lane.set_outcome(lane.compares(lane.real(0), lane.real(1)));
    case DSETP: return lane.set_outcome(lane.compares(lane.real64(0), lane.real64(1)));
    case FSET: return lane.put_real(lane.compares(lane.real(1), lane.real(2)) && lane.test(0));
    case FMNMX: return float_extreme(lane);
    case HMNMX2: return half_extremes(lane);
    case HFMA2:
    case HADD2: return half_arithmetic(lane);
    case FADD: return lane.put_real(double(lane.real(1)) + lane.real(2));
    case FMUL: return float_product(lane);
    case FFMA: return float_multiply_add(lane);
    case DADD: return lane.put_real64(lane.real64(1) + lane.real64(2));
    case DMUL: return lane.put_real64(lane.real64(1) * lane.real64(2));
    case DFMA: return lane.put_real64(fma(lane.real64(1), lane.real64(2), lane.real64(3)));
    case MUFU: return special_function(lane);
    case FCHK: return check_division(lane);
    case I2F:
    case I2FP: return integer_to_float(lane);
    case F2I: return float_to_integer(lane);
    case F2IP: return floats_to_bytes(lane);
    case F2F: return change_precision(lane);
    case FRND: return round_to_whole(lane);

    case CS2R:
        if (!in.name.ends_with(".32")) lane.put(0, 1);
        [[fallthrough]];
    case S2R:
    case S2UR: return lane.put(warp.special_register(in.values[1].text, lane.number));
    case LDC: return load(lane, warp.constant(in.values[1], lane.number));
    case LDG:
    case LDS:
    case LDL:
    case LD: return load(lane, warp.locate(in, in.values[1], lane.number));
    case STG:
    case STS:
    case STL:
    case ST: return store(lane);
    case ATOMS: return shared_atomic(lane);
    case NOP:
    case YIELD:
    case DEPBAR: return;
    default: in.refuse();
    }
}

inline void shuffle(Warp &warp, const Instruction &in, u32 lanes) {
    u32 offered[LANES];
    for (int lane = 0; lane < LANES; lane++) offered[lane] = warp.bits(in.values[1], lane);
    EACH_LANE(lanes) {
        const Lane own{warp, in, int(lane)};
        const int operand = own.bits(2) % LANES, segment = own.bits(3) >> 8 & 31;
        const int limit = (lane & segment) | (own.bits(3) & 31 & ~segment);
        int from = (lane & segment) | (operand & ~segment);
        if (in.has(Mod::UP)) from = int(lane) - operand;
        if (in.has(Mod::DOWN)) from = lane + operand;
        if (in.has(Mod::BFLY)) from = lane ^ operand;
        const bool is_in_range = in.has(Mod::UP) ? from >= limit : from <= limit;
        own.put(offered[is_in_range ? from : lane]);
        own.set(0, is_in_range);
    }
}

inline void vote(Warp &warp, const Instruction &in, u32 lanes) {
    const u32 ayes = warp.lanes_with(in.predicates[1]) & lanes;
    bool outcome = ayes != 0;
    if (in.has(Mod::ALL)) outcome = ayes == lanes;
    if (in.comparison == EQUAL) outcome = ayes == 0 || ayes == lanes;
    EACH_LANE(lanes) {
        if (!in.values.empty()) warp.put(in.values[0], lane, ayes);
        warp.set(in.predicates[0], lane, outcome);
    }
}

inline void reduce_across_lanes(Warp &warp, const Instruction &in, u32 lanes) {
    if (!in.has(Mod::SUM) && !in.has(Mod::OR) && !in.has(Mod::MIN)) in.refuse();
    const u32 sign = in.has(Mod::S32) ? 1u << 31 : 0;
    u32 total = in.has(Mod::MIN) ? ~sign : 0;
    EACH_LANE(lanes) {
        const u32 value = warp.bits(in.values[1], lane);
        if (in.has(Mod::MIN)) total = std::min(total ^ sign, value ^ sign) ^ sign;
        else total = in.has(Mod::SUM) ? total + value : total | value;
    }
    if (lanes) warp.put(in.values[0], 0, total);
}

inline void move_convergence_mask(Warp &warp, const Instruction &in, u32 lanes) {
    u32 *masks = warp.registers.convergence;
    if (in.values[0].kind == Operand::REGISTER) {
        EACH_LANE(lanes) warp.put(in.values[0], lane, masks[in.values[1].index]);
        if (in.has(Mod::CLEAR)) masks[in.values[1].index] = 0;
    } else if (lanes) masks[in.values[0].index] = warp.bits(in.values[1], std::countr_zero(lanes));
}

inline void step(Warp &warp) {
    const Instruction &in = warp.launch->code.at(warp.pc);
    const u32 guarded = warp.active & warp.lanes_with(in.guard);
    const u32 lanes = in.is_uniform ? guarded & -guarded : guarded;
    // Control flow can have a condition beside its guard.
    const auto chosen = [&] {
        return in.predicates.empty() ? lanes : lanes & warp.lanes_with(in.predicates[0]);
    };
    const auto target = [&] { return in.values.back().value / INSTRUCTION_BYTES; };
    const bool is_converged = warp.active == warp.alive;
    warp.access.space = Access::NONE, warp.access.lanes = 0;

    switch (in.opcode) {
    case BRA: {
        const bool is_ruled_out = (in.has(Mod::DIV) && is_converged) ||
                                  (in.has(Mod::CONV) && !is_converged) ||
                                  (in.has(Mod::U) && chosen() != warp.active);
        return warp.branch(is_ruled_out ? 0 : chosen(), target());
    }
    case CALL: return warp.branch(lanes, target());
    case RET:
        EACH_LANE(warp.active) {
            const u32 caller = warp.bits(in.values[0], lane) / INSTRUCTION_BYTES;
            warp.lane_pcs[lane] = lanes >> lane & 1 ? caller : warp.pc + 1;
        }
        return warp.regroup();
    case EXIT:
        if (!chosen()) break;
        warp.alive &= ~chosen();
        return warp.part(0, 0);
    case BSYNC:
    case WARPSYNC:
        if (is_converged || !lanes) break;
        warp.converging |= lanes;
        return warp.part(lanes, warp.pc);
    case BAR:
        if (!in.predicates.empty() && !in.has(Mod::OR)) in.refuse();
        if (!in.predicates.empty() && chosen()) warp.block->any_voted = true;
        warp.at_barrier |= lanes;
        return warp.part(0, 0);
    case BSSY: warp.registers.convergence[in.operands[0].index] = lanes; break;
    case BREAK: warp.registers.convergence[in.values[0].index] &= ~chosen(); break;
    case BMOV: move_convergence_mask(warp, in, lanes); break;
    case SHFL: shuffle(warp, in, lanes); break;
    case VOTE:
    case VOTEU: vote(warp, in, lanes); break;
    case REDUX: reduce_across_lanes(warp, in, lanes); break;
    default: EACH_LANE(lanes) execute_in_lane({warp, in, int(lane)});
    }
    warp.pc++;
}
