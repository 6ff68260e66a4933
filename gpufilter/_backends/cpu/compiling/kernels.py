"""Turns an emitter into a function that releases the GIL, and is kept in memory and on disk."""

from __future__ import annotations

import ctypes
import functools
import hashlib
import os
from collections.abc import Callable, Hashable
from pathlib import Path
from typing import Any, NamedTuple

import llvmlite
from llvmlite import ir

from .... import _forking
from ...._recent import Recent
from ..emitting.code import Code
from ..emitting.vector import INDEX, Value, llvm_type
from . import disk_cache, machine_code
from .processors import Processor, host

Emitter = Callable[[Code, Any], None]

# These follow the address of the other arguments, which are fixed for a job and a shape.
_PASSED_ON_EACH_CALL = (
    "source",
    "result",
    "centres",
    "extra",
    "stop_flag",
    "first_task",
    "stop_task",
)
_ARGUMENTS = 1 + len(_PASSED_ON_EACH_CALL)
_PROTOTYPE = ctypes.CFUNCTYPE(ctypes.c_int64, *[ctypes.c_void_p] * _ARGUMENTS)


class Design(NamedTuple):
    """All that a kernel's code depends on, apart from the processor."""

    emitter: Emitter
    specification: Hashable
    names: tuple[str, ...]  # of the fixed arguments

    def text(self, processor: Processor) -> str:
        """In LLVM's intermediate form. The function returns 0 if it ran out of memory."""
        word, module = llvm_type(INDEX), ir.Module()
        signature = ir.FunctionType(word, [word] * _ARGUMENTS)
        function = ir.Function(module, signature, machine_code.ENTRY)
        function.attributes.add("nounwind")
        code = Code(ir.IRBuilder(function.append_basic_block()), processor)
        address, *passed = (Value(code.builder, argument, INDEX) for argument in function.args)
        fixed = code.pointer(address, INDEX)
        code.arguments = {name: fixed[i] for i, name in enumerate(self.names)}
        code.arguments.update(zip(_PASSED_ON_EACH_CALL, passed, strict=True))
        self.emitter(code, self.specification)
        code.finish()
        return str(module)

    def key(self) -> str:
        emitter = self.emitter.__module__, self.emitter.__name__
        identity = emitter, self.specification, self.names, host(), _toolchain()
        return hashlib.sha256(repr(identity).encode()).hexdigest()


class Kernel:
    """`run` is valid only while this object lives."""

    def __init__(self, object_file: bytes) -> None:
        self._loaded = machine_code.Loaded(object_file)
        self.run = _PROTOTYPE(self._loaded.address)


_in_memory: Recent[Design, Kernel] = Recent(256)


def compiled(design: Design) -> Kernel:
    with _forking.delayed:  # which also spares two threads the same compile
        if kernel := already_compiled(design):
            return kernel
        object_file = machine_code.object_file(design.text(host()), host())
        disk_cache.write(design.key(), object_file)
        return _in_memory.keep(design, Kernel(object_file))


def already_compiled(design: Design) -> Kernel | None:
    if kernel := _in_memory.get(design):
        return kernel
    if object_file := disk_cache.read(design.key()):
        with _forking.delayed:
            return _in_memory.keep(design, Kernel(object_file))
    return None


def loaded_count() -> int:
    return len(_in_memory)


@functools.cache
def _toolchain() -> tuple[str, str]:
    """LLVM's version, and a digest of all the source that can take part in emitting."""
    digest = hashlib.sha256()
    backends = Path(__file__).parents[2]
    for folder, _, names in sorted(os.walk(backends)):
        # An installation may lack its sources, and have their bytecode in their place.
        for name in sorted(names) if not folder.endswith("__pycache__") else ():
            with open(os.path.join(folder, name), "rb", buffering=0) as file:
                digest.update(file.read())
    return llvmlite.__version__, digest.hexdigest()
