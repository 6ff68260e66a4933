"""`gpufilter run` on folders of 4K RGB images: its rate, its peak memory, and its start-up."""

from __future__ import annotations

import contextlib
import functools
import io
import os
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import cv2
from common import UHD, against, figure, name_the_machine, table
from PIL import Image

from gpufilter import _files, _limits, _sample, noise
from gpufilter._bench.measuring import best_times
from gpufilter._cli import main

FORMATS = {
    "png": ({"compress_level": 1}, 6),
    "jpg": ({"quality": 90}, 24),
    "tif": ({"compression": "tiff_lzw"}, 12),
}


def make_folder(folder: Path, suffix: str, count: int) -> Path:
    folder.mkdir()
    first = folder / f"0.{suffix}"
    Image.fromarray(noise.gaussian(_sample.tiled(*UHD, colour=True), 8, seed=0)).save(
        first, **FORMATS[suffix][0]
    )
    for number in range(1, count):
        os.link(first, folder / f"{number}.{suffix}")
    return folder


def run_arguments(source: Path, target: Path) -> list[str]:
    return [
        "run",
        str(source),
        "-o",
        str(target),
        "-f",
        "median:size=5",
        "--backend",
        "cpu",
        "--overwrite",
    ]


def ours(source: Path, target: Path) -> None:
    with contextlib.redirect_stdout(io.StringIO()):
        if main(run_arguments(source, target)):
            raise SystemExit("the run failed")


def unfiltered(source: Path, target: Path) -> None:
    def copy(path: Path) -> None:
        with (target / path.name).open("w+b") as file:
            _files.write(_files.read(path, lambda pixels, size: None), file)

    with ThreadPoolExecutor(_limits.core_count()) as pool:
        list(pool.map(copy, source.iterdir()))


def opencv_loop(source: Path, target: Path) -> None:
    for path in source.iterdir():
        cv2.imwrite(str(target / path.name), cv2.medianBlur(cv2.imread(str(path)), 5))


def rate_rows(scratch: Path) -> Iterator[list[str]]:
    for suffix, (_, count) in FORMATS.items():
        source, target = make_folder(scratch / suffix, suffix, count), scratch / "out"
        ours(source, target)
        seconds = best_times(
            [functools.partial(way, source, target) for way in (ours, unfiltered, opencv_loop)],
            20,
            3,
        )
        rates = (figure(count * UHD[0] * UHD[1] / 1e6 / s) for s in seconds)
        yield [suffix.upper(), *rates, against(seconds[0] / seconds[1], 1.25, is_ceiling=True)]


def peak_megabytes(*arguments: str) -> str:
    """Linux's VmHWM; unlike getrusage's figure, it does not start from the parent's."""
    report = "import atexit; atexit.register(lambda: print(open('/proc/self/status').read()))\n"
    output = subprocess.check_output(
        [sys.executable, "-c", report + arguments[0], *arguments[1:]], text=True
    )
    return figure(int(output.partition("VmHWM:")[2].split()[0]) / 1024)


def memory_rows(scratch: Path) -> Iterator[list[str]]:
    streaming = """import sys, numpy as np, gpufilter as gf
images = (np.ones((2160, 3840), np.uint8) for _ in range(int(sys.argv[1])))
sum(1 for _ in gf.stream(images, gf.median, backend="cpu"))"""
    for count in (20, 200):
        arguments = run_arguments(make_folder(scratch / str(count), "jpg", count), scratch / "out")
        yield [
            str(count),
            peak_megabytes("from gpufilter._cli import main; main()", *arguments),
            peak_megabytes(streaming, str(count)),
        ]
        shutil.rmtree(scratch / "out")


if __name__ == "__main__":
    name_the_machine()
    with tempfile.TemporaryDirectory() as name:
        table(
            ["Mpx/s", "`gpufilter run`", "No filter", "OpenCV loop", "Time, × no filter"],
            rate_rows(Path(name)),
        )
        table(["Images", "`gpufilter run` (MB)", "`gf.stream` (MB)"], memory_rows(Path(name)))
