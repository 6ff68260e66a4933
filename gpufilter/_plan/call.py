"""One call of a filter: the arguments that all filters share, checked in one place."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from typing import Any, TypeAlias, TypedDict

import numpy as np
from numpy.typing import DTypeLike

from .. import _backends
from .._work import MODES, Array, Job, Operation, Window
from . import arrays, checks
from .axes import axis_index, filtered_axes
from .execute import Plan, execute, storage_type

Size: TypeAlias = int | Sequence[int]
DEFAULT_SIZE = 3


class Common(TypedDict, total=False):
    mode: str | Sequence[str]
    cval: float
    axes: int | Sequence[int] | None
    channel_axis: int | None
    nodata: float | None
    dtype: DTypeLike | None
    out: Array | None
    backend: str


DEFAULTS: dict[str, Any] = {
    "mode": "reflect",
    "cval": 0,
    "axes": None,
    "channel_axis": None,
    "nodata": None,
    "dtype": None,
    "out": None,
    "backend": "auto",
}


class Call:
    """Checks the image and the common arguments at once, and runs an operation on them.

    `extent` is the filter's size or sigma, whose length may say how many axes are filtered.
    """

    def __init__(
        self, name: str, image: Any, extent: Any, common: Common, *, takes_bool: bool = False
    ) -> None:
        given = DEFAULTS | common
        if len(given) > len(DEFAULTS):
            unknown = next(key for key in given if key not in DEFAULTS)
            raise TypeError(f"{name}() got an unexpected keyword argument {unknown!r}")
        self.name, self._given = name, given
        self.image = image = arrays.adopt("image", image)
        self.source = self.result = checks.sample_type("the image", image.dtype)
        if given["dtype"] is not None:
            self.result = checks.sample_type("dtype", given["dtype"])
        if self.source.kind == "b" and not takes_bool:
            raise TypeError(f"{name} does not take bool images: convert to uint8 or float32 first")
        if self.result.kind == "b" and self.source.kind != "b":
            raise TypeError(f"dtype is bool, but {name} of {self.source} gives numbers")
        channel = given["channel_axis"]
        self.channel = None if channel is None else axis_index("channel_axis", channel, image.ndim)
        self.axes = filtered_axes(image.shape, given["axes"], self.channel, checks.entries(extent))
        self.backend = checks.choice("backend", given["backend"], _backends.CHOICES)

    def sizes(self, size: Any) -> tuple[int, ...]:
        listed = checks.per_axis("size", size, len(self.axes))
        return checks.window_sizes(tuple([checks.integer("size", k, 1) for k in listed]))

    def window(self, size: Any) -> Window:
        return Window.centred(self.sizes(size))

    def plan(self, operation: Operation, window: Window) -> Plan:
        given, nodata = self._given, self._given["nodata"]
        modes = checks.per_axis("mode", given["mode"], len(self.axes))
        for mode in modes:
            checks.choice("mode", mode, MODES)
        job = Job(
            operation,
            window,
            modes,
            storage_type(self.source),
            storage_type(self.result),
            _stored("cval", checks.real("cval", given["cval"]), self.source),
            None if nodata is None else _stored("nodata", checks.real("nodata", nodata), self.source),
        )
        if nodata is not None and self.result != self.source:
            checks.sample("nodata", nodata, self.result)
        return Plan(self.name, job, self.axes, self.channel, self.result)

    def run(self, operation: Operation, window: Window) -> Array:
        plan, out = self.plan(operation, window), self._given["out"]
        target = None if out is None else arrays.checked_out(out, self.image, self.result)
        result = execute(plan, self.image, target, self.backend)
        return result if out is None else out


@functools.lru_cache(maxsize=64, typed=True)
def _stored(name: str, value: float, dtype: np.dtype) -> bytes:
    return checks.sample(name, value, dtype).astype(storage_type(dtype)).tobytes()
