"""Salt-and-pepper filters, which change only the pixels that they judge noisy."""

from __future__ import annotations

from typing import Unpack

from .. import _checks
from .._backends.samples import limits
from .._plan.call import Call, Common, storage_type
from .._procedures.inpainting import REACH
from .._work import Array, Procedure
from .catalogue import catalogued


@catalogued(defaults={"mode": "mirror"})
def directional_impulse(
    image: Array, *, threshold: float = 5, level: float = 1, **common: Unpack[Common]
) -> Array:
    """Detects impulses along four lines, and restores them along the smoothest direction.

    After Wang, Wang and Li, "New impulse noise filter based on weighted detection", 2010. Pixels
    are restored in reading order from ones already restored, so the image cannot be tiled.

    Parameters
    ----------
    threshold : float
        An extreme pixel is noisy if it differs this much from its neighbours on every line.
    level : float
        The size of one grey level: 1 for 8-bit images, 257 for 16-bit ones, 1/255 for 0 to 1.

    Examples
    --------
    >>> gf.directional_impulse(np.array([[10, 11, 12], [13, 255, 15], [16, 17, 18]], np.uint8))[1]
    array([13, 14, 15], dtype=uint8)
    """
    common.setdefault("mode", "mirror")
    call = Call("directional_impulse", image, None, common, planar=True, takes_nodata=False)
    parameters = _checks.finite("threshold", threshold, 0), _checks.level(level)
    return call.run(Procedure("directional_impulse", parameters), call.window(3))


@catalogued()
def adaptive_median(image: Array, max_size: int = 7, **common: Unpack[Common]) -> Array:
    """Replaces extreme pixels by the median of the smallest window whose median is not extreme.

    After Hwang and Haddad, 1995.

    Parameters
    ----------
    max_size : int
        The largest window's side; odd, and at least 3.

    Examples
    --------
    >>> gf.adaptive_median(np.array([[10, 11, 12], [13, 255, 15], [16, 17, 18]], np.uint8))[1]
    array([13, 15, 15], dtype=uint8)
    """
    call = Call(
        "adaptive_median", image, None, common, takes_bool=True, planar=True, takes_nodata=False
    )
    side = _checks.odd("max_size", _checks.integer("max_size", max_size, 3))
    return call.run(Procedure("adaptive_median"), call.window(side))


@catalogued()
def inpaint_impulses(
    image: Array, *, low: float | None = None, high: float | None = None, **common: Unpack[Common]
) -> Array:
    """Fills salt and pepper along the image's edges; the best restorer here, and the slowest.

    Regions that really are black or white stay so.

    Parameters
    ----------
    low, high : float, optional
        The values of pepper and salt; no other pixel changes. By default the ends of the integer
        type, or 0 and 1.

    Examples
    --------
    >>> gf.inpaint_impulses(np.array([[50, 50, 50], [50, 255, 50], [50, 50, 50]], np.uint8))[1]
    array([50, 50, 50], dtype=uint8)
    """
    call = Call("inpaint_impulses", image, None, common, planar=True, takes_nodata=False)
    ends = (0, 1) if call.source.kind == "f" else limits(call.source)
    pepper, salt = (
        _checks.sample(
            name, default if given is None else _checks.finite(name, given), call.source
        ).astype(storage_type(call.source))
        for name, given, default in zip(("low", "high"), (low, high), ends, strict=True)
    )
    if not pepper < salt:
        raise ValueError(f"low must be below high, but they are {pepper} and {salt}")
    return call.run(
        Procedure("inpaint_impulses", (pepper.item(), salt.item())), call.window(2 * REACH + 1)
    )
