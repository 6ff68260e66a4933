"""Launches `select_thin.cu`."""

from __future__ import annotations

import numpy as np

from ...._integers import ceil_div, round_up
from ...._work import Job, Selection
from ...borders import layered_sizes
from .. import launch
from ..launch import SHARED_BYTES, WARP, Launch, Target, Tile
from ..source import assemble
from .arguments import for_any_window, rank_arguments, selection_constants
from .by_sorting import corner_signs, entries_a_result

_TILE = Tile(4, WARP, 4 * WARP)  # modelled on lines: 8 rows leave fewer warps, and were slower
# More bins take longer to clear and look through. Bytes need two passes either way.
_BIN_BITS, _BIN_BITS_OF_BYTES = 6, 4
# The samples that guess the range, and those of them that it spans on each side of the rank.
# Modelled on circles: a smaller margin misses the rank too often, and 32 pilots gain nothing.
_PILOTS, _PILOT_MARGIN = 16, 6
_WINDOW_CLASS = 128  # fewer kernels against shared memory
_MOST_SAMPLES = 2**15  # to here, counts fit 16 bits, and a float32 sum in parts is accurate
_SAMPLE_COST = 20  # instructions in each pass, at a border
# Modelled on lines, circles and crosses: the samples that are gathered in the time that a sorted
# tile takes for an entry a result or for a corner, and that histograms of bytes take for a corner.
_SAMPLES_AN_ENTRY, _SAMPLES_A_CORNER, _BYTES_A_CORNER = 36, 0.6, 1.2
# Of its box. Modelled on balls, whose trimmed means take up to four times as long to gather.
_LEAST_SOLID_SHARE = 1 / 3


def is_thin(job: Job[Selection]) -> bool:
    """Whether to read each window afresh beats the algorithms that follow its outline."""
    if job.window.mask is None:
        return False
    footprint = job.window.footprint.reshape(layered_sizes(job))
    if job.operation.sums and footprint.mean() >= _LEAST_SOLID_SHARE:
        return False
    corners = int(np.count_nonzero(corner_signs(footprint)))
    if job.source.itemsize == 1:
        return job.window.samples <= _BYTES_A_CORNER * corners
    entries = entries_a_result(job)
    return job.window.samples <= _SAMPLES_AN_ENTRY * entries + _SAMPLES_A_CORNER * corners


def by_gathering(job: Job[Selection], shape: tuple[int, ...], target: Target) -> Launch | None:
    layers, rows, columns = layered_sizes(job)
    height, width, channels = shape[-3:]
    most_rows, most_columns = (round_up(size, _WINDOW_CLASS) for size in (rows, columns))
    constants = selection_constants(job, shape, target)
    constants |= for_any_window(job, most_rows, most_columns)
    bin_bits = _BIN_BITS_OF_BYTES if job.source.itemsize == 1 else _BIN_BITS
    constants |= {
        "HEIGHT": _TILE.rows,
        "BIN_BITS": bin_bits,
        "PILOTS": _PILOTS,
        "PILOT_MARGIN": _PILOT_MARGIN,
    }
    index, layer_rows = np.dtype(constants["Index"]), _TILE.rows + most_rows
    offset_bytes = index.itemsize * (layers * layer_rows + WARP + most_columns * channels)
    slot_bytes = 4 * (2**bin_bits // 2 + 1) * _TILE.threads
    if offset_bytes + slot_bytes > SHARED_BYTES or job.window.samples > _MOST_SAMPLES:
        return None
    points = _pilots_first(np.argwhere(job.window.footprint.reshape(layers, rows, columns)))
    places = points @ [[layer_rows, 0], [1, 0], [0, channels]]
    # These may overflow only where no window lies inside the array, and then are never read.
    offsets = points @ [height * width * channels, width * channels, channels]
    tables = launch.table(places.astype(np.uint16)), launch.table(offsets.astype(index))
    passes_a_rank = 1 + ceil_div(8 * job.source.itemsize, bin_bits)
    most_passes = 2 + passes_a_rank * (1 + job.operation.averages)
    return Launch.over_tiles(
        "select_thin",
        assemble("select_thin.cu", constants),
        job,
        shape,
        _TILE,
        *rank_arguments(job),
        *tables,
        cost=_SAMPLE_COST * most_passes * len(points),
    )


def _pilots_first(points: np.ndarray) -> np.ndarray:
    is_pilot = np.zeros(len(points), bool)
    is_pilot[np.linspace(0, len(points) - 1, _PILOTS).astype(int)] = True
    return np.concatenate([points[is_pilot], points[~is_pilot]])
