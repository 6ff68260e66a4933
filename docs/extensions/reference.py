"""Writes the reference's index from the public names. Autosummary then gives each one a page."""

from __future__ import annotations

import inspect
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import gpufilter as gf
from gpufilter._filters.catalogue import CATALOGUE

_OPTIONS = "   :toctree:\n   :nosignatures:\n   :template: name.rst"


def families() -> dict[str, list[str]]:
    """The filters of each module, under the first words of its docstring."""
    found: dict[str, list[str]] = {}
    for name, entry in CATALOGUE.items():
        summary = inspect.unwrap(entry.function).__globals__["__doc__"]
        found.setdefault(re.split("[,.]", summary)[0], []).append(name)
    return dict(sorted(found.items()))


def section(title: str, module: str, names: Iterable[str]) -> str:
    listed = "".join(f"   {name}\n" for name in names)
    directives = f".. currentmodule:: {module}\n\n.. autosummary::\n{_OPTIONS}"
    return f"{title}\n{'-' * len(title)}\n\n{directives}\n\n{listed}\n"


def write_index(app: Any) -> None:
    others = [name for name in gf.__all__ if name not in CATALOGUE and callable(getattr(gf, name))]
    sections = [
        *(section(title, "gpufilter", names) for title, names in families().items()),
        section("Chains, footprints and devices", "gpufilter", others),
        section("Noise", "gpufilter.noise", gf.noise.__all__),
        section("Metrics", "gpufilter.metrics", gf.metrics.__all__),
        section("SciPy's interface", "gpufilter.ndimage", gf.ndimage._OWN),
    ]
    folder = Path(app.srcdir, "generated")
    folder.mkdir(exist_ok=True)
    (folder / "reference.rst").write_text("Reference\n=========\n\n" + "".join(sections), "utf-8")


def setup(app: Any) -> None:
    app.connect("config-inited", lambda app, config: write_index(app))
