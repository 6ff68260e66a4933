"""Our kernels' counted work beside cupyx's and cuCIM's, on the simulator. These are not times.

With --resources: registers, shared memory and occupancy from ptxas instead.
"""

from __future__ import annotations

import math
import os
import sys
from collections.abc import Callable, Iterator
from typing import Any

from common import against, figure, table, use_the_simulator

os.environ.setdefault("CUDASIM_RACES", "0")  # a peer's kernel races; the tests check ours
use_the_simulator()

import cudasim  # noqa: E402
import cupy as cp  # noqa: E402
from machine_code import Resources, compiled_kernels  # noqa: E402

from gpufilter._bench import contenders, measuring  # noqa: E402
from gpufilter._bench.cases import Case  # noqa: E402

SHAPE = (1080, 1920)
# The instructions a pixel that we aim at, for uint8 and float32. A Gaussian's window is 8σ + 1.
TARGETS = {
    "mean": {3: (25, 25), 15: (40, 50), 101: (60, 90)},
    "gaussian": {9: (50, 50), 25: (110, 110)},
    "minimum": {15: (50, 55), 101: (90, 100)},
    "median": {3: (35, 50), 5: (110, 140), 7: (230, 280), 15: (1500, 2000), 31: (1500, 6000)},
}
# Each multiprocessor's threads, blocks and KB of shared memory.
LIMITS = {75: (1024, 16, 64), 80: (2048, 32, 164), 90: (2048, 32, 228)}


def cases() -> Iterator[tuple[Case, int]]:
    for name, windows in TARGETS.items():
        for window, targets in windows.items():
            for dtype, target in zip(("uint8", "float32"), targets, strict=True):
                yield Case(name, window, dtype, SHAPE), target


def counted(case: Case, runner: Callable[..., Any]) -> list[cudasim.Work]:
    images = cp.asarray(case.images())
    out = cp.empty_like(images)
    with cudasim.counting() as launches:
        result = runner(images, out)
    if problem := measuring.disagreement(case, measuring.reference(case), result):
        raise SystemExit(f"{case.label}: {problem}")
    return launches


def instructions(case: Case, launches: list[cudasim.Work]) -> float:
    return 32 * sum(work.instructions for work in launches) / math.prod(case.shape)


def peer_instructions(case: Case, peer: contenders.Contender | None) -> str:
    """On a crop that the simulator can finish; a tiny one where each thread sorts a window."""
    sorts = (
        case.filter == "median"
        and case.window > 7
        and peer
        and (peer.name, case.dtype) != ("cuCIM", "uint8")
    )
    crop = case._replace(shape=(40, 64) if sorts else (256, 512))
    runner = peer.runner_for(crop) if peer and not (sorts and case.window > 15) else None
    return figure(instructions(crop, counted(crop, runner))) if runner else ""


def work_row(case: Case, target: int) -> list[str]:
    field = {contender.name: contender for contender in contenders.installed()}
    launches = counted(case, field["gpufilter cuda"].runner_for(case))
    main = max(launches, key=lambda work: work.instructions)
    data = 2 * case.images().nbytes
    is_large = case.window > (7 if case.filter == "median" else 31)
    return [
        case.label,
        against(instructions(case, launches), target, is_ceiling=True),
        f"{target:,}",
        *(peer_instructions(case, field.get(name)) for name in ("cupyx", "cuCIM")),
        against(
            sum(work.dram_bytes for work in launches) / data,
            3.5 if case.window > 31 else 1.15,
            is_ceiling=True,
        ),
        against(
            32 * sum(work.sectors for work in launches) / data,
            8 if is_large else 4,
            is_ceiling=True,
        ),
        against(main.instructions / main.longest_warp, 1000),
        str(sum(work.float64 + work.local_accesses for work in launches)),
    ]


def occupancy(kernel: Resources, architecture: int) -> float:
    threads, blocks, shared = LIMITS[architecture]
    by_registers = 4 * (16384 // (32 * -(-kernel.registers // 8) * 8)) * 32 // kernel.threads
    by_shared = shared * 1024 // (kernel.shared_bytes + 1024 * (architecture >= 80))
    return (
        min(threads // kernel.threads, blocks, by_registers, by_shared) * kernel.threads / threads
    )


def resource_row(case: Case) -> list[str]:
    kernels = {
        sm: compiled_kernels(case.function("cuda"), case.shape, case.dtype, sm)[-1] for sm in LIMITS
    }
    usage = (
        f"{k.registers}, {k.shared_bytes / 1024:.0f} KB, {occupancy(k, sm):.0%}"
        for sm, k in kernels.items()
    )
    return [
        case.label,
        f"`{kernels[80].name}`",
        *usage,
        str(sum(k.spilled_bytes for k in kernels.values())),
    ]


if __name__ == "__main__":
    if "--resources" in sys.argv:
        table(
            ["Case", "Kernel", *(f"sm_{sm}" for sm in LIMITS), "Spills"],
            (resource_row(case) for case, _ in cases()),
        )
    else:
        columns = [
            "Case",
            "Ours",
            "Target",
            "cupyx",
            "cuCIM",
            "DRAM",
            "Sectors",
            "Parallel warps",
            "float64, local",
        ]
        table(columns, (work_row(*pair) for pair in cases()))
