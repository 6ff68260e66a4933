"""The mean's time against the window and the image. Draws docs/images/flat_cost.png.

All three ways of summing run on the CPU backend: directly, by a dense stencil; separably, by
equal weights on each axis; and by running sums, which is `gf.mean`.
"""

from __future__ import annotations

import functools
import tracemalloc
from collections.abc import Callable, Iterator

import numpy as np
from common import ROOT, UHD, against, figure, name_the_machine, steady_times, table
from matplotlib.figure import Figure

import gpufilter as gf
from gpufilter import _sample

WINDOWS = (3, 7, 15, 31, 61, 101, 151, 201)
SHAPES = ((500, 500), (1080, 1920), (2448, 3264))
MOST_DIRECT_TERMS = 4e10  # larger direct sums take minutes


def ways(window: int) -> dict[str, Callable[..., np.ndarray]]:
    equal = np.full((window, window), 1 / window**2)
    inseparable = equal + np.eye(window) * 1e-12
    return {
        "direct summation": functools.partial(gf.correlate, weights=inseparable),
        "separable summation": functools.partial(gf.correlate, weights=equal),
        "running sums (gf.mean)": functools.partial(gf.mean, size=window),
    }


def curves(shape: tuple[int, int]) -> dict[str, dict[int, float]]:
    image = _sample.benchmark_image(*shape, "uint8")
    out, calls = np.empty_like(image), {}
    for window in WINDOWS:
        expected = gf.mean(image, window).astype(int)
        for name, way in ways(window).items():
            if not name.startswith("direct") or image.size * window**2 <= MOST_DIRECT_TERMS:
                if abs(way(image) - expected).max() > 1:
                    raise SystemExit(f"{name} is wrong at {window}")
                calls[name, window] = functools.partial(way, image, out=out)
    found: dict[str, dict[int, float]] = {}
    for (name, window), seconds in zip(calls, steady_times(list(calls.values()), 0.3), strict=True):
        found.setdefault(name, {})[window] = 1000 * seconds
    return found


def window_rows(plot: Figure) -> Iterator[list[str]]:
    for shape, axes in zip(SHAPES, plot.subplots(1, len(SHAPES), sharey=True), strict=True):
        axes.set(yscale="log", xlabel="Window", title=f"{shape[1]}×{shape[0]}")
        axes.grid(alpha=0.25)
        for name, times in curves(shape).items():
            axes.plot(list(times), list(times.values()), "o-", markersize=3, label=name)
        yield [
            axes.get_title(),
            *(figure(times[k]) for k in (3, 15, 101, 201)),
            against(times[201] / times[15], 1.6, is_ceiling=True),
        ]
    plot.axes[0].set_ylabel("Time (ms)")
    plot.legend(
        *plot.axes[0].get_legend_handles_labels(),
        loc="outside upper center",
        ncols=3,
        frameon=False,
    )


def growth_rows() -> Iterator[list[str]]:
    for count in (1, 2, 5, 10):
        image = np.tile(_sample.benchmark_image(*UHD, "uint8"), (count, 1))
        call = functools.partial(gf.mean, image, 15, out=gf.mean(image, 15))
        call()
        tracemalloc.start()
        gf.mean(image, 15)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        yield [
            str(count),
            figure(1000 * steady_times([call])[0] / count),
            figure(peak / image.nbytes),
        ]


if __name__ == "__main__":
    name_the_machine()
    drawing = Figure(figsize=(9, 3.3), layout="constrained")
    table(["Image", "3 (ms)", "15", "101", "201", "201 ÷ 15"], window_rows(drawing))
    drawing.savefig(ROOT / "docs/images/flat_cost.png", dpi=110)
    table(["4K images, as one", "ms for each", "Arrays allocated, × the image"], growth_rows())
