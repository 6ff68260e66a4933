"""The one list of filters, which the command line and the tests read."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from typing import Any, Literal, NamedTuple, TypeVar, cast

from .._plan.call import DEFAULTS
from .._plan.entry import taking_arrays

Function = TypeVar("Function", bound=Callable[..., Any])
# A "pick" gives one of the window's samples, and an "order" statistic a mean of some ranks.
Nature = Literal["average", "pick", "order", "other"]

_WITH_GAPS = """nodata : float, optional
    A value, or NaN, for missing samples, which windows leave out.
valid : array of bool, optional
    False marks a missing sample. It broadcasts to the image, so one for all channels has an axis of
    length 1 for them. A masked array brings its own.
holes : {"keep", "fill", "only"}, default "keep"
    Missing pixels stay as they are, or get the filter's value. With "only", no other pixel changes.
    A filter that needs the pixel's own sample takes only "keep"."""
_WITHOUT_GAPS = """nodata, valid : None
    This filter has no way to leave a sample out, and refuses any other value.
holes : {"keep"}
    For the same reason."""
_COMMON_ARGUMENTS = """Other Parameters
----------------
mode : {{"reflect", "mirror", "nearest", "wrap", "constant"{shrink}}}, default "{mode}"
    How the image is extended, as in SciPy: one mode, or one for each filtered axis.{shrinking}
cval : float, default 0
    The value beyond the edge in "constant" mode. The image's dtype must hold it.
axes : int, str or sequence of them, optional
    The axes to filter; all others are a batch. By default they are the last two that are not
    `channel_axis`, or as many as the window has. An xarray's axes can be given by name.
channel_axis : int or str, optional
    An axis of colour channels, which is never filtered.
{gaps}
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
    companions: tuple[str, ...]  # the arguments that are further arrays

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
    companions: tuple[str, ...] = (),
) -> Callable[[Function], Function]:
    """Lists a filter, and spells out its `**common` in its signature and docstring.

    `defaults` are those of the common arguments that differ. `companions` names the arguments that
    are further arrays, unless `composed` has. `Entry` explains the others.
    """

    def register(function: Function) -> Function:
        if "common" in inspect.signature(function).parameters:
            _spell_out(function, DEFAULTS | (defaults or {}), takes_nodata)
        function.__module__ = "gpufilter"  # pickles then name the public path
        arrays = "valid", *companions, *getattr(function, "companions", ())
        public = taking_arrays(function, arrays, takes_masks=takes_nodata)
        CATALOGUE[function.__name__] = Entry(
            public,
            example or {},
            nature,
            takes_nodata,
            smooths,
            finds_impulses,
            settings,
            for_window,
            arrays,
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
        shrink=', "shrink"' * takes_nodata,
        shrinking='\n    With "shrink", the samples beyond the edge are missing.' * takes_nodata,
        gaps=_WITH_GAPS if takes_nodata else _WITHOUT_GAPS,
    )
    before, heading, after = inspect.cleandoc(function.__doc__ or "").partition("See Also\n")
    function.__doc__ = f"{before.rstrip()}\n\n{section}{heading}{after}"
