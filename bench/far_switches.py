"""The rise in time at switches of algorithm that `switches.py` does not reach.

By default CPU times on one thread; with a device's name, modelled times on it.
"""

from __future__ import annotations

from typing import NamedTuple

import click
import gpumodel
import numpy as np
from common import against, table, use_the_model
from gpu_cases import TYPES, photograph
from switches import FAMILIES, SHAPE, STEEPEST, Family, modelled_step, timed_step, weights

import gpufilter as gf

_VOLUME = (30, -1, 384)
_SIGNAL = 2**19


class Switch(NamedTuple):
    family: Family
    kind: str
    # The first window beyond it, if the backend has such a switch.
    on_cpu: int | None
    on_gpu: int | None
    noise: float = 0  # the share of salt and pepper
    classes: int = 0  # that the levels of bytes are merged into


def cube_median(image: np.ndarray, size: int) -> np.ndarray:
    return gf.median(image.reshape(_VOLUME), (size,) * 3)


def ball_mean(image: np.ndarray, size: int) -> np.ndarray:
    return gf.mean(image.reshape(_VOLUME), footprint=gf.disc(size // 2, 3))


def ball_minimum(image: np.ndarray, size: int) -> np.ndarray:
    return gf.minimum(image.reshape(_VOLUME), footprint=gf.disc(size // 2, 3))


def cross_maximum(image: np.ndarray, size: int) -> np.ndarray:
    return gf.maximum(image, footprint=(np.indices((size, size)) == size // 2).any(axis=0))


def grid_mean(image: np.ndarray, size: int) -> np.ndarray:
    return gf.mean(image, footprint=(np.indices((size, size)) % 2 == 0).all(axis=0))


def disc_variance(image: np.ndarray, size: int) -> np.ndarray:
    return gf.variance(image, footprint=gf.disc(size // 2))


def signal_median(image: np.ndarray, size: int) -> np.ndarray:
    return gf.median(image.reshape(-1)[:_SIGNAL], size)


def line_median(image: np.ndarray, size: int) -> np.ndarray:
    return gf.median(image, footprint=np.eye(size))


def circle_median(image: np.ndarray, size: int) -> np.ndarray:
    distances = np.hypot(*(np.indices((size, size)) - size // 2))
    return gf.median(image, footprint=abs(distances - size // 2) < 0.5)


def scipys_gaussian(image: np.ndarray, size: int) -> np.ndarray:
    return gf.ndimage.gaussian_filter(image, (size - 1) / 8)


def along(axis: int) -> Family:
    return lambda image, size: gf.correlate(image, np.linspace(0, 2 / size, size), axes=axis)


def round_kernel(image: np.ndarray, size: int) -> np.ndarray:
    return gf.ndimage.convolve(image, weights(size) * gf.disc(size // 2))


def blur_by_disc(image: np.ndarray, size: int) -> np.ndarray:
    disc = gf.disc(size // 2)
    return gf.ndimage.convolve(image, disc / disc.sum())


def low_rank_of_disc(image: np.ndarray, size: int) -> np.ndarray:
    return gf.rank(image, footprint=gf.disc(size // 2), rank=1)


def mean_by_gradients(image: np.ndarray, size: int) -> np.ndarray:
    return gf.gradient_weighted_mean(image, size, weights="magnitude")


def in_colour(name: str, image: np.ndarray, *arguments: object, **keywords: object) -> np.ndarray:
    pixels = image.reshape(len(image), -1, 3)
    return getattr(gf, name)(pixels, *arguments, channel_axis=-1, **keywords)


def colour_bilateral(image: np.ndarray, size: int) -> np.ndarray:
    return in_colour("bilateral", image, size, sigma_spatial=size / 3, sigma_range=20)


def colour_maximum(image: np.ndarray, size: int) -> np.ndarray:
    return in_colour("maximum", image, footprint=gf.disc(size // 2))


def colour_gaussian(image: np.ndarray, size: int) -> np.ndarray:
    return in_colour("gaussian", image, (size - 1) / 8)


def flat_colour_mean(image: np.ndarray, size: int) -> np.ndarray:
    return in_colour("mean", image, (3, size))


SWITCHES = {
    "`gaussian` with `nodata`": Switch(FAMILIES["gaussian, nodata"], "f32", 257, 257),
    "`ndimage.gaussian_filter`": Switch(scipys_gaussian, "f32", 257, 195),
    "A row of weights": Switch(along(1), "f64", 273, None),
    "A column of weights": Switch(along(0), "f32", 377, None),
    "`ndimage.convolve`, round kernel": Switch(round_kernel, "f32", None, 27),
    "`ndimage.convolve`, a disc of fractions": Switch(blur_by_disc, "u8", 25, None),
    "The same, on one grey level": Switch(blur_by_disc, "u8", 25, None, classes=1),
    "Mean, disc": Switch(FAMILIES["mean, disc"], "f32", 257, 257),
    "Mean, ball": Switch(ball_mean, "f32", 21, 21),
    "Mean, grid": Switch(grid_mean, "f32", None, 45),
    "Mean": Switch(gf.mean, "u16", 257, 257),
    "Variance": Switch(gf.variance, "u8", 363, None),
    "Minimum, ball": Switch(ball_minimum, "u8", 7, None),
    "Maximum, cross": Switch(cross_maximum, "f32", 35, 35),
    "Variance, disc": Switch(disc_variance, "f32", 39, 39),
    "Variance, wide disc": Switch(disc_variance, "f32", 257, None),
    "Geometric mean": Switch(gf.geometric_mean, "f32", 257, None),
    "Median, signal": Switch(signal_median, "u8", None, 2945),
    "Median, diagonal line": Switch(line_median, "f32", 47, 67),
    "Median, circle": Switch(circle_median, "u16", None, 113),
    "The same": Switch(circle_median, "f32", None, 73),
    "Median, circle of bytes": Switch(circle_median, "u8", None, 161),
    "Median, cube": Switch(cube_median, "u16", 11, 13),
    "Median, cube of bytes": Switch(cube_median, "u8", None, 9),
    "`binomial`": Switch(gf.binomial, "u8", None, 15),
    "Kuwahara's masks": Switch(FAMILIES["kuwahara"], "u8", None, 13),
    "Trim 8": Switch(FAMILIES["trimmed by 8"], "f64", None, 13),
    "Half of the window trimmed": Switch(FAMILIES["trimmed by half"], "f64", None, 11),
    "Trim 2, disc": Switch(FAMILIES["trimmed by 2, disc"], "f64", None, 21),
    "Rank 1, disc": Switch(low_rank_of_disc, "f32", None, 33),
    "Rank 8": Switch(lambda image, size: gf.rank(image, size, rank=8), "f32", None, 19),
    "`gradient_weighted_mean` by magnitude": Switch(mean_by_gradients, "u16", 5, 17),
    "The same, to sums in float64": Switch(mean_by_gradients, "u16", 59, 499),
    "`adaptive_median`": Switch(gf.adaptive_median, "u8", 9, 9),
    "`adaptive_median` of 90% noise": Switch(gf.adaptive_median, "u8", 21, 21, noise=0.9),
    "`bilateral`, RGB": Switch(colour_bilateral, "u8", None, 35),
    "Maximum, disc, RGB": Switch(colour_maximum, "u8", None, 49),
    "`gaussian`, RGB": Switch(colour_gaussian, "u8", None, 195),
    "Mean of three rows, RGB": Switch(flat_colour_mean, "f32", None, 295),
    "Minimum of 15 rows": Switch(lambda a, k: gf.minimum(a, (15, k)), "u8", None, 891),
    "Mean of 5 rows with `nodata`": Switch(
        lambda a, k: gf.mean(a, (5, k), nodata=7), "u8", None, 821
    ),
    "`gaussian` of 5 rows": Switch(
        lambda a, k: gf.gaussian(a, (0.5, (k - 1) / 8)), "f32", None, 257
    ),
    "The same, with `nodata`": Switch(
        lambda a, k: gf.gaussian(a, (0.5, (k - 1) / 8), nodata=7), "f32", None, 227
    ),
    "Variance of 5 rows": Switch(lambda a, k: gf.variance(a, (5, k)), "f32", None, 443),
    "`majority` among 8 classes": Switch(gf.majority, "u8", 13, 9, classes=8),
    "`hampel`": Switch(gf.hampel, "f32", None, 51),
    "`hampel` of bytes": Switch(gf.hampel, "u8", 37, None),
    "`conditional_difference_mean`": Switch(FAMILIES["conditional mean"], "u8", 27, None),
    "`gradient_weighted_mean`": Switch(gf.gradient_weighted_mean, "u8", 19, None),
}


@click.command(help=__doc__)
@click.argument("device", type=click.Choice(list(gpumodel.DEVICES)), required=False)
@click.option("--only", default="", help="A part of the switches' names.")
def main(device: str | None, only: str) -> None:
    if device:
        use_the_model(device)
    gf.set_num_threads(1)
    step = modelled_step if device else timed_step

    def row(name: str, switch: Switch, at: int) -> list[object]:
        image = gf.noise.salt_and_pepper(photograph(SHAPE, switch.kind), switch.noise, seed=0)
        if switch.classes:  # on the host, since a modelled launch writes only some results
            image[...] = image // np.uint16(256 // switch.classes) + 1
        rise = step(switch.family, image)(at - 2, at)
        return [f"{name}, {TYPES[switch.kind]}", at, against(rise, STEEPEST, is_ceiling=True)]

    places = ((name, own, own.on_gpu if device else own.on_cpu) for name, own in SWITCHES.items())
    rows = (row(name, switch, at) for name, switch, at in places if at and only in name)
    table(["Switch", "At", "Modelled rise" if device else "Rise"], rows)


if __name__ == "__main__":
    main()
