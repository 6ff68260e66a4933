"""Means over a rectangular window, at a cost that does not depend on its size."""

from __future__ import annotations

from typing import Unpack

from .._plan.call import Call, Common, Size
from .._work import Array, Reduction
from .catalogue import catalogued


@catalogued()
def mean(image: Array, size: Size = 3, **common: Unpack[Common]) -> Array:
    """The arithmetic mean of each window; exact on integers of up to 32 bits.

    Parameters
    ----------
    size : int or sequence of int
        The window's extent, for all filtered axes or for each.

    Examples
    --------
    >>> gf.mean(np.array([0.0, 3.0, 6.0]))
    array([1., 3., 5.])
    """
    call = Call("mean", image, size, common)
    return call.run(Reduction("mean"), call.window(size))
