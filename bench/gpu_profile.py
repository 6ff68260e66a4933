"""Where a call's modelled time goes, for whoever tunes a kernel: gpu_profile.py A100 mean-15-u8"""

from __future__ import annotations

import click
import gpumodel
from common import UHD, use_the_model
from gpu_cases import Modelled, call_named, modelled


def summary(call: Modelled) -> str:
    main, image = call.main, call.image
    traffic = (call.count(name) * 32 / image.nbytes for name in ("l2_reads", "l2_writes"))
    return " | ".join(
        [
            f"{call.gigapixels:7.2f} Gpx/s, {call.seconds * 1e6:.1f} µs in {len(call.launches)}",
            f"{main.kernel} {32 * call.count('instructions') / image.size:.1f} instructions/px",
            " ".join(f"{name} {share:.0%}" for name, share in call.busy[:4]),
            f"{main.code.registers} registers, {main.code.bytes // 1024} KB, "
            f"{main.resident_warps} warps, {main.waves:.1f} waves",
            f"conflicts {call.conflicts:.2f}",
            "L2 reads {:.2f}, writes {:.2f}".format(*traffic),
        ]
    )


def opcode_mix(call: Modelled) -> str:
    """Issues for 32 pixels, with the load/store unit's cycles in brackets."""
    main, scale = call.main, 32 / call.image.size
    return "; ".join(
        f"{opcode} {main.issues[opcode] * scale:.1f}"
        + (f" ({main.lsu_cycles[opcode] * scale:.1f})" if main.lsu_cycles[opcode] else "")
        for opcode, _ in (main.issues + main.lsu_cycles).most_common(16)
    )


@click.command(help=__doc__)
@click.argument("device", type=click.Choice(list(gpumodel.DEVICES)))
@click.argument("names", nargs=-1, required=True)
@click.option("--shape", type=(int, int), default=UHD, help="The image's height and width.")
@click.option("--opcodes", is_flag=True, help="Add the main kernel's mix of instructions.")
@click.option("--launches", is_flag=True, help="Add a line for each launch.")
def main(
    device: str, names: tuple[str, ...], shape: tuple[int, int], opcodes: bool, launches: bool
) -> None:
    use_the_model(device)
    for name in names:
        call = modelled(*call_named(name, shape))
        print(f"{device} {name:17}", summary(call), flush=True)
        if opcodes:
            print("    ", opcode_mix(call))
        for launch in call.launches if launches else []:
            print("    ", summary(call._replace(launches=[launch])))


if __name__ == "__main__":
    main()
