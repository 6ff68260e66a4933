"""The comparison's labelled picture grids and its plot, as PNG bytes."""

from __future__ import annotations

import io
import textwrap

import numpy as np
from matplotlib.figure import Figure

from .._integers import ceil_div
from .scoring import DENSITIES, Trial

_COLUMNS = 3
_PANEL_INCHES = 4.4  # at least two dots for each pixel of a crop


def png_of(figure: Figure) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=110)
    return buffer.getvalue()


def grid(trial: Trial, clean: np.ndarray, noisy: np.ndarray) -> bytes:
    panels = [("original", clean), (f"noisy\n{trial.noisy_psnr:.1f} dB", noisy)]
    for score in trial.best_of_each_family():
        name, _, arguments = score.candidate.label.partition(":")
        panels.append(
            (
                f"{name}\n{_shortened(arguments)}\n{score.psnr:.1f} dB",
                score.detail,
            )
        )
    rows = ceil_div(len(panels), _COLUMNS)
    figure = Figure(
        figsize=(_PANEL_INCHES * _COLUMNS, (_PANEL_INCHES + 0.6) * rows), layout="constrained"
    )
    figure.suptitle(trial.title)
    for index, (title, pixels) in enumerate(panels, start=1):
        axes = figure.add_subplot(rows, _COLUMNS, index)
        axes.imshow(pixels, cmap="gray", vmin=0, vmax=255, interpolation="nearest")
        axes.set_title(title, fontsize=11)
        axes.set_axis_off()
    return png_of(figure)


def sweep_plot(curves: dict[str, list[float]]) -> bytes:
    figure = Figure(figsize=(9.5, 4.6), layout="constrained")
    axes = figure.add_subplot(xlabel="Salt-and-pepper density (%)", ylabel="PSNR (dB)")
    for label, psnrs in sorted(curves.items(), key=lambda curve: -sum(curve[1])):
        axes.plot([100 * density for density in DENSITIES], psnrs, "o-", label=label, markersize=4)
    axes.grid(alpha=0.25)
    axes.spines[["top", "right"]].set_visible(False)
    figure.legend(loc="outside right upper", frameon=False, fontsize=9)
    return png_of(figure)


def _shortened(arguments: str) -> str:
    return textwrap.shorten(arguments.replace(",", ", "), 34, placeholder="…")
