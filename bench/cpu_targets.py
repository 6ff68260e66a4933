"""The CPU backend beside OpenCV, DIPlib and SciPy, on a 4K image. Draws docs/images/speed.png."""

from __future__ import annotations

from collections.abc import Iterator

import cv2
import diplib
import numpy as np
from common import UHD, against, entrants, figure, name_the_machine, table

import gpufilter as gf
from gpufilter import _limits
from gpufilter._bench import measuring
from gpufilter._bench.cases import Case

# For each window, the speed that we aim at, in multiples of the peer's. A Gaussian's is 8σ + 1.
TARGETS = [
    ("mean", "uint8", {3: 2.5, 15: 3.5, 101: 3.5}),
    ("mean", "float32", {3: 2, 15: 2, 101: 1.6}),
    ("gaussian", "uint8", {9: 2, 25: 2.5, 81: 4}),
    ("gaussian", "float32", {9: 1.8, 25: 2.5, 81: 4}),
    ("minimum", "uint8", {3: 2.5, 15: 2.5, 101: 8}),
    ("median", "uint8", {3: 2, 5: 4, 7: 60, 15: 10, 31: 3, 101: 3}),
    ("median", "uint16", {3: 2, 5: 4, 7: 80, 15: 60, 31: 80}),
    ("median", "float32", {3: 1.5, 5: 3.5, 7: 80, 15: 60, 31: 80}),
    ("bilateral", "uint8", {5: 1.2, 9: 1.2}),
    ("bilateral", "float32", {5: 1.2, 9: 1.2}),
    ("mmse", "float32", {5: 30}),
]
OURS, PEERS = "gpufilter cpu", ("OpenCV", "DIPlib", "SciPy")


def times(case: Case, names: list[str], threads: int) -> dict[str, float]:
    for set_threads in (gf.set_num_threads, cv2.setNumThreads, diplib.SetNumberOfThreads):
        set_threads(threads)
    results = measuring.measure(case, entrants(*names), patience=2)
    if problems := [(result.contender, result.problem) for result in results if result.problem]:
        print(f"{case.label}: {problems}")
    return {result.contender: result.seconds for result in results if result.seconds}


def rows() -> Iterator[list[str]]:
    for name, dtype, targets in TARGETS:
        for window, target in targets.items():
            case = Case(name, window, dtype, UHD)
            # These would take minutes: SciPy's larger medians, and DIPlib's where OpenCV has one.
            is_large_median = name == "median" and window > 5
            peers = ["OpenCV" if dtype == "uint8" else "DIPlib"] if is_large_median else PEERS
            seconds = times(case, [OURS, *peers], _limits.core_count())
            peer = next(peer for peer in PEERS if peer in seconds)
            alone = times(case, [OURS, peer], 1) if peer == "OpenCV" else {}
            ratio = seconds[peer] / seconds[OURS]
            milliseconds = [
                figure(1000 * seconds[who]) if who in seconds else "" for who in (OURS, *PEERS)
            ]
            one_thread = figure(alone[peer] / alone[OURS]) if alone else ""
            yield [
                case.label,
                *milliseconds,
                against(ratio, target),
                f"{target:g}",
                one_thread,
            ]


if __name__ == "__main__":
    name_the_machine()
    table(["Case", "Ours (ms)", *PEERS, "× peer", "Target", "× peer, one thread"], rows())
    images = [Case("mean", 1, dtype, UHD).images() for dtype in ("uint8", "float32")]
    copies = measuring.best_times(
        [lambda a=a, b=b: np.copyto(b, a) for a, b in ((a, a.copy()) for a in images)]
    )
    print(
        "\nA plain copy takes",
        " and ".join(figure(1000 * s) for s in copies),
        "ms (uint8, float32).",
    )
