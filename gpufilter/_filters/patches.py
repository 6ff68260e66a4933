"""Smoothing that spares edges, by the likeness of patches."""

from __future__ import annotations

from typing import Any, Unpack

from .. import _checks
from .._plan.call import Call, Common, Image, Size
from .._work import PatchSearch, Window
from .catalogue import Contest, catalogued

# A GPU's thread goes through all shifts, and a patch must lie within its warp.
_MOST_SHIFTS, _LONGEST_PATCH = 2**17, 63


def _settings(contest: Contest) -> list[dict[str, Any]]:
    noise = max(round(contest.noise), 4)
    return [{"size": 3 * contest.size, "patch": 5, "h": round(0.6 * noise), "sigma": noise}]


@catalogued(example={"h": 10}, smooths=True, settings=_settings)
def non_local_means(
    image: Image,
    size: Size = 21,
    *,
    patch: Size = 7,
    h: float,
    sigma: float = 0,
    **common: Unpack[Common],
) -> Image:
    """Average the samples whose surroundings look like the pixel's own.

    It removes grain and keeps edges and repeated textures, but costs far more than a bilateral
    filter.

    Parameters
    ----------
    image : array
        A NumPy, CuPy, PyTorch or Dask array of integers or floats. The last two axes are filtered,
        and the others are a batch. For colour, pass ``channel_axis=-1``. Three axes can be
        filtered too.
    size : int or sequence of int, default 21
        The odd side of the window that is searched, or one for each filtered axis. It may have
        2**17 samples.
    patch : int or sequence of int, default 7
        The odd side of the patches that are compared, or one for each filtered axis; at most 63.
    h : float
        The strength, in the image's units. About the noise's standard deviation suits, or 0.6 of
        it if you pass `sigma`.
    sigma : float, default 0
        The noise's standard deviation. Patches that differ by no more than the noise count fully.

    Returns
    -------
    array
        Of the image's kind, shape and dtype, on the image's device.

    See Also
    --------
    bilateral : Compares single pixels, and is faster.

    Notes
    -----
    A sample weighs exp(−max(D − 2·sigma², 0)/h²), where D is the mean squared difference between
    its patch and the pixel's, over the channels too [1]_. Each shift is summed over a whole tile
    [2]_, so the cost follows the window's samples, and grows slowly with the patch. A NaN spoils
    every pixel that compares a patch which holds it. With missing samples, D is the mean over the
    pairs that are left, and a pixel that lacks one channel is missing.

    References
    ----------
    .. [1] A. Buades, B. Coll and J.-M. Morel, "Non-local means denoising", Image Processing On
       Line, 2011.
    .. [2] J. Darbon and others, "Fast nonlocal filtering applied to electron cryomicroscopy", IEEE
       International Symposium on Biomedical Imaging, 2008.

    Examples
    --------
    The grain goes, and the stripes stay:

    >>> image = np.array([[10, 90, 14, 94, 10, 90],
    ...                   [14, 94, 10, 90, 14, 94]], np.uint8)
    >>> gf.non_local_means(image, 5, patch=3, h=10, mode="wrap")
    array([[12, 92, 12, 92, 12, 92],
           [12, 92, 12, 92, 12, 92]], dtype=uint8)
    """
    call = Call("non_local_means", image, patch if _checks.entries(size) is None else size, common)
    if len(call.axes) not in (2, 3):
        raise ValueError(f"non_local_means filters two or three axes, not {len(call.axes)}")
    sizes = [_checks.odd("size", side) for side in call.sizes(size, _MOST_SHIFTS)]
    sides = tuple(
        _checks.odd("patch", _checks.integer("patch", side, 1))
        for side in _checks.per_axis("patch", patch, len(call.axes))
    )
    if max(sides) > _LONGEST_PATCH:
        raise ValueError(f"patch must be at most {_LONGEST_PATCH}, not {max(sides)}")
    strength = _checks.finite("h", _checks.positive("h", h))
    search = PatchSearch(sides, strength, _checks.finite("sigma", sigma, 0))
    return call.run(
        search, Window.centred(tuple(a + b - 1 for a, b in zip(sizes, sides, strict=True)))
    )
