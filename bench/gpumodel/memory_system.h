// One multiprocessor's load/store unit and L1, with its shares of the L2 and the DRAM.
//
// Times are in cycles. `Machine` and `Counts` are declared in native.py. Change a constant here
// only for a published measurement: docs/gpu-model.md lists those that they were checked against.
#pragma once
#include <list>
#include <unordered_map>
#include "warp.h"

constexpr int SECTOR_BYTES = 32, LINE_SECTORS = 4, BANKS = 32, WAVEFRONT_BYTES = 128;
constexpr int SHARED_LATENCY = 23, L1_LATENCY = 33;
constexpr int ISSUE_TO_UNIT = 4;      // of those latencies, what passes before the unit's work ends
constexpr double PORT_BYTES = 64;     // a cycle, from the L2 into one multiprocessor
constexpr double BURST_CYCLES = 500;  // how much unused bandwidth can be made up for
constexpr double STORE_BACKLOG = 1000;  // of queued traffic, beyond which stores wait
// The latency that a saturated DRAM adds, and how long it remembers its load. Fitted to gpu-stream.
constexpr double LOADED_LATENCY = 350, LOAD_MEMORY = 2000;
constexpr double GOLDEN_RATIO = 0.6180339887;

struct Wavefronts {
    int needed = 0, without_conflicts = 0;
};

// 8-byte accesses go by half warps and 16-byte ones by quarters, unless neighbouring lanes agree.
inline int lanes_a_wavefront(const Access &access, int bytes) {
    if (bytes <= 4) return LANES;
    for (int distance : {1, 2}) {
        bool agree = true;
        EACH_LANE(access.lanes) {
            if (access.lanes >> (lane ^ distance) & 1)
                agree &= access.addresses[lane] == access.addresses[lane ^ distance];
        }
        if (agree) return 2 * WAVEFRONT_BYTES / bytes;
    }
    return WAVEFRONT_BYTES / bytes;
}

// Lanes that read one word share it, but atomics on it take turns.
inline Wavefronts wavefronts_of(const Access &access, int bytes, bool shares_words) {
    const int group = lanes_a_wavefront(access, bytes);
    Wavefronts wavefronts;
    for (int first = 0; first < LANES; first += group) {
        u64 words[BANKS][LANES];
        int counts[BANKS] = {};
        EACH_LANE(access.lanes & (~0u >> (LANES - group)) << first) {
            const u64 word = access.addresses[lane] / 4;
            u64 *seen = words[word % BANKS];
            int &count = counts[word % BANKS];
            if (!shares_words || std::find(seen, seen + count, word) == seen + count)
                seen[count++] = word;
        }
        const int busiest = *std::max_element(counts, counts + BANKS);
        wavefronts.needed += busiest;
        wavefronts.without_conflicts += busiest > 0;
    }
    return wavefronts;
}

// Keeps the lines that were used last.
class Cache {
  public:
    static constexpr double ABSENT = -1;

    explicit Cache(size_t bytes) : capacity(bytes / (LINE_SECTORS * SECTOR_BYTES)) {}

    double &arrival_of(u64 sector) {
        const auto [found, is_new] = index.try_emplace(sector / LINE_SECTORS);
        if (is_new) found->second = lines.insert(lines.begin(), Line{sector / LINE_SECTORS});
        else lines.splice(lines.begin(), lines, found->second);
        if (lines.size() > capacity) index.erase(lines.back().tag), lines.pop_back();
        return lines.front().arrivals[sector % LINE_SECTORS];
    }

  private:
    struct Line {
        u64 tag;
        double arrivals[LINE_SECTORS] = {ABSENT, ABSENT, ABSENT, ABSENT};
    };
    size_t capacity;
    std::list<Line> lines;
    std::unordered_map<u64, std::list<Line>::iterator> index;
};

// A queue with a fixed bandwidth.
struct Channel {
    double bytes_a_cycle, free_at = 0;

    double cycles_for(double sectors) const { return sectors * SECTOR_BYTES / bytes_a_cycle; }

    double pass(double at, double sectors) {
        free_at = std::max(free_at, at - BURST_CYCLES) + cycles_for(sectors);
        return std::max(free_at, at);
    }
};

class MemorySystem {
  public:
    struct Service {
        double start, cycles,
            done;  // when the unit took it, for how long, and the result's arrival
    };

    MemorySystem(const Machine &machine, Counts &counts)
        : machine(machine), counts(counts), l1(machine.l1_bytes), l2{machine.l2_bytes_a_cycle},
          dram{machine.dram_bytes_a_cycle} {}

    double drained_at() const { return std::max({unit_free_at, l2.free_at, dram.free_at}); }

    // `owner` is a number that no other resident warp has.
    Service serve(const Instruction &in, Access &access, int owner, double at) {
        Service service{std::max(at, unit_free_at), 1, 0};
        if (access.space == Access::LOCAL) interleave(access, in.bytes, owner);
        if (access.space == Access::SHARED) use_banks(in, access, service);
        else if (access.space != Access::NONE && in.stores()) write(in, access, service);
        else if (access.space != Access::NONE) read(in, access, service);
        service.cycles = std::max(service.cycles, machine.least_access_cycles);
        counts.lsu_cycles += service.cycles;
        unit_free_at = service.start + service.cycles;
        const bool is_shared = access.space == Access::SHARED || in.opcode == SHFL;
        const int latency = (is_shared ? SHARED_LATENCY : L1_LATENCY) - ISSUE_TO_UNIT;
        service.done = std::max(service.done, unit_free_at + latency);
        return service;
    }

  private:
    const Machine &machine;
    Counts &counts;
    Cache l1;
    Channel l2, dram;
    double unit_free_at = 0, port_free_at = 0, dram_load = 0, dram_load_at = 0, lottery = 0;

    // A warp's local words lie side by side, as in hardware.
    static void interleave(Access &access, int bytes, int owner) {
        EACH_LANE(access.lanes) {
            u64 &address = access.addresses[lane];
            address =
                (u64(owner + 1) << 24) + address / 4 * WAVEFRONT_BYTES + lane * std::max(4, bytes);
        }
    }

    void use_banks(const Instruction &in, const Access &access, Service &service) {
        const bool is_atomic = in.opcode == ATOMS;
        const Wavefronts wavefronts =
            wavefronts_of(access, in.bytes, !is_atomic || in.has(Mod::POPC));
        counts.shared_wavefronts += wavefronts.needed;
        counts.least_shared_wavefronts += wavefronts.without_conflicts;
        service.cycles = wavefronts.needed * (is_atomic ? 2 : machine.wavefront_cycles);
    }

    struct Touched {
        int sectors = 0, lines = 0;
    };

    // Calls visit(sector, is_cold) in order. An even share of the lines is not yet in the L2.
    Touched each_sector(const Access &access, auto visit) {
        u64 sectors[LANES], *end = sectors;
        EACH_LANE(access.lanes) { *end++ = access.addresses[lane] / SECTOR_BYTES; }
        std::sort(sectors, end);
        Touched touched{int(std::unique(sectors, end) - sectors)};
        for (int i = 0; i < touched.sectors; i++) {
            if (i == 0 || sectors[i] / LINE_SECTORS != sectors[i - 1] / LINE_SECTORS) {
                touched.lines++;
                lottery = fmod(lottery + GOLDEN_RATIO, 1);
            }
            visit(sectors[i], lottery < machine.dram_share_of_reads);
        }
        return touched;
    }

    double pass_dram(double at, double sectors) {
        if (at > dram_load_at)
            dram_load *= exp((dram_load_at - at) / LOAD_MEMORY), dram_load_at = at;
        dram_load += dram.cycles_for(sectors) / LOAD_MEMORY;
        return std::max(dram.pass(at, sectors), at + LOADED_LATENCY * std::min(dram_load, 1.));
    }

    void write(const Instruction &in, const Access &access, Service &service) {
        service.start = std::max(service.start, std::max(l2.free_at, dram.free_at) - STORE_BACKLOG);
        const Touched touched = each_sector(access, [&](u64 sector, bool) {
            l2.pass(service.start, 1);
            if (access.space == Access::GLOBAL)
                pass_dram(service.start, machine.dram_share_of_writes);
            else l1.arrival_of(sector) = service.start;
        });
        counts.l2_writes += touched.sectors;
        service.cycles = std::max<double>(touched.lines, touched.sectors / 2.);
    }

    void read(const Instruction &in, const Access &access, Service &service) {
        int misses = 0;
        const Touched touched = each_sector(access, [&](u64 sector, bool is_cold) {
            double &arrival = l1.arrival_of(sector);
            if (arrival == Cache::ABSENT) {
                misses++;
                arrival = fetch(service.start, is_cold && access.space == Access::GLOBAL);
            }
            service.done = std::max(service.done, arrival);
        });
        counts.l2_reads += misses;
        const double reading =
            wavefronts_of(access, in.bytes, true).needed * machine.wavefront_cycles;
        // The L1 looks up four lines a cycle, and takes in a line a cycle.
        service.cycles = std::max(reading, touched.lines / 4.) + double(misses) / LINE_SECTORS;
    }

    double fetch(double at, bool from_dram) {
        port_free_at = std::max(port_free_at, at) + SECTOR_BYTES / PORT_BYTES;
        const double arrival = std::max(port_free_at, l2.pass(at, 1)) + machine.l2_latency;
        if (!from_dram) return arrival;
        return std::max(arrival, std::max(port_free_at, pass_dram(at, 1)) + machine.dram_latency);
    }
};
