"""The bilateral filter of many joined channels, by loops over them.

It first weighs every tap by all channels, and then averages one channel at a time.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from ... import samples
from ...formulas import State
from ..emitting.code import Code, Pointer
from ..emitting.tiles import tiles
from ..emitting.vector import Value, minimum, where
from .staging import Around, Specification, Staged

_LEFT_OUT = -1  # in place of the weight of a pixel that has a missing channel


def emit(code: Code, specification: Specification) -> None:
    staged = Staged(code, specification)
    formula: Any = staged.formula
    channels = staged.joined
    lanes = code.lanes(formula.work, formula.registers)
    weights = code.scratch(code.arguments["tap_count"] * lanes, formula.work)
    finished = code.scratch(lanes, formula.result)
    for tile in tiles(code, staged.frame):
        staged.load(tile)
        for row in code.range(0, tile.height):
            target = tile.row_of(code.array("result", formula.result), row)
            for x in code.range(0, tile.width, lanes):
                code.stop_if_asked()
                around = staged.around(row, x, lanes)
                total_weight = _weigh_taps(around, weights)
                _, is_missing = _gap(around, around.centre)
                for channel in code.range(0, channels):
                    mean = formula.mean_of(_weighed_sum(around, weights, channel), total_weight)
                    value = where(is_missing, around.centre.at(channel=channel), mean)
                    finished[0] = samples.convert(value, formula.result)
                    for lane in code.range(0, minimum(tile.width - x, lanes)):
                        target[(x + lane) * channels + channel] = finished[lane]


def _gap(around: Around, tap: Any) -> State:
    """The sum of the channels' differences from the centre, and whether any is missing."""
    staged, zero = around.staged, np.zeros_like(around.centre.at())

    def add(state: State, channel: Value) -> State:
        value = tap.at(channel=channel)
        gap = abs(value - around.centre.at(channel=channel))
        return state[0] + gap, state[1] | staged.formula.is_missing(value)

    return staged.code.fold(staged.joined, (zero, zero != 0), add)


def _weigh_taps(around: Around, weights: Pointer) -> Value:
    """Returns the weights' sum."""
    code = around.staged.code
    formula: Any = around.staged.formula

    def add(total: State, i: Value) -> State:
        tap = around.tap(i)
        gap, is_missing = _gap(around, tap)
        weight = formula.scaled_down(formula.weight_across(gap, tap))
        weights[i * around.lanes] = where(is_missing, _LEFT_OUT, weight)
        return (total[0] + where(is_missing, 0, weight),)

    return code.fold(code.arguments["tap_count"], (np.zeros_like(around.centre.at()),), add)[0]


def _weighed_sum(around: Around, weights: Pointer, channel: Value) -> Value:
    code = around.staged.code

    def add(total: State, i: Value) -> State:
        weight = weights.load(i * around.lanes, around.lanes)
        added = total[0] + weight * around.tap(i).at(channel=channel)
        has_nodata = around.staged.formula.recipe.has_nodata
        return (where(weight == _LEFT_OUT, total[0], added) if has_nodata else added,)

    return code.fold(code.arguments["tap_count"], (np.zeros_like(around.centre.at()),), add)[0]
