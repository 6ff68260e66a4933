"""The comparison as a spreadsheet, and as one self-contained page."""

from __future__ import annotations

import base64
import csv
import io
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
from PIL import Image

from .scoring import Trial

_COLUMNS = (
    "image",
    "noise",
    "rank",
    "library",
    "filter",
    "size",
    "settings",
    "mse",
    "psnr",
    "edge_iou",
    "edge_count_ratio",
    "time_ms",
    "file",
)


def encoded(pixels: np.ndarray) -> bytes:
    buffer = io.BytesIO()
    Image.fromarray(pixels).save(buffer, "PNG", compress_level=1)
    return buffer.getvalue()


def spreadsheet(image_name: str, trials: Sequence[Trial]) -> bytes:
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(_COLUMNS)
    # A spreadsheet would run a cell that starts like a formula.
    name = "'" + image_name if image_name.lstrip().startswith(tuple("=+-@")) else image_name
    for trial in trials:
        for rank, score in enumerate(trial.scores, start=1):
            own = score.candidate
            measures = (
                f"{value:.4f}"
                for value in (
                    score.mse,
                    score.psnr,
                    score.edge_iou,
                    score.edge_count_ratio,
                    score.milliseconds,
                )
            )
            writer.writerow(
                [
                    name,
                    trial.key,
                    rank,
                    own.library,
                    own.family,
                    own.size,
                    own.label,
                    *measures,
                    score.file,
                ]
            )
    return text.getvalue().encode()


def page(**facts: Any) -> bytes:
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters["data_uri"] = _data_uri
    template = Path(__file__).with_name("report.html").read_text(encoding="utf-8")
    return environment.from_string(template).render(**facts).encode()


def _data_uri(picture: bytes | np.ndarray) -> str:
    return (
        "data:image/png;base64,"
        + base64.b64encode(picture if isinstance(picture, bytes) else encoded(picture)).decode()
    )
