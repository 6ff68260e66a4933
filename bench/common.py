"""What the benchmark scripts share. They print Markdown, for docs/performance.md."""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterable
from pathlib import Path

import gpumodel
from gpumodel.devices import Device

from gpufilter import _hardware
from gpufilter._backends.cpu import specialising
from gpufilter._backends.cpu.compiling import disk_cache, kernels
from gpufilter._bench import contenders, measuring

ROOT = Path(__file__).parents[1]
UHD = (2160, 3840)


def table(columns: list[str], rows: Iterable[Iterable[object]]) -> None:
    """Rows appear as they are measured."""
    print("", "| " + " | ".join(columns) + " |", "|" + "---|" * len(columns), sep="\n")
    for row in rows:
        print("| " + " | ".join(map(str, row)) + " |", flush=True)


def figure(value: float) -> str:
    return f"{value:,.0f}" if value >= 20 else f"{value:.1f}" if value >= 3 else f"{value:.2f}"


def against(value: float, target: float, *, is_ceiling: bool = False) -> str:
    """Bold where it misses the target."""
    return (
        figure(value)
        if (value <= target if is_ceiling else value >= target)
        else f"**{figure(value)}**"
    )


def name_the_machine() -> None:
    print(
        _hardware.processor(),
        *(f"{name} {version}" for name, version in _hardware.versions().items()),
        sep="; ",
    )


def use_the_model(name: str) -> Device:
    """Also on a machine with a GPU."""
    sys.path.insert(0, str(ROOT / "tests"))
    return gpumodel.install(name)


def use_the_simulator() -> None:
    """Also on a machine with a GPU."""
    sys.path.insert(0, str(ROOT / "tests"))
    import cudasim

    cudasim.install()


def steady_times(calls: list[Callable[[], object]], patience: float = 1) -> list[float]:
    """On the kernels that repeated calls end up with."""
    with specialising.at_once():
        for call in calls:
            call()
        return measuring.best_times(calls, patience)


def move_kernels() -> None:
    """Loads each anew. At some places in memory, a long network takes up to three times as long."""
    for design, kernel in kernels._in_memory.items():
        if code := disk_cache.read(design.key()):
            vars(kernel).update(vars(kernels.Kernel(code)))


def entrants(*names: str) -> list[contenders.Contender]:
    return [contender for contender in contenders.installed() if contender.name in names]
