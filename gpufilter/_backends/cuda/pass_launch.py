"""What every kernel of a reduction's pass is told, as `reduction.cuh` describes."""

from __future__ import annotations

from typing import Any

import cupy as cp
import numpy as np

from ..._integers import ceil_div
from ..formulas import Formula, parity_of
from ..passes import Pass
from . import launch
from .launch import NULL, record, struct
from .source import Identifier


class PassLaunch:
    description: str

    def __init__(self, formula: Formula, this_pass: Pass, accumulator: np.dtype) -> None:
        self.accumulator = accumulator
        self.states_shape = (len(formula.empty), *this_pass.shape)
        arguments = record(
            weight_reciprocal=np.uint64,  # 2^64 / weight, rounded up
            short_reciprocal=np.uint32,  # 2^(32 + short_shift) / weight, rounded up
            short_shift=np.uint32,
            given_weight=accumulator,
            given_headroom=accumulator,
            parameters=(formula.parameter_type, max(formula.parameter_count, 1)),
            fill=(accumulator if this_pass.reads_states else formula.source, len(this_pass.fill)),
            nodata=formula.source,
        )
        short_shift = max((formula.weight - 1).bit_length() - 1, 0)
        self.values = struct(
            arguments,
            ceil_div(2**64, formula.weight) % 2**64,
            ceil_div(2 ** (32 + short_shift), formula.weight) % 2**32,
            short_shift,
            1 if formula.picks else formula.weight,
            formula.headroom,
            formula.parameters or 0,
            this_pass.fill,
            formula.nodata if formula.recipe.has_nodata else 0,
        )
        parities = [0, 0]
        if formula.weighs_in_order and this_pass.weights:
            parities = [parity_of(axis) for axis in this_pass.weights]
        self.constants: dict[str, Any] = {
            "FORMULA": Identifier(formula.twin or type(formula).__name__),
            "Source": formula.source,
            "Result": formula.result,
            "Accumulator": accumulator,
            "Parameter": formula.parameter_type,
            "Arguments": arguments,
            "PARTS": len(formula.empty),
            "WEIGHT": formula.recipe.weight,
            "WEIGHT_IS_ODD": formula.weight % 2 == 1,
            "HAS_SHORT_TOTALS": formula.weight * 256**formula.source.itemsize < 2**31,
            "HAS_NODATA": formula.recipe.has_nodata,
            "HAS_MASK": formula.recipe.has_mask,
            "HAS_GAPS": formula.recipe.has_gaps,
            "PLACES_VALUES": formula.places_values,
            **launch.hole_constants(formula.recipe.has_gaps, formula.recipe.holes),
            "READS_STATES": this_pass.reads_states,
            "WRITES_STATES": this_pass.writes_states,
            "READS_IMAGE_VALUE": formula.reads_image_value,
            "IS_WEIGHTED": this_pass.weights is not None,
            "WEIGHS_IN_ORDER": formula.weighs_in_order,
            "DOWN_PARITY": parities[0],
            "ACROSS_PARITY": parities[1],
        }

    def new_states(self) -> cp.ndarray:
        return cp.ndarray(self.states_shape, self.accumulator)

    def __call__(
        self, source: Any, result: Any, centres: Any = None, image_values: Any = NULL
    ) -> None:
        raise NotImplementedError


def given_weight(formula: Formula) -> int:
    """WEIGHT for a kernel that takes its window at run time. A weight of 1 has no reciprocal."""
    return int(formula.weight == 1)
