"""What this machine has: its processor, library versions, and what NVML says of its GPUs."""

from __future__ import annotations

import contextlib
import importlib.metadata
import platform
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

from . import _limits
from ._devices import devices

_PACKAGES = (
    "numpy", "llvmlite", "cupy", "cupy-cuda12x", "cupy-cuda13x", "nvidia-cuda-nvrtc",
    "nvidia-ml-py", "cucim-cu12", "cucim-cu13", "scipy", "opencv-python",
    "opencv-python-headless", "diplib",
)  # fmt: skip


def processor() -> str:
    name = platform.processor() or platform.machine()
    with contextlib.suppress(OSError):
        if found := re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text()):
            name = found[1]
    return f"{name}, {_limits.core_count()} cores"


def versions() -> dict[str, str]:
    found = {"python": platform.python_version()}
    for package in _PACKAGES:
        with contextlib.suppress(importlib.metadata.PackageNotFoundError):
            found[package] = importlib.metadata.version(package)
    return found


def gpus() -> tuple[list[dict[str, Any]], str | None]:
    """Facts about each GPU, and why NVML added none, if so.

    NVML ignores CUDA_VISIBLE_DEVICES, so its devices are matched to CUDA's by PCI address. It also
    lists those that CUDA cannot use, whose `id` is None.
    """
    known = {
        _address(device.pci_bus_id): {
            "id": device.id,
            "name": device.name,
            "compute_capability": "{}.{}".format(*device.compute_capability),
            "memory_mib": device.memory >> 20,
        }
        for device in devices()
    }
    try:
        import pynvml as nvml
    except ImportError:
        return list(known.values()), "nvidia-ml-py is not installed; the CUDA extras bring it"
    try:
        nvml.nvmlInit()
    except nvml.NVMLError as error:
        return list(known.values()), f"no NVIDIA driver answers ({error})"
    try:
        for index in range(nvml.nvmlDeviceGetCount()):
            with contextlib.suppress(nvml.NVMLError):  # one that this user may not open
                handle = nvml.nvmlDeviceGetHandleByIndex(index)
                address = _address(nvml.nvmlDeviceGetPciInfo(handle).busId)
                known[address] = {"id": None} | _readings(nvml, handle) | known.get(address, {})
    finally:
        nvml.nvmlShutdown()
    return list(known.values()), None


def _readings(nvml: Any, handle: Any) -> dict[str, Any]:
    queries: dict[str, Callable[[], Any]] = {
        "name": lambda: nvml.nvmlDeviceGetName(handle),
        "driver": nvml.nvmlSystemGetDriverVersion,
        "memory_mib": lambda: nvml.nvmlDeviceGetMemoryInfo(handle).total >> 20,
        "memory_used_mib": lambda: nvml.nvmlDeviceGetMemoryInfo(handle).used >> 20,
        "core_clock_mhz": lambda: nvml.nvmlDeviceGetClockInfo(handle, nvml.NVML_CLOCK_SM),
        "memory_clock_mhz": lambda: nvml.nvmlDeviceGetClockInfo(handle, nvml.NVML_CLOCK_MEM),
        "power_w": lambda: nvml.nvmlDeviceGetPowerUsage(handle) / 1000,
        "power_limit_w": lambda: nvml.nvmlDeviceGetEnforcedPowerLimit(handle) / 1000,
    }
    readings = {}
    for name, query in queries.items():
        with contextlib.suppress(nvml.NVMLError):  # many devices lack some sensors
            readings[name] = query()
    return readings


def _address(bus_id: str | bytes) -> tuple[int, ...]:
    """CUDA and NVML pad the domain differently."""
    text = bus_id.decode() if isinstance(bus_id, bytes) else bus_id
    return tuple(int(part, 16) for part in re.findall(r"[0-9a-fA-F]+", text))
