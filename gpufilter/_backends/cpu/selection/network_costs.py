"""Which windows a network serves at once, and what it costs to compile and to run."""

from __future__ import annotations

import math

from ...._work import Job, Selection
from ...ranks import ranks_of, sliding_changes
from ..compiling.processors import host
from .key_rows import can_count_present

# Timed by `bench/specialising.py`.
_COST_A_GATE, _COMPILE_SECONDS, _COMPILE_SECONDS_A_GATE = 0.7, 0.06, 0.0007
_COMPILE_WITH_COLUMNS = 1.3  # over the time for one column of windows
# A network of this many gates takes up to 20 seconds to compile, and so long a call may pause.
MOST_GATES = 20_000
_WIDE_GATE_WITHOUT_AVX512 = 2.5  # timed; for 64 bits it has to compare, and then to choose
_GATES_WITH_GAPS = 3  # over those without, since half of the window must be sorted
_GATES_FOR_A_TRIM = 1.5  # over those for one rank
_SHARING_POWER = 0.75  # timed: how a flat window's cost rises, and how columns bring it down
_FULL_RIM = 1.5  # over the side of a square as large; timed: up to it, a shape costs no more
_SPILLING_POWER = 0.3  # timed; a rank near an end also keeps fewer wires, of which fewer spill
_LARGEST_BOX = 2048  # a fuller footprint in a larger box takes too long to compile
_MOST_SPARSE_SAMPLES, _MOST_SPARSE_ROWS = 1000, 512  # for a larger box; each row needs a pointer

# More windows at once share more sorting, but their wires spill and take longer to compile.
# All of these are timed on medians, with AVX2.
_MOST_WINDOWS = 16
_MOST_ROWS_WITH_GAPS, _MOST_COLUMNS_WITH_GAPS = 4, 2
_FEW_SAMPLES_WITH_GAPS = 49  # so few still gain 5 to 8% by eight rows
_TALLEST_FOR_FOUR_ROWS = {16: 9, 32: 11}  # by the vector registers; the latter timed on a Zen 5
_WIDTH_FOR_A_COLUMN = 4  # in a narrower window, dealing the samples out costs what it saves
_FLAT = 4  # a window so many times as wide as tall gains more from columns than from rows
# Timed on lines, crosses and circles: where so much of a window is new at each step, more windows
# at once only take longer to compile.
_THIN_RIM_SHARE, _ROWS_IF_THIN = 0.4, 2


def suits(job: Job[Selection]) -> bool:
    if (job.has_gaps and job.operation.sums) or not can_count_present(job):
        return False
    box, columns = math.prod(job.window.sizes), job.window.sizes[-1]
    is_sparse = job.window.mask is not None and job.window.samples <= _MOST_SPARSE_SAMPLES
    return box <= _LARGEST_BOX or (is_sparse and box <= columns * _MOST_SPARSE_ROWS)


def group_of(job: Job[Selection]) -> tuple[int, int]:
    """The rows and columns of the windows that share a network."""
    height, width = job.window.sizes[-2:]
    is_flat = width >= _FLAT * height
    rows = 8 if height > 5 else 4 if height > 3 else min(height, 2)
    columns = 2 ** int(math.log2(max((width + 1) / _WIDTH_FOR_A_COLUMN, 1)))
    if _is_thin(job, -2):
        rows = min(rows, _ROWS_IF_THIN)
    if _is_thin(job, -1) or (job.has_gaps and not is_flat):
        columns = 1
    if job.has_gaps:
        columns = min(columns, _MOST_COLUMNS_WITH_GAPS)
        if job.window.samples > _FEW_SAMPLES_WITH_GAPS:
            rows = min(rows, _MOST_ROWS_WITH_GAPS)
    if columns > 1 and (is_flat or height <= _TALLEST_FOR_FOUR_ROWS[host().vector_registers]):
        rows = min(rows, 2 if height <= 5 and is_flat else 4)
    columns = min(columns, _MOST_WINDOWS // rows)
    while _compiled_gates(job, rows, columns) > MOST_GATES and rows > _ROWS_IF_THIN:
        if columns > 1:
            columns = 1
        else:
            rows //= 2
    return rows, columns


def cost(job: Job[Selection]) -> float:
    side, (_, columns) = math.sqrt(job.window.samples), group_of(job)
    unshared = max(side / job.window.sizes[-2], _excess_of_rim(job), 1)
    gate_cost = _COST_A_GATE * job.source.itemsize / host().vector_bytes
    if job.source.itemsize == 8 and host().vector_bytes < 64:
        gate_cost *= _WIDE_GATE_WITHOUT_AVX512
    if not (job.has_gaps or job.operation.averages):
        gate_cost *= ranks_of(job).share_of_gates ** _SPILLING_POWER
    return gates(job) * (unshared / columns) ** _SHARING_POWER * gate_cost


def compile_seconds(job: Job[Selection]) -> float:
    rows, columns = group_of(job)
    a_gate = _COMPILE_SECONDS_A_GATE * (_COMPILE_WITH_COLUMNS if columns > 1 else 1)
    return _COMPILE_SECONDS + a_gate * _compiled_gates(job, rows, columns)


def gates(job: Job[Selection]) -> float:
    """About how many a result takes in one column, with the loads of the wires that spill."""
    ranks = ranks_of(job)
    if job.has_gaps:
        return _GATES_WITH_GAPS * ranks.samples**1.5 / 1.5
    if ranks.trims_little:
        return 4 * ranks.samples
    share = ranks.share_of_gates * (_GATES_FOR_A_TRIM if ranks.kept > 2 else 1)
    return share * ranks.samples**1.5 / 1.5


def _compiled_gates(job: Job[Selection], rows: int, columns: int) -> float:
    """As many as take that long to compile in a square. Windows with long rims share fewer."""
    unshared = _excess_of_rim(job) * rows * columns / _MOST_WINDOWS if job.window.mask else 1
    return gates(job) * max(unshared, 1)


def _excess_of_rim(job: Job[Selection]) -> float:
    return _rim(job, -2) / math.sqrt(job.window.samples) / _FULL_RIM


def _is_thin(job: Job[Selection], axis: int) -> bool:
    return job.window.mask is not None and _rim(job, axis) > _THIN_RIM_SHARE * job.window.samples


def _rim(job: Job[Selection], axis: int) -> int:
    """The samples that a window does not share with its neighbour along an axis."""
    window = job.window
    if window.mask is None:
        return window.samples // window.sizes[axis]
    return len(sliding_changes(window.footprint, len(window.sizes) + axis)[0])
