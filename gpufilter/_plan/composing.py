"""Plans a filter that is written with other filters and arithmetic, by calling it on symbols."""

from __future__ import annotations

import functools
import inspect
from collections.abc import Callable, Hashable
from typing import Any, TypeVar, cast

import numpy as np

from .. import _kept
from .._backends.samples import float_type
from .._recent import Recent
from . import repeats
from .call import DEFAULTS, Call, Common, Gaps, Probe, gaps_of, storage_type
from .composer import UNSEEN_MASK, Composer
from .extras import Companion

Function = TypeVar("Function", bound=Callable[..., Any])
_MOST_RECORDED = 32  # for each filter; a pipeline repeats only a few calls


def composed(
    *,
    takes_bool: bool = False,
    result_for: Callable[[np.dtype], np.dtype] | None = None,
    companions: tuple[str, ...] = (),
) -> Callable[[Function], Function]:
    """For a function that hands its common arguments to each filter that it calls.

    Its value is rounded once, to the result's type, and missing pixels keep theirs. `companions`
    names its keyword arguments that are arrays, which broadcast to the image.
    """

    def decorate(function: Function) -> Function:
        name, known = function.__name__, {*DEFAULTS, *inspect.signature(function).parameters}
        # Recording takes milliseconds, and `repeats.py` spares it only to plain arrays.
        recent: Recent[Hashable, Probe] = _kept.recent(_MOST_RECORDED)

        def record(
            image: Probe, args: tuple[Any, ...], kwargs: dict[str, Any], types: dict[str, np.dtype]
        ) -> Probe:
            common = cast(Common, {key: kwargs[key] for key in DEFAULTS if key in kwargs})
            composer = Composer(image, cast(Gaps, image.gaps), common.get("cval", 0))
            symbols = {key: composer.given(key, dtype) for key, dtype in types.items()}
            inner = {key: value for key, value in kwargs.items() if key != "dtype"} | symbols
            value = function(composer.image, *args, **inner)
            options: Any = {"takes_bool": takes_bool, "result_for": result_for}
            common["axes"] = composer.axes
            call = Call(name, image, None, common, **options)
            return call.run(*composer.finished(value, storage_type(call.result)))

        @functools.wraps(function)
        def planner(image: Probe, *args: Any, **kwargs: Any) -> Probe:
            if unknown := kwargs.keys() - known:  # else a part would complain, in its own name
                raise TypeError(f"{name}() got an unexpected keyword argument {min(unknown)!r}")
            gaps = gaps_of(name, image, cast(Common, kwargs))
            given = {
                key: Companion.of(key, kwargs[key], image.shape, image.meaning)
                for key in companions
                if kwargs.get(key) is not None
            }
            types = {key: own.array.dtype for key, own in given.items()}
            plain = {key: value for key, value in kwargs.items() if key not in ("valid", *given)}
            facts = image.shape, image.dtype, [*image.meaning], [*gaps._replace(mask=None)]
            key = repeats.key_for(facts, bool(gaps.mask), args, [*plain.items(), *types.items()])
            recorded = recent.get(key)
            if recorded is None:
                unseen = gaps._replace(mask=gaps.mask and UNSEEN_MASK)
                recorded = record(image._replace(plans=(), gaps=unseen), args, plain, types)
                if key is not None:
                    recent.keep(key, recorded)
            masks = [gaps.mask] if gaps.mask else []
            plan = recorded.plans[0]._replace(extras=(*masks, *given.values()))
            return recorded._replace(plans=(*image.plans, plan))

        planner.companions = companions  # type: ignore[attr-defined]
        return cast(Function, planner)

    return decorate


def real_type(*arrays: Any) -> np.dtype:
    """For the sums within a composed filter: the narrowest floats that hold their samples."""
    return float_type(*(array.dtype for array in arrays))


def in_floats(filter: Callable[..., Any], image: Any, *args: Any, **kwargs: Any) -> Any:
    """A part of a composed filter, with its result left unrounded."""
    return filter(image, *args, dtype=real_type(image), **kwargs)
