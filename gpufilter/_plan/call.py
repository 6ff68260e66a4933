"""One call of a filter: the arguments that all filters share, checked in one place."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import (
    Any,
    Generic,
    Literal,
    NamedTuple,
    Protocol,
    TypeAlias,
    TypedDict,
    TypeVar,
    cast,
    get_args,
)

import numpy as np
from numpy.typing import DTypeLike

from .. import _backends, _checks
from .._backends import BackendName
from .._procedures import check_cost
from .._work import MAX_WINDOW, MODES, SHRINK, Array, Holes, Job, Meaning, Operation, Window
from .axes import axis_index, filtered_axes, numbered
from .extras import Companion, Extra, Statistic
from .layout import has_short_rows
from .plan import Plan

Size: TypeAlias = int | Sequence[int]
Mode: TypeAlias = Literal["reflect", "mirror", "nearest", "wrap", "constant", "shrink"]
DEFAULT_SIZE = 3
_STORAGE: dict[np.dtype, np.dtype] = {
    np.dtype(bool): np.dtype(np.uint8),
    np.dtype(np.float16): np.dtype(np.float32),
}


class Shaped(Protocol):
    @property
    def shape(self) -> Any: ...

    @property
    def dtype(self) -> Any: ...


Image = TypeVar("Image", bound=Shaped)
"""An array of any library. A filter gives an array of the same kind."""


class Common(TypedDict, total=False):
    # Not any sequence, since a wrong mode is a sequence of strings too.
    mode: Mode | tuple[Mode, ...] | list[Mode]
    cval: float
    axes: int | str | Sequence[int | str] | None
    channel_axis: int | str | None
    nodata: float | None
    dtype: DTypeLike | None
    out: Array | None
    backend: BackendName
    valid: Array | None
    holes: Holes


DEFAULTS: dict[str, Any] = {
    "mode": "reflect",
    "cval": 0,
    "axes": None,
    "channel_axis": None,
    "nodata": None,
    "dtype": None,
    "out": None,
    "backend": "auto",
    "valid": None,
    "holes": "keep",
}


class Gaps(NamedTuple):
    """Which samples a call says are missing, and what their pixels become."""

    nodata: float | None
    mask: Companion | None
    holes: Holes
    is_cval_missing: bool = False  # although it is not `nodata`


class Probe(NamedTuple):
    """Stands in for an image, and collects the plans of the filters that it passes through."""

    shape: tuple[int, ...]
    dtype: np.dtype
    plans: tuple[Plan, ...] = ()
    meaning: Meaning = Meaning()
    gaps: Gaps | None = None  # for a part of a composed filter, in place of its arguments


class Call(Generic[Image]):
    """Checks the image and the common arguments at once, and plans an operation on them.

    `extent` is the filter's size or sigma, whose length may say how many axes are filtered.
    A `planar` filter takes exactly two. `result_for` gives the result's default dtype.
    """

    def __init__(
        self,
        name: str,
        given_image: Image,
        extent: Any,
        common: Common,
        *,
        takes_bool: bool = False,
        takes_nodata: bool = True,
        planar: bool = False,
        result_for: Callable[[np.dtype], np.dtype] | None = None,
    ) -> None:
        image, given = cast(Probe, given_image), DEFAULTS | common  # see `entry.py`
        if len(given) > len(DEFAULTS):
            unknown = next(key for key in given if key not in DEFAULTS)
            raise TypeError(f"{name}() got an unexpected keyword argument {unknown!r}")
        self.name, self.image, self._given = name, image, given
        if image.meaning != Meaning():
            given |= _understood(name, image.meaning, common, takes_nodata)
        self._keeps_type = given["dtype"] is None and result_for is None
        self.source = _checks.sample_type("the image", image.dtype)
        self.result = result_for(self.source) if result_for else self.source
        if given["dtype"] is not None:
            self.result = _checks.sample_type("dtype", given["dtype"])
        if self.source.kind == "b" and not takes_bool:
            raise TypeError(f"{name} does not take bool images: convert to uint8 or float32 first")
        if self.result.kind == "b" and (self.source.kind != "b" or result_for):
            raise TypeError(f"dtype is bool, but {name} of {self.source} gives numbers")
        self._gaps = gaps_of(name, image, common, takes_nodata)
        channel, shape = given["channel_axis"], image.shape
        self.channel = None if channel is None else axis_index("channel_axis", channel, len(shape))
        self.axes = filtered_axes(shape, given["axes"], self.channel, _checks.entries(extent))
        self._modes = self._checked_modes()
        self.has_gaps = (
            self._gaps.nodata is not None or bool(self._gaps.mask) or SHRINK in self._modes
        )
        if not takes_nodata:
            self._refuse_gaps()
        if planar and len(self.axes) != 2:
            raise ValueError(f"{name} filters exactly two axes, not {len(self.axes)}")

    def sizes(self, size: Any, most: float = MAX_WINDOW) -> tuple[int, ...]:
        listed = _checks.per_axis("size", size, len(self.axes))
        return _checks.window_sizes(
            tuple([_checks.integer("size", k, 1) for k in listed]), most=most
        )

    def window(self, size: Any) -> Window:
        """`run` checks its samples, once it knows what they cost."""
        return Window.centred(self.sizes(size, math.inf))

    def statistic(self, operation: Operation, window: Window, dtype: np.dtype) -> Statistic:
        return Statistic(self._plan(operation, window, False).job._replace(result=dtype))

    def run(
        self,
        operation: Operation,
        window: Window,
        *,
        refuses_negatives: bool = False,
        extras: tuple[Extra, ...] = (),
    ) -> Image:
        plan = self._plan(operation, window, refuses_negatives)
        plan, image = plan._replace(extras=(*plan.extras, *extras)), self.image
        if self._gaps.holes != "keep" and plan.traits.reads_centre:
            raise ValueError(
                f"{self.name} needs each pixel's own sample, so it cannot fill holes: "
                f"fill them first, as with median and holes='only'"
            )
        meaning = image.meaning._replace(is_bfloat16=image.meaning.is_bfloat16 and self._keeps_type)
        return cast(Image, Probe(image.shape, plan.result, (*image.plans, plan), meaning))

    def _plan(self, operation: Operation, window: Window, refuses_negatives: bool) -> Plan:
        given, source = self._given, self.source
        modes, cval = self._modes, _checks.real("cval", given["cval"])
        nodata, mask, holes, is_cval_missing = self._gaps
        if is_cval_missing:
            modes, cval = _replaced(modes, "constant", SHRINK), 0
        if SHRINK in modes and nodata is not None:  # which the engines know
            modes, cval = _replaced(modes, SHRINK, "constant"), nodata
        if nodata is not None and self.result != source:
            _checks.sample("nodata", nodata, self.result)
        refuses_negatives &= source.kind == "i"
        if refuses_negatives and "constant" in modes and cval < 0 and cval != nodata:
            raise ValueError(
                f"{self.name} is not defined for negative integers, and cval is {cval}"
            )
        job = Job(
            operation,
            window,
            modes,
            storage_type(source),
            storage_type(self.result),
            _stored("cval", cval, source),
            None if nodata is None else _stored("nodata", nodata, source),
            has_mask=mask is not None,
            holes=holes if self.has_gaps or holes == "only" else "keep",
        )
        check_cost(job)
        backend = _backends.preferred(
            _checks.choice("backend", given["backend"], _backends.CHOICES)
        )
        plan = Plan(self.name, job, self.axes, self.channel, self.result, backend)
        return plan._replace(
            refuses_negatives=refuses_negatives,
            extras=(mask,) if mask else (),
            has_short_rows=has_short_rows(self.image.shape, self.axes, job),
        )

    def _checked_modes(self) -> tuple[str, ...]:
        modes = _checks.per_axis("mode", self._given["mode"], len(self.axes))
        for mode in modes:
            _checks.choice("mode", mode, (*MODES, SHRINK))
        if SHRINK in modes and "constant" in modes:
            raise ValueError(
                "the modes shrink and constant cannot be mixed, as they meet in corners"
            )
        return modes

    def _refuse_gaps(self) -> None:
        for argument, is_given in (
            ("nodata", self._gaps.nodata is not None),
            ("valid", self._gaps.mask is not None),
            ("holes", self._gaps.holes != "keep"),
            ("the mode shrink", SHRINK in self._modes),
        ):
            if is_given:
                raise ValueError(
                    f"{self.name} does not take {argument}: it has no way to leave samples out"
                )


def gaps_of(name: str, image: Probe, common: Common, takes_nodata: bool = True) -> Gaps:
    if image.gaps:
        return image.gaps
    given = DEFAULTS | _understood(name, image.meaning, common, takes_nodata)
    nodata, valid = given["nodata"], given["valid"]
    _checks.choice("holes", given["holes"], get_args(Holes))
    mask = None if valid is None else Companion.of("valid", valid, image.shape, image.meaning)
    if mask and mask.array.dtype != bool:
        raise TypeError(f"valid must be boolean, not {mask.array.dtype}: pass valid != 0")
    return Gaps(None if nodata is None else _checks.real("nodata", nodata), mask, given["holes"])


def _replaced(modes: tuple[str, ...], old: str, new: str) -> tuple[str, ...]:
    return tuple(new if mode == old else mode for mode in modes)


def _understood(name: str, meaning: Meaning, common: Common, takes_nodata: bool) -> dict[str, Any]:
    """The arguments, as they are meant for an image that is more than its samples."""
    given: dict[str, Any] = dict(common)
    for key in {"axes", "channel_axis"} & given.keys():
        given[key] = numbered(key, given[key], meaning.dims)
    if meaning.missing_values and "nodata" not in given:
        if len(meaning.missing_values) > 1 or not takes_nodata:
            listed = " and ".join(map(str, meaning.missing_values))
            raise ValueError(
                f"the image's attributes mark {listed} as missing, which {name} cannot leave out: "
                f"fill those samples in, or pass nodata=None"
            )
        (given["nodata"],) = meaning.missing_values
    for key in {"cval", "nodata"} & given.keys() if meaning.is_bfloat16 else ():
        if given[key] is not None:
            given[key] = _as_bfloat16(_checks.sample(key, given[key], np.dtype(np.float32)))
    return given


def _as_bfloat16(value: np.generic) -> float:
    """The nearest, with ties to even: the upper half of a float32."""
    bits = int(value.view(np.uint32))
    rounded = bits + 0x7FFF + (bits >> 16 & 1) & 0xFFFF0000
    return float(np.uint32(rounded).view(np.float32)) if value == value else float("nan")


def storage_type(dtype: np.dtype) -> np.dtype:
    """The type in which the engines see samples of `dtype`; it holds them all exactly."""
    return _STORAGE.get(dtype, dtype)


def _stored(name: str, value: float, dtype: np.dtype) -> bytes:
    value = value if value == value else math.nan  # whatever its sign, it is not the MARK
    return _checks.sample(name, value, dtype).astype(storage_type(dtype)).tobytes()
