"""`gpufilter compare`."""

from __future__ import annotations

import functools
import re
from pathlib import Path

import numpy as np

from .. import _checks, _files, _hardware, _sample, noise
from .._atomic import replacing
from .._compare import figures, report
from .._compare.candidates import NOT_SMOOTHERS, candidates
from .._compare.scoring import Judge, Trial, swept
from .._files.conversion import prepare
from .._folders.memory import process_budget
from .._folders.worker import resolved_backend
from .terminal import print_table, printable, progress_bar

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
    write("results.csv", report.spreadsheet(name, trials))
    write(
        "report.html",
        report.page(
            clean=clean, crop=judge.crop, trials=trials, sweep=plot, left_out=NOT_SMOOTHERS, **facts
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
        with process_budget().admission(2**32) as admit:
            picture = _files.read(path, admit)
        raster, notes = picture.rasters[0], []
        pixels = (
            raster.pixels[..., None]
            if raster.channel_axis is None
            else np.moveaxis(raster.pixels, raster.channel_axis, -1)
        )
        if pixels.ndim > 3 or len(picture.rasters) > 1:
            notes.append("Only the first page was compared.")
        pixels = pixels.reshape(-1, *pixels.shape[-3:])[0]
        if pixels.dtype != np.uint8:
            notes.append(f"The {pixels.dtype} samples were stretched to 8 bits.")
            pixels = _stretched(pixels.astype(np.float64))
        raster.pixels = pixels
        raster.channel_axis = 2
        picture.rasters = [raster]
        picture.format = "npy"
        prepare(picture, "png")
    except Exception as error:  # codecs raise all kinds
        raise OSError(printable(f"cannot read {path}: {error}")) from None
    if raster.has_alpha:
        notes.append("Transparency was ignored.")
        return np.ascontiguousarray(
            raster.pixels[..., :3] if raster.pixels.shape[-1] == 4 else raster.pixels[..., 0]
        ), notes
    return np.ascontiguousarray(raster.pixels), notes


def _stretched(values: np.ndarray) -> np.ndarray:
    finite = values[np.isfinite(values)]
    low, span = (finite.min(), np.ptp(finite) or 1) if finite.size else (0, 1)
    return np.rint(np.nan_to_num((values - low) / span).clip(0, 1) * 255).astype(np.uint8)
