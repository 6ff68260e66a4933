"""Records arithmetic on arrays as a program, which a backend runs as one pass over its samples.

Types follow NumPy's rules. Numbers are arguments of the program, so its kernel serves all of them.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

_UFUNCS = frozenset(
    getattr(np, name)
    for name in """add subtract multiply divide negative absolute minimum maximum sqrt log2 exp2
    isnan less less_equal greater greater_equal equal not_equal bitwise_and bitwise_or bitwise_xor
    invert""".split()  # noqa: SIM905
)


class Instruction(NamedTuple):
    """`operation` is the name of a NumPy ufunc, with operands of one type, or one of these:

    - "array" and "number": an argument of the program, whose index is the operand;
    - "where";
    - "convert": to its type, with the filters' rounding and saturation.
    """

    operation: str
    operands: tuple[int, ...]  # earlier instructions
    dtype: np.dtype


class Program(NamedTuple):
    instructions: tuple[Instruction, ...]
    results: tuple[int, ...]

    def types_of(self, operation: str) -> list[np.dtype]:
        return [each.dtype for each in self.instructions if each.operation == operation]

    @property
    def result_types(self) -> list[np.dtype]:
        return [self.instructions[index].dtype for index in self.results]

    def evaluate(self, meanings: Callable[[Instruction, list[Any]], Any]) -> list[Any]:
        """meanings(instruction, operands) gives each value; an argument's operand is its index."""
        values: list[Any] = []
        for each in self.instructions:
            is_argument = each.operation in ("array", "number")
            operands = [i if is_argument else values[i] for i in each.operands]
            values.append(meanings(each, operands))
        return [values[index] for index in self.results]


class Symbol(NDArrayOperatorsMixin):
    """Stands for an array while a function is recorded."""

    def __init__(self, recorder: Recorder, index: int) -> None:
        self.recorder, self.index = recorder, index
        self.dtype = recorder.instructions[index].dtype

    def astype(self, dtype: Any) -> Symbol:
        """Unlike NumPy's, it rounds and saturates."""
        dtype = np.dtype(dtype)
        if dtype == self.dtype:
            return self
        return self != 0 if dtype.kind == "b" else self.recorder.apply("convert", [self], dtype)

    def clip(self, low: Any, high: Any) -> Any:
        samples: Any = self
        return np.minimum(np.maximum(samples, low), high)

    def __bool__(self) -> bool:
        raise TypeError("samples are not known yet: use np.where in place of if")

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        if ufunc not in _UFUNCS or method != "__call__" or options:
            return NotImplemented
        kinds = [type(x) if type(x) in (int, float) else np.result_type(_type(x)) for x in inputs]
        *types, result = ufunc.resolve_dtypes((*kinds, None))
        operands = list(map(self.recorder.symbol, inputs, types))
        return self.recorder.apply(ufunc.__name__, operands, result)

    def __array_function__(self, function: Any, types: Any, args: Any, kwargs: Any) -> Any:
        if function is not np.where:
            return NotImplemented
        condition, *choices = args
        dtype = np.result_type(*map(_type, choices))
        chosen = (self.recorder.symbol(choice, dtype) for choice in choices)
        return self.recorder.apply("where", [condition.astype(bool), *chosen], dtype)

    # The mixin's own would ask for a ufunc's `out`.
    __iadd__, __isub__ = NDArrayOperatorsMixin.__add__, NDArrayOperatorsMixin.__sub__
    __imul__, __itruediv__ = NDArrayOperatorsMixin.__mul__, NDArrayOperatorsMixin.__truediv__
    __iand__, __ior__ = NDArrayOperatorsMixin.__and__, NDArrayOperatorsMixin.__or__


def _type(value: Any) -> Any:
    return value.dtype if isinstance(value, Symbol) else value


class Recorder:
    def __init__(self) -> None:
        self.instructions: list[Instruction] = []
        self.numbers: list[np.generic] = []
        self._arrays = 0

    def array(self, dtype: np.dtype) -> Symbol:
        self._arrays += 1
        return self._added(Instruction("array", (self._arrays - 1,), dtype))

    def symbol(self, value: Any, dtype: np.dtype) -> Symbol:
        if isinstance(value, Symbol):
            return value.astype(dtype)
        with np.errstate(over="ignore"):
            self.numbers.append(dtype.type(value))
        return self._added(Instruction("number", (len(self.numbers) - 1,), dtype))

    def apply(self, operation: str, operands: Sequence[Symbol], dtype: np.dtype) -> Symbol:
        return self._added(Instruction(operation, tuple(x.index for x in operands), dtype))

    def array_number(self, symbol: Symbol) -> int | None:
        """None unless the symbol is one of the arrays as it stands."""
        instruction = self.instructions[symbol.index]
        return instruction.operands[0] if instruction.operation == "array" else None

    def program_of(
        self, symbol: Symbol, leading: Sequence[Symbol] = ()
    ) -> tuple[Program, list[np.generic], list[int]]:
        """Just what one symbol needs, with its numbers and the numbers of its arrays.

        Those begin with the `leading` ones.
        """
        own, arrays = Recorder(), []

        @functools.cache
        def copied(index: int) -> Symbol:
            operation, operands, dtype = self.instructions[index]
            if operation == "array":
                arrays.append(operands[0])
                return own.array(dtype)
            if operation == "number":
                return own.symbol(self.numbers[operands[0]], dtype)
            return own.apply(operation, list(map(copied, operands)), dtype)

        *_, result = [copied(each.index) for each in (*leading, symbol)]
        return Program(tuple(own.instructions), (result.index,)), own.numbers, arrays

    def _added(self, instruction: Instruction) -> Symbol:
        self.instructions.append(instruction)
        return Symbol(self, len(self.instructions) - 1)


def recorded(
    function: Callable[..., Any], sources: Sequence[np.dtype], results: Sequence[np.dtype]
) -> tuple[Program, list[np.generic]]:
    """The function takes an array of each source type, and gives a value for each result."""
    recorder = Recorder()
    values = function(*map(recorder.array, sources))
    pairs = zip(values if len(results) > 1 else [values], results, strict=True)
    indices = tuple(recorder.symbol(value, dtype).index for value, dtype in pairs)
    return Program(tuple(recorder.instructions), indices), recorder.numbers
