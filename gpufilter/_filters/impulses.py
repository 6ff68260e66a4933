"""Salt-and-pepper filters, which change only the pixels that they judge noisy."""

from __future__ import annotations

from typing import Unpack

from .. import _checks
from .._backends.samples import limits
from .._plan.call import Call, Common, Image, storage_type
from .._procedures import impulses, inpainting
from .._work import Procedure, Traits
from .catalogue import catalogued


@catalogued(defaults={"mode": "mirror"}, takes_nodata=False, smooths=True, finds_impulses=True)
def directional_impulse(
    image: Image, *, threshold: float = 5, level: float = 1, **common: Unpack[Common]
) -> Image:
    """Find salt and pepper, and restore it along the smoothest direction.

    Pixels that are not judged to be noise keep their values.

    Parameters
    ----------
    image : array
        A NumPy, CuPy, PyTorch or Dask array of integers or floats. Exactly two axes are filtered,
        by default the last two, and the others are a batch. For colour, pass ``channel_axis=-1``.
    threshold : float, default 5
        How much an extreme pixel must differ from its neighbours to count as noise.
    level : float, default 1
        The size of one grey level: 1 for 8-bit images, 257 for 16-bit ones, and 1/255 for values
        from 0 to 1.

    Returns
    -------
    array
        Of the image's kind, shape and dtype, on the image's device.

    See Also
    --------
    inpaint_impulses : Restores better, and can be cut into tiles.

    Notes
    -----
    An extreme of its 3×3 window is noise if it differs by `threshold` from its clean neighbours on
    all four lines through it [1]_. In reading order, each such pixel becomes the mean along the
    smoothest of eight directions, using pixels that are already restored. So a pixel depends on all
    before it, and the image must fit in memory. Every backend gives identical integers.

    References
    ----------
    .. [1] Wang, Wang and Li, "New impulse noise filter based on weighted detection", 2010.

    Examples
    --------
    The speck gets the value that the ramp would have:

    >>> image = np.array([[10, 11, 12],
    ...                   [13, 255, 15],
    ...                   [16, 17, 18]], np.uint8)
    >>> gf.directional_impulse(image)
    array([[10, 11, 12],
           [13, 14, 15],
           [16, 17, 18]], dtype=uint8)
    """
    common.setdefault("mode", "mirror")
    call = Call("directional_impulse", image, None, common, planar=True, takes_nodata=False)
    parameters = _checks.finite("threshold", threshold, 0), _checks.level(level)
    procedure = Procedure(impulses.directional_impulse, parameters, Traits(is_local=False))
    return call.run(procedure, call.window(3))


@catalogued(
    takes_nodata=False,
    smooths=True,
    finds_impulses=True,
    for_window=lambda size: {"max_size": size},
)
def adaptive_median(image: Image, max_size: int = 7, **common: Unpack[Common]) -> Image:
    """Replace salt and pepper by the median of a window that grows as needed.

    It copes with denser noise than the median, and leaves most clean pixels alone.

    Parameters
    ----------
    image : array
        A NumPy, CuPy, PyTorch or Dask array of bool, integers or floats. Exactly two axes are
        filtered, by default the last two, and the others are a batch. For colour, pass
        ``channel_axis=-1``.
    max_size : int, default 7
        The side of the largest window. It must be odd, and at least 3.

    Returns
    -------
    array
        Of the image's kind, shape and dtype, on the image's device.

    See Also
    --------
    median : Changes every pixel.
    inpaint_impulses : Restores better, and takes longer.

    Notes
    -----
    The window grows from 3×3 until its median lies strictly between its extremes [1]_. A pixel that
    does not also lie between them becomes that median.

    References
    ----------
    .. [1] H. Hwang and R. A. Haddad, "Adaptive median filters: new algorithms and results", IEEE
       Transactions on Image Processing, 1995.

    Examples
    --------
    The speck goes:

    >>> image = np.array([[10, 11, 12],
    ...                   [13, 255, 15],
    ...                   [16, 17, 18]], np.uint8)
    >>> gf.adaptive_median(image)
    array([[11, 11, 12],
           [13, 15, 15],
           [16, 17, 18]], dtype=uint8)
    """
    call = Call(
        "adaptive_median", image, None, common, takes_bool=True, planar=True, takes_nodata=False
    )
    side = _checks.odd("max_size", _checks.integer("max_size", max_size, 3))
    return call.run(Procedure(impulses.adaptive_median), call.window(side))


@catalogued(takes_nodata=False, smooths=True, finds_impulses=True)
def inpaint_impulses(
    image: Image, *, low: float | None = None, high: float | None = None, **common: Unpack[Common]
) -> Image:
    """Fill salt and pepper along the image's edges.

    This is the best restorer here, and the slowest. Regions that really are black or white stay so.

    Parameters
    ----------
    image : array
        A NumPy, CuPy, PyTorch or Dask array of integers or floats. Exactly two axes are filtered,
        by default the last two, and the others are a batch. For colour, pass ``channel_axis=-1``.
    low, high : float, optional
        The values of pepper and of salt. No other pixel changes. By default they are the ends of
        the integer type, or 0 and 1 for floats.

    Returns
    -------
    array
        Of the image's kind, shape and dtype, on the image's device.

    See Also
    --------
    adaptive_median : Is faster, and needs no values.

    Notes
    -----
    Pixels that equal `low` or `high` are noise, unless they form a patch that is too saturated for
    the noise around it. They are filled by a Gaussian mean, and then relaxed to the least curvature
    along the edges. Where over 15% of a neighbourhood is noise, that takes three scales and five
    rounds, and elsewhere one scale and two rounds.

    Examples
    --------
    A dead pixel is filled:

    >>> image = np.array([[90, 90, 90, 90],
    ...                   [90, 0, 90, 90],
    ...                   [90, 90, 90, 90]], np.uint8)
    >>> gf.inpaint_impulses(image)
    array([[90, 90, 90, 90],
           [90, 90, 90, 90],
           [90, 90, 90, 90]], dtype=uint8)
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
    traits = Traits(bytes_per_sample=64)  # sixteen float32 arrays, as it relaxes
    procedure = Procedure(inpainting.inpaint_impulses, (pepper.item(), salt.item()), traits)
    return call.run(procedure, call.window(2 * inpainting.REACH + 1))
