"""`gpufilter compare`."""

from __future__ import annotations

import contextlib
import functools
import math
import re
from pathlib import Path

import numpy as np
from PIL import Image, ImageOps

from .. import _checks, _files, _hardware, _sample, noise
from .._atomic import replacing
from .._compare import figures, report
from .._compare.candidates import candidates
from .._compare.scoring import Judge, Trial, swept
from .._files import palettes
from .._files.conversion import prepare
from .._files.picture import Admit, Picture
from .._files.sliceable import everything
from .._filters.catalogue import CATALOGUE
from .._folders.memory import process_budget
from .._folders.worker import resolved_backend
from .terminal import print_table, progress_bar
from .text import printable

_TRIALS = ("salt_and_pepper", "gaussian")
_WRITTEN = (
    "images",
    "report.html",
    "results.csv",
    "sweep.png",
    *(f"grid_{key}.png" for key in _TRIALS),
)


def run_comparison(
    image: Path | None,
    output: Path,
    sizes: list[int],
    density: float,
    sigma: float,
    seed: int,
    sweep: bool,
    backend: str,
) -> int:
    sizes = [_checks.odd("each of --sizes", size) for size in sizes]
    backend = resolved_backend(backend)
    if image and any(
        image.resolve().is_relative_to((output / name).resolve()) for name in _WRITTEN
    ):
        raise ValueError(f"the report could overwrite {image}: choose another output folder")
    clean, notes = _load(image) if image else (_sample.photograph(), [])
    judge, entrants = Judge(clean), candidates(sizes, sigma, clean.ndim == 3, backend)
    trials = [
        judge.trial(
            _TRIALS[0],
            f"Salt and pepper, {100 * density:g}%",
            noise.salt_and_pepper(clean, density, seed=seed),
        ),
        judge.trial(
            _TRIALS[1], f"Gaussian noise, σ = {sigma:g}", noise.gaussian(clean, sigma, seed=seed)
        ),
    ]

    def write(name: str, data: bytes) -> str:
        with replacing(output / name) as file:
            file.write(data)
        return name

    def save(trial: Trial, label: str, pixels: np.ndarray) -> str:
        return write(
            f"images/{trial.key}/{re.sub(r'[^-.0-9A-Za-z]+', '_', label)}.png",
            report.encoded(pixels),
        )

    write("images/original.png", report.encoded(clean))
    with progress_bar() as progress:
        for trial in trials:
            save(trial, "noisy", trial.noisy)
            for entrant in progress.track(entrants, description=trial.title):
                judge.score(trial, entrant, functools.partial(save, trial, entrant.label))
            write(
                f"grid_{trial.key}.png",
                figures.grid(trial, clean[judge.crop], trial.noisy[judge.crop]),
            )
        plot = None
        if sweep:
            plot = figures.sweep_plot(
                {
                    c.label: judge.sweep(c, seed)
                    for c in progress.track(swept(entrants), description="Sweep")
                }
            )
            write("sweep.png", plot)
    name = printable(image.name) if image else _sample.NAME
    facts = {
        "name": name,
        "notes": notes,
        "seed": seed,
        "backend": backend,
        "processor": _hardware.processor(),
    }
    left_out = [name for name, entry in CATALOGUE.items() if not entry.smooths]
    write("results.csv", report.spreadsheet(name, trials))
    write(
        "report.html",
        report.page(
            clean=clean, crop=judge.crop, trials=trials, sweep=plot, left_out=left_out, **facts
        ),
    )
    for trial in trials:
        rows = (
            (
                str(rank),
                s.candidate.label,
                f"{s.mse:.1f}",
                f"{s.psnr:.2f}",
                f"{s.edge_iou:.3f}",
                f"{s.edge_count_ratio:.2f}",
                f"{s.milliseconds:.1f}",
            )
            for rank, s in enumerate(trial.scores, start=1)
        )
        print_table(
            trial.title,
            ("#", "Filter", "MSE", "PSNR", "Edge IoU", "Edge count ratio", "Time (ms)"),
            rows,
            2,
        )
    print(*notes, f"Open {printable(output / 'report.html')}", sep="\n")
    return 0


def _load(path: Path) -> tuple[np.ndarray, list[str]]:
    """As one 8-bit grey or RGB picture, for which the noise levels and thresholds are meant."""
    try:
        with (
            process_budget().admission(2**32) as admit,
            contextlib.closing(_files.read(path, admit)) as picture,
        ):
            notes = _keep_first_page(picture, admit)
        raster, exif = picture.rasters[0], picture.exif
        picture.format = _files.FORMATS["npy"]
        prepare(picture, _files.FORMATS["png"])
    except Exception as error:  # codecs raise all kinds
        raise OSError(f"cannot read {path}: {error}") from None
    pixels = raster.pixels
    if raster.alpha is not None:
        notes.append("Transparency was ignored.")
        pixels = pixels[..., :3] if pixels.shape[-1] == 4 else pixels[..., 0]
    return _upright(pixels, exif), notes


def _keep_first_page(picture: Picture, admit: Admit) -> list[str]:
    raster, notes = picture.rasters[0], []
    shown = (*raster.spatial_axes[-2:], raster.channel_axis)
    sides = [n if axis in shown else 1 for axis, n in enumerate(raster.pixels.shape)]
    if len(picture.rasters) > 1 or tuple(sides) != tuple(raster.pixels.shape):
        notes.append("Only the first page was compared.")
    admit(0, 8 * math.prod(sides))
    pixels = raster.pixels[everything(sides)]
    if raster.channel_axis is not None:
        pixels = np.moveaxis(pixels, raster.channel_axis, -1)
    plane = [sides[axis] for axis in shown if axis is not None]
    raster.pixels, raster.channel_axis = pixels.reshape(plane), 2 if len(plane) == 3 else None
    raster.valid = None
    palettes.to_colours(raster)
    raster.palette = raster.codes = None
    if raster.pixels.dtype != np.uint8:
        notes.append(f"The {raster.pixels.dtype} samples were stretched to 8 bits.")
        raster.pixels, raster.white = _stretched(raster.pixels.astype(np.float64)), None
    picture.rasters = [raster]
    return notes


def _upright(pixels: np.ndarray, exif: bytes | None) -> np.ndarray:
    image = Image.fromarray(np.ascontiguousarray(pixels))
    if exif:
        image.info["exif"] = exif
        with contextlib.suppress(Exception):  # damaged EXIF data says nothing of the orientation
            image = ImageOps.exif_transpose(image)
    return np.array(image)


def _stretched(values: np.ndarray) -> np.ndarray:
    finite = values[np.isfinite(values)]
    low, span = (finite.min(), np.ptp(finite) or 1) if finite.size else (0, 1)
    return np.rint(np.nan_to_num((values - low) / span).clip(0, 1) * 255).astype(np.uint8)
