"""`gpufilter run` as a whole process, beside OpenCV and libvips: time, size and peak memory."""

from __future__ import annotations

import functools
import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import codecs_alone
import cv2
import numpy as np
import tifffile
from common import UHD, against, figure, name_the_machine, table
from folder_peers import JPEG_QUALITY

from gpufilter import _limits, _sample, noise

ROUNDS = 3
SIZE_TARGET, LARGE_FILE_MEGABYTES = 1.2, 300
LARGE_SHAPE, TILE = (12_000, 16_000, 3), 512
# Linux's VmHWM; unlike getrusage's figure, it does not start from the parent's.
WITH_PEAK = """import atexit, runpy, sys
atexit.register(lambda: print(open('/proc/self/status').read()))
del sys.argv[0]
runpy.run_module(sys.argv[0], run_name='__main__')"""


class Case(NamedTuple):
    label: str
    suffix: str
    is_deep: bool
    count: int
    target: float


CASES = (
    Case("PNG", ".png", False, 12, 2.2),
    Case("PNG, 16-bit grey", ".png", True, 12, 2.2),
    Case("Deflate TIFF", ".tif", False, 12, 2),
    Case("Deflate TIFF, 16-bit grey", ".tif", True, 12, 2),
    Case("JPEG", ".jpg", False, 48, 1.1),
)


class Result(NamedTuple):
    seconds: float
    stored_megabytes: float
    peak_megabytes: float


def photograph(is_deep: bool) -> np.ndarray:
    if not is_deep:
        return noise.gaussian(_sample.tiled(*UHD, colour=True), 3, seed=0)
    return noise.gaussian(_sample.tiled(*UHD, colour=False) * np.uint16(257), 3 * 257, seed=0)


def make_folder(folder: Path, case: Case) -> None:
    folder.mkdir()
    first, image = folder / f"0{case.suffix}", photograph(case.is_deep)
    if case.suffix == ".tif":
        tifffile.imwrite(first, image, compression="zlib", predictor=True)
    elif case.suffix == ".png":
        cv2.imwrite(str(first), image, [cv2.IMWRITE_PNG_COMPRESSION, 6])
    else:
        cv2.imwrite(str(first), image, [cv2.IMWRITE_JPEG_QUALITY, JPEG_QUALITY])
    for number in range(1, case.count):
        os.link(first, folder / f"{number}{case.suffix}")


def make_large_file(folder: Path, height: int) -> None:
    folder.mkdir()
    tile, shape = photograph(False)[:TILE, :TILE], (height, *LARGE_SHAPE[1:])
    tiles = (tile for _ in range(-(-height // TILE) * -(-shape[1] // TILE)))
    storage = {"tile": (TILE, TILE), "compression": "zlib", "compressionargs": {"level": 1}}
    tifffile.imwrite(folder / "0.tif", tiles, shape=shape, dtype="uint8", predictor=True, **storage)


def measured(who: str, source: Path, target: Path, *options: str) -> Result:
    if who == "gpufilter":
        arguments = [who, "run", source, "-o", target, "-f", "gaussian:sigma=1", *options]
    else:
        arguments = ["folder_peers", who, source, target, _limits.core_count()]
    shutil.rmtree(target, ignore_errors=True)
    started = time.perf_counter()
    output = subprocess.check_output(
        [sys.executable, "-c", WITH_PEAK, *map(str, arguments)],
        text=True,
        cwd=Path(__file__).parent,
        env=os.environ | {"PYTHONDONTWRITEBYTECODE": ""},  # an installed package has its bytecode
    )
    seconds = time.perf_counter() - started
    stored = sum(path.stat().st_size for path in target.iterdir())
    return Result(seconds, stored / 1e6, int(output.partition("VmHWM:")[2].split()[0]) * 1024 / 1e6)


def described(result: Result) -> str:
    return " / ".join(map(figure, result))


def folder_rows(scratch: Path) -> Iterator[list[str]]:
    for case in CASES:
        make_folder(source := scratch / "in", case)
        rounds = [
            [measured(who, source, scratch / who) for who in ("gpufilter", "opencv", "libvips")]
            for _ in range(ROUNDS)
        ]
        ours, *peers = map(min, zip(*rounds, strict=True))
        pair = (folder / f"0{case.suffix}" for folder in (source, scratch / "gpufilter"))
        timed = functools.partial(codecs_alone.seconds, *pair, case.count, 2 if case.is_deep else 1)
        floor = min(timed() for _ in range(ROUNDS))
        yield [
            case.label,
            *map(described, (ours, *peers)),
            against(min(peers).seconds / ours.seconds, case.target),
            f"{figure(floor)} s, {figure(min(peers).seconds / floor)}×",
            against(
                ours.stored_megabytes / min(peers).stored_megabytes, SIZE_TARGET, is_ceiling=True
            ),
        ]
        shutil.rmtree(source)


def large_rows(scratch: Path) -> Iterator[list[str]]:
    for height in LARGE_SHAPE[0], 3 * LARGE_SHAPE[0]:
        make_large_file(source := scratch / "in", height)
        ours, peer = (measured(who, source, scratch / "out") for who in ("gpufilter", "libvips"))
        peak = against(ours.peak_megabytes, LARGE_FILE_MEGABYTES, is_ceiling=True)
        yield [f"{height * LARGE_SHAPE[1] * 3 // 10**6} MB", described(ours), described(peer), peak]
        shutil.rmtree(source)


def compression_rows(scratch: Path) -> Iterator[list[str]]:
    for case in CASES[0], CASES[2]:
        make_folder(source := scratch / "in", case._replace(count=4))
        results = (
            measured("gpufilter", source, scratch / "out", "--compression", setting)
            for setting in ("fast", "balanced", "small")
        )
        yield [case.label, *map(described, results)]
        shutil.rmtree(source)


if __name__ == "__main__":
    name_the_machine()
    print("Each cell has seconds / MB of results / MB of peak memory.\n")
    with tempfile.TemporaryDirectory() as name:
        ratios = "Speed, × the faster", "Codecs alone", "Size, × the faster"
        columns = ["gpufilter", "OpenCV", "libvips", *ratios]
        table(["Folder", *columns], folder_rows(Path(name)))
        table(["One tiled TIFF", "gpufilter", "libvips", "Peak (MB)"], large_rows(Path(name)))
        table(["Four files", "`fast`", "`balanced`", "`small`"], compression_rows(Path(name)))
