"""Large boxes of 8-bit samples, at a cost that does not grow with them."""

from __future__ import annotations

import math

import numpy as np

from ...._work import Job, Selection
from ... import samples
from ...borders import layered_sizes
from ..emitting.code import Code
from ..emitting.tiles import tiles
from ..launch import TiledLaunch, frame_of
from .histograms import BINS, MASKED, Columns, Counters, Row, Specification, Window
from .statistic import GENERAL_COST, statistic_of

_MOST_SAMPLES = 2**23  # the sum of their levels must fit in 31 bits
_COST, _GAPS_COST = 45.0, 1.6  # timed by `bench/specialising.py`
_COST_A_FURTHER_LAYER = 12  # timed on the medians of cubes from 9 to 15
_TILE_WIDTH = 768  # with 272 bytes a column, the histograms stay in the L2 cache


def suits(job: Job[Selection]) -> bool:
    layers, rows, _ = layered_sizes(job)
    counts_fit = layers * rows < 2**16 and job.window.samples < _MOST_SAMPLES
    return job.source.itemsize == 1 and job.window.mask is None and counts_fit


def _counters(job: Job[Selection]) -> Counters:
    """A window's has room for a column more, so that a rank below its bin wraps to above it."""
    column = math.prod(job.window.sizes[:-1])
    window = np.promote_types(np.min_scalar_type(job.window.samples + column), np.uint16)
    return Counters(np.min_scalar_type(column), window)


def launch(job: Job[Selection], shape: tuple[int, ...], *, is_general: bool) -> TiledLaunch:
    frame, counters = frame_of(job, shape), _counters(job)
    # What each byte adds to the cumulative bins. A missing sample adds nothing.
    values = np.arange(MASKED + 1).astype(job.source)
    levels = (values.astype(int) - samples.limits(job.source)[0])[:, None]
    counted = (values != job.nodata)[:, None]
    counted[MASKED] = False
    coarse = counted & (np.arange(BINS) >= levels // BINS)
    statistic, tables = statistic_of(job)
    tables |= {
        "coarse_steps": coarse.astype(counters.of_a_column),
        "fine_steps": (counted & (np.arange(BINS) >= levels % BINS)).astype(counters.of_a_column),
        "sum_steps": (coarse * levels).astype(counters.of_a_columns_levels),
    }
    compiled_frame = frame.of_any_depth() if is_general else frame
    specification = Specification(statistic, compiled_frame, job.has_mask, counters)
    tile = (shape[-3], max(_TILE_WIDTH // counters.of_a_column.itemsize, 2 * frame.columns))
    cost = _COST + _COST_A_FURTHER_LAYER * (frame.layers - 1)
    cost *= (1 + job.operation.averages) * (GENERAL_COST if is_general else 1)
    cost *= _GAPS_COST if job.has_gaps else 1
    return TiledLaunch(_emit, specification, job, shape, tables, tile=tile, cost=cost)


def _emit(code: Code, specification: Specification) -> None:
    statistic, frame = specification.statistic, specification.frame.resolved(code)
    specification = specification._replace(frame=frame)
    columns = Columns(code, specification)
    window = Window(code, specification, columns)
    entering, leaving = Row(code, specification), Row(code, specification)
    result, source = code.array("result", statistic.result), code.array("source", statistic.source)
    for tile in tiles(code, frame):
        for channel in code.range(0, frame.channels):
            columns.clear()
            for row in code.range(0, frame.rows):
                for layer in code.range(0, frame.layers):
                    entering.fetch(tile, row, layer)
                    columns.update(tile, channel, entering, None)
            for row in code.range(0, tile.height):
                with code.when(row > 0):
                    for layer in code.range(0, frame.layers):
                        entering.fetch(tile, row + (frame.rows - 1), layer)
                        leaving.fetch(tile, row - 1, layer)
                        columns.update(tile, channel, entering, leaving)
                window.begin_row()
                target = tile.row_of(result, row) + channel
                if specification.has_gaps:
                    centres = tile.row_of(source, row) + channel
                    masks = tile.row_of(code.array("extra", np.uint8), row) + channel
                    window.write_with_gaps(target, tile.width, centres, masks)
                else:
                    window.write_without_gaps(target, tile.width)
