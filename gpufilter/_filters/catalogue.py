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

_COMMON_ARGUMENTS = """

Other Parameters
----------------
mode : {"reflect", "mirror", "nearest", "wrap", "constant"}
    How the image is extended, as in SciPy; one mode, or one for each filtered axis.
cval : float
    The value beyond the edge in "constant" mode. The image's dtype must hold it.
axes : int or sequence of int, optional
    The axes to filter; all others are a batch. By default the last two that are not
    `channel_axis`, or as many as the window has.
channel_axis : int, optional
    An axis of colour channels, which is never filtered.
nodata : float, optional
    Samples equal to it are left out of every window, and those pixels keep it.
dtype : dtype, optional
    The result's. Integers round to nearest with ties to even, and saturate.
out : array, optional
    Receives the result, and is returned. It may be strided, or the image itself.
backend : {"auto", "cuda", "cpu", "numpy"}
    "auto" computes where the image lives. A named backend never falls back.
"""


class Entry(NamedTuple):
    function: Callable[..., Any]
    example: dict[str, Any]  # sensible values of the required arguments, for 8-bit images
    nature: Nature

    @property
    def summary(self) -> str:
        return (self.function.__doc__ or "").partition("\n")[0]

    @property
    def arguments(self) -> dict[str, inspect.Parameter]:
        """All but the image."""
        return dict(list(inspect.signature(self.function).parameters.items())[1:])


CATALOGUE: dict[str, Entry] = {}


def catalogued(
    defaults: dict[str, Any] | None = None, nature: Nature = "other", **example: Any
) -> Callable[[Function], Function]:
    """Lists a filter, and spells out its `**common` in its signature and docstring."""

    def register(function: Function) -> Function:
        signature = inspect.signature(function)
        own = {name: p for name, p in signature.parameters.items() if name != "common"}
        if "common" in signature.parameters:
            common = [
                inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=default)
                for name, default in (DEFAULTS | (defaults or {})).items()
                if name not in own
            ]
            function.__signature__ = signature.replace(parameters=[*own.values(), *common])  # type: ignore[attr-defined]
            function.__doc__ = inspect.cleandoc(function.__doc__ or "") + _COMMON_ARGUMENTS
        function.__module__ = "gpufilter"  # pickles then name the public path
        public = taking_arrays(function)
        CATALOGUE[function.__name__] = Entry(public, example, nature)
        return cast(Function, public)

    return register
