"""`gpufilter doctor`."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from .. import __version__, _backends, _hardware, noise
from .._devices import devices
from .._filters.catalogue import CATALOGUE
from .._filters.footprints import disc
from .terminal import progress_bar


class Check(NamedTuple):
    name: str
    dtype: str
    arguments: dict[str, Any]
    shape: tuple[int, ...] = (2, 21, 47)
    density: float = 0.1  # of salt and pepper


# A GPU has one kernel for rows that are aligned, as most real images' are, and one for the others.
# Narrower images would get other kernels again.
_ALIGNED, _UNALIGNED, _COLOUR = (1, 20, 272), (2, 9, 131), (20, 96, 3)
# Tall windows have further kernels, for images that are wider than a tile.
_WIDE = (4, 1104), (4, 1101)
_UNFOLDED = 65, 67  # on shorter axes, long weights would be folded into a few

# Beyond each filter's defaults: the other algorithms, types and layouts.
_FURTHER = [
    *(
        Check(name, dtype, arguments, _ALIGNED)
        for name, arguments in (("mean", {"size": 15}), ("gaussian", {}), ("median", {"size": 5}))
        for dtype in ("uint16", "int16", "float32")
    ),
    *(
        Check(name, "uint8", {"channel_axis": -1} | CATALOGUE[name].example, _COLOUR)
        for name in ("mean", "gaussian", "median", "bilateral")
    ),
    *(
        Check(name, "uint8", CATALOGUE[name].example, shape)
        for name in ("inpaint_impulses", "threshold_sauvola")
        for shape in _WIDE
    ),
    Check("mean", "uint8", {"size": 41}, _ALIGNED),
    Check("mean", "uint8", {"size": 6, "nodata": 0}, _ALIGNED),
    Check("gaussian", "float32", {"sigma": (0, 2)}, (1, 1299)),
    Check("mean", "float32", {"size": (3, 41, 41)}),
    Check("mean", "uint8", {"size": (3, 1500)}),
    Check("mean", "uint8", {"size": (3, 301), "channel_axis": -1}, _COLOUR),
    Check("mean", "int16", {"size": (3, 1500)}, (2, 9)),
    Check("variance", "float32", {"size": (5, 201)}, _ALIGNED),
    Check("gaussian", "float32", {"sigma": 45}, _UNFOLDED),
    Check("binomial", "float32", {"size": 201}, _UNFOLDED),
    Check("correlate", "float32", {"weights": np.tri(13) / 91}),
    Check("maximum", "uint8", {"footprint": np.tri(15, dtype=bool)}, _ALIGNED),
    Check("mean", "uint8", {"footprint": disc(4)}, _WIDE[0]),
    Check("median", "uint8", {"size": 45}),
    Check("median", "uint8", {"size": (18, 5, 4)}),
    Check("median", "uint16", {"size": 51}),
    Check("median", "float32", {"footprint": np.eye(91, dtype=bool)}),
    Check("alpha_trimmed_mean", "uint16", {"size": (9, 300), "trim": 90}, (3, 40)),
    Check("minimum", "int16", {"size": 35}, _ALIGNED),
    Check("median", "float32", {"size": 17}),
    Check("median", "uint8", {"size": 35}),
    Check("median", "uint16", {"size": (300, 3)}),
    Check("majority", "uint8", {"size": 15}, _ALIGNED),
    Check("adaptive_median", "uint8", {"max_size": 21}, _ALIGNED, density=0.9),
    Check("conditional_difference_mean", "uint8", {"size": (201, 1), "threshold": 50}),
]


def checks() -> list[Check]:
    return [
        Check(name, "uint8", entry.example, shape)
        for name, entry in CATALOGUE.items()
        for shape in (_ALIGNED, _UNALIGNED)
    ] + _FURTHER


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
            backend: Any = _backends.load(name)
        except _backends.BackendUnavailableError as error:
            print(f"{name}: {error}")
            continue
        if name == "numpy":
            print("numpy: available; it is the reference")
        elif name == "cpu":
            from .._backends.cpu import specialising

            failures += _report(name, name, contextlib.nullcontext())
            failures += _report("cpu, compiled for each window", name, specialising.at_once())
        else:
            for number, obstacle in enumerate(backend.OBSTACLES):
                if obstacle:
                    print(f"cuda:{number}: not used, since {obstacle}")
            failures += sum(
                _report(f"cuda:{d.id}", name, backend.xp.cuda.Device(d.id)) for d in devices()
            )
    return int(failures > 0)


def _report(label: str, backend: str, device: Any) -> int:
    listed = checks()
    with device, progress_bar() as progress:
        problems = [
            p
            for check in progress.track(listed, description=f"Checking {label}")
            for p in _problems(backend, check)
        ]
    for problem in problems:
        print(f"{label}: MISMATCH in {problem}")
    print(
        f"{label}: {len(listed) - len(problems)} of {len(listed)} checks agree with NumPy, "
        f"over all {len(CATALOGUE)} filters"
    )
    return len(problems)


def _problems(backend: str, check: Check) -> Iterator[str]:
    name, dtype, arguments, shape, density = check
    levels = np.random.default_rng(0).integers(40, 200, shape, np.uint8)
    image = noise.salt_and_pepper(levels, density, seed=0).astype(dtype)
    function = CATALOGUE[name].function
    case = f"{name} of {dtype} {shape}" + "".join(
        f", {key} of {value.shape}" if isinstance(value, np.ndarray) else f", {key}={value}"
        for key, value in arguments.items()
    )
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
