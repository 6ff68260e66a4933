"""SIMD values that look like NumPy arrays, and emit LLVM instructions when operated on.

Only generic LLVM vectors are used, so the code compiles for any processor. Unlike in NumPy, types
never promote: a constant takes the type of the value that it meets, and a scalar spreads over a
vector.
"""

from __future__ import annotations

import functools
import operator
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from llvmlite import ir

BOOL = np.dtype(bool)
INDEX = np.dtype(np.int64)
_I32 = ir.IntType(32)


@functools.cache
def llvm_type(dtype: np.dtype, lanes: int = 1) -> ir.Type:
    if dtype.kind == "f":
        element = {2: ir.HalfType, 4: ir.FloatType, 8: ir.DoubleType}[dtype.itemsize]()
    else:
        element = ir.IntType(1 if dtype == BOOL else 8 * dtype.itemsize)
    return element if lanes == 1 else ir.VectorType(element, lanes)


def constant(builder: ir.IRBuilder, number: Any, dtype: np.dtype, lanes: int = 1) -> Value:
    number = float(dtype.type(number)) if dtype.kind == "f" else int(number)
    return Value(builder, literal((number,) * lanes, dtype), dtype)


def literal(numbers: Sequence[float], dtype: np.dtype) -> ir.Value:
    if len(numbers) == 1:
        return ir.Constant(llvm_type(dtype), numbers[0])
    return _VectorLiteral(numbers, dtype)


class _VectorLiteral(ir.Value):
    """llvmlite's own makes an object of each lane, which took a tenth of a compile."""

    def __init__(self, numbers: Sequence[float], dtype: np.dtype) -> None:
        element, self.type = llvm_type(dtype), llvm_type(dtype, len(numbers))
        spelled = {number: f"{element} {element.format_constant(number)}" for number in {*numbers}}
        self._text = f"<{', '.join([spelled[number] for number in numbers])}>"

    def get_reference(self) -> str:
        return self._text


def _arithmetic(signed: str, unsigned: str = "", real: str = "", swap: bool = False) -> Any:
    def apply(self: Value, other: Any) -> Value:
        a, b = _matched(other, self) if swap else _matched(self, other)
        if a.dtype.kind == "f":
            return _real_arithmetic(real, a, b)
        name = unsigned if unsigned and a.dtype.kind == "u" else signed
        return a.like(getattr(a.builder, name)(a.ir, b.ir))

    return apply


def _real_arithmetic(name: str, a: Value, b: Value) -> Value:
    """A product is fused with its sum just where one expression has both.

    LLVM would decide that by the loops and branches around them, and then two kernels of one
    formula would round differently.
    """
    if name in ("fadd", "fsub") and a.factors:
        return multiply_add(*a.factors, b if name == "fadd" else -b)
    if name in ("fadd", "fsub") and b.factors:
        first, second = b.factors
        return multiply_add(first if name == "fadd" else -first, second, a)
    result = a.like(getattr(a.builder, name)(a.ir, b.ir))
    if name == "fmul":
        result.factors = a, b
    return result


def _comparison(symbol: str) -> Any:
    def apply(self: Value, other: Any) -> Value:
        a, b = _matched(self, other)
        real = "fcmp_unordered" if symbol == "!=" else "fcmp_ordered"
        compare = getattr(
            a.builder, {"f": real, "i": "icmp_signed"}.get(a.dtype.kind, "icmp_unsigned")
        )
        return Value(a.builder, compare(symbol, a.ir, b.ir), BOOL)

    return apply


class Value:
    """A scalar or a vector. Integer division and remainder truncate, as in C."""

    def __init__(self, builder: ir.IRBuilder, value: ir.Value, dtype: np.dtype) -> None:
        self.builder, self.ir, self.dtype = builder, value, dtype
        self.lanes: int = getattr(value.type, "count", 1)
        self.factors: tuple[Value, Value] | None = None  # of a product of floats

    __add__ = __radd__ = _arithmetic("add", real="fadd")
    __mul__ = __rmul__ = _arithmetic("mul", real="fmul")
    __sub__ = _arithmetic("sub", real="fsub")
    __rsub__ = _arithmetic("sub", real="fsub", swap=True)
    __truediv__ = _arithmetic("", real="fdiv")
    __rtruediv__ = _arithmetic("", real="fdiv", swap=True)
    __floordiv__ = _arithmetic("sdiv", "udiv")
    __mod__ = _arithmetic("srem", "urem")
    __and__ = __rand__ = _arithmetic("and_")
    __or__ = __ror__ = _arithmetic("or_")
    __xor__ = __rxor__ = _arithmetic("xor")
    __lshift__ = _arithmetic("shl")
    __rlshift__ = _arithmetic("shl", swap=True)
    __rshift__ = _arithmetic("ashr", "lshr")
    __lt__, __le__, __gt__, __ge__ = map(_comparison, ("<", "<=", ">", ">="))
    __eq__, __ne__ = _comparison("=="), _comparison("!=")

    def __neg__(self) -> Value:
        return self.like(self.builder.fneg(self.ir)) if self.dtype.kind == "f" else 0 - self

    def __invert__(self) -> Value:
        return self ^ (1 if self.dtype == BOOL else -1)

    def __abs__(self) -> Value:
        if self.dtype.kind == "f":
            return self.intrinsic("fabs")
        return self if self.dtype.kind == "u" else where(self < 0, -self, self)

    def __bool__(self) -> bool:
        raise TypeError("a value is only known when the kernel runs: use where() or Code.when()")

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *operands: Any) -> Value:
        plain = (x.item() if isinstance(x, np.generic) else x for x in operands)
        return NUMPY_FUNCTIONS[ufunc](*plain)

    def __array_function__(self, function: Any, types: Any, args: Any, kwargs: Any) -> Value:
        return NUMPY_FUNCTIONS[function](*args, **kwargs)

    def like(self, value: ir.Value) -> Value:
        return Value(self.builder, value, self.dtype)

    def rounded(self) -> Value:
        """As if it had been stored: a product is no longer fused with a later sum."""
        return self.like(self.ir)

    def intrinsic(self, name: str, *others: Value) -> Value:
        """Applies an LLVM intrinsic that keeps the type."""
        element = f"{'f' if self.dtype.kind == 'f' else 'i'}{8 * self.dtype.itemsize}"
        vector = f"v{self.lanes}" if self.lanes > 1 else ""
        full_name = f"llvm.{name}.{vector}{element}"
        return self.like(
            call(self.builder, full_name, self.ir.type, self.ir, *(x.ir for x in others))
        )

    def view(self, dtype: Any) -> Value:
        dtype = np.dtype(dtype)
        return Value(
            self.builder, self.builder.bitcast(self.ir, llvm_type(dtype, self.lanes)), dtype
        )

    def reinterpreted(self, dtype: np.dtype) -> Value:
        """The same bytes, as more or fewer lanes."""
        vector = llvm_type(dtype, self.lanes * self.dtype.itemsize // dtype.itemsize)
        return Value(self.builder, self.builder.bitcast(self.ir, vector), dtype)

    def astype(self, dtype: Any) -> Value:
        old, new = self.dtype, np.dtype(dtype)
        if old != BOOL and (old.kind == "f") == (new.kind == "f") and old.itemsize == new.itemsize:
            return Value(self.builder, self.ir, new)
        if old.kind == "f" and new.kind == "f":
            cast = "fpext" if new.itemsize > old.itemsize else "fptrunc"
        elif old.kind == "f":
            cast = "fptosi" if new.kind == "i" else "fptoui"
        elif new.kind == "f":
            cast = "sitofp" if old.kind == "i" else "uitofp"
        else:
            cast = "trunc" if new.itemsize < old.itemsize else "sext" if old.kind == "i" else "zext"
        return Value(
            self.builder, getattr(self.builder, cast)(self.ir, llvm_type(new, self.lanes)), new
        )

    def spread(self, lanes: int) -> Value:
        if lanes == self.lanes:
            return self
        single = ir.Constant(ir.VectorType(self.ir.type, 1), None)
        single = self.builder.insert_element(single, self.ir, _I32(0))
        zeros = ir.Constant(ir.VectorType(_I32, lanes), None)
        return self.like(self.builder.shuffle_vector(single, single, zeros))

    def shuffle(self, picks: Sequence[int], other: Value | None = None) -> Value:
        """The chosen lanes; those of `other` are numbered after this value's."""
        mask = ir.Constant(ir.VectorType(_I32, len(picks)), list(picks))
        second = self if other is None else other
        return self.like(self.builder.shuffle_vector(self.ir, second.ir, mask))

    def lane(self, index: int) -> Value:
        return self.like(self.builder.extract_element(self.ir, _I32(index)))

    def sum(self) -> Value:
        """The sum of the lanes, of which there are a power of two."""
        pair = self.folded_to(2)
        return pair.lane(0) + pair.lane(1)

    def folded_to(self, lanes: int, join: Callable[..., Value] = operator.add) -> Value:
        """Fewer lanes with the same sum, or whatever else `join` forms."""
        total = self
        while (half := total.lanes // 2) >= lanes:
            total = join(total.shuffle(range(half)), total.shuffle(range(half, 2 * half)))
        return total

    def extreme(self, pick: Callable[[Value, Value], Value]) -> Value:
        """Of the lanes, by `minimum` or `maximum`."""
        few = self.folded_to(2, pick) if self.lanes.bit_count() == 1 else self
        return functools.reduce(pick, map(few.lane, range(few.lanes)))

    def any(self) -> Value:
        packed = self.builder.bitcast(self.ir, ir.IntType(self.lanes))
        return Value(self.builder, self.builder.icmp_unsigned("!=", packed, packed.type(0)), BOOL)

    def bits(self) -> Value:
        """A boolean vector as an integer, with lane 0 in the lowest bit."""
        packed = self.builder.bitcast(self.ir, ir.IntType(self.lanes))
        return Value(self.builder, self.builder.zext(packed, llvm_type(INDEX)), INDEX)

    def as_booleans(self) -> Value:
        """The opposite of `bits`."""
        vector = llvm_type(BOOL, 8 * self.dtype.itemsize)
        return Value(self.builder, self.builder.bitcast(self.ir, vector), BOOL)


def call(builder: ir.IRBuilder, name: str, result: ir.Type, *operands: ir.Value) -> ir.Value:
    signature = ir.FunctionType(result, [operand.type for operand in operands])
    function = builder.module.globals.get(name) or ir.Function(builder.module, signature, name)
    return builder.call(function, operands)


def _matched(*operands: Any, lanes: int = 1) -> list[Value]:
    values = [operand for operand in operands if isinstance(operand, Value)]
    model, lanes = values[0], max(lanes, *(value.lanes for value in values))
    if any(value.dtype != model.dtype for value in values):
        raise TypeError(f"operands differ in type: {[value.dtype for value in values]}")
    return [
        x.spread(lanes) if isinstance(x, Value) else constant(model.builder, x, model.dtype, lanes)
        for x in operands
    ]


def multiply_add(first: Any, second: Any, addend: Any) -> Value:
    """In one rounding, where the processor can."""
    first, second, addend = _matched(first, second, addend)
    if first.dtype.kind != "f":
        return first * second + addend
    return first.intrinsic("fmuladd", second, addend)


def joined(vectors: Sequence[Value]) -> Value:
    """One after another; there are a power of two."""
    if len(vectors) == 1:
        return vectors[0]
    first = joined(vectors[: len(vectors) // 2])
    second = joined(vectors[len(vectors) // 2 :])
    return first.shuffle(range(2 * first.lanes), second)


def interleaved(first: Value, second: Value) -> Value:
    """Their lanes by turns."""
    return first.shuffle([i // 2 + i % 2 * first.lanes for i in range(2 * first.lanes)], second)


def transposed(rows: list[Value]) -> list[Value]:
    """The columns of a square, whose side is a power of two."""
    side, half = len(rows), len(rows) // 2
    for _ in range(half.bit_length()):
        pairs = map(interleaved, rows[:half], rows[half:])
        rows = [pair.shuffle(range(start, start + side)) for pair in pairs for start in (0, side)]
    return rows


def where(condition: Value, yes: Any, no: Any) -> Value:
    yes, no = _matched(yes, no, lanes=condition.lanes)
    return yes.like(yes.builder.select(condition.ir, yes.ir, no.ir))


def _extreme(name: str, wins: Callable[[Any, Any], Any]) -> Callable[[Any, Any], Value]:
    """Floats compare and select, which is one instruction. Only a NaN in `b` comes through."""

    def extreme(a: Any, b: Any) -> Value:
        a, b = _matched(a, b)
        if a.dtype.kind == "f":
            return where(wins(a, b), a, b)
        return a.intrinsic(("s" if a.dtype.kind == "i" else "u") + name, b)

    return extreme


minimum, maximum = _extreme("min", operator.lt), _extreme("max", operator.gt)

NUMPY_FUNCTIONS: dict[Any, Callable[..., Value]] = {
    np.where: where,
    np.minimum: minimum,
    np.maximum: maximum,
    np.isnan: lambda x: x != x,
    np.rint: lambda x: x.intrinsic("rint"),
    np.trunc: lambda x: x.intrinsic("trunc"),
    np.sqrt: lambda x: x.intrinsic("sqrt"),
    np.bitwise_count: lambda x: x.intrinsic("ctpop"),
    np.zeros_like: lambda x: constant(x.builder, 0, x.dtype, x.lanes),
    np.ones_like: lambda x: constant(x.builder, 1, x.dtype, x.lanes),
    # A NumPy scalar on the left of an operator arrives as one of these.
    np.add: operator.add,
    np.subtract: operator.sub,
    np.multiply: operator.mul,
    np.divide: operator.truediv,
}
