"""Launches `sweep.cu`."""

from __future__ import annotations

import math

import cupy as cp
import numpy as np

from ... import _kept
from ..._integers import ceil_div, round_up
from ..._work import MAX_CHANNELS, Job, Operation, Reduction
from .. import Prepared, algorithms
from ..borders import source_indices
from ..cosines import HEADROOM, Accuracy, cosines_for
from . import launch
from .bands import longest_weights
from .launch import NULL, WARP, record
from .source import assemble

# Modelled. More warps share their factors better, but wait for one another and spread unevenly.
_WARPS_ALONG_ROWS, _WARPS_DOWN_COLUMNS = 2, 1
# Modelled. Pieces take a fifth longer at 4K, but without them a long window has too few threads for
# 1080p, and takes up to twice as long.
_LONGEST_WHOLE_BLOCK = 320
_PIECE, _MOST_PIECES = 128, 64  # each thread adds up the totals of as many


def prepare_sweep(job: Job[Reduction], accuracy: Accuracy, source: cp.ndarray) -> Prepared:
    prepared = _launch(job, accuracy, source.shape, source.device.id)
    algorithms.note(f"sweep, {prepared.piece} a thread")
    return prepared


def least_swept(job: Job[Operation], accuracy: Accuracy) -> int:
    return longest_weights(job) + 1


def _piece_for(size: int) -> int:
    """It depends on the window alone, so that every tile of an image adds in one order."""
    if size <= _LONGEST_WHOLE_BLOCK:
        return size
    return max(_PIECE, round_up(ceil_div(size, _MOST_PIECES), WARP))


@_kept.cache(32)
def _launch(job: Job[Reduction], accuracy: Accuracy, shape: tuple[int, ...], device: int) -> _Sweep:
    return _Sweep(job, accuracy, shape)


class _Sweep:
    def __init__(self, job: Job[Reduction], accuracy: Accuracy, shape: tuple[int, ...]) -> None:
        assert job.window.weights
        cosines = cosines_for(job.window.weights[0], accuracy)
        assert cosines
        real = accuracy.real
        (size,), (before,), (outer, length, inner) = job.window.sizes, job.window.before, shape
        terms, is_along_rows = cosines.of_samples.shape[1], inner <= MAX_CHANNELS
        warps = _WARPS_ALONG_ROWS if is_along_rows else _WARPS_DOWN_COLUMNS
        self.real, self.threads, self.piece = real, warps * WARP, _piece_for(size)
        blocks, pieces = ceil_div(length, size), ceil_div(size, self.piece)
        self.pieces_with_results = ceil_div(min(size, length), self.piece)
        self.totalled_pieces = pieces + self.pieces_with_results - 2

        items = outer * blocks * inner
        at_once = round_up(items, self.threads)
        if item_bytes := self.totalled_pieces * terms * real.itemsize:
            most_blocks = max(launch.MOST_SCRATCH_BYTES // (item_bytes * self.threads), 1)
            at_once = min(at_once, most_blocks * self.threads)
        self.totals_bytes = at_once * item_bytes

        lines = record(
            length=np.int64,
            inner=np.int64,
            blocks=np.int64,
            items=np.int64,
            size=np.int32,
            before=np.int32,
            piece=np.int32,
            pieces=np.int32,
            margins=np.uint64,
            fill=job.source,
            first_item=np.int64,
        )
        index, mode = launch.index_type(math.prod(shape)), job.modes[0]
        ends = (-before, 0), (length, length + 2 * size + WARP)
        sources = np.concatenate([source_indices(*end, length, mode) for end in ends])
        self.margins = launch.table(sources.astype(index))
        after_the_line = self.margins.data.ptr + before * index.itemsize
        window = size, before, self.piece, pieces, after_the_line, job.cval
        self.batches = [
            (
                ceil_div(min(at_once, items - first), self.threads),
                launch.struct(lines, length, inner, blocks, items, *window, first),
            )
            for first in range(0, items, at_once)
        ]
        padding = (0, -size % WARP), (0, -terms % 8)
        self.tables = [launch.table(np.pad(table, padding).astype(real)) for table in cosines]
        constants = {
            "Mode": launch.MODE,
            "Source": job.source,
            "Result": job.result,
            "Real": real,
            "Index": index,
            "WARPS": warps,
            "TERMS": terms,
            "HEADROOM": HEADROOM,
            "HAS_PIECES": pieces > 1,
            "IS_LONG": self.piece > accuracy.most_terms,
            "ALONG_ROWS": is_along_rows,
            "Lines": lines,
        }
        source = assemble("sweep.cu", constants)
        self.total_pieces = launch.kernel(source, "total_pieces")
        self.sweep = launch.kernel(source, "sweep")

    def __call__(self, source: cp.ndarray, result: cp.ndarray) -> None:
        partials = result if result.dtype == self.real else cp.empty(result.shape, self.real)
        totals = cp.cuda.alloc(self.totals_bytes) if self.totalled_pieces else NULL
        for blocks, lines in self.batches:
            if self.totalled_pieces:
                arguments = source, totals, lines, self.tables[0]
                self.total_pieces((blocks, self.totalled_pieces), (self.threads,), arguments)
            self.sweep(
                (blocks, self.pieces_with_results),
                (self.threads,),
                (source, result, partials, totals, lines, *self.tables),
            )
