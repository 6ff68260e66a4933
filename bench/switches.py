"""Looks for cliffs: where the next odd window takes over twice as long as the one before.

By default CPU times on one thread; with a device's name, modelled times on it. An empty cell
has no cliff.
"""

from __future__ import annotations

import functools
import itertools
import re
import statistics
from collections.abc import Callable, Iterator
from typing import Any

import click
import gpumodel
import numpy as np
from common import figure, move_kernels, steady_times, table, use_the_model
from gpu_cases import modelled, photograph

import gpufilter as gf

SHAPE = (1080, 1920)
KINDS = ("u8", "u16", "f32")
# From 3 to 5 the samples almost triple, so the search starts at 5.
LANDMARKS = (5, 9, 13, 21, 33, 49, 101, 201)
# Beyond these, a window takes minutes to time or to model.
_LARGEST = {"conditional mean": 49, "bilateral": 49}
_LARGEST_MODELLED = dict.fromkeys(
    (*_LARGEST, "correlate", "trimmed by half", "trimmed by half, disc"), 49
)
STEEPEST = 2
Step = Callable[[int, int], float]
Family = Callable[[Any, int], Any]


def diamond(size: int) -> np.ndarray:
    return abs(np.indices((size, size)) - size // 2).sum(axis=0) <= size // 2


def weights(size: int) -> np.ndarray:
    return np.random.default_rng(0).random((size, size)) * 2 / size**2


def half_trimmed(image: Any, footprint: np.ndarray) -> Any:
    return gf.alpha_trimmed_mean(image, footprint=footprint, trim=int(footprint.sum()) // 4 * 2)


FAMILIES: dict[str, Family] = {
    "mean": gf.mean,
    "mean, nodata": lambda a, k: gf.mean(a, k, nodata=7),
    "variance": gf.variance,
    "minimum": gf.minimum,
    "maximum, disc": lambda a, k: gf.maximum(a, footprint=gf.disc(k // 2)),
    "mean, disc": lambda a, k: gf.mean(a, footprint=gf.disc(k // 2)),
    "binomial": gf.binomial,
    "gaussian": lambda a, k: gf.gaussian(a, (k - 1) / 8),
    "gaussian, nodata": lambda a, k: gf.gaussian(a, (k - 1) / 8, nodata=7),
    "correlate": lambda a, k: gf.correlate(a, weights(k)),
    "median": gf.median,
    "median, nodata": lambda a, k: gf.median(a, k, nodata=7),
    "median, nodata, averaging": lambda a, k: gf.median(a, k, nodata=7, even="mean"),
    "median, disc": lambda a, k: gf.median(a, footprint=gf.disc(k // 2)),
    "median, diamond": lambda a, k: gf.median(a, footprint=diamond(k)),
    "median, row": lambda a, k: gf.median(a, (1, k)),
    "median, column": lambda a, k: gf.median(a, (k, 1)),
    "rank 1": lambda a, k: gf.rank(a, k, rank=1),
    "percentile 10": lambda a, k: gf.percentile(a, k, q=10),
    "trimmed by 2": gf.alpha_trimmed_mean,
    "trimmed by 8": lambda a, k: gf.alpha_trimmed_mean(a, k, trim=8),
    "trimmed by half": lambda a, k: gf.alpha_trimmed_mean(a, k, trim=k * k // 4 * 2),
    "trimmed by 2, disc": lambda a, k: gf.alpha_trimmed_mean(a, footprint=gf.disc(k // 2)),
    "trimmed by half, disc": lambda a, k: half_trimmed(a, gf.disc(k // 2)),
    "conditional mean": lambda a, k: gf.conditional_difference_mean(a, k, threshold=20),
    "bilateral": lambda a, k: gf.bilateral(a, k, sigma_spatial=k / 3, sigma_range=20),
    "kuwahara": lambda a, k: gf.rotating_mask_mean(a, k, masks="kuwahara"),
}


def timed_step(family: Family, image: np.ndarray) -> Step:
    def step(small: int, large: int) -> float:
        calls = [functools.partial(family, image, window) for window in (small, large)]
        if large > small + 2:
            before, after = steady_times(calls, 0.1)
            return after / before
        # One timing can show a cliff that is not there.
        rises = []
        for _ in range(3):
            move_kernels()
            before, after = steady_times(calls, 0.4)
            rises.append(after / before)
        return statistics.median(rises)

    return step


def modelled_step(family: Family, image: np.ndarray) -> Step:
    @functools.cache
    def seconds(window: int) -> float:
        return modelled(lambda source: family(source, window), image).seconds

    return lambda small, large: seconds(large) / seconds(small)


def cliffs(step: Step, small: int, large: int) -> Iterator[str]:
    """A cliff can lie only between windows whose times differ by as much."""
    rise = step(small, large)
    if rise <= STEEPEST:
        return
    if large == small + 2:
        yield f"**{figure(rise)}** at {large}"
        return
    middle = (small + large) // 2 | 1
    yield from cliffs(step, small, middle)
    yield from cliffs(step, middle, large)


def cell(step: Step, largest: int) -> str:
    pairs = itertools.pairwise(window for window in LANDMARKS if window <= largest)
    return ", ".join(cliff for pair in pairs for cliff in cliffs(step, *pair))


@click.command(help=__doc__)
@click.argument("device", type=click.Choice(list(gpumodel.DEVICES)), required=False)
@click.option("--only", default="", help="A regular expression for the families' names.")
def main(device: str | None, only: str) -> None:
    if device:
        use_the_model(device)
    gf.set_num_threads(1)  # or a core that the host withholds would pass for a cliff
    step = modelled_step if device else timed_step

    def row(name: str) -> list[str]:
        largest = (_LARGEST_MODELLED if device else _LARGEST).get(name, LANDMARKS[-1])
        return [
            name,
            *(cell(step(FAMILIES[name], photograph(SHAPE, kind)), largest) for kind in KINDS),
        ]

    rows = (row(name) for name in FAMILIES if re.search(only, name))
    table([f"Rise in {'modelled ' if device else ''}time", "uint8", "uint16", "float32"], rows)


if __name__ == "__main__":
    main()
