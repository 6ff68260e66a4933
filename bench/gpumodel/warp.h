// The state of a launch, its blocks and their warps: registers, addresses and control flow.
#pragma once
#include "instruction.h"

using std::bit_cast;

constexpr int LANES = 32;
// Generic addresses of shared and local memory, which the kernel reads from its constant bank.
constexpr u64 SHARED_WINDOW = 0x7ff1ull << 48, LOCAL_WINDOW = 0x7ff2ull << 48;
constexpr u32 LOCAL_BYTES = 16384;  // of a thread

#define EACH_LANE(mask)                                                                            \
    for (u32 rest = (mask), lane; rest && (lane = std::countr_zero(rest), true); rest &= rest - 1)

struct Array {
    u64 start, bytes;
    bool is_read = false, is_written = false;
};

struct Launch {
    vector<Instruction> code;
    vector<u8> constant_banks[5];
    u32 grid[3], block[3], shared_bytes;
    vector<Array> arrays;

    int threads() const { return block[0] * block[1] * block[2]; }
    int warps() const { return (threads() + LANES - 1) / LANES; }
    u64 blocks() const { return u64(grid[0]) * grid[1] * grid[2]; }
};

struct Warp;

struct Block {
    u32 index[3];
    vector<u8> shared;
    vector<Warp *> warps;
    bool any_voted = false, last_vote = false;  // of __syncthreads_or

    void start(Launch &launch, u64 number);
    bool pass_barrier();
};

// What the last instruction did to memory.
struct Access {
    enum Space { NONE, GLOBAL, SHARED, LOCAL } space = NONE;
    u32 lanes = 0;
    u64 addresses[LANES];
};

struct Registers {
    u32 general[ZERO_REGISTER + 2][LANES], uniform[ZERO_UNIFORM + 2];
    u32 predicates[8], uniform_predicates[8];  // a bit for each lane
    u32 convergence[16];                       // the lanes that a BSYNC waits for
};

struct Warp {
    Launch *launch;
    Block *block;
    int number;
    Registers registers;
    vector<u8> local;
    Access access;
    u32 pc, lane_pcs[LANES];  // indices of instructions; `active` lanes are at `pc`
    u32 active, alive, converging, at_barrier;

    void start(Launch &own_launch, Block &own_block, int own_number) {
        launch = &own_launch, block = &own_block, number = own_number;
        registers = {};
        registers.predicates[TRUE_PREDICATE] = registers.uniform_predicates[TRUE_PREDICATE] = ~0u;
        active = alive = ~0u >> (LANES - std::min(LANES, launch->threads() - LANES * number));
        pc = converging = at_barrier = 0;
    }

    const u8 *constant(const Operand &operand, int lane) const {
        const u32 offset = operand.value + registers.general[operand.index][lane] +
                           registers.uniform[operand.uniform];
        return &launch->constant_banks[operand.bank].at(offset);
    }

    u32 bits(const Operand &operand, int lane, int word = 0) const {
        switch (operand.kind) {
        case Operand::REGISTER:
            return operand.index == ZERO_REGISTER ? 0
                                                  : registers.general[operand.index + word][lane];
        case Operand::UNIFORM:
            return operand.index == ZERO_UNIFORM ? 0 : registers.uniform[operand.index + word];
        case Operand::INTEGER: return operand.value >> 32 * word;
        case Operand::REAL: return bit_cast<u32>(float(operand.real));
        case Operand::CONSTANT: {
            u32 value;
            memcpy(&value, constant(operand, lane) + 4 * word, 4);
            return value;
        }
        default: return 0;
        }
    }

    u64 bits64(const Operand &operand, int lane) const {
        return bits(operand, lane) | u64(bits(operand, lane, 1)) << 32;
    }

    u32 lanes_with(const Operand &predicate) const {
        const u32 *file = predicate.kind == Operand::PREDICATE ? registers.predicates
                                                               : registers.uniform_predicates;
        return predicate.inverts ? ~file[predicate.index] : file[predicate.index];
    }

    void put(const Operand &target, int lane, u32 value, int word = 0) {
        if (target.kind == Operand::REGISTER && target.index != ZERO_REGISTER)
            registers.general[target.index + word][lane] = value;
        if (target.kind == Operand::UNIFORM && target.index != ZERO_UNIFORM)
            registers.uniform[target.index + word] = value;
    }

    void set_predicate(int index, int lane, bool value) {
        u32 &lanes = registers.predicates[index];
        lanes = (lanes & ~(1u << lane)) | u32(value) << lane;
    }

    void set(const Operand &predicate, int lane, bool value) {
        if (predicate.index == TRUE_PREDICATE) return;
        if (predicate.kind == Operand::PREDICATE) set_predicate(predicate.index, lane, value);
        else registers.uniform_predicates[predicate.index] = value ? ~0u : 0;
    }

    u32 special_register(const string &name, int lane) const {
        const u32 thread = LANES * number + lane, *sides = launch->block;
        const u32 ids[] = {thread % sides[0], thread / sides[0] % sides[1],
                           thread / sides[0] / sides[1]};
        if (name.starts_with("SR_TID.")) return ids[name.back() - 'X'];
        if (name.starts_with("SR_CTAID.")) return block->index[name.back() - 'X'];
        if (name == "SR_LANEID") return lane;
        if (name == "SR_LTMASK") return (1u << lane) - 1;
        if (name == "SRZ") return 0;
        throw std::runtime_error("unknown special register: " + name);
    }

    // Finds a lane's bytes, and notes the access.
    u8 *locate(const Instruction &in, const Operand &operand, int lane) {
        const bool is_long =
            in.opcode == LDG || in.opcode == STG || in.opcode == LD || in.opcode == ST;
        u64 address = is_long ? long_address(operand, lane) : short_address(operand, lane);
        const u64 window = address >> 48 << 48;
        if (in.opcode == LDL || in.opcode == STL || window == LOCAL_WINDOW)
            access.space = Access::LOCAL;
        else if (!is_long || window == SHARED_WINDOW) access.space = Access::SHARED;
        else access.space = Access::GLOBAL;
        if (access.space != Access::GLOBAL) address &= 0xFFFFFF;
        access.lanes |= 1u << lane;
        access.addresses[lane] = address;
        if (address % in.bytes) throw std::runtime_error("misaligned access: " + in.text);

        if (access.space == Access::SHARED && address + in.bytes <= block->shared.size())
            return &block->shared[address];
        if (access.space == Access::LOCAL && address < LOCAL_BYTES) {
            local.resize(LANES * LOCAL_BYTES);
            return &local[lane * LOCAL_BYTES + address];
        }
        for (Array &array : launch->arrays) {
            if (address - array.start >= array.bytes) continue;
            (in.stores() ? array.is_written : array.is_read) = true;
            return reinterpret_cast<u8 *>(address);
        }
        throw std::runtime_error("access out of bounds: " + in.text);
    }

    void branch(u32 lanes, u32 target) {
        if (lanes == active) pc = target;
        else if (!lanes) pc++;
        else part(lanes, target);
    }

    // `lanes` go to the target, and the other active ones to the next instruction.
    void part(u32 lanes, u32 target) {
        EACH_LANE(active) lane_pcs[lane] = lanes >> lane & 1 ? target : pc + 1;
        regroup();
    }

    // Parted lanes take turns, earliest code first, and meet at BSYNC, WARPSYNC and BAR.
    void regroup() {
        for (u32 waiting = converging; waiting;) {
            const int first = std::countr_zero(waiting);
            const Instruction &in = launch->code[lane_pcs[first]];
            const u32 expected = in.opcode == BSYNC ? registers.convergence[in.operands[0].index]
                                                    : bits(in.operands[0], first);
            u32 met = 0;
            EACH_LANE(waiting) {
                const bool both_sync_warp =
                    in.opcode == WARPSYNC && launch->code[lane_pcs[lane]].opcode == WARPSYNC;
                if (lane_pcs[lane] == lane_pcs[first] || both_sync_warp) met |= 1u << lane;
            }
            if (!(expected & alive & ~met)) {
                converging &= ~met;
                EACH_LANE(met) lane_pcs[lane]++;
            }
            waiting &= ~met;
        }
        active = 0, pc = ~0u;
        EACH_LANE(alive & ~converging & ~at_barrier) {
            if (lane_pcs[lane] < pc) pc = lane_pcs[lane], active = 0;
            if (lane_pcs[lane] == pc) active |= 1u << lane;
        }
    }

  private:
    u32 short_address(const Operand &operand, int lane) const {
        return operand.value + registers.general[operand.index][lane] * operand.scale +
               registers.uniform[operand.uniform];
    }

    u64 long_address(const Operand &operand, int lane) const {
        u64 address = operand.value + registers.general[operand.index][lane];
        if (operand.index != ZERO_REGISTER && !operand.has_narrow_base)
            address += u64(registers.general[operand.index + 1][lane]) << 32;
        if (operand.uniform != ZERO_UNIFORM)
            address += registers.uniform[operand.uniform] |
                       u64(registers.uniform[operand.uniform + 1]) << 32;
        return address;
    }
};

inline void Block::start(Launch &launch, u64 number) {
    index[0] = number % launch.grid[0];
    index[1] = number / launch.grid[0] % launch.grid[1];
    index[2] = number / launch.grid[0] / launch.grid[1];
    shared.assign(launch.shared_bytes + 16, 0xCD);  // ptxas may widen the last load to 16 bytes
    any_voted = false;
    for (size_t i = 0; i < warps.size(); i++) warps[i]->start(launch, *this, i);
}

// Releases the warps once none can run. False if that is not yet so, or if all have exited.
inline bool Block::pass_barrier() {
    bool any_waits = false;
    for (const Warp *warp : warps) {
        if (warp->active) return false;
        if (warp->alive != warp->at_barrier) throw std::runtime_error("deadlock");
        any_waits |= warp->alive;
    }
    last_vote = any_voted, any_voted = false;
    for (Warp *warp : warps) warp->at_barrier = 0, warp->regroup();
    return any_waits;
}
