"""Finds a repeated call's routine by one lookup. Its checks would take longer than its kernel."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from .. import _backends, _kept
from .._arrays import native
from .._recent import Recent
from .._work import Array
from .routines import Ready, on_device_of

Prepare: TypeAlias = Callable[[Array, Array, tuple[Any, ...], dict[str, Any]], Ready]
"""Checks a call, from its image, `out` and other arguments. The routine keeps none of them."""

_PLAIN = frozenset({int, str, type(None), type, range})
_LARGEST_ARGUMENT_BYTES = 2**20  # so that the keys stay small; such work dwarfs its checks

_routines: Recent[Hashable, Ready] = _kept.recent(512)


class Passed(NamedTuple):
    """An array among the arguments that each call passes to the routine: only its layout counts."""

    array: Array


class _NoKeyError(Exception):
    """An argument might change, or be mistaken for another, without its key showing it."""


def ready(
    prepare: Prepare, image: Array, out: Array, args: tuple[Any, ...], kwargs: dict[str, Any]
) -> Ready:
    """The image, and `out` unless it is None, are NumPy or CuPy arrays."""
    try:
        key: Hashable = (
            prepare,
            _backends.preference.name,
            _layout(image),
            None if out is None else _layout(out),
            _keys(args),
            (*kwargs, _keys(kwargs.values())) if kwargs else None,
        )
    except (_NoKeyError, RecursionError):
        key = None
    found = _routines.get(key)
    if found is None:
        routine, dtype = prepare(image, out, args, kwargs)
        found = Ready(on_device_of(image, routine), dtype)
        if key is not None:
            _routines.keep(key, found)
    return found


def key_for(*arguments: Any) -> Hashable:
    """For other caches of what is planned. None if an argument has no key."""
    try:
        return _backends.preference.name, _keys(arguments)
    except (_NoKeyError, RecursionError):
        return None


def _layout(array: Array) -> Hashable:
    """All that a routine may depend on."""
    if type(array) is np.ndarray:
        return array.shape, array.dtype, array.strides, array.flags.num
    memory = array.data
    return array.shape, array.dtype, array.strides, memory.ptr & 15, memory.device_id


def _keys(values: Any) -> tuple[Hashable, ...]:
    keys = []
    for value in values:  # a comprehension would cost a further call
        keys.append(value if type(value) in _PLAIN else _key(value))
    return tuple(keys)


def _key(value: Any) -> Any:
    """Unlike the values themselves, keys tell 3.0 from 3, True from 1, and −0.0 from 0.0."""
    kind = type(value)
    if kind is float:
        return kind, value if value and value == value else repr(value)
    if kind is tuple or kind is list:
        return kind, _keys(value)
    if kind is Passed:
        return kind, _layout(value.array)
    if kind is np.ndarray or isinstance(value, np.generic):
        if value.dtype.kind in "biufc" and value.nbytes <= _LARGEST_ARGUMENT_BYTES:
            return kind, value.dtype, value.shape, value.tobytes()
    elif kind is bool or isinstance(value, np.dtype):
        return kind, value
    elif native.on_gpu(value) and value.nbytes <= _LARGEST_ARGUMENT_BYTES:
        return kind, _key(native.download(value))
    raise _NoKeyError
