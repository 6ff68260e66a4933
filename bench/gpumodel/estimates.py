"""From a sample of a launch's blocks on one multiprocessor, to the whole launch's time."""

from __future__ import annotations

import math
from typing import NamedTuple

from gpufilter._integers import ceil_div, round_up

from . import native
from .devices import Architecture, Device
from .machine_code import MachineCode
from .native import Counts, Machine, Usage

SECTOR_BYTES = 32
_SCHEDULERS = 4
_LANE_REGISTERS = 512  # of one scheduler
# Warp instructions to simulate, unless two waves take more. It trades time for a fairer sample.
_BUDGET = 400_000
_GOLDEN_RATIO = 0.6180339887


class Estimate(NamedTuple):
    """Modelled, never measured, and without the cost of launching."""

    kernel: str
    code: MachineCode
    seconds: float
    bounds: dict[str, float]  # the seconds that each resource alone would take
    counts: Counts  # of the whole grid
    resident_warps: int
    waves: float
    profile: list[Usage]  # of each instruction


def estimate(
    device: Device, kernel: str, code: MachineCode, blocks: int, threads: int, shared_bytes: int
) -> Estimate:
    """Of the launch that `native` holds."""
    warps = ceil_div(threads, 32)
    machine = _machine(device, code.registers, warps, shared_bytes)
    resident = int(machine.resident_blocks)
    busiest = ceil_div(blocks, device.multiprocessors)

    # A first wave shows which arrays are touched, and how often. Each crosses the DRAM's bus once.
    sampled = min(busiest, resident)
    counts, profile = native.simulate(machine, _sample(sampled, blocks), len(code.lines))
    read, written = native.bytes_read_and_written()
    if counts.instructions <= 3 * _BUDGET:  # else the DRAM is only a bound
        to_bytes = SECTOR_BYTES * blocks / sampled
        machine = machine._replace(
            dram_share_of_reads=min(1, read / max(1, counts.l2_reads * to_bytes)),
            dram_share_of_writes=min(1, written / max(1, counts.l2_writes * to_bytes)),
        )
        waves = max(2, int(_BUDGET / counts.instructions))
        is_short = busiest <= (waves + 1) * resident
        sampled = busiest if is_short else waves * resident + busiest % resident
        counts, profile = native.simulate(machine, _sample(sampled, blocks), len(code.lines))

    scale = blocks / sampled
    whole = Counts(*(count * scale for count in counts))
    bounds = _bounds(device, whole, min(read, SECTOR_BYTES * whole.l2_reads) + written)
    seconds = max(counts.cycles * busiest / sampled / device.gigahertz / 1e9, bounds["DRAM"])
    profile = [Usage(*(count * scale for count in usage)) for usage in profile]
    all_waves = blocks / device.multiprocessors / resident
    return Estimate(kernel, code, seconds, bounds, whole, resident * warps, all_waves, profile)


def resident_blocks(architecture: Architecture, registers: int, warps: int, shared: int) -> int:
    by_registers = _SCHEDULERS * (_LANE_REGISTERS // round_up(registers, 8))
    by_shared = 1024 * architecture.carve_outs[-1] // max(_allotted(architecture, shared), 1)
    return min(architecture.blocks, min(architecture.warps, by_registers) // warps, by_shared)


def _allotted(architecture: Architecture, shared_bytes: int) -> int:
    return round_up(shared_bytes, 128) + architecture.reserved_shared_bytes


def _machine(device: Device, registers: int, warps: int, shared_bytes: int) -> Machine:
    architecture = device.architecture
    resident = resident_blocks(architecture, registers, warps, shared_bytes)
    needed = resident * _allotted(architecture, shared_bytes)
    carve_out = next(size for size in architecture.carve_outs if 1024 * size >= needed)
    return Machine(
        resident_blocks=resident,
        l1_bytes=1024 * (architecture.l1_kilobytes - carve_out),
        has_light_fma=architecture.has_light_fma,
        float64_cycles=architecture.float64_cycles,
        least_access_cycles=architecture.least_access_cycles,
        wavefront_cycles=architecture.wavefront_cycles,
        l2_bytes_a_cycle=device.bytes_a_cycle(device.l2_gigabytes),
        dram_bytes_a_cycle=device.bytes_a_cycle(device.copy_gigabytes),
        l2_latency=device.l2_latency,
        dram_latency=device.dram_latency,
        turnover=device.turnover,
    )


def _sample(count: int, blocks: int) -> list[int]:
    """An even spread from an arbitrary start, which gives edge tiles their share."""
    return [math.floor((0.45713 + i * _GOLDEN_RATIO) % 1 * blocks) for i in range(count)]


def _bounds(device: Device, counts: Counts, dram_bytes: float) -> dict[str, float]:
    fma_pipes = 2 if device.architecture.has_light_fma else 1
    products = counts.integer_product_cycles
    scheduler_cycles = {
        "issue": counts.instructions,
        "ALU": counts.alu_cycles,
        "FP16": counts.half_cycles,
        "FMA": max((counts.float_cycles + products) / fma_pipes, products),
        "XU": counts.xu_cycles,
        "FP64": counts.float64_cycles,
    }
    cycles_a_second = device.multiprocessors * device.gigahertz * 1e9
    return {
        **{name: n / _SCHEDULERS / cycles_a_second for name, n in scheduler_cycles.items()},
        "LSU": counts.lsu_cycles / cycles_a_second,
        "L2": SECTOR_BYTES * (counts.l2_reads + counts.l2_writes) / device.l2_gigabytes / 1e9,
        "DRAM": dram_bytes / device.copy_gigabytes / 1e9,
    }
