"""Compiles kernels, and prepares the arguments that tiled kernels share."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import cupy as cp
import numpy as np

from ... import _kept
from ..._integers import ceil_div, round_up
from ..._work import MODES, SHRINK, Holes, Job, Operation
from .. import BackendUnavailableError
from ..borders import layer_table, layered_sizes
from .driver import OBSTACLES
from .source import Enumeration

WARP = 32
SHARED_BYTES = 48 * 1024  # what every device gives a block without an opt-in
# Instructions that a kernel may unroll into. They take 64 KB, half of the instruction cache that a
# multiprocessor has since Volta. The model has no such cache, so this is a guess.
MOST_UNROLLED = 4096
# A desktop's driver resets a device whose launch takes two seconds. A multiprocessor issues at
# least 64 of its threads' instructions in a nanosecond, so at a quarter of that, these take 0.25 s.
_MOST_INSTRUCTIONS_A_MULTIPROCESSOR = 4e9
HUNGRY_ARCHITECTURE = 100  # from here on, the compiler needs more registers for some kernels
MOST_SCRATCH_BYTES = 2**27  # more would fill a launch's last wave better
_MOST_SCRATCH_OF_BLOCKS = 2**28  # with less, the sorted tiles of a volume leave half a GPU idle
_MOST_SIGNALS = 3  # modelled: a row alone costs up to three times as much as one among many
NULL = None
_OUT_OF_MEMORY = 2  # in the runtime and the driver alike
OPTIONS = ("-std=c++17",)


def record(**fields: Any) -> np.dtype:
    """A struct's one declaration. An array is given as (type, length)."""
    return np.dtype(list(fields.items()), align=True)


MODE = Enumeration(MODES)
GEOMETRY = record(
    height=np.int64,
    width=np.int64,
    volume_planes=np.int64,
    elements=np.int64,
    tiles_across=np.uint32,
    tiles_down=np.uint32,
    first_block=np.uint32,  # of this launch
    row_mode=np.int32,
    column_mode=np.int32,
    rows=np.int32,  # the window's box
    columns=np.int32,
    top=np.int32,
    left=np.int32,
)


class Target(NamedTuple):
    """What a launch depends on beyond its job and shape."""

    device: int
    architecture: int
    multiprocessors: int
    shared_bytes: int  # of each
    is_aligned: bool  # as IS_ALIGNED in tiles.cuh


def target_of(*arrays: cp.ndarray) -> Target:
    device, shape = arrays[0].device.id, arrays[0].shape
    starts = ((a.data.ptr | shape[-2] * shape[-1] * a.itemsize, a.itemsize) for a in arrays)
    is_aligned = all(start % min(max(4 * size, 8), 16) == 0 for start, size in starts)
    is_aligned &= shape[-2] * shape[-1] % 4 == 0
    return Target(device, _architecture(device), *_multiprocessors(device), is_aligned)


@functools.cache
def _multiprocessors(device: int) -> tuple[int, int]:
    attributes = cp.cuda.Device(device).attributes
    return attributes["MultiProcessorCount"], attributes["MaxSharedMemoryPerMultiprocessor"]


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


def _special_samples(job: Job[Operation]) -> np.dtype:
    return record(fill=job.source, nodata=job.source)


def table(values: np.ndarray) -> cp.ndarray:
    """Uploads a table for a cached launch, which any stream may then read.

    It lies outside CuPy's pool, which would hand its memory on while other streams still read it;
    cudaFree waits for them.
    """
    values = np.ascontiguousarray(values)
    _kept.note(values.nbytes)
    if values.dtype.names:
        values = values.view(np.uint8)
    memory = _outside_the_pool(lambda: cp.cuda.Memory(max(values.nbytes, 1)))
    uploaded = cp.ndarray(values.shape, values.dtype, cp.cuda.MemoryPointer(memory, 0))
    uploaded.set(values)
    cp.cuda.get_current_stream().synchronize()  # only on a launch's first use
    return uploaded


def index_type(elements: int) -> np.dtype:
    """Border arithmetic doubles an index and adds a window, and 32 bits must hold that."""
    return np.dtype(np.int32 if elements < 2**29 else np.int64)


def tile_constants(job: Job[Operation], shape: tuple[int, ...], target: Target) -> dict[str, Any]:
    layers, rows, columns = layered_sizes(job)
    volume = math.prod(shape[1:] if layers > 1 else shape[-3:])
    return {
        "Index": index_type(max(volume, rows * shape[-2] * shape[-1] // 4)),
        "Mode": MODE,
        "Geometry": GEOMETRY,
        "SpecialSamples": _special_samples(job),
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
        "HAS_MASK": job.has_mask,
        "MASK_FILL": SHRINK not in job.modes,
        **hole_constants(job.has_gaps, job.holes),
    }


def is_signal(job: Job[Operation], shape: tuple[int, ...]) -> bool:
    """Whether the window is a row, and the image has too few of them for the usual tiles."""
    return math.prod(job.window.sizes[:-1]) == 1 and shape[-3] <= _MOST_SIGNALS


def hole_constants(has_gaps: bool, holes: Holes) -> dict[str, bool]:
    return {
        "KEEPS_HOLES": has_gaps and holes == "keep",
        "KEEPS_PRESENT": has_gaps and holes == "only",
    }


def plane_modes(job: Job[Operation]) -> list[str]:
    """Of the rows and the columns. To a kernel, "shrink" is a constant border that is masked."""
    return ["constant" if mode == SHRINK else mode for mode in job.modes[-2:]]


def staged_pitch(job: Job[Operation], channels: int, length: int) -> int:
    """The elements of a staged row, as 4 * Staging::PACKS."""
    skew = -job.window.before[-1] * channels % 4
    return round_up(skew + length + (job.window.sizes[-1] - 1) * channels, 4)


def window_class(rows: int, columns: int, left: int = 0) -> dict[str, Any]:
    """The constants of a kernel that takes its window at run time, as `tiles.cuh` describes."""
    return {"TAKES_WINDOW": True, "ROWS": rows, "COLUMNS": columns, "TOP": 0, "LEFT": left}


class Tile(NamedTuple):
    """The results of one block."""

    rows: int
    length: int  # in elements of a row, or in pixels of one channel if `takes_one_channel`
    threads: int
    takes_one_channel: bool = False

    def __str__(self) -> str:
        return f"{self.rows}×{self.length} by {self.threads} threads"

    def across(self, shape: tuple[int, ...]) -> int:
        width, channels = shape[-2:]
        if self.takes_one_channel:
            return ceil_div(width, self.length) * channels
        return ceil_div(width * channels, self.length)

    def blocks(self, shape: tuple[int, ...]) -> int:
        return math.prod(shape[:-3]) * ceil_div(shape[-3], self.rows) * self.across(shape)


class Grid(NamedTuple):
    blocks: tuple[int]
    geometry: Any


def grid_of(job: Job[Operation], shape: tuple[int, ...], tile: Tile, first_block: int = 0) -> Grid:
    """One dimension of blocks for all tiles and planes: the other two stop at 65,535."""
    modes = map(MODES.index, plane_modes(job))
    sizes = (*shape[-3:-1], math.prod(shape[1:-3]), math.prod(shape))
    box = (*job.window.sizes[-2:], *job.window.before[-2:])
    tiles = tile.across(shape), ceil_div(shape[-3], tile.rows)
    return Grid((tile.blocks(shape),), struct(GEOMETRY, *sizes, *tiles, first_block, *modes, *box))


@dataclass
class Launch:
    """A kernel that takes (source, result, layer_planes, geometry, values, *tables, *masks)."""

    kernel: cp.RawKernel
    blocks: tuple[int]
    threads: tuple[int]
    arguments: tuple[Any, ...]
    description: str

    @classmethod
    def over_tiles(
        cls,
        name: str,
        source: str,
        job: Job[Operation],
        shape: tuple[int, ...],
        tile: Tile,
        *tables: Any,
        cost: float = 0,
        scratch_bytes: int = 0,
    ) -> Launch:
        """`cost` is about the instructions for a result, where those may be many.

        With `scratch_bytes` for each block, their memory is the kernel's last argument.
        """
        grid = grid_of(job, shape, tile)
        is_layered = layered_sizes(job)[0] > 1
        layers = table(layer_table(job, shape[1:-3]).astype(np.int32)) if is_layered else NULL
        special = struct(_special_samples(job), job.cval, job.nodata if job.has_nodata else 0)
        arguments = layers, grid.geometry, special, *tables
        whole = kernel(source, name), grid.blocks, (tile.threads,), arguments, f"{name}, {tile}"
        step = blocks_at_once(cost * tile.rows * tile.length, scratch_bytes)
        if step >= grid.blocks[0] and not scratch_bytes:
            return cls(*whole)
        slices = [
            Grid((min(step, grid.blocks[0] - first),), grid_of(job, shape, tile, first).geometry)
            for first in range(0, grid.blocks[0], step)
        ]
        return _SlicedLaunch(*whole, slices, scratch_bytes)

    def __call__(self, source: cp.ndarray, result: cp.ndarray, *masks: cp.ndarray) -> None:
        self.kernel(self.blocks, self.threads, (source, result, *self.arguments, *masks))


@dataclass
class _SlicedLaunch(Launch):
    slices: list[Grid]
    scratch_bytes: int

    def __call__(self, source: cp.ndarray, result: cp.ndarray, *masks: cp.ndarray) -> None:
        layers, _, *others = self.arguments + masks
        if self.scratch_bytes:
            others.append(cp.cuda.alloc(self.slices[0].blocks[0] * self.scratch_bytes))
        for blocks, geometry in self.slices:
            self.kernel(blocks, self.threads, (source, result, layers, geometry, *others))


def is_brief(instructions: float) -> bool:
    """Whether one block may take so many."""
    return instructions <= _MOST_INSTRUCTIONS_A_MULTIPROCESSOR


def blocks_at_once(instructions: float, scratch_bytes: int = 0) -> int:
    """For blocks that take so much each."""
    multiprocessors = _multiprocessors(cp.cuda.runtime.getDevice())[0]
    waves = _MOST_INSTRUCTIONS_A_MULTIPROCESSOR // max(instructions, 1)
    blocks = max(waves, 1) * multiprocessors
    if scratch_bytes:
        blocks = min(blocks, _MOST_SCRATCH_OF_BLOCKS // scratch_bytes)
    return int(blocks - blocks % multiprocessors or max(blocks, 1))


def cost_of(dtype: np.dtype) -> int:
    """An instruction on that type, against one on float32. Most GPUs have few units for float64."""
    return 32 if dtype == np.float64 else 1


def widened(dtype: np.dtype) -> np.dtype:
    return np.dtype(f"{dtype.kind}{max(dtype.itemsize, 4)}")
