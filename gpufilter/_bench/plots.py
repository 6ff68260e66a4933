"""The benchmark's bar chart."""

from __future__ import annotations

import math
from collections.abc import Sequence

from matplotlib.figure import Figure

from .measuring import Result


def megapixels_a_second(result: Result) -> float | None:
    return (
        result.seconds and math.prod(result.case.shape) * result.case.batch / 1e6 / result.seconds
    )


def throughput(results: Sequence[Result], title: str) -> Figure:
    timed = [result for result in results if result.seconds]
    cases = list(dict.fromkeys(r.case for r in timed))
    names = list(dict.fromkeys(r.contender for r in timed))
    figure = Figure(
        figsize=(10, min(1.5 + len(cases) * (0.2 + 0.1 * len(names)), 200)), layout="constrained"
    )
    axes = figure.add_subplot(
        xscale="log", xlabel="Megapixels a second (GPU: kernels alone)", title=title
    )
    for index, name in enumerate(names):
        own = [result for result in timed if result.contender == name]
        places = [
            cases.index(result.case) + 0.8 * ((index + 0.5) / len(names) - 0.5) for result in own
        ]
        axes.barh(
            places,
            [megapixels_a_second(result) or 0 for result in own],
            0.8 / len(names),
            label=name,
        )
    axes.set_yticks(
        range(len(cases)),
        [f"{c.label}\n{c.batch} × {c.shape[0]}×{c.shape[1]}" for c in cases],
        fontsize=8,
    )
    axes.invert_yaxis()
    axes.grid(axis="x", alpha=0.25)
    if names:
        figure.legend(loc="outside right upper", frameon=False)
    return figure
