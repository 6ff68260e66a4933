"""Compiles kernels, and prepares the arguments that tiled kernels share."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import cupy as cp
import numpy as np

from ..._work import MODES, Job
from .. import BackendUnavailableError
from ..borders import layer_table, layered_sizes
from .driver import OBSTACLES

WARP = 32
SHARED_BYTES = 48 * 1024  # what every device gives a block without an opt-in
NULL = None
_OUT_OF_MEMORY = 2  # in the runtime and the driver alike
OPTIONS = ("-std=c++17",)

GEOMETRY = np.dtype(
    [(name, np.int64) for name in ("height", "width", "volume_planes", "elements")]
    + [(name, np.int32) for name in ("tiles_across", "tiles_down", "row_mode", "column_mode")]
    + [(name, np.int32) for name in ("rows", "columns", "top", "left")]
)


class Target(NamedTuple):
    """What a launch depends on beyond its job and shape."""

    device: int
    architecture: int
    is_aligned: bool  # as IS_ALIGNED in tiles.cuh


def target_of(*arrays: cp.ndarray) -> Target:
    device, shape = arrays[0].device.id, arrays[0].shape
    starts = ((a.data.ptr | shape[-2] * shape[-1] * a.itemsize, a.itemsize) for a in arrays)
    is_aligned = all(start % min(max(4 * size, 8), 16) == 0 for start, size in starts)
    return Target(device, _architecture(device), is_aligned and shape[-2] * shape[-1] % 4 == 0)


@functools.cache
def _architecture(device: int) -> int:
    return int(cp.cuda.Device(device).compute_capability)


def kernel(source: str, name: str) -> cp.RawKernel:
    """Compiled, and loaded on the current device."""
    if obstacle := OBSTACLES[cp.cuda.runtime.getDevice()]:
        raise BackendUnavailableError(f"the cuda backend cannot use this device: {obstacle}")
    raw = _raw_kernel(source, name)
    _outside_the_pool(lambda: raw.kernel)
    return raw


@functools.lru_cache(maxsize=512)
def _raw_kernel(source: str, name: str) -> cp.RawKernel:
    return cp.RawKernel(source, name, OPTIONS)


def _outside_the_pool(allocate: Callable[[], Any]) -> Any:
    """CuPy's pool may be holding all free memory, and gives it up only for its own needs."""
    for is_last_try in False, True:
        try:
            return allocate()
        except (cp.cuda.runtime.CUDARuntimeError, cp.cuda.driver.CUDADriverError) as error:
            if error.status != _OUT_OF_MEMORY:
                raise
            if is_last_try:
                raise MemoryError(
                    "the GPU has no memory left for a kernel or its tables"
                ) from error
            cp.get_default_memory_pool().free_all_blocks()
    return None


def struct(dtype: np.dtype, *values: Any) -> Any:
    return by_value(np.array([values], dtype))


def by_value(values: np.ndarray) -> Any:
    """CuPy passes an array of one element by value.

    It would wrap that anew for each launch, which costs more than the launch itself.
    """
    as_one = np.frombuffer(values.tobytes(), f"V{values.nbytes}")
    return getattr(cp.cuda.function, "CNumpyArray", np.asarray)(as_one)


def fill_and_nodata(job: Job) -> Any:
    nodata = job.nodata if job.has_nodata else 0
    return struct(np.dtype([("fill", job.source), ("nodata", job.source)]), job.cval, nodata)


def table(values: np.ndarray) -> cp.ndarray:
    """Uploads a table for a cached launch, which any stream may then read.

    It lies outside CuPy's pool, which would hand its memory on while other streams still read it;
    cudaFree waits for them.
    """
    values = np.ascontiguousarray(values)
    memory = _outside_the_pool(lambda: cp.cuda.Memory(max(values.nbytes, 1)))
    uploaded = cp.ndarray(values.shape, values.dtype, cp.cuda.MemoryPointer(memory, 0))
    uploaded.set(values)
    cp.cuda.get_current_stream().synchronize()  # only on a launch's first use
    return uploaded


def index_type(elements: int) -> np.dtype:
    """Border arithmetic doubles an index and adds a window, and 32 bits must hold that."""
    return np.dtype(np.int32 if elements < 2**29 else np.int64)


def tile_constants(job: Job, shape: tuple[int, ...], target: Target) -> dict[str, Any]:
    layers, rows, columns = layered_sizes(job)
    volume = math.prod(shape[1:] if layers > 1 else shape[-3:])
    return {
        "Index": index_type(max(volume, rows * shape[-2] * shape[-1] // 4)),
        "Source": job.source,
        "Result": job.result,
        "LAYERS": layers,
        "ROWS": rows,
        "COLUMNS": columns,
        "TOP": job.window.before[-2],
        "LEFT": job.window.before[-1],
        "TAKES_WINDOW": False,
        "CHANNELS": shape[-1],
        "IS_ALIGNED": target.is_aligned,
        "HAS_NODATA": job.has_nodata,
    }


def window_class(rows: int, columns: int, left: int = 0) -> dict[str, Any]:
    """The constants of a kernel that takes its window at run time, as `tiles.cuh` describes."""
    return {"TAKES_WINDOW": True, "ROWS": rows, "COLUMNS": columns, "TOP": 0, "LEFT": left}


class Grid(NamedTuple):
    blocks: tuple[int]
    geometry: Any


def grid_of(job: Job, shape: tuple[int, ...], across: int, down: int) -> Grid:
    """One dimension of blocks for all tiles and planes: the other two stop at 65,535."""
    modes = (MODES.index(mode) for mode in job.modes[-2:])
    sizes = (*shape[-3:-1], math.prod(shape[1:-3]), math.prod(shape))
    box = (*job.window.sizes[-2:], *job.window.before[-2:])
    geometry = struct(GEOMETRY, *sizes, across, down, *modes, *box)
    return Grid((math.prod(shape[:-3]) * across * down,), geometry)


class Launch(NamedTuple):
    """A kernel that takes (source, result, layer_planes, geometry, values, *tables)."""

    kernel: cp.RawKernel
    blocks: tuple[int]
    threads: tuple[int]
    arguments: tuple[Any, ...]

    @classmethod
    def over_tiles(
        cls,
        compiled: cp.RawKernel,
        job: Job,
        shape: tuple[int, ...],
        tiles: tuple[int, int],
        threads: int,
        *tables: Any,
    ) -> Launch:
        grid = grid_of(job, shape, *tiles)
        is_layered = layered_sizes(job)[0] > 1
        layers = table(layer_table(job, shape[1:-3]).astype(np.int32)) if is_layered else NULL
        return cls(
            compiled,
            grid.blocks,
            (threads,),
            (layers, grid.geometry, fill_and_nodata(job), *tables),
        )

    def __call__(self, source: cp.ndarray, result: cp.ndarray) -> None:
        self.kernel(self.blocks, self.threads, (source, result, *self.arguments))


def widened(dtype: np.dtype) -> np.dtype:
    return np.dtype(f"{dtype.kind}{max(dtype.itemsize, 4)}")
