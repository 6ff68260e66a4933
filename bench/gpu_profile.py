"""Where a call's modelled time goes, for whoever tunes a kernel: gpu_profile.py A100 mean-15-u8"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator

import click
import gpumodel
from common import UHD, use_the_model
from gpu_cases import Modelled, call_named, modelled

from gpufilter._backends import algorithms


def summary(call: Modelled) -> str:
    main, image = call.main, call.image
    traffic = (call.count(name) * 32 / image.nbytes for name in ("l2_reads", "l2_writes"))
    return " | ".join(
        [
            f"{call.gigapixels:7.2f} Gpx/s, {call.seconds * 1e6:.1f} µs in {len(call.launches)}",
            f"{32 * call.count('instructions') / image.size:.1f} instructions/px",
            " ".join(f"{name} {share:.0%}" for name, share in call.busy[:4]),
            f"{main.code.registers} registers, {main.code.bytes // 1024} KB, "
            f"{main.resident_warps} warps, {main.waves:.1f} waves",
            f"conflicts {call.conflicts:.2f}",
            "L2 reads {:.2f}, writes {:.2f}".format(*traffic),
        ]
    )


def opcode_mix(call: Modelled) -> str:
    """Issues for 32 pixels, with the load/store unit's cycles in brackets."""
    issues, cycles = Counter[str](), Counter[str]()
    for opcode, usage in zip(call.main.code.opcodes, call.main.profile, strict=True):
        issues[opcode] += 32 * usage.issues / call.image.size
        cycles[opcode] += 32 * usage.lsu_cycles / call.image.size
    return "; ".join(
        f"{opcode} {issues[opcode]:.1f}" + (f" ({cycles[opcode]:.1f})" if cycles[opcode] else "")
        for opcode, _ in (issues + cycles).most_common(16)
    )


def listing(call: Modelled) -> Iterator[str]:
    """Each instruction that ran, with its issues for 32 pixels and its share of all warps' time."""
    code, profile = call.main.code, call.main.profile
    total = sum(usage.waited_cycles for usage in profile)
    for number, (line, usage) in enumerate(zip(code.lines, profile, strict=True)):
        if usage.issues:
            issues, share = 32 * usage.issues / call.image.size, usage.waited_cycles / total
            yield f"{number:5} {issues:7.3f} {share:6.2%} {line.partition(' ')[2]}"


@click.command(help=__doc__)
@click.argument("device", type=click.Choice(list(gpumodel.DEVICES)))
@click.argument("names", nargs=-1, required=True)
@click.option("--shape", type=(int, int), default=UHD, help="The image's height and width.")
@click.option("--opcodes", is_flag=True, help="Add the main kernel's mix of instructions.")
@click.option("--launches", is_flag=True, help="Add a line for each launch.")
@click.option("--code", is_flag=True, help="Add the main kernel's machine code, with its waits.")
def main(device: str, names: tuple[str, ...], shape: tuple[int, int], **adds: bool) -> None:
    use_the_model(device)
    for name in names:
        with algorithms.noting() as notes:
            call = modelled(*call_named(name, shape))
        print(f"{device} {name:17}", summary(call), "|", *notes[-1:], flush=True)
        if adds["opcodes"]:
            print("    ", opcode_mix(call))
        if adds["code"]:
            print(*listing(call), sep="\n")
        for launch in call.launches if adds["launches"] else []:
            print(f"    {launch.kernel:20}", summary(call._replace(launches=[launch])))


if __name__ == "__main__":
    main()
