"""The one list of filters, which the command line and the tests read."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from typing import Any, Literal, NamedTuple, TypeVar, cast

import numpy as np

from .._plan.call import DEFAULTS
from .._plan.entry import taking_arrays

Function = TypeVar("Function", bound=Callable[..., Any])
# A "pick" gives one of the window's samples, and an "order" statistic a mean of some ranks.
Nature = Literal["average", "pick", "order", "other"]

_NODATA = "A value, or NaN, for missing samples. Windows leave them out, and their pixels keep it."
_NO_NODATA = "This filter has no way to leave a sample out, and refuses any other value."
_COMMON_ARGUMENTS = """Other Parameters
----------------
mode : {{"reflect", "mirror", "nearest", "wrap", "constant"}}, default "{mode}"
    How the image is extended, as in SciPy: one mode, or one for each filtered axis.
cval : float, default 0
    The value beyond the edge in "constant" mode. The image's dtype must hold it.
axes : int, str or sequence of them, optional
    The axes to filter; all others are a batch. By default they are the last two that are not
    `channel_axis`, or as many as the window has. An xarray's axes can be given by name.
channel_axis : int or str, optional
    An axis of colour channels, which is never filtered.
nodata : {nodata_type}
    {nodata}
dtype : dtype, optional
    The result's type. Integers round to nearest with ties to even, and saturate.
out : array, optional
    It receives the result, and is returned. It may be strided, or the image itself.
backend : {{"auto", "cuda", "cpu", "numpy"}}, default "auto"
    "auto" computes where the image lives. A named backend moves the data, and never falls back.

"""


class Contest(NamedTuple):
    """What `gpufilter compare` knows when it sets a filter's arguments, for an 8-bit image."""

    size: int
    noise: float  # the standard deviation of the grain
    is_colour: bool

    @property
    def spread(self) -> int:
        """A difference that the grain seldom makes."""
        return max(round(2.5 * self.noise), 10)


class Entry(NamedTuple):
    function: Callable[..., Any]
    example: dict[str, Any]  # sensible values of the required arguments, for 8-bit images
    nature: Nature  # tells `run` how to treat alpha and class maps
    takes_nodata: bool
    smooths: bool  # it gives a cleaner picture of the same scene, and so competes in `compare`
    finds_impulses: bool  # it replaces salt and pepper, and leaves other pixels alone
    settings: Callable[[Contest], list[dict[str, Any]]]  # with which it competes
    for_window: Callable[[int], dict[str, Any]] | None  # what `bench` passes, if not just a size
    implied_by: Callable[[np.dtype], dict[str, Any]]  # the defaults that depend on the image's type

    @property
    def summary(self) -> str:
        return (self.function.__doc__ or "").partition("\n")[0]

    @property
    def arguments(self) -> dict[str, inspect.Parameter]:
        """All but the image."""
        return dict(list(inspect.signature(self.function).parameters.items())[1:])


CATALOGUE: dict[str, Entry] = {}


def catalogued(
    *,
    example: dict[str, Any] | None = None,
    defaults: dict[str, Any] | None = None,
    nature: Nature = "other",
    takes_nodata: bool = True,
    smooths: bool = False,
    finds_impulses: bool = False,
    settings: Callable[[Contest], list[dict[str, Any]]] = lambda contest: [{}],
    for_window: Callable[[int], dict[str, Any]] | None = None,
    implied_by: Callable[[np.dtype], dict[str, Any]] = lambda dtype: {},
) -> Callable[[Function], Function]:
    """Lists a filter, and spells out its `**common` in its signature and docstring.

    `defaults` are those of the common arguments that differ. `Entry` explains the others.
    """

    def register(function: Function) -> Function:
        if "common" in inspect.signature(function).parameters:
            _spell_out(function, DEFAULTS | (defaults or {}), takes_nodata)
        function.__module__ = "gpufilter"  # pickles then name the public path
        public = taking_arrays(function)
        CATALOGUE[function.__name__] = Entry(
            public,
            example or {},
            nature,
            takes_nodata,
            smooths,
            finds_impulses,
            settings,
            for_window,
            implied_by,
        )
        return cast(Function, public)

    return register


def _spell_out(function: Any, defaults: dict[str, Any], takes_nodata: bool) -> None:
    signature = inspect.signature(function)
    own = {name: p for name, p in signature.parameters.items() if name != "common"}
    common = [
        inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=default)
        for name, default in defaults.items()
        if name not in own
    ]
    function.__signature__ = signature.replace(parameters=[*own.values(), *common])
    section = _COMMON_ARGUMENTS.format(
        mode=defaults["mode"],
        nodata_type="float, optional" if takes_nodata else "None",
        nodata=_NODATA if takes_nodata else _NO_NODATA,
    )
    before, heading, after = inspect.cleandoc(function.__doc__ or "").partition("See Also\n")
    function.__doc__ = f"{before.rstrip()}\n\n{section}{heading}{after}"
