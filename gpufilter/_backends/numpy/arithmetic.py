"""Runs a program of arithmetic, a block at a time."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..._arithmetic import Instruction, Program
from .. import Prepared, samples

_BLOCK_SAMPLES = 2**14  # with all its temporaries, a block stays in cache


def prepare_arithmetic(
    program: Program,
    numbers: Sequence[np.generic],
    sources: Sequence[np.ndarray],
    results: Sequence[np.ndarray],
) -> Prepared:
    count = len(sources)
    return lambda *arrays: _compute(program, numbers, arrays[:count], arrays[count:])


@np.errstate(all="ignore")
def _compute(
    program: Program,
    numbers: Sequence[np.generic],
    sources: Sequence[np.ndarray],
    results: Sequence[np.ndarray],
) -> None:
    block = slice(0)

    def meaning(instruction: Instruction, operands: list[Any]) -> Any:
        match instruction.operation:
            case "array":
                return sources[operands[0]].reshape(-1)[block]
            case "number":
                return numbers[operands[0]]
            case "convert" if operands[0].dtype != bool:
                return samples.convert(operands[0], instruction.dtype)
            case "convert":
                return operands[0].astype(instruction.dtype)
        return getattr(np, instruction.operation)(*operands)

    for start in range(0, results[0].size, _BLOCK_SAMPLES):
        block = slice(start, start + _BLOCK_SAMPLES)
        values = [
            np.array(value) for value in program.evaluate(meaning)
        ]  # a result may be a source
        for result, value in zip(results, values, strict=True):
            result.reshape(-1)[block] = value
