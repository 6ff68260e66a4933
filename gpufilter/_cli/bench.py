"""`gpufilter bench`."""

from __future__ import annotations

import dataclasses
import itertools
import json
from pathlib import Path
from typing import Any

from .. import __version__, _backends, _hardware
from .._atomic import replacing
from .._bench import contenders, measuring, plots
from .._bench.cases import Case
from .._bench.measuring import Result
from .terminal import print_table, progress_bar
from .text import printable

FORMAT = 1
_FULL = {
    "filters": ["mean", "gaussian", "minimum", "median"],
    "windows": [3, 9, 15],
    "dtypes": ["uint8", "float32"],
    "sizes": [(2160, 3840)],
    "batches": [1],
}
_QUICK = _FULL | {
    "filters": ["mean", "gaussian", "median"],
    "windows": [5],
    "sizes": [(1080, 1920)],
}


def run_benchmark(output: Path, quick: bool, **chosen: list[Any] | None) -> int:
    choices: Any = (
        chosen[name] or default for name, default in (_QUICK if quick else _FULL).items()
    )
    cases = list(
        {
            (case.label, *case[3:]): case for case in map(Case._make, itertools.product(*choices))
        }.values()
    )
    for case in cases:
        try:
            case.plan()  # refuses a window or a type that the filter cannot take, before any work
        except TypeError as error:
            raise ValueError(f"{error}, or choose other --dtypes") from None
    output.mkdir(parents=True, exist_ok=True)
    has_gpu = _backends.is_available("cuda")
    if not has_gpu:
        print("No GPU can be used here, so only the CPU is timed; gpufilter doctor says why.")
    field = contenders.installed()
    with progress_bar() as progress:
        results = [
            r
            for case in progress.track(cases, description="Timing")
            for r in measuring.measure(case, field, 0.3 if quick else 1)
        ]
    record = {
        "format": FORMAT,
        "gpufilter": __version__,
        "versions": _hardware.versions(),
        "cpu": _hardware.processor(),
        "gpus": _hardware.gpus()[0],
        "copy_bytes_per_second": measuring.copy_bandwidth() if has_gpu else None,
        "results": [
            result.case._asdict()
            | {k: v for k, v in dataclasses.asdict(result).items() if k != "case"}
            for result in results
        ],
    }
    with replacing(output / "results.json") as file:
        file.write(json.dumps(record, indent=2, allow_nan=False).encode())
    with replacing(output / "throughput.png") as file:
        plots.throughput(results, _hardware.processor()).savefig(file, format="png")
    columns = [
        "Case",
        "Images",
        "Library",
        "Time (ms)",
        "Mpx/s",
        "× gpufilter cpu",
        "Host (µs)",
        "With transfers (ms)",
        "Of copy bandwidth",
    ]
    on_gpu = {contender.name for contender in field if contender.on_gpu}
    rows = [
        _row(result, results, result.contender in on_gpu)[: None if has_gpu else -3]
        for result in results
    ]
    print_table("Best of several runs", columns[: len(rows[0])], rows, 3)
    if served := [[*_named(r.case), "; ".join(r.algorithms)] for r in results if r.algorithms]:
        print_table("Our CUDA kernels", ["Case", "Images", "Algorithm and tile"], served, 3)
    if missing := contenders.worth_installing(field):
        print(f"Worth installing, to compare with: {'; '.join(missing)}.")
    print(printable(f"Wrote {output / 'results.json'} and {output / 'throughput.png'}"))
    return int(
        any(result.problem for result in results if result.contender.startswith("gpufilter"))
    )


def _named(case: Case) -> list[str]:
    return [case.label, f"{case.batch} × {case.shape[0]}×{case.shape[1]}"]


def _row(result: Result, results: list[Result], on_gpu: bool) -> list[str]:
    def shown(value: float | None, scale: float, layout: str) -> str:
        return format(value * scale, layout) if value else "not measured"

    case = result.case
    head = [*_named(case), result.contender]
    if result.problem:
        return [*head, result.problem, "", "", "", "", ""]
    base = next(
        (r.seconds for r in results if (r.case, r.contender) == (case, "gpufilter cpu")), None
    )
    speed = (
        shown(plots.megapixels_a_second(result), 1, ",.1f"),
        shown(base and result.seconds and base / result.seconds, 1, ".3g"),
    )
    gpu = (
        (
            shown(result.host_seconds, 1e6, ".1f"),
            shown(result.seconds_with_transfers, 1000, ".3f"),
            shown(result.bandwidth_share, 1, ".0%"),
        )
        if on_gpu
        else ("", "", "")
    )
    return [*head, shown(result.seconds, 1000, ".3f"), *speed, *gpu]
