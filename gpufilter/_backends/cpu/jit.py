"""Turns an emitter into a Numba function that releases the GIL and is cached on disk."""

from __future__ import annotations

import functools
import hashlib
from collections.abc import Callable, Hashable
from pathlib import Path
from typing import Any

import numba
from numba.core.registry import cpu_target
from numba.extending import intrinsic

from .emitting.code import Code
from .emitting.vector import INDEX, Value

Emitter = Callable[[Code, Any], None]

# Passed on each call. The other arguments are fixed for a job and a shape, and lie in an array.
_DIRECT = ("source", "result", "centres", "extra", "first_task", "stop_task")
_SIGNATURE = numba.boolean(*[numba.int64] * (1 + len(_DIRECT)))
_requests: dict[str, tuple[Emitter, Hashable, tuple[str, ...]]] = {}


@functools.cache
def features() -> list[str]:
    return cpu_target.target_context.codegen().magic_tuple()[2].split(",")


@functools.cache
def streaming_pays() -> bool:
    """Stores past the cache were faster on AMD's Zen, and up to twice as slow on Skylake."""
    return cpu_target.target_context.codegen().magic_tuple()[1].startswith("znver")


def vector_bytes() -> int:
    return 64 if "+avx512bw" in features() else 32 if "+avx2" in features() else 16


@functools.cache
def _source_digest() -> str:
    """Numba's cache misses changes in other files, so all that emits code is in our key."""
    files = sorted(Path(__file__).parents[1].rglob("*.py"))
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()


@intrinsic(prefer_literal=True)
def _emit(typing_context: Any, key: Any, fixed: Any, direct: Any) -> Any:
    if not isinstance(key, numba.types.StringLiteral):
        return None
    emitter, specification, names = _requests[key.literal_value]

    def generate(context: Any, builder: Any, signature: Any, operands: Any) -> Any:
        code = Code(builder, vector_bytes())
        words = code.pointer(Value(builder, operands[1], INDEX), INDEX)
        code.arguments = {name: words[i] for i, name in enumerate(names)}
        for i, name in enumerate(_DIRECT):
            code.arguments[name] = Value(builder, builder.extract_value(operands[2], i), INDEX)
        emitter(code, specification)
        return code.finish().ir

    return numba.boolean(key, fixed, direct), generate


def _compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    njit = functools.partial(numba.njit, _SIGNATURE, nogil=True, no_cfunc_wrapper=True)
    try:
        return njit(cache=True)(function)
    except (RuntimeError, OSError):  # no folder for the cache can be written
        return njit()(function)


@functools.cache
def kernel(
    emitter: Emitter, specification: Hashable, names: tuple[str, ...]
) -> Callable[..., bool]:
    """The compiled kernel, which returns False if it ran out of memory."""
    request = f"{emitter.__module__}{emitter.__name__}{specification!r}{names}{_source_digest()}"
    key = hashlib.sha256(request.encode()).hexdigest()[:24]
    _requests[key] = emitter, specification, names

    def run(
        fixed: int, source: int, result: int, centres: int, extra: int, first: int, stop: int
    ) -> bool:
        return _emit(key, fixed, (source, result, centres, extra, first, stop))

    # A cache index of its own: processes that add to one index at once can mix up its entries.
    run.__name__ = run.__qualname__ = f"kernel_{key}"
    return _compiled(run)
