"""A user's whole script, from a new process to its result, beside the same script with a peer."""

from __future__ import annotations

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from common import ROOT, UHD, against, name_the_machine, table

from gpufilter import _sample

ROUNDS = 9
OURS, OPENCV = "import gpufilter as gf", "import cv2"

# Eighty different calls.
NDIMAGE_CALLS = """
image = image[:128, :128] / 255
for k in range(2, 10):
    ndimage.uniform_filter(image, k)
    ndimage.gaussian_filter(image, k / 2)
    ndimage.gaussian_filter(image, k / 2, order=(0, 1))
    ndimage.gaussian_laplace(image, k / 2)
    ndimage.minimum_filter(image, k)
    ndimage.maximum_filter(image, footprint=np.tri(k))
    ndimage.median_filter(image, k)
    ndimage.percentile_filter(image, 20, k + 1)
    ndimage.correlate(image, image[:k, :k])
    ndimage.convolve1d(image, image[0, :k], axis=k % 2)
"""


class Script(NamedTuple):
    label: str
    ours: str
    peers: str
    target: float
    is_cached: bool = False
    imports: tuple[str, str] = OURS, OPENCV


def scripts() -> Iterator[Script]:
    mean = "gf.mean(image, k)", "cv2.blur(image, (k, k))"
    gaussian = "gf.gaussian(image, k)", "cv2.GaussianBlur(image, (8 * k + 1, 8 * k + 1), k)"
    median = "gf.median(image, k)", "cv2.medianBlur(image, k)"

    def over(sizes: object, calls: tuple[str, str]) -> list[str]:
        return [f"for k in {sizes}: {call}" for call in calls]

    singles = ("median 5", 5, median), ("mean 15", 15, mean), ("Gaussian σ=2", 2, gaussian)
    for is_cached, target in (False, 2.5), (True, 1.5):
        for label, size, calls in singles:
            yield Script(f"One {label}", *over([size], calls), target, is_cached)
    yield Script("Means 3, 7, … 79", *over(range(3, 80, 4), mean), 2)
    yield Script("Gaussians σ=1, 2, … 10", *over(range(1, 11), gaussian), 1.5)
    yield Script("Medians 3, 5, … 15", *over(range(3, 16, 2), median), 1)
    imports = "from gpufilter import ndimage", "from scipy import ndimage"
    yield Script("80 `ndimage` calls", NDIMAGE_CALLS, NDIMAGE_CALLS, 2, imports=imports)


def seconds(imports: str, body: str, image: Path, cache: str) -> float:
    source = f"import numpy as np\n{imports}\nimage = np.load({str(image)!r})\n{body}"
    environment = os.environ | {"GPUFILTER_CACHE_DIR": cache}
    environment.pop("PYTHONDONTWRITEBYTECODE", None)  # an installed package has its bytecode
    started = time.perf_counter()
    subprocess.run([sys.executable, "-c", source], env=environment, cwd=ROOT, check=True)
    return time.perf_counter() - started


def rows(scratch: Path) -> Iterator[list[str]]:
    image = scratch / "image.npy"
    np.save(image, _sample.benchmark_image(*UHD, "uint8", 0))
    for script in scripts():
        ours, peers, cache = [], [], tempfile.mkdtemp(dir=scratch)
        seconds(script.imports[0], script.ours, image, cache)
        for _ in range(ROUNDS):
            cache = cache if script.is_cached else tempfile.mkdtemp(dir=scratch)
            ours.append(seconds(script.imports[0], script.ours, image, cache))
            peers.append(seconds(script.imports[1], script.peers, image, cache))
        yield [
            script.label,
            "filled" if script.is_cached else "empty",
            f"{min(ours):.2f}",
            f"{min(peers):.2f}",
            against(min(ours) / min(peers), script.target, is_ceiling=True),
            f"{script.target:g}",
        ]


if __name__ == "__main__":
    name_the_machine()
    with tempfile.TemporaryDirectory() as folder:
        columns = ["Script", "Cache", "Ours (s)", "Peer (s)", "× peer's time", "Target"]
        table(columns, rows(Path(folder)))
