"""Runs kernels' real machine code, and models its time on a GPU. See docs/gpu-model.md.

The simulator in tests/cudasim, which must be on the path, still answers CuPy's calls.
"""

from __future__ import annotations

import contextlib
import math
import os
import re
from collections.abc import Iterator
from typing import Any

from .devices import DEVICES, Device

__all__ = ["DEVICES", "install", "modelling"]

_KEY_PREFIX = "cubin_"
_collected: list[list[Any]] = []  # of the `modelling` block that is open, if any


def install(name: str) -> Device:
    """Call it before anything imports CuPy or the simulator. A process models one device.

    From then on, every launch executes its machine code in full.
    """
    device = DEVICES[name]
    os.environ["CUDASIM_ARCH"] = str(device.architecture.number)
    os.environ["CUPY_CACHE_IN_MEMORY"] = "1"  # the simulator's own cache holds whole PTX
    import cudasim
    from cudasim import api

    api.ATTRIBUTES[api.MULTIPROCESSOR_COUNT] = device.multiprocessors
    cudasim.install()
    _compile_to_machine_code(device)
    api.Kernel = _kernel_class(device)
    return device


@contextlib.contextmanager
def modelling() -> Iterator[list[Any]]:
    """Collects an `Estimate` for each launch. Only some blocks run, so results are incomplete."""
    import cupy

    cupy.cuda.runtime.deviceSynchronize()
    _collected.append([])
    try:
        yield _collected[-1]
        cupy.cuda.runtime.deviceSynchronize()
    finally:
        _collected.pop()


def _compile_to_machine_code(device: Device) -> None:
    from cupy.cuda import compiler

    from .machine_code import compiled

    def compile_source(source: str, options: Any = (), *_: Any, **__: Any) -> tuple[bytes, None]:
        """The simulator gets empty kernels, and a variable whose name leads to the real ones."""
        own = tuple(option for option in options if "-arch" not in option)
        key, ptx = compiled(source, own, device.architecture.number)
        kernels = (f"{head}{{ret;}}" for head in re.findall(r"\.visible \.entry [^{]*", ptx))
        return "\n".join([f".global .b8 {_KEY_PREFIX}{key};", *kernels]).encode(), None

    compiler.compile_using_nvrtc = compiler._compile_using_nvrtc_no_warning = compile_source


def _kernel_class(device: Device) -> type:
    from cudasim.kernel import Kernel

    from gpufilter._integers import round_up

    from . import native
    from .estimates import estimate
    from .machine_code import machine_code

    class MachineKernel(Kernel):
        def __init__(self, module: Any, name: str, *rest: Any) -> None:
            super().__init__(module, name, *rest)
            (variable,) = module.variables
            self.code = machine_code(variable.removeprefix(_KEY_PREFIX), name)

        def run(self, grid: Any, block: Any, dynamic_shared: int, *memory: Any) -> None:
            shared_bytes = round_up(self.code.static_shared_bytes, 16) + dynamic_shared
            native.prepare(self.code, grid, block, shared_bytes, *memory)
            if _collected:
                sizes = math.prod(grid), math.prod(block), shared_bytes
                _collected[-1].append(estimate(device, self.name, self.code, *sizes))
            else:
                native.execute()

    return MachineKernel
