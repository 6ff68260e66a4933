"""What it costs to cross from one algorithm to the next, as a window grows by a step.

By default CPU times; with a device's name, modelled times on it. Only the families whose names hold
the text of --only are swept. The target is a step of at most 2.
"""

from __future__ import annotations

import functools
import itertools
from collections.abc import Callable, Iterator
from typing import Any
from unittest import mock

import click
import gpumodel
import numpy as np
from common import against, steady_times, table, use_the_model
from gpu_cases import modelled, photograph

import gpufilter as gf
from gpufilter._backends.cpu import specialising
from gpufilter._backends.cpu.launch import Launch
from gpufilter._backends.cpu.specialising import Choice

SHAPE = (1080, 1920)
KINDS = ("u8", "u16", "f32")
LANDMARKS = (5, 9, 15, 25, 41, 65, 101, 201, 301)  # a switch is looked for between any two
Family = Callable[[Any, int], Any]


def diamond(size: int) -> np.ndarray:
    return abs(np.indices((size, size)) - size // 2).sum(axis=0) <= size // 2


def weights(size: int) -> np.ndarray:
    return np.random.default_rng(0).random((size, size)) * 2 / size**2


FAMILIES: dict[str, Family] = {
    "mean": gf.mean,
    "mean, nodata": lambda a, k: gf.mean(a, k, nodata=7),
    "variance": gf.variance,
    "minimum": gf.minimum,
    "maximum, disc": lambda a, k: gf.maximum(a, footprint=gf.disc(k // 2)),
    "gaussian": lambda a, k: gf.gaussian(a, (k - 1) / 8),
    "gaussian, nodata": lambda a, k: gf.gaussian(a, (k - 1) / 8, nodata=7),
    "correlate": lambda a, k: gf.correlate(a, weights(k)),
    "median": gf.median,
    "median, nodata": lambda a, k: gf.median(a, k, nodata=7),
    "median, disc": lambda a, k: gf.median(a, footprint=gf.disc(k // 2)),
    "median, diamond": lambda a, k: gf.median(a, footprint=diamond(k)),
    "median, row": lambda a, k: gf.median(a, (1, k)),
    "median, column": lambda a, k: gf.median(a, (k, 1)),
    "trimmed by 2": gf.alpha_trimmed_mean,
    "trimmed by 8": lambda a, k: gf.alpha_trimmed_mean(a, k, trim=8),
    "trimmed by half": lambda a, k: gf.alpha_trimmed_mean(a, k, trim=k * k // 4 * 2),
    "trimmed by 2, disc": lambda a, k: gf.alpha_trimmed_mean(a, footprint=gf.disc(k // 2)),
}


class Cpu:
    def __init__(self, family: Family, image: np.ndarray) -> None:
        self.call = functools.partial(family, image)

    def algorithm(self, window: int) -> str:
        """The modules of its kernels. Nothing is compiled or run."""
        names = set()

        def note(launch: Launch, *_: Any) -> None:
            names.add(launch.design.emitter.__module__.split(".")[4].removeprefix("by_"))

        with (
            mock.patch.object(Launch, "__call__", note),
            mock.patch.object(Choice, "run_special", lambda choice, *_: note(choice.special)),
            specialising.at_once(),
        ):
            self.call(window)
        return "+".join(sorted(names))

    def step(self, window: int) -> float:
        before, after = steady_times(
            [functools.partial(self.call, k) for k in (window, window + 2)]
        )
        return after / before


class Gpu:
    def __init__(self, family: Family, image: np.ndarray) -> None:
        self.call = functools.cache(lambda window: modelled(lambda a: family(a, window), image))

    def algorithm(self, window: int) -> str:
        return self.call(window).main.kernel.removeprefix("select_").removeprefix("reduce_")

    def step(self, window: int) -> float:
        return self.call(window + 2).seconds / self.call(window).seconds


def switches(device: Cpu | Gpu, low: int, high: int) -> Iterator[int]:
    """The last window before each."""
    if device.algorithm(low) == device.algorithm(high):
        return
    if high == low + 2:
        yield low
        return
    middle = (low + high) // 2 | 1
    yield from switches(device, low, middle)
    yield from switches(device, middle, high)


def cell(device: Cpu | Gpu) -> str:
    found = (k for pair in itertools.pairwise(LANDMARKS) for k in switches(device, *pair))
    return "; ".join(
        f"{against(device.step(k), 2, is_ceiling=True)} to {device.algorithm(k + 2)} at {k + 2}"
        for k in found
    )


@click.command(help=__doc__)
@click.argument("device", type=click.Choice(list(gpumodel.DEVICES)), required=False)
@click.option("--only", default="")
def main(device: str | None, only: str) -> None:
    if device:
        use_the_model(device)
    kind_of_device = Gpu if device else Cpu
    rows = (
        [name, *(cell(kind_of_device(family, photograph(SHAPE, kind))) for kind in KINDS)]
        for name, family in FAMILIES.items()
        if only in name
    )
    table([f"Step in {'modelled ' if device else ''}time", "uint8", "uint16", "float32"], rows)


if __name__ == "__main__":
    main()
