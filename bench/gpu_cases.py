"""Calls by name, and their modelled times: what the GPU's benchmarks share.

A name is filter-window-type, as in median-5-f32. A Gaussian's window is its σ. `disc` is a median
and `dilation` a maximum under a disc of that width, and `cube` a median in three dimensions.
`inpaint` takes the percentage of noise.
"""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import gpumodel
import numpy as np

import gpufilter as gf
from gpufilter import _sample
from gpufilter._bench.cases import Case

TYPES = {"u8": "uint8", "u16": "uint16", "i16": "int16", "f32": "float32", "f64": "float64"}


class Modelled(NamedTuple):
    """One call, of one launch or several."""

    launches: list[Any]  # of gpumodel's Estimate
    image: np.ndarray

    @property
    def seconds(self) -> float:
        return sum(launch.seconds for launch in self.launches)

    @property
    def gigapixels(self) -> float:
        """In a second."""
        return self.image.size / self.seconds / 1e9

    @property
    def main(self) -> Any:
        return max(self.launches, key=lambda launch: launch.seconds)

    @property
    def busy(self) -> list[tuple[str, float]]:
        """Each resource's share of the time, the busiest first."""
        shares = {
            name: sum(launch.bounds[name] for launch in self.launches) / self.seconds
            for name in self.main.bounds
        }
        return sorted(shares.items(), key=lambda item: -item[1])

    @property
    def conflicts(self) -> float:
        return max(self.count("shared_wavefronts"), 1) / max(
            self.count("least_shared_wavefronts"), 1
        )

    def count(self, name: str) -> float:
        return sum(getattr(launch.counts, name) for launch in self.launches)

    def share_of_copy(self, device: gpumodel.devices.Device) -> float:
        return 2 * self.image.nbytes / device.copy_gigabytes / 1e9 / self.seconds


def modelled(function: Callable[[Any], object], image: np.ndarray) -> Modelled:
    import cupy

    source = cupy.asarray(image)
    with gpumodel.modelling() as launches:
        function(source)
    return Modelled(launches, image)


@functools.lru_cache(maxsize=4)
def photograph(shape: tuple[int, int], kind: str) -> np.ndarray:
    """Wider types get noise in their low bits, which selection cannot skip."""
    levels = _sample.benchmark_image(*shape, "uint8")
    fractions = np.random.default_rng(0).random(shape, np.float32)
    dtype = np.dtype(TYPES[kind])
    if dtype.kind == "f":
        return ((levels + fractions) / 256).astype(dtype)
    scale = (np.iinfo(dtype).max + 1) // 256
    return levels.astype(dtype) * scale + (fractions * (scale - 1)).astype(dtype)


def case_named(name: str, shape: tuple[int, int]) -> Case:
    filter_name, window, kind = name.split("-")
    size = round(8 * float(window)) + 1 if filter_name == "gaussian" else int(window)
    return Case(filter_name, size, TYPES[kind], shape)


def label_of(name: str) -> str:
    case = case_named(name, (1, 1))
    if case.filter == "dilation":
        return f"maximum, disc {case.window} {case.dtype}"
    return case.label


def call_named(name: str, shape: tuple[int, int]) -> tuple[Callable[..., Any], np.ndarray]:
    case, image = case_named(name, shape), photograph(shape, name.rpartition("-")[2])
    if case.filter == "inpaint":
        return gf.inpaint_impulses, gf.noise.salt_and_pepper(image, case.window / 100, seed=0)
    if case.filter == "cube":
        return functools.partial(gf.median, size=(case.window,) * 3), image.reshape(8, -1, shape[1])
    if case.filter in ("disc", "dilation"):
        function = gf.median if case.filter == "disc" else gf.maximum
        return functools.partial(function, footprint=gf.disc(case.window // 2)), image
    return case.function("cuda"), image
