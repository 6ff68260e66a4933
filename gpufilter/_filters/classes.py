"""Class maps and labels, whose values are only names."""

from __future__ import annotations

from typing import Unpack

from .._backends.stencil_formulas import Majority
from .._plan.call import Common, Image, Size
from .._work import Array, Stencil
from .catalogue import catalogued
from .footprints import begin_with_footprint


@catalogued(nature="pick")
def majority(
    image: Image, size: Size = 3, *, footprint: Array | None = None, **common: Unpack[Common]
) -> Image:
    """Replace each pixel by the commonest value of its window.

    It cleans up a class map or a label image, where a mean or a median would mix up the classes.

    Parameters
    ----------
    image : array
        A NumPy, CuPy, PyTorch or Dask array of bool or integers. The last two axes are filtered,
        and the others are a batch. For colour, pass ``channel_axis=-1``.
    size : int or sequence of int, default 3
        The side of the window, or one length for each filtered axis.
    footprint : array of bool, optional
        The shape of the window, in place of `size`. `disc` makes a round one.

    Returns
    -------
    array
        Of the image's kind, shape and dtype, on the image's device.

    See Also
    --------
    median : For values that have an order.

    Notes
    -----
    Of several values that are equally common, the least wins. The cost grows with the number of
    classes, and slowly with the window.

    Examples
    --------
    The stray pixel joins the class around it:

    >>> image = np.array([[7, 7, 7, 2, 2],
    ...                   [7, 4, 7, 2, 2],
    ...                   [7, 7, 7, 2, 2]], np.uint8)
    >>> gf.majority(image)
    array([[7, 7, 7, 2, 2],
           [7, 7, 7, 2, 2],
           [7, 7, 7, 2, 2]], dtype=uint8)
    """
    call, window = begin_with_footprint("majority", image, size, footprint, common, takes_bool=True)
    if call.source.kind == "f":
        raise TypeError(
            f"majority takes classes as integers, not {call.source}: convert them first"
        )
    return call.run(Stencil.over(Majority, window.footprint[None]), window)
