"""The CPU's time against the window, for each family of filters beside its peers, at 1080p.

It draws docs/images/windows.png and speed.png. With --targets: the cases that were once cliffs.
"""

from __future__ import annotations

import functools
import importlib.util
import itertools
import sys
import time
from collections.abc import Callable, Iterator
from typing import Any

import cv2
import ipp
import numpy as np
from common import (
    ROOT,
    against,
    entrants,
    figure,
    move_kernels,
    name_the_machine,
    steady_times,
    table,
)
from matplotlib.figure import Figure
from scipy import ndimage
from skimage.restoration import inpaint_biharmonic

import gpufilter as gf
from gpufilter._bench import measuring
from gpufilter._bench.cases import Case

SHAPE, TYPES, OURS = (1080, 1920), ("uint8", "float32"), "gpufilter"
FAMILIES = {
    "mean": "Mean",
    "gaussian": "Gaussian",
    "minimum": "Minimum",
    "disc": "Maximum, disc",
    "correlate": "Dense kernel",
    "median": "Median",
}
# Neighbours stand on either side of each switch of algorithm.
WINDOWS = (3, 5, 7, 9, 11, 13, 15, 17, 19, 23, 25, 31, 47, 49, 99, 101, 129, 131, 141, 201)
_DILATED_SPLINE = np.kron([1, 4, 6, 4, 1], np.eye(16)[0])[:65] / 16
_SPARSE_KERNELS = {
    "Motion blur 7": np.eye(7) / 7,
    "Motion blur 31": np.eye(31) / 31,
    "Dilated kernel 65": np.outer(_DILATED_SPLINE, _DILATED_SPLINE),
}
_THIN_FOOTPRINTS = {
    "cross 101": cv2.getStructuringElement(cv2.MORPH_CROSS, (101, 101)),
    "ellipse 101×15": cv2.getStructuringElement(cv2.MORPH_ELLIPSE, (15, 101)),
    "line 101 at 70°": cv2.line(np.zeros((95, 35), np.uint8), (0, 94), (34, 0), 1),
    "100 points in 31×31": (np.random.default_rng(0).permutation(31**2) < 100).reshape(31, 31),
}
COLOURS = {OURS: "#1f6fd0", "OpenCV": "#d0501f", "IPP": "#2a9d4b", "DIPlib": "#8a5cc2"}
_PATIENCE, _SLOWEST_PEER = 0.15, 1.5  # seconds; a slower peer leaves the larger windows out
_SWEEPS = 3  # a shared machine's slow spells outlast one window's turn, and would look like steps
Curves = dict[str, dict[int, float]]
Call = Callable[[], object]


def calls_for(family: str, window: int, dtype: str) -> dict[str, Call]:
    """Each writes into an array of its own, or returns its result."""
    case = Case("maximum" if family == "disc" else family, window, dtype, SHAPE)
    images = case.images()
    if family == "disc":
        disc, ours, theirs = gf.disc(window // 2), images.copy(), images.copy()
        return {
            OURS: lambda: gf.maximum(images, footprint=disc, out=ours),
            "OpenCV": lambda: [cv2.dilate(images[0], disc.view(np.uint8), theirs[0])],
        }
    calls: dict[str, Call] = {}
    for entrant in entrants("gpufilter cpu", "OpenCV", "DIPlib"):
        is_needed = entrant.name != "DIPlib" or (family, dtype) == ("median", "float32")
        if is_needed and (runner := entrant.runner_for(case)):
            calls[entrant.name.split()[0]] = functools.partial(runner, images, images.copy())
    out = images.copy()
    if call := ipp.call_for(family, images[0], window, out[0]):
        calls["IPP"] = lambda: call() or out
    return calls


def curves_of(family: str, dtype: str, windows: tuple[int, ...] = WINDOWS) -> Curves:
    curves: Curves = {}
    too_slow: set[str] = set()
    for window in windows:
        calls = {k: v for k, v in calls_for(family, window, dtype).items() if k not in too_slow}
        case = Case("maximum" if family == "disc" else family, window, dtype, SHAPE)
        expected: Any = calls[OURS]()
        for name in [name for name in calls if name != OURS]:
            started = time.perf_counter()
            if problem := measuring.disagreement(case, expected[0], calls[name]()):
                raise SystemExit(f"{name}, {family} {window} {dtype}: {problem}")
            if (seconds := time.perf_counter() - started) > _SLOWEST_PEER / 3:
                curves.setdefault(name, {})[window] = seconds
                del calls[name]
                too_slow |= {name} if seconds > _SLOWEST_PEER else set()
        for name, seconds in zip(calls, steady_times([*calls.values()], _PATIENCE), strict=True):
            curves.setdefault(name, {})[window] = seconds
    return curves


def best_of(sweeps: list[Curves]) -> Curves:
    best: Curves = {}
    for name, curve in itertools.chain.from_iterable(own.items() for own in sweeps):
        known = best.setdefault(name, {})
        known |= {at: min(seconds, known.get(at, seconds)) for at, seconds in curve.items()}
    return best


def leads(curves: Curves) -> dict[int, tuple[float, str]]:
    """Our speed over that of the fastest peer, for each window that a peer took."""
    found = {}
    for window, seconds in curves[OURS].items():
        peers = [
            (own[window], name) for name, own in curves.items() if name != OURS and window in own
        ]
        if peers:
            found[window] = min(peers)[0] / seconds, min(peers)[1]
    return found


def summary_row(family: str, dtype: str, curves: Curves) -> list[str]:
    ours, ratios = curves[OURS], leads(curves)
    steps = [(ours[b] / ours[a], a, b) for a, b in itertools.pairwise(WINDOWS) if b - a == 2]
    step, before, after = max(steps)
    least, most = (pick(ratio for ratio, _ in ratios.values()) for pick in (min, max))
    lost = [f"{window} ({peer})" for window, (ratio, peer) in ratios.items() if ratio < 1]
    return [
        f"{FAMILIES[family]}, {dtype}",
        *(figure(1000 * ours[window]) for window in (3, 15, 101, 201)),
        f"{figure(least)}–{figure(most)}",
        ", ".join(lost),
        f"{against(step, 2, is_ceiling=True)} at {before} to {after}",
    ]


def draw_windows(measured: dict[tuple[str, str], Curves]) -> None:
    plot = Figure(figsize=(11, 6.4), layout="constrained")
    for axes, (family, title) in zip(plot.subplots(2, 3).flat, FAMILIES.items(), strict=True):
        for dtype, style in zip(TYPES, ("-", "--"), strict=True):
            for name, curve in measured[family, dtype].items():
                milliseconds = [1000 * seconds for seconds in curve.values()]
                axes.loglog(
                    list(curve), milliseconds, style, color=COLOURS[name], label=f"{name}, {dtype}"
                )
        axes.set(title=title, xlabel="Window", ylabel="ms")
        axes.set_xticks(ticks := [3, 7, 15, 31, 101, 201], map(str, ticks))
        axes.grid(alpha=0.25)
    plot.legend(
        *axes.get_legend_handles_labels(), loc="outside lower center", ncols=4, frameon=False
    )
    plot.savefig(ROOT / "docs/images/windows.png", dpi=90)


def draw_speed(measured: dict[tuple[str, str], Curves]) -> None:
    plot = Figure(figsize=(8, 3.4), layout="constrained")
    axes = plot.add_subplot(
        xscale="log", xlabel="× the fastest peer's speed, for windows of 3 to 201"
    )
    for place, family in enumerate(FAMILIES):
        ratios = [ratio for dtype in TYPES for ratio, _ in leads(measured[family, dtype]).values()]
        middle = float(np.median(ratios))
        axes.hlines(place, min(ratios), max(ratios), color="#a9c7ee", linewidth=9)
        axes.plot(middle, place, "o", color=COLOURS[OURS], markersize=9)
        axes.annotate(
            f"{middle:.1f}×", (middle, place), (0, 8), textcoords="offset points", ha="center"
        )
    axes.axvline(1, color="black", linewidth=1)
    axes.set_yticks(range(len(FAMILIES)), FAMILIES.values())
    axes.set_xticks(ticks := [0.5, 1, 2, 5, 10, 20, 50, 100], map(str, ticks))
    axes.set(ylim=(len(FAMILIES) - 0.5, -0.8), title="On the CPU: the median case, and the range")
    axes.spines[["top", "right"]].set_visible(False)
    plot.savefig(ROOT / "docs/images/speed.png", dpi=100)


def target_rows() -> Iterator[list[str]]:
    def row(label: str, peer: str, ours: Call, theirs: Call, target: float | None) -> list[str]:
        own, other = steady_times([ours, theirs], 0.6)
        shown = against(other / own, target or 0), f"{target or ''}"
        return [label, figure(1000 * own), peer, figure(1000 * other), *shown]

    for dtype, (family, windows, target) in itertools.product(
        TYPES,
        [("disc", (15, 31, 101), 3), ("correlate", (21, 31, 63), 1), ("median", (31, 101), 4)],
    ):
        for window in windows:
            if "OpenCV" in (calls := calls_for(family, window, dtype)):
                label = f"{FAMILIES[family]} {window}, {dtype}"
                yield row(label, "OpenCV", calls[OURS], calls["OpenCV"], target)
    for dtype, (name, footprint) in itertools.product(TYPES, _THIN_FOOTPRINTS.items()):
        (image,) = Case("maximum", 3, dtype, SHAPE).images()
        ours = functools.partial(gf.maximum, image, footprint=footprint > 0, out=image.copy())
        theirs = functools.partial(cv2.dilate, image, footprint.astype(np.uint8), image.copy())
        yield row(f"Maximum, {name}, {dtype}", "OpenCV", ours, theirs, None)
    for dtype, (name, weights) in itertools.product(TYPES, _SPARSE_KERNELS.items()):
        (image,) = Case("correlate", 3, dtype, SHAPE).images()
        ours = functools.partial(gf.correlate, image, weights, out=image.copy())
        theirs = functools.partial(cv2.filter2D, image, -1, weights, image.copy())
        yield row(f"{name}, {dtype}", "OpenCV", ours, theirs, None)
    for dtype in TYPES:
        blur = functools.partial(gf.gaussian, Case("gaussian", 3, dtype, SHAPE).images())
        pair = functools.partial(blur, 50), functools.partial(blur, 10)
        yield row(f"Gaussian σ=50, {dtype}", "Our σ=10", *pair, 0.25)
    signal = np.random.default_rng(0).normal(size=2**21)
    for window in 101, 1001:
        peers = {"SciPy": ndimage.median_filter}
        if importlib.util.find_spec("bottleneck"):
            peers["bottleneck"] = importlib.import_module("bottleneck").move_median
        for peer, median in peers.items():
            pair = (functools.partial(f, signal, window) for f in (gf.median, median))
            yield row(f"Median {window} of 2²¹ float64", peer, *pair, 2)
    volume = np.random.default_rng(0).normal(size=(64, 128, 128)).astype(np.float32)
    cross = (np.indices((15, 15, 15)) != 7).sum(axis=0) < 2
    pair = (
        functools.partial(f, volume, footprint=cross) for f in (gf.median, ndimage.median_filter)
    )
    yield row("Median, cross 15 in 64×128×128 float32", "SciPy", *pair, None)
    # The photograph's own black and white pixels would be noise to us, but not to the peer.
    clean = Case("mean", 3, "uint8", SHAPE).images()[0].clip(1, 254)
    for density in 0.01, 0.1:
        noisy = gf.noise.salt_and_pepper(clean, density, seed=0)
        ours = functools.partial(gf.inpaint_impulses, noisy)
        theirs = functools.partial(inpaint_biharmonic, noisy, noisy != clean)
        yield row(f"`inpaint_impulses`, {density:.0%} noise", "scikit-image", ours, theirs, None)


def sweep_rows(measured: dict[tuple[str, str], Curves]) -> Iterator[list[str]]:
    for key in itertools.product(FAMILIES, TYPES):
        sweeps = []
        for _ in range(_SWEEPS):
            move_kernels()
            sweeps.append(curves_of(*key))
        measured[key] = best_of(sweeps)
        yield summary_row(*key, measured[key])


if __name__ == "__main__":
    name_the_machine()
    if "--targets" in sys.argv:
        table(
            ["Large window", "Ours (ms)", "Peer", "Its ms", "× its speed", "Target"], target_rows()
        )
    else:
        all_curves: dict[tuple[str, str], Curves] = {}
        columns = "3 (ms)", "15", "101", "201", "× the fastest peer", "Lost at", "Greatest step"
        table(["Family", *columns], sweep_rows(all_curves))
        draw_windows(all_curves)
        draw_speed(all_curves)
