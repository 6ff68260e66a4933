"""The CUDA devices that this process can use."""

from __future__ import annotations

from dataclasses import dataclass

from . import _backends


@dataclass(frozen=True)
class Device:
    """A CUDA device. `id` is its CuPy device number, and `memory` is in bytes."""

    id: int
    name: str
    compute_capability: tuple[int, int]
    memory: int
    pci_bus_id: str


def devices() -> tuple[Device, ...]:
    """List the visible CUDA devices that kernels can be compiled for.

    Returns
    -------
    tuple of Device
        Each has CuPy's `id` for it, a `name`, a `compute_capability` and its `memory` in bytes.
    """
    try:
        runtime = _backends.load("cuda").xp.cuda.runtime
    except _backends.BackendUnavailableError:
        return ()
    found = {number: runtime.getDeviceProperties(number) for number in _backends.usable_devices()}
    return tuple(
        Device(
            number,
            facts["name"].decode(),
            (facts["major"], facts["minor"]),
            facts["totalGlobalMem"],
            runtime.deviceGetPCIBusId(number),
        )
        for number, facts in found.items()
    )
