// One multiprocessor, cycle by cycle: four schedulers with their pipes, and the resident blocks.
//
// Warps obey the stall counts and scoreboards that ptxas wrote into each instruction.
#pragma once
#include <deque>
#include <span>
#include "execute.h"
#include "memory_system.h"

constexpr int SCHEDULERS = 4, MOST_WARPS = 64;
constexpr int QUEUE_DEPTH = 5;  // instructions that wait for a pipe of variable latency
constexpr int DISPATCH_CYCLES = 2, LSU_DISPATCH_CYCLES = 4, OPERAND_READ_CYCLES = 8;
constexpr int XU_LATENCY = 18, OTHER_LATENCY = 25, BRANCH_CYCLES = 10, BARRIER_CYCLES = 20;
constexpr double NEVER = 1e300;

// HEAVY_FMA multiplies integers and floats. From sm_86, LIGHT_FMA takes floats too.
enum Pipe { NO_PIPE, ALU, HALF, LIGHT_FMA, HEAVY_FMA, XU, FP64, LSU, PIPES };

struct Demand {
    Pipe pipe = NO_PIPE;
    double cycles = 0;

    bool is_queued() const { return pipe >= XU; }
};

// Which opcodes share a pipe was read from ptxas's schedules: neighbours on one pipe stall for two
// cycles, and on different pipes for one.
inline Demand demand_of(const Instruction &in, const Machine &machine) {
    if (in.is_uniform) return {};
    // clang-format off
    switch (in.opcode) {
    case MOV: case IADD3: case LEA: case LOP3: case PLOP3: case SHF: case PRMT: case SEL: case FSEL:
    case IMNMX: case IABS: case ISETP: case FSETP: case FSET: case FMNMX: case I2FP: case F2IP:
    case SGXT: case BMSK: case P2R: case R2P: case CS2R: case VOTE: case VABSDIFF4:
        return {ALU, 2};
    case FADD: case FMUL: case FFMA:
        return {LIGHT_FMA, 2};
    case IMAD: case IDP:
        return {HEAVY_FMA, in.has(Mod::WIDE) || in.has(Mod::HI) ? 4. : 2.};
    case HMNMX2:
        return {machine.has_light_fma ? ALU : HALF, 2};
    case HFMA2: case HADD2:
        return in.has(Mod::MMA) ? Demand{} : Demand{HALF, 2};
    case MUFU: case POPC: case FLO: case BREV: case FCHK:
        return {XU, 8};
    case I2F: case F2I: case F2F: case FRND:
        if (in.has(Mod::F64) && machine.float64_cycles > 8) return {FP64, machine.float64_cycles};
        return {XU, 8};
    case DADD: case DMUL: case DFMA: case DSETP:
        return {FP64, machine.float64_cycles};
    case LDG: case STG: case LDS: case STS: case LDL: case STL: case LD: case ST: case ATOMS:
    case SHFL:
        return {LSU, 0};
    default:
        return {};
    }
    // clang-format on
}

struct Scoreboard {
    double clear_at = 0;
    std::deque<double> history;  // for DEPBAR, which lets the last few stay pending

    void hold_until(double time) {
        history.push_back(clear_at = std::max(clear_at, time));
        if (history.size() > 64) history.pop_front();
    }

    double at_most_pending(size_t count) const {
        return history.size() > count ? history[history.size() - 1 - count] : 0;
    }
};

struct TimedWarp : Warp {
    int slot;
    double issued_at = 0, ready_at = 0, accesses_taken_at = 0;
    Scoreboard scoreboards[SCOREBOARDS];
};

// Room for one resident block.
struct Slot {
    Block block;
    vector<TimedWarp> warps;
    double free_at = 0;
    bool is_busy = false;
};

struct Scheduler {
    vector<TimedWarp *> warps;  // oldest first
    TimedWarp *last = nullptr;
    double pipe_free_at[PIPES] = {};
    double dequeued_at[PIPES][QUEUE_DEPTH] = {};
    u32 enqueued[PIPES] = {};

    double &next_place_in(Pipe pipe) { return dequeued_at[pipe][enqueued[pipe] % QUEUE_DEPTH]; }
};

class Multiprocessor {
  public:
    // `profile` has an entry for each instruction.
    Multiprocessor(Launch &launch, const Machine &machine, Counts &counts, Usage *profile)
        : launch(launch), machine(machine), counts(counts), profile(profile),
          memory(machine, counts), slots(machine.resident_blocks) {
        for (const Instruction &in : launch.code) demands.push_back(demand_of(in, machine));
        for (size_t i = 0; i < slots.size(); i++) {
            slots[i].warps.resize(launch.warps());
            for (TimedWarp &warp : slots[i].warps)
                warp.slot = i, slots[i].block.warps.push_back(&warp);
        }
    }

    void run(std::span<const u64> blocks) {
        waiting = blocks;
        while (!waiting.empty() || running) {
            next_event = NEVER;
            start_blocks();
            for (Scheduler &scheduler : schedulers) {
                TimedWarp *warp = chosen_by(scheduler);
                if (!warp) continue;
                issue(scheduler, *warp);
                next_event = now;
                if (!warp->active) settle(scheduler, *warp);
            }
            if (next_event == NEVER) throw std::runtime_error("no warp can ever issue");
            now = std::max(now + 1, ceil(next_event));
        }
        counts.cycles = std::max(now, memory.drained_at());
    }

  private:
    Launch &launch;
    const Machine &machine;
    Counts &counts;
    Usage *profile;
    MemorySystem memory;
    vector<Demand> demands;
    vector<Slot> slots;
    Scheduler schedulers[SCHEDULERS];
    std::span<const u64> waiting;
    int running = 0;
    double now = 0, next_event = 0;

    void start_blocks() {
        for (Slot &slot : slots) {
            if (slot.is_busy || waiting.empty()) continue;
            if (slot.free_at > now) {
                next_event = std::min(next_event, slot.free_at);
                continue;
            }
            slot.block.start(launch, waiting.front());
            waiting = waiting.subspan(1);
            slot.is_busy = true, running++;
            for (TimedWarp &warp : slot.warps) {
                warp.issued_at = warp.ready_at = now;
                const int place = warp.slot * launch.warps() + warp.number;
                schedulers[place % SCHEDULERS].warps.push_back(&warp);
            }
        }
    }

    // The last warp while it can issue, else the oldest that can.
    TimedWarp *chosen_by(Scheduler &scheduler) {
        TimedWarp *last = scheduler.last;
        if (last && last->active && earliest_issue(scheduler, *last) <= now) return last;
        for (TimedWarp *warp : scheduler.warps) {
            if (!warp->active) continue;
            const double earliest = earliest_issue(scheduler, *warp);
            if (earliest <= now) return warp;
            next_event = std::min(next_event, earliest);
        }
        return nullptr;
    }

    double earliest_issue(Scheduler &scheduler, const TimedWarp &warp) const {
        const Instruction &in = launch.code[warp.pc];
        double time = warp.ready_at;
        for (int i = 0; i < SCOREBOARDS; i++)
            if (in.awaited >> i & 1) time = std::max(time, warp.scoreboards[i].clear_at);
        if (in.opcode == DEPBAR) {
            const Scoreboard &scoreboard = warp.scoreboards[in.operands[0].index];
            time = std::max(time, scoreboard.at_most_pending(in.operands[1].value));
        }
        const Demand demand = demands[warp.pc];
        if (demand.is_queued()) return std::max(time, scheduler.next_place_in(demand.pipe));
        const double *free_at = scheduler.pipe_free_at;
        if (demand.pipe != LIGHT_FMA) return std::max(time, free_at[demand.pipe]);
        const double light_free_at = machine.has_light_fma ? free_at[LIGHT_FMA] : NEVER;
        return std::max(time, std::min(light_free_at, free_at[HEAVY_FMA]));
    }

    void count(u32 pc) {
        double *const totals[PIPES] = {nullptr,
                                       &counts.alu_cycles,
                                       &counts.half_cycles,
                                       &counts.float_cycles,
                                       &counts.integer_product_cycles,
                                       &counts.xu_cycles,
                                       &counts.float64_cycles};
        if (double *total = totals[demands[pc].pipe]) *total += demands[pc].cycles;
        counts.instructions++, profile[pc].issues++;
    }

    void issue(Scheduler &scheduler, TimedWarp &warp) {
        const u32 pc = warp.pc;
        const Instruction &in = launch.code[pc];
        step(warp);
        count(pc);
        profile[pc].waited_cycles += now - warp.issued_at;
        warp.issued_at = now;

        auto [pipe, cycles] = demands[pc];
        double *free_at = scheduler.pipe_free_at;
        double start = now + DISPATCH_CYCLES, done = now + OTHER_LATENCY;
        if (demands[pc].is_queued()) {
            start = std::max(start, free_at[pipe]);
            done = start + std::max<double>(cycles, XU_LATENCY);
            if (pipe == LSU) {
                const int owner = warp.slot * MOST_WARPS + warp.number;
                const auto service = memory.serve(in, warp.access, owner, start);
                start = service.start, done = service.done, cycles = LSU_DISPATCH_CYCLES;
                warp.accesses_taken_at = service.start + service.cycles;
                profile[pc].lsu_cycles += service.cycles;
            }
            free_at[pipe] = start + cycles;
            scheduler.next_place_in(pipe) = start;
            scheduler.enqueued[pipe]++;
        } else if (pipe != NO_PIPE) {
            if (pipe == LIGHT_FMA && (!machine.has_light_fma || free_at[pipe] > now))
                pipe = HEAVY_FMA;
            free_at[pipe] = now + cycles;
        }
        if (in.write_scoreboard < SCOREBOARDS)
            warp.scoreboards[in.write_scoreboard].hold_until(done);
        if (in.read_scoreboard < SCOREBOARDS)
            warp.scoreboards[in.read_scoreboard].hold_until(start + OPERAND_READ_CYCLES);
        const bool has_jumped = warp.active && warp.pc != pc + 1;
        warp.ready_at = now + std::max(in.stall, has_jumped ? BRANCH_CYCLES : 1);
        scheduler.last = &warp;
    }

    // After a warp has exited or reached a barrier.
    void settle(Scheduler &scheduler, TimedWarp &stopped) {
        Slot &slot = slots[stopped.slot];
        if (!stopped.alive) std::erase(scheduler.warps, &stopped), scheduler.last = nullptr;
        double drained_at = now;
        bool is_over = true;
        for (const TimedWarp &warp : slot.warps) {
            drained_at = std::max(drained_at, warp.accesses_taken_at);
            is_over &= !warp.alive;
        }
        if (is_over) {
            slot.is_busy = false, running--;
            slot.free_at = drained_at + machine.turnover;
        } else if (slot.block.pass_barrier()) {
            for (TimedWarp &warp : slot.warps) warp.ready_at = drained_at + BARRIER_CYCLES;
        }
    }
};
