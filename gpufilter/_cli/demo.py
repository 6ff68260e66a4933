"""`gpufilter demo`."""

from __future__ import annotations

import functools
import itertools
import math
import time
from pathlib import Path

from PIL import Image

from .. import _sample, metrics, noise
from .._atomic import replacing
from .._backends import BackendName
from .._batches.stream import stream
from .._filters.order import median
from .._folders.worker import resolved_backend
from .text import say_why_no_gpu

_SHAPE, _IMAGES, _DISTINCT = (2160, 3840), 24, 3


def run_demo(output: Path, backend: BackendName) -> int:
    if backend == "auto":
        say_why_no_gpu()
    backend = resolved_backend(backend)
    output.mkdir(parents=True, exist_ok=True)
    clean = _sample.tiled(*_SHAPE, colour=True)
    noisy = [noise.salt_and_pepper(clean, 0.1, seed=seed) for seed in range(_DISTINCT)]
    denoise = functools.partial(median, size=5, channel_axis=-1)
    (after,) = stream(noisy[:1], denoise, backend=backend)  # compiles the kernel
    images = itertools.islice(itertools.cycle(noisy), 1 if backend == "numpy" else _IMAGES)
    started = time.perf_counter()
    count = sum(1 for _ in stream(images, denoise, backend=backend))
    seconds = time.perf_counter() - started
    megapixels = count * math.prod(_SHAPE) / 1e6
    print(f"5×5 median of {count} RGB images of 3840×2160 with 10% salt and pepper:")
    print(
        f"{count / seconds:,.1f} images/s, {megapixels / seconds:,.0f} megapixels/s,",
        f"on the {backend} backend",
    )
    for name, pixels in (("before", noisy[0]), ("after", after)):
        with replacing(path := output / f"{name}.png") as file:
            Image.fromarray(pixels).save(file, "PNG", compress_level=1)
        print(f"{path}: PSNR {metrics.psnr(clean, pixels):.1f} dB")
    return 0
