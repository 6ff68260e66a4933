"""Memory and control flow for kernels that are emitted as LLVM IR.

A Python `for` over `Code.range` runs its body once, and the kernel loops; a `for` over a plain
`range` unrolls.
"""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from llvmlite import ir

from ..compiling.processors import Processor
from .vector import BOOL, INDEX, Value, call, constant, literal, llvm_type, minimum

CACHE_LINE = 64
_STEPS_BETWEEN_STOPS = 2**16
_BYTES = ir.IntType(8).as_pointer()
_I32 = ir.IntType(32)


class _WholeStore(ir.StoreInstr):
    """A volatile store, which llvmlite does not offer.

    Where a lane may keep what its place held, LLVM would mask the store. With AVX2 on a Zen 3,
    that takes several times as long as writing all lanes.
    """

    def descr(self, buf: list[str]) -> None:
        super().descr(buf)
        buf[-1] = buf[-1].replace("store", "store volatile", 1)


class Pointer:
    """Offsets count elements. Nothing needs to be aligned."""

    def __init__(self, code: Code, address: ir.Value, dtype: np.dtype) -> None:
        self.code, self.address, self.dtype = code, address, dtype

    def __add__(self, offset: Any) -> Pointer:
        if isinstance(offset, Value):
            step = self.code.index(offset) * self.dtype.itemsize
        elif offset:
            step = self.code.index(offset * self.dtype.itemsize)
        else:
            return self
        return Pointer(self.code, self.code.builder.gep(self.address, [step.ir]), self.dtype)

    def __getitem__(self, offset: Any) -> Value:
        return self.load(offset, 1)

    def __setitem__(self, offset: Any, value: Any) -> None:
        """Stores a scalar or a whole vector."""
        value = self.code.value(value, self.dtype)
        store = self.code.builder.store(value.ir, (self + offset)._typed(value.lanes), align=1)
        may_be_a_choice = isinstance(value.ir, ir.SelectInstr | ir.CallInstr)
        is_maskable = self.code.vector_bytes == 32 and value.lanes > 1 and self.dtype.itemsize >= 4
        if may_be_a_choice and is_maskable:
            store.__class__ = _WholeStore

    def stream(self, value: Value) -> None:
        """Stores a vector past the cache, at a multiple of 16 bytes."""
        builder = self.code.builder
        store = builder.store(value.ir, self._typed(value.lanes), align=16)
        store.set_metadata("nontemporal", builder.module.add_metadata([_I32(1)]))

    def load(self, offset: Any, lanes: int) -> Value:
        builder = self.code.builder
        return Value(builder, builder.load((self + offset)._typed(lanes), align=1), self.dtype)

    def as_number(self) -> Value:
        builder = self.code.builder
        return Value(builder, builder.ptrtoint(self.address, llvm_type(INDEX)), INDEX)

    def is_aligned(self, multiple: int) -> Value:
        return self.as_number() & multiple - 1 == 0

    def view(self, dtype: Any) -> Pointer:
        return Pointer(self.code, self.address, np.dtype(dtype))

    def otherwise(self, condition: Value, other: Pointer) -> Pointer:
        """This pointer if the condition holds, else the other."""
        chosen = self.code.builder.select(condition.ir, self.address, other.address)
        return Pointer(self.code, chosen, self.dtype)

    def copy_from(self, source: Pointer, count: Any) -> None:
        self._bulk("llvm.memcpy", [_BYTES, _BYTES], source.address, count)

    def copy_strided(
        self, source: Pointer, count: Any, *, step: Any = 1, source_step: Any = 1
    ) -> None:
        """The steps lie between elements, and may be known only when the kernel runs."""
        with self.code.either(self.code.index(step * source_step) == 1) as (dense, strided):
            with dense:
                self.copy_from(source, count)
            with strided:
                for i in self.code.range(0, count):
                    self[i * step] = source[i * source_step]

    def clear(self, count: Any) -> None:
        self._bulk("llvm.memset", [_BYTES], ir.IntType(8)(0), count)

    def prefetch(self, offset: Any) -> None:
        """A hint, which may point anywhere. It fills L2, since whole rows would crowd L1."""
        address, read, keep, data = (self + offset).address, _I32(0), _I32(2), _I32(1)
        call(self.code.builder, "llvm.prefetch.p0", ir.VoidType(), address, read, keep, data)

    def prefetch_run(self, offset: Any, count: int) -> None:
        """Asks for one element in each cache line's worth of `count`."""
        for further in range(0, count, CACHE_LINE // self.dtype.itemsize):
            self.prefetch(offset + further)

    def _bulk(self, name: str, pointers: list[ir.Type], operand: ir.Value, count: Any) -> None:
        builder, size = self.code.builder, self.code.index(count) * self.dtype.itemsize
        function = builder.module.declare_intrinsic(name, [*pointers, size.ir.type])
        builder.call(function, [self.address, operand, size.ir, llvm_type(BOOL)(0)])

    def _typed(self, lanes: int) -> ir.Value:
        return self.code.builder.bitcast(self.address, llvm_type(self.dtype, lanes).as_pointer())


class Variable:
    """A value that changes in a loop or a branch. LLVM keeps it in a register."""

    def __init__(self, code: Code, initial: Any) -> None:
        initial = initial if isinstance(initial, Value) else code.index(initial)
        self._code, self._model = code, initial
        with code.builder.goto_entry_block():
            self._slot = code.builder.alloca(initial.ir.type)
        self.value = initial

    @property
    def value(self) -> Value:
        return self._model.like(self._code.builder.load(self._slot))

    @value.setter
    def value(self, value: Any) -> None:
        value = self._code.value(value, self._model.dtype).spread(self._model.lanes)
        self._code.builder.store(value.ir, self._slot)


class Code:
    """A kernel being emitted. Its arguments are 64-bit words: numbers, or addresses of arrays."""

    def __init__(self, builder: ir.IRBuilder, processor: Processor) -> None:
        self.builder, self.processor = builder, processor
        self.vector_bytes = processor.vector_bytes
        self.arguments: dict[str, Value] = {}
        self._allocations: list[ir.Value] = []
        self._had_memory = Variable(self, 1)
        self._exit = builder.append_basic_block("exit")

    def lanes(self, dtype: np.dtype, registers: int = 1) -> int:
        return registers * self.vector_bytes // dtype.itemsize

    def value(self, value: Any, dtype: Any, lanes: int = 1) -> Value:
        if not isinstance(value, Value):
            return constant(self.builder, value, np.dtype(dtype), lanes)
        if value.dtype != dtype:
            raise TypeError(f"expected {dtype}, not {value.dtype}")
        return value

    def vector(self, numbers: Sequence[float], dtype: Any) -> Value:
        dtype = np.dtype(dtype)
        return Value(self.builder, literal(numbers, dtype), dtype)

    def index(self, value: Any) -> Value:
        return value.astype(INDEX) if isinstance(value, Value) else self.value(value, INDEX)

    def pointer(self, address: Value, dtype: Any) -> Pointer:
        return Pointer(self, self.builder.inttoptr(address.ir, _BYTES), np.dtype(dtype))

    def array(self, argument: str, dtype: Any) -> Pointer:
        return self.pointer(self.arguments[argument], dtype)

    def scratch(self, count: Any, dtype: Any) -> Pointer:
        """Zeroed memory, aligned to a cache line, until the kernel ends. Not for use in loops."""
        builder, dtype = self.builder, np.dtype(dtype)
        size = self.index(count) * dtype.itemsize + CACHE_LINE
        with builder.goto_entry_block():
            slot = builder.alloca(_BYTES)
            builder.store(_BYTES(None), slot)
        self._allocations.append(slot)
        block = call(builder, "calloc", _BYTES, size.ir, self.index(1).ir)
        builder.store(block, slot)
        address = Value(builder, builder.ptrtoint(block, llvm_type(INDEX)), INDEX)
        with self.when(address == 0):
            self._had_memory.value = 0
            builder.branch(self._exit)
        return (Pointer(self, block, np.dtype(np.uint8)) + (-address & CACHE_LINE - 1)).view(dtype)

    def stop_if_asked(self) -> None:
        """Ends the kernel after Ctrl-C. Every loop that can run for long must come by here."""
        flag = self.builder.load_atomic(self.array("stop_flag", np.uint8).address, "monotonic", 1)
        with self.when(Value(self.builder, flag, np.dtype(np.uint8)) != 0):
            self.builder.branch(self._exit)

    def variable(self, initial: Any) -> Variable:
        return Variable(self, initial)

    def when(self, condition: Value) -> contextlib.AbstractContextManager[None]:
        return self.builder.if_then(condition.ir)

    def either(self, condition: Value) -> contextlib.AbstractContextManager[Any]:
        """`with code.either(condition) as (then, otherwise)`, and a `with` for each."""
        return self.builder.if_else(condition.ir)

    @contextlib.contextmanager
    def repeat_while(self, condition: Callable[[], Value]) -> Iterator[None]:
        builder = self.builder
        head, body, end = (builder.append_basic_block(name) for name in ("head", "body", "end"))
        builder.branch(head)
        builder.position_at_end(head)
        builder.cbranch(condition().ir, body, end)
        builder.position_at_end(body)
        yield
        builder.branch(head)
        builder.position_at_end(end)

    def range(self, start: Any, stop: Any, step: Any = 1) -> Iterator[Value]:
        counter = Variable(self, start)
        with self.repeat_while(lambda: counter.value < stop):
            current = counter.value
            yield current
            counter.value = current + step

    def long_range(self, start: Any, stop: Any) -> Iterator[Value]:
        """A tight loop that may run for long."""
        for first in self.range(start, stop, _STEPS_BETWEEN_STOPS):
            self.stop_if_asked()
            yield from self.range(first, minimum(first + _STEPS_BETWEEN_STOPS, stop))

    def fold(
        self, count: Any, state: Sequence[Value], step: Callable[..., Sequence[Value]]
    ) -> tuple[Value, ...]:
        """Runs state = step(state, i) for each i below `count`."""
        variables = [Variable(self, part) for part in state]
        for i in self.range(0, count):
            updated = step(tuple(variable.value for variable in variables), i)
            for variable, part in zip(variables, updated, strict=True):
                variable.value = part
        return tuple(variable.value for variable in variables)

    def finish(self) -> None:
        """Frees the scratch memory, and returns whether all of it could be had."""
        self.builder.branch(self._exit)
        self.builder.position_at_end(self._exit)
        for slot in self._allocations:
            call(self.builder, "free", ir.VoidType(), self.builder.load(slot))
        self.builder.ret(self._had_memory.value.ir)
