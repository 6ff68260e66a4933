"""Filters as the command line names them: `median:size=5`, `mean:size=3x9,mode=nearest`."""

from __future__ import annotations

import difflib
import functools
import hashlib
import re
from inspect import Parameter
from typing import Any, NamedTuple

import numpy as np

from .._batches.chain import Filter
from .._filters.catalogue import CATALOGUE
from .._filters.footprints import disc
from .._plan.call import Probe

SET_BY_THE_RUN = ("out", "backend", "channel_axis")
_KNOWN_ELSEWHERE_AS = {
    **dict.fromkeys(("blur", "smooth"), "gaussian or mean"),
    **dict.fromkeys(("box", "box_blur", "average", "uniform"), "mean"),
    **dict.fromkeys(("erode", "erosion", "min"), "minimum"),
    **dict.fromkeys(("dilate", "dilation", "max"), "maximum"),
    **dict.fromkeys(("denoise", "despeckle"), "median"),
    "sharpen": "unsharp_mask",
    "wiener": "mmse",
    "filter2d": "correlate",
}


class FilterSpec(NamedTuple):
    name: str
    arguments: dict[str, Any]

    def bound(self, **defaults: Any) -> Filter:
        return functools.partial(CATALOGUE[self.name].function, **defaults | self.arguments)

    @property
    def window_axes(self) -> int | None:
        """How many the window has, if its arguments say."""
        for key in ("weights", "footprint"):
            if count := np.ndim(self.arguments.get(key, 0)):
                return count
        lengths = (self.arguments.get(key, 0) for key in ("size", "sigma", "sigma_spatial"))
        return next((np.size(own) for own in lengths if np.ndim(own)), None)

    @property
    def fingerprint(self) -> str:
        """The same for all spellings of one filter, and in releases that add arguments."""
        known = CATALOGUE[self.name].arguments
        given = ((name, _plain(value)) for name, value in sorted(self.arguments.items()))
        changed = (
            f"{name}={value}" for name, value in given if value != _plain(known[name].default)
        )
        return f"{self.name}({', '.join(changed)})"


def parse(text: str) -> FilterSpec:
    typed, _, listed = text.partition(":")
    name = typed.strip().lower().replace("-", "_")
    if name not in CATALOGUE:
        close = difflib.get_close_matches(name, [*CATALOGUE, *_KNOWN_ELSEWHERE_AS], 1)
        guess = close and _KNOWN_ELSEWHERE_AS.get(close[0], close[0])
        raise ValueError(
            f"no filter is called {typed!r}; "
            + (f"did you mean {guess}?" if guess else "see gpufilter list")
        )
    entry, arguments = CATALOGUE[name], {}
    allowed = [key for key in entry.arguments if key not in SET_BY_THE_RUN]
    positional = [key for key in allowed if entry.arguments[key].kind != Parameter.KEYWORD_ONLY]
    for pair in listed.split(",") if listed else ():
        key, equals, value = (part.strip() for part in pair.partition("="))
        if equals:
            key, positional = key.lower().replace("-", "_"), []
        else:
            key, value = positional.pop(0) if positional else "", key
        if not value or key not in allowed or key in arguments:
            raise ValueError(
                f"{name}: cannot use {pair!r}; "
                f"give each of {', '.join(allowed)} at most once, as name=value"
            )
        arguments[key] = _value(value)
    if missing := [key for key in entry.example if key not in arguments]:
        raise ValueError(
            f"{name} needs {' and '.join(missing)}, as in {spelled(name, entry.example)}"
        )
    return _checked(FilterSpec(name, arguments))


def spelled(name: str, arguments: dict[str, Any]) -> str:
    listed = ",".join(f"{key}={spelled_value(value)}" for key, value in arguments.items())
    return f"{name}:{listed}" if listed else name


def spelled_value(value: Any) -> str:
    if isinstance(value, tuple):
        return ("/" if isinstance(value[0], tuple) else "x").join(map(spelled_value, value))
    return f"{value:g}" if isinstance(value, float) else str(value)


def _value(text: str) -> Any:
    if text.lower().endswith(".npy"):
        try:
            return np.load(text, allow_pickle=False)
        except (OSError, ValueError, EOFError) as error:
            raise ValueError(f"cannot read {text}: {error}") from None
    text = text.lower().replace("×", "x")
    if radius := re.fullmatch(r"(disc|ball)(\d+(?:\.\d+)?)", text):
        return disc(float(radius[2]), 2 if radius[1] == "disc" else 3)
    for separator in "/x":
        if separator in text:
            parts = tuple(map(_value, text.split(separator)))
            if separator == "/":
                return tuple(part if isinstance(part, tuple) else (part,) for part in parts)
            return parts
    for kind in (int, float):
        try:
            return kind(text)
        except ValueError:
            pass
    return None if text == "none" else text


def _checked(spec: FilterSpec) -> FilterSpec:
    """Refuses, before any file is read, a filter that would suit no image."""
    problems, plain = [], dict(spec.arguments)
    for key in CATALOGUE[spec.name].companions:  # only a file tells whether their shapes fit
        if isinstance(plain.get(key), np.ndarray):
            plain[key] = np.ones((), plain[key].dtype)
    for dtype in (np.float64, np.uint8, np.uint16):
        try:
            spec._replace(arguments=plain).bound()(Probe((64,) * 5, np.dtype(dtype)))
        except (TypeError, ValueError) as error:
            problems.append(error)
        else:
            return spec
    raise ValueError(f"{spec.name}: {problems[0]}")


def _plain(value: Any) -> str:
    if isinstance(value, np.ndarray):
        return f"{value.dtype}{value.shape}{hashlib.sha256(value.tobytes()).hexdigest()}"
    return str(int(value) if isinstance(value, float) and value.is_integer() else value)
