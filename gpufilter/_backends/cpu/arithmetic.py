"""Runs a program of arithmetic as one vector loop."""

from __future__ import annotations

import functools
import operator
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..._arithmetic import Instruction, Program
from ..._integers import ceil_div
from .. import Prepared, samples
from .emitting.code import Code, Pointer
from .emitting.vector import BOOL, INDEX, Value, maximum, minimum, where
from .launch import Launch, address_of

_TASK_SAMPLES = 2**16  # also how often Ctrl-C is looked for
_BYTE = np.dtype(np.uint8)


def _keeping_nan(extreme: Callable[[Value, Value], Value]) -> Callable[[Value, Value], Value]:
    return lambda a, b: where(a != a, a, extreme(a, b)) if a.dtype.kind == "f" else extreme(a, b)


_OPERATIONS: dict[str, Callable[..., Value]] = {
    "add": operator.add,
    "subtract": operator.sub,
    "multiply": operator.mul,
    "divide": operator.truediv,
    "negative": operator.neg,
    "absolute": abs,
    "minimum": _keeping_nan(minimum),
    "maximum": _keeping_nan(maximum),
    "sqrt": np.sqrt,
    "log2": np.log2,
    "exp2": np.exp2,
    "isnan": np.isnan,
    "less": operator.lt,
    "less_equal": operator.le,
    "greater": operator.gt,
    "greater_equal": operator.ge,
    "equal": operator.eq,
    "not_equal": operator.ne,
    "bitwise_and": operator.and_,
    "bitwise_or": operator.or_,
    "bitwise_xor": operator.xor,
    "invert": operator.invert,
    "where": where,
}


def prepare_arithmetic(
    program: Program,
    numbers: Sequence[np.generic],
    sources: Sequence[np.ndarray],
    results: Sequence[np.ndarray],
) -> Prepared:
    launch, words = _launch(program, results[0].size), as_words(numbers).tolist()

    def compute(*arrays: np.ndarray) -> None:
        launch(arrays[0], arrays[-1], extra=np.array([*map(address_of, arrays), *words], np.int64))

    return compute


def as_words(numbers: Sequence[np.generic]) -> np.ndarray:
    words = b"".join(number.tobytes().ljust(8, b"\0") for number in numbers)
    return np.frombuffer(bytearray(words), np.int64)


def numbers_at(words: Pointer, program: Program) -> list[Value]:
    types = program.types_of("number")
    return [_loaded((words + i).view(_stored(dtype)), dtype, 1) for i, dtype in enumerate(types)]


def evaluated(program: Program, sources: list[Value], numbers: list[Value]) -> list[Value]:
    return program.evaluate(functools.partial(_meaning, sources, numbers))


@functools.lru_cache(maxsize=64)
def _launch(program: Program, size: int) -> Launch:
    work = size * len(program.instructions) / 4
    return Launch(_emit, program, {"size": size}, tasks=ceil_div(size, _TASK_SAMPLES), work=work)


def _emit(code: Code, program: Program) -> None:
    types = [*program.types_of("array"), *program.result_types]
    extra = code.array("extra", INDEX)
    arrays = [code.pointer(extra[i], _stored(dtype)) for i, dtype in enumerate(types)]
    numbers = numbers_at(extra + len(arrays), program)
    widest = max(each.dtype.itemsize for each in program.instructions)
    lanes = code.vector_bytes // min(widest, 4)  # wider types fill two registers
    # The last few samples go through a whole vector's room each, so the program is emitted once.
    spares = [code.scratch(lanes, array.dtype) for array in arrays]
    first_result = len(arrays) - len(program.results)

    for task in code.range(code.arguments["first_task"], code.arguments["stop_task"]):
        code.stop_if_asked()
        stop = minimum((task + 1) * _TASK_SAMPLES, code.arguments["size"])
        for x in code.range(task * _TASK_SAMPLES, stop, lanes):
            is_short = x + lanes > stop
            pairs = [(spare, array + x) for spare, array in zip(spares, arrays, strict=True)]
            with code.when(is_short):
                for spare, own in pairs[:first_result]:
                    spare.copy_from(own, stop - x)
            places = [spare.otherwise(is_short, own) for spare, own in pairs]
            sources = [_loaded(places[i], types[i], lanes) for i in range(first_result)]
            values = evaluated(program, sources, numbers)
            for place, value in zip(places[first_result:], values, strict=True):
                place[0] = value.astype(place.dtype)
            with code.when(is_short):
                for spare, own in pairs[first_result:]:
                    own.copy_from(spare, stop - x)


def _meaning(
    sources: list[Value], numbers: list[Value], each: Instruction, operands: list[Any]
) -> Value:
    match each.operation:
        case "array":
            return sources[operands[0]]
        case "number":
            return numbers[operands[0]].spread(sources[0].lanes)
        case "convert" if operands[0].dtype != BOOL:
            return samples.convert(operands[0], each.dtype)
        case "convert":
            return operands[0].astype(each.dtype)
    return _OPERATIONS[each.operation](*operands)


def _stored(dtype: np.dtype) -> np.dtype:
    return _BYTE if dtype == BOOL else dtype


def _loaded(place: Pointer, dtype: np.dtype, lanes: int) -> Value:
    values = place.load(0, lanes)
    return values != 0 if dtype == BOOL else values
