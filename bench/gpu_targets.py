"""Our kernels' modelled speed beside its targets, and with --peers beside cupyx's and cuCIM's.

No figure here is a measurement: docs/gpu-model.md says how far to trust them.
"""

from __future__ import annotations

import functools
from collections.abc import Iterator
from typing import NamedTuple

import click
import gpumodel
from common import UHD, against, figure, table, use_the_model
from gpu_cases import call_named, case_named, label_of, modelled

from gpufilter._bench import contenders

_MEETS = 0.95  # of a target; the model cannot tell closer figures apart
_MOST_CONFLICTS = 1.4


class Target(NamedTuple):
    """In Gpx/s."""

    a100: float | None
    rtx_3090: float


TARGETS = {
    "mean-3-u8": Target(620, 390),
    "mean-15-u8": Target(500, 360),
    "mean-15-f32": Target(155, 100),
    "mean-101-u8": Target(280, 210),
    "mean-101-f32": Target(120, 78),
    "gaussian-1-u8": Target(420, 380),
    "gaussian-3-u8": Target(200, 210),
    "gaussian-3-f32": Target(150, 98),
    "minimum-15-u8": Target(400, 320),
    "median-3-u8": Target(560, 385),
    "median-5-u8": Target(285, 210),
    "median-7-u8": Target(150, 110),
    "median-5-f32": Target(110, 90),
    "median-7-f32": Target(55, 52),
    "median-11-f32": Target(15, 15),
    "median-15-f32": Target(9, 9),
    "bilateral-5-u8": Target(105, 120),
    "bilateral-9-u8": Target(35, 42),
    "correlate-7-u8": Target(130, 100),
    "dilation-31-u8": Target(None, 60),
    "dilation-31-f32": Target(None, 30),
    "gaussian-10-f32": Target(None, 50),
    "gaussian-30-f32": Target(None, 25),
    "correlate-21-f32": Target(None, 15),
    "median-37-f32": Target(None, 1.5),
    "median-51-u16": Target(None, 1),
    "median-51-f32": Target(None, 1),
    "median-101-u16": Target(None, 0.5),
    "median-101-f32": Target(None, 0.5),
}
WITH_PEERS = [
    *("mean-3-u8", "mean-15-u8", "mean-101-f32", "gaussian-1-u8", "gaussian-3-f32"),
    *("minimum-15-u8", "median-3-u8", "median-5-f32", "median-7-u8", "correlate-7-u8"),
]


def target_rows(device_name: str) -> Iterator[list[str]]:
    device = use_the_model(device_name)
    for name, targets in TARGETS.items():
        call = modelled(*call_named(name, UHD))
        target = {"A100": targets.a100, "3090": targets.rtx_3090}.get(device_name)
        resource, share = call.busy[0]
        spills = any(op.startswith("STL") for each in call.launches for op in each.code.opcodes)
        yield [
            label_of(name),
            against(call.gigapixels, _MEETS * (target or 0)),
            f"{target or ''}",
            f"{call.share_of_copy(device):.0%}",
            f"{resource} {share:.0%}",
            f"`{call.main.kernel}`",
            f"{call.main.code.registers}{', **spills**' if spills else ''}",
            against(call.conflicts, _MOST_CONFLICTS, is_ceiling=True),
        ]


def peer_rows(device_name: str) -> Iterator[list[str]]:
    use_the_model(device_name)
    import cupy

    field = {contender.name: contender for contender in contenders.installed()}
    for name in WITH_PEERS:
        case, image = case_named(name, UHD), call_named(name, UHD)[1][None]
        row = [case.label]
        for library in "gpufilter cuda", "cupyx", "cuCIM":
            runner = field[library].runner_for(case) if library in field else None
            run = runner and functools.partial(runner, out=cupy.empty(image.shape, image.dtype))
            row.append(figure(modelled(run, image).gigapixels) if run else "")
        yield row


@click.command(help=__doc__)
@click.argument("device", type=click.Choice(list(gpumodel.DEVICES)))
@click.option("--peers", is_flag=True)
def main(device: str, peers: bool) -> None:
    if peers:
        table([f"{device}, modelled Gpx/s", "gpufilter", "cupyx", "cuCIM"], peer_rows(device))
    else:
        columns = "Modelled Gpx/s", "Target", "Of a copy", "Busiest", "Kernel", "Registers"
        table([device, *columns, "Bank conflicts"], target_rows(device))


if __name__ == "__main__":
    main()
