"""The sample photograph: the US Navy's public-domain portrait of Grace Hopper, from Matplotlib."""

from __future__ import annotations

import importlib.util
from pathlib import Path

import numpy as np
from PIL import Image

from . import noise

NAME = "Grace Hopper (US Navy, public domain)"


def photograph(*, colour: bool = True, zoom: int = 1) -> np.ndarray:
    package = importlib.util.find_spec("matplotlib")  # importing it would take a second
    if package is None or package.origin is None:
        raise ModuleNotFoundError("No module named 'matplotlib'", name="matplotlib")
    with Image.open(Path(package.origin).parent / "mpl-data/sample_data/grace_hopper.jpg") as file:
        image = file.convert("RGB" if colour else "L")
    return np.asarray(
        image.resize((image.width * zoom, image.height * zoom), Image.Resampling.LANCZOS)
    )


def tiled(height: int, width: int, *, colour: bool = False) -> np.ndarray:
    """The photograph at twice its size, mirrored until it covers any shape."""
    image = photograph(colour=colour, zoom=2)[:height, :width]
    missing = [(0, height - image.shape[0]), (0, width - image.shape[1])]
    return np.pad(image, missing + [(0, 0)] * colour, "symmetric")


def benchmark_image(height: int, width: int, dtype: str, seed: int = 0) -> np.ndarray:
    """With Gaussian noise of 8 grey levels. 16-bit types are filled; others keep 0 to 255."""
    levels = noise.gaussian(tiled(height, width).astype(np.float32), 8, seed=seed).clip(0, 255)
    scale = {"uint16": 257, "int16": 128, "int8": 0.49}.get(dtype, 1)
    return (levels if dtype.startswith("float") else np.rint(levels * scale)).astype(dtype)
