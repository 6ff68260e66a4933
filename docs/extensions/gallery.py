"""Makes the gallery: each filter of the catalogue, before and after, on the sample photograph."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image
from reference import families

import gpufilter as gf
from gpufilter import _sample
from gpufilter._filters.catalogue import CATALOGUE, Contest, Entry
from gpufilter._folders.specs import spelled

_FACE = np.s_[90:390, 110:410]
_GRAIN = 15
_LEAST_GAIN = 2  # dB; a filter that gains less is not shown as a denoiser
_INTRODUCTION = f"""# Gallery

Each pair shows a photograph before and after a filter. A filter that removes noise is shown with
the noise and the arguments that give its best result. The photograph is of {_sample.NAME}.
"""


def example(entry: Entry, clean: np.ndarray) -> tuple[np.ndarray, dict[str, Any], str]:
    """The image to start from, the arguments, and a sentence on what happens."""
    noises = {
        "Gaussian noise": gf.noise.gaussian(clean, _GRAIN, seed=0),
        "salt and pepper": gf.noise.salt_and_pepper(clean, 0.2, seed=0),
    }
    size = {"size": 5} if "size" in entry.arguments else {}
    best, best_psnr = (clean, entry.example | size, ""), 0.0
    for setting in entry.settings(Contest(5, _GRAIN, is_colour=False)) if entry.smooths else ():
        arguments = entry.example | size | setting
        for noise, noisy in noises.items():
            restored = entry.function(noisy, backend="numpy", **arguments)
            before, after = (gf.metrics.psnr(clean, image) for image in (noisy, restored))
            if after > max(before + _LEAST_GAIN, best_psnr):
                note = f"With {noise}, the PSNR rises from {before:.1f} to {after:.1f} dB."
                best, best_psnr = (noisy, arguments, note), after
    return best


def as_bytes(image: np.ndarray) -> np.ndarray:
    """Other types are stretched from black to white."""
    if image.dtype == np.uint8:
        return image
    return np.interp(image, np.percentile(image, [0.5, 99.5]), [0, 255]).astype(np.uint8)


def write_gallery(app: Any) -> None:
    folder, clean = Path(app.srcdir, "generated"), _sample.photograph(colour=False)[_FACE]
    folder.mkdir(exist_ok=True)
    gap, parts = np.full((len(clean), 8), 255, np.uint8), [_INTRODUCTION]
    for family, names in families().items():
        parts.append(f"## {family}\n")
        for name in names:
            entry = CATALOGUE[name]
            before, arguments, note = example(entry, clean)
            after = as_bytes(entry.function(before, backend="numpy", **arguments))
            Image.fromarray(np.hstack([before, gap, after])).save(folder / f"{name}.png")
            parts.append(
                f"### {{py:func}}`~gpufilter.{name}`\n\n{entry.summary} {note}\n\n"
                f"![Before and after {name}]({name}.png)\n\n`-f {spelled(name, arguments)}`\n"
            )
    (folder / "gallery.md").write_text("\n".join(parts), "utf-8")


def setup(app: Any) -> None:
    app.connect("config-inited", lambda app, config: write_gallery(app))
