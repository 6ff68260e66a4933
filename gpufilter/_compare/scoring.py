"""Runs the candidates, and measures their results."""

from __future__ import annotations

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from .. import metrics, noise
from .._canny import count_ratio, edges, overlap
from .._filters.catalogue import CATALOGUE
from .._filters.order import median
from .candidates import Candidate

DENSITIES = (0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9)
_DETAIL = 192


class Score(NamedTuple):
    candidate: Candidate
    mse: float
    psnr: float
    edge_iou: float
    edge_count_ratio: float
    milliseconds: float
    file: str
    detail: np.ndarray


@dataclass
class Trial:
    """One kind of noise, and the scores against it, best first."""

    key: str
    title: str
    noisy: np.ndarray
    noisy_psnr: float
    scores: list[Score] = field(default_factory=list)

    def best_of_each_family(self) -> list[Score]:
        best: dict[str, Score] = {}
        for score in self.scores:
            best.setdefault(score.candidate.family, score)
        return list(best.values())


class Judge:
    def __init__(self, clean: np.ndarray) -> None:
        self.clean, self._edges = clean, edges(clean.astype(np.float32))
        # The detail shown is the central one of those with the most edges.
        rows, columns = (
            np.unique(np.linspace(0, max(n - _DETAIL, 0), 7)[2:-2].astype(int))
            for n in clean.shape[:2]
        )
        crops = [np.s_[y : y + _DETAIL, x : x + _DETAIL] for y in rows for x in columns]
        self.crop = max(crops, key=lambda crop: self._edges[crop].sum())

    def trial(self, key: str, title: str, noisy: np.ndarray) -> Trial:
        return Trial(key, title, noisy, metrics.psnr(self.clean, noisy))

    def score(self, trial: Trial, candidate: Candidate, save: Callable[[np.ndarray], str]) -> None:
        candidate.apply(trial.noisy[:64])  # compiles, so that the time is the filter's own
        result, seconds = _timed(candidate, trial.noisy)
        if seconds < 0.1:
            seconds = min(seconds, *(_timed(candidate, trial.noisy)[1] for _ in range(2)))
        found = edges(result.astype(np.float32))
        measures = (
            metrics.mse(self.clean, result),
            metrics.psnr(self.clean, result),
            overlap(self._edges, found),
            count_ratio(self._edges, found),
        )
        trial.scores.append(
            Score(candidate, *measures, 1000 * seconds, save(result), result[self.crop].copy())
        )
        trial.scores.sort(key=lambda score: score.mse)

    def sweep(self, candidate: Candidate, seed: int) -> list[float]:
        noisy = (noise.salt_and_pepper(self.clean, density, seed=seed) for density in DENSITIES)
        return [metrics.psnr(self.clean, candidate.apply(image)) for image in noisy]


def swept(candidates: Sequence[Candidate]) -> list[Candidate]:
    """The filters meant for impulses, each at its largest size, and the median at all sizes."""
    largest = max(candidate.size or 0 for candidate in candidates)
    restorers = {name for name, entry in CATALOGUE.items() if entry.finds_impulses}
    return [
        c
        for c in candidates
        if c.family == median.__name__ or (c.family in restorers and c.size in (None, largest))
    ]


def _timed(candidate: Candidate, image: np.ndarray) -> tuple[np.ndarray, float]:
    started = time.perf_counter()
    return candidate.apply(image), time.perf_counter() - started
