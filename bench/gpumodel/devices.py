"""The GPUs that can be modelled. Change a figure only for a published measurement."""

from __future__ import annotations

from typing import NamedTuple


class Architecture(NamedTuple):
    """What one multiprocessor has."""

    number: int
    warps: int
    blocks: int
    carve_outs: tuple[int, ...]  # the KB of its L1 that can be shared memory
    l1_kilobytes: int
    reserved_shared_bytes: int  # for each block
    has_light_fma: bool  # a second pipe for float32
    float64_cycles: int  # of one warp's instruction
    least_access_cycles: int  # of any load or store
    wavefront_cycles: int  # for 128 bytes from shared memory or the L1


TURING = Architecture(75, 32, 16, (32, 64), 96, 0, False, 64, 2, 2)
AMPERE = Architecture(80, 64, 32, (0, 8, 16, 32, 64, 100, 132, 164), 192, 1024, False, 4, 1, 1)
CONSUMER_AMPERE = Architecture(86, 48, 16, (0, 8, 16, 32, 64, 100), 128, 1024, True, 64, 2, 1)
ADA = CONSUMER_AMPERE._replace(number=89, blocks=24)


class Device(NamedTuple):
    architecture: Architecture
    multiprocessors: int
    gigahertz: float
    copy_gigabytes: float  # read plus written in a second, by a large copy
    l2_gigabytes: float  # a second
    l2_latency: int  # in cycles, as are the next two
    dram_latency: int
    turnover: int  # from a block's end to its successor's start; fitted to gpu-stream

    def bytes_a_cycle(self, gigabytes: float) -> float:
        """One multiprocessor's share of a bandwidth."""
        return gigabytes / self.multiprocessors / self.gigahertz


# The A100, A40 and L40 are as measured by RRZE-HPC's gpu-benches. The RTX 3090 and 4090 have the
# chips of the last two, with assumed clocks and 90% of their data sheets' bandwidth. The T4's
# figures were checked against nothing, and a real one throttles below this clock.
DEVICES = {
    "A100": Device(AMPERE, 108, 1.41, 1370, 5400, 206, 552, 300),
    "A40": Device(CONSUMER_AMPERE, 84, 1.74, 657, 2480, 250, 552, 300),
    "L40": Device(ADA, 142, 2.49, 790, 5200, 274, 610, 490),
    "3090": Device(CONSUMER_AMPERE, 82, 1.85, 842, 2600, 250, 552, 300),
    "4090": Device(ADA, 128, 2.7, 907, 5000, 274, 610, 490),
    "T4": Device(TURING, 40, 1.59, 230, 1270, 188, 450, 300),
}
