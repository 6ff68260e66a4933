"""Launches `count_classes.cu`."""

from __future__ import annotations

from typing import NamedTuple

import cupy as cp
import numpy as np

from ..._integers import ceil_div, round_up
from ..._work import MAX_WINDOW, Job, Stencil
from ..borders import layered_sizes
from ..ranks import sliding_changes
from ..stencil_formulas import Majority
from . import launch
from .launch import NULL, SHARED_BYTES, WARP, Launch, Target, Tile, record
from .source import assemble

# Modelled on class maps and labels: a larger tile marks less halo, but holds more classes.
_WIDTH, _HEIGHTS, _RESULTS = 64, (32, 16, 8), 8
_ROW_CLASS = 16  # fewer kernels against shared memory
_COST_A_MARK, _COST_A_LOOKUP = 12, 8  # instructions, counted in the machine code
# Modelled on the same images. A tile holds more classes than a window, and of labels so many more
# that a round must be much cheaper than the stencil's. A large stencil has short launches, which
# leave the device half idle.
_LEAST_SAMPLES, _LEAST_GAIN_FOR_LABELS, _LARGE_STENCIL = 64, 6, 300
_MOST_COST_OF_A_PASS = 1e9  # for a block, so that a multiprocessor takes four in one launch
_PROGRESS = record(next=np.uint64, is_done=np.bool_)
_EDGE = record(column=np.int32, first_line=np.int32, end_line=np.int32, sign=np.int32)


class InPasses(NamedTuple):
    """As many as the most classes would take. A tile that is done returns at once."""

    one_pass: Launch
    passes: int

    @property
    def description(self) -> str:
        return self.one_pass.description + f", in {self.passes} passes" * (self.passes > 1)

    def __call__(self, source: cp.ndarray, result: cp.ndarray) -> None:
        progresses = greatest_counts = NULL
        if self.passes > 1:
            progresses = cp.zeros((self.one_pass.blocks[0], _PROGRESS.itemsize), np.uint8)
            greatest_counts = cp.zeros(source.size, np.int32)
        for _ in range(self.passes):
            self.one_pass(source, result, progresses, greatest_counts)


def majority_launch(job: Job[Stencil], shape: tuple[int, ...], target: Target) -> InPasses | None:
    """None where the stencil is expected to be faster, or no tile fits."""
    # Beyond this, one block of the stencil could outlast a display driver's patience.
    has_stencil = job.window.samples * Majority.most_rounds(job) <= MAX_WINDOW
    counting = _counting(job, shape, target, must_gain=has_stencil)
    if not (counting or has_stencil):
        raise ValueError(
            f"the window is too large for a GPU, where a majority of {job.window.samples:,} "
            "samples needs a tile that fits in shared memory; use backend='cpu'"
        )
    return counting


def _counting(
    job: Job[Stencil], shape: tuple[int, ...], target: Target, *, must_gain: bool
) -> InPasses | None:
    (layers, rows, columns), samples = layered_sizes(job), job.window.samples
    if samples < _LEAST_SAMPLES:
        return None
    most_rows, most_columns = round_up(rows, _ROW_CLASS), round_up(columns, WARP)
    words = (_WIDTH + most_columns) // WARP
    line_bytes, spare_bytes = 8 * words + 8, 128  # marks and an offset; the gaps and alignment
    most_lines = (SHARED_BYTES - spare_bytes) // line_bytes
    height = next((own for own in _HEIGHTS if layers * (own + most_rows) <= most_lines), None)
    if height is None:
        return None
    tile = Tile(height, _WIDTH, _WIDTH * height // _RESULTS, takes_one_channel=True)
    edges = _edges(job, height + most_rows - 1)
    used_rows = min(height, shape[-3])
    counted_rows = round_up(used_rows, _RESULTS)
    marked = layers * (counted_rows + rows - 1) * words * WARP
    outline = int((edges["end_line"] - edges["first_line"]).sum())
    lookups = counted_rows * _WIDTH * (outline / _RESULTS + 2 * len(edges))
    round_cost = _COST_A_MARK * marked + _COST_A_LOOKUP * lookups
    gain = used_rows * _WIDTH * samples * Majority.tap_instructions / round_cost
    may_be_labels = job.source.itemsize > 1 and samples < _LARGE_STENCIL
    if must_gain and gain < (_LEAST_GAIN_FOR_LABELS if may_be_labels else 1):
        return None
    most_classes = min(marked + 1, 256**job.source.itemsize)  # the first round's may be absent
    rounds = min(most_classes, max(int(_MOST_COST_OF_A_PASS / round_cost), 1))
    constants = launch.tile_constants(job, shape, target)
    constants |= launch.window_class(most_rows, most_columns)
    constants |= {
        "HEIGHT": height,
        "WIDTH": _WIDTH,
        "RESULTS": _RESULTS,
        "HAS_FILL": "constant" in job.modes,
        "HAS_PASSES": rounds < most_classes,
        "Progress": _PROGRESS,
        "Edge": _EDGE,
    }
    one_pass = Launch.over_tiles(
        "count_classes",
        assemble("count_classes.cu", constants),
        job,
        shape,
        tile,
        launch.table(edges),
        np.int32(len(edges)),
        np.int32(rounds),
        cost=rounds * round_cost / (height * _WIDTH),
    )
    return InPasses(one_pass, ceil_div(most_classes, rounds))


def _edges(job: Job[Stencil], layer_rows: int) -> np.ndarray:
    """In a tile whose layers have so many rows."""
    footprint = job.window.footprint.reshape(layered_sizes(job)).astype(np.int8)
    signs = -np.diff(footprint, axis=2, prepend=0, append=0).swapaxes(1, 2)
    edges = []
    for sign in -1, 1:
        stops, starts = sliding_changes(signs == sign, 2)
        for (layer, column, first), (*_, end) in zip(starts.tolist(), stops.tolist(), strict=True):
            edges.append((column, layer * layer_rows + first, layer * layer_rows + end, sign))
    return np.array(edges, _EDGE)
