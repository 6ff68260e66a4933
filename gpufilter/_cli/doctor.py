"""`gpufilter doctor`."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from typing import Any

import numpy as np

from .. import __version__, _backends, _hardware, noise
from .._devices import devices
from .._filters.catalogue import CATALOGUE
from .terminal import progress_bar

Check = tuple[str, str, dict[str, Any]]

# Beyond each filter's defaults: the other algorithms, and the other tuned types.
_FURTHER: list[Check] = [
    ("mean", "uint8", {"size": 41}),
    ("mean", "float32", {"size": (3, 41, 41)}),
    ("gaussian", "float32", {"sigma": 2}),
    ("minimum", "int16", {"size": 15}),
    ("median", "uint16", {"size": 5}),
    ("median", "float32", {"size": 17}),
    ("median", "uint8", {"size": 35}),
    ("median", "uint16", {"size": (300, 3)}),
    ("mean", "uint8", {"size": (3, 1500)}),
]


def examine() -> int:
    print(
        f"gpufilter {__version__};",
        ", ".join(f"{name} {version}" for name, version in _hardware.versions().items()),
    )
    print(f"CPU: {_hardware.processor()}")
    gpus, trouble = _hardware.gpus()
    for gpu in gpus:
        label = "not visible to CUDA" if gpu["id"] is None else gpu["id"]
        print(
            f"GPU {label}:",
            ", ".join(f"{name} {value}" for name, value in gpu.items() if name != "id"),
        )
    if trouble:
        print(f"NVML: {trouble}")
    failures = 0
    for name in _backends.NAMES:
        try:
            backend = _backends.load(name)
        except _backends.BackendUnavailableError as error:
            print(f"{name}: {error}")
            continue
        if name == "numpy":
            print("numpy: available; it is the reference")
        elif name == "cpu":
            failures += _report(name, name, contextlib.nullcontext())
        else:
            failures += sum(
                _report(f"cuda:{d.id}", name, backend.xp.cuda.Device(d.id)) for d in devices()
            )
    return int(failures > 0)


def _report(label: str, backend: str, device: Any) -> int:
    checks = [(name, "uint8", entry.example) for name, entry in CATALOGUE.items()] + _FURTHER
    with device, progress_bar() as progress:
        problems = [
            p
            for check in progress.track(checks, description=f"Checking {label}")
            for p in _problems(backend, *check)
        ]
    for problem in problems:
        print(f"{label}: MISMATCH in {problem}")
    print(
        f"{label}: {len(checks) - len(problems)} of {len(checks)} checks agree with NumPy, "
        f"over all {len(CATALOGUE)} filters"
    )
    return len(problems)


def _problems(backend: str, name: str, dtype: str, arguments: dict[str, Any]) -> Iterator[str]:
    levels = np.random.default_rng(0).integers(40, 200, (2, 21, 47), np.uint8)
    image = noise.salt_and_pepper(levels, 0.1, seed=0).astype(dtype)
    function = CATALOGUE[name].function
    case = f"{name} of {dtype}" + "".join(f", {key}={value}" for key, value in arguments.items())
    expected = function(image, backend="numpy", **arguments)
    try:
        error = abs(function(image, backend=backend, **arguments).astype(float) - expected)
    except Exception as failure:  # a compiler or a driver may raise anything
        yield f"{case}: {type(failure).__name__}: {' '.join(str(failure).split())[:300]}"
        return
    # Two backends may round a rare near tie differently.
    agrees = (
        error.max() <= 1e-5 * expected.max()
        if expected.dtype.kind == "f"
        else error.max() <= 1 and error.mean() < 0.05
    )
    if not agrees:
        yield f"{case}: off by up to {error.max():g}"
