"""Launches `select_network.cu`, and writes its network."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...._arithmetic import Program
from ...._work import Job, Selection
from ...borders import centre_point, layered_sizes
from ...network import Network, Output, selection_network
from ...ranks import network_request, rank_steps, ranks_of
from .. import launch
from ..arithmetic import number_fields, statements_of
from ..launch import MOST_UNROLLED, SHARED_BYTES, Launch, Target, Tile, record
from ..source import assemble
from .arguments import selection_constants

_THREADS = 128
# By the bytes of a key: the samples of the largest networks for 4 and for 8 rows that do not spill.
_MOST_SAMPLES = {4: 121, 8: 25}
_MOST_SAMPLES_FOR_8_ROWS = {4: 81, 8: 24}
_MOST_SAMPLES_WITH_GAPS = {4: 81, 8: 16}  # half of the window stays in registers, sorted
# Modelled. Bit planes add every sample of a window, which in float64 takes most GPUs long.
_MOST_SUMMED_SAMPLES = {4: 121, 8: 81}
# For a small trim. Beyond them, compiling takes too long, or a reduction is faster.
_MOST_LIGHT_SAMPLES = {4: 17 * 17, 8: 13 * 13}
_MOST_DROPS_AS_IF_SHORT = 2  # with so few at each end, long keys may take as many as short ones
# By the bytes of a key. Some gates take two instructions. Long keys take four or six, and so exceed
# the limit: with fewer, no rows share their float64 sums, which triples the modelled time.
_MOST_GATES = {4: MOST_UNROLLED * 3 // 4, 8: MOST_UNROLLED // 2}
# Modelled. A rank near an end suits more samples, and fewer of its gates take two instructions.
# With fewer than three rows at once, it gains little over bit planes.
_MOST_SAMPLES_NEAR_AN_END, _MOST_GATES_NEAR_AN_END = 27 * 27, {4: _MOST_GATES[4], 3: 3400}
# Modelled on tall boxes and on volumes. A network beats bit planes there if so many rows share it:
# by whether the window has layers, and whether its samples are summed. No larger one has few gates.
_LEAST_GROUPS = {(False, False): 4, (False, True): 2, (True, False): 2, (True, True): 1}
_MOST_SAMPLES_IN_MANY_ROWS = 150
_PRESENCE_BYTES = 4
_FIRST_PAIRING_ARCHITECTURE = {1: 80, 2: 90}  # by the bytes of a sample
_BUDGET = SHARED_BYTES * 3 // 4  # leaves room for the rows' offsets, and for a second block


class NetworkTile(NamedTuple):
    width: int
    groups: int  # of rows, below one another


_NARROW_TILE = NetworkTile(64, 2)  # for a narrow image, or a tall window
# Larger first, since a larger tile stages less halo for each result.
_TILES = (NetworkTile(128, 2), NetworkTile(128, 1), _NARROW_TILE)
_SIGNAL_TILE = NetworkTile(1024, 1)  # of one row


class Finish(NamedTuple):
    """As in `Backend.prepare_decision`."""

    program: Program
    numbers: tuple[bytes, ...]


def by_network(
    job: Job[Selection], shape: tuple[int, ...], target: Target, finish: Finish | None = None
) -> Launch | None:
    ranks, (layers, rows, _), channels = ranks_of(job), layered_sizes(job), shape[-1]
    key_bytes = max(job.source.itemsize, 4)
    if not _fits(job, key_bytes):
        found = _network_for_many_rows(job)
    elif ranks.samples > _MOST_SAMPLES[key_bytes] and not ranks.averages:
        found = _network_near_an_end(job)
    else:
        found = _network_for(job, key_bytes)
    if not found:
        return None
    group, network = found
    for tile in _TILES if shape[-2] * channels > _NARROW_TILE.width else [_NARROW_TILE]:
        staged_rows = group * tile.groups + rows - 1
        pitch = launch.staged_pitch(job, channels, tile.width)
        if layers * staged_rows * pitch * (key_bytes + _PRESENCE_BYTES * job.has_gaps) <= _BUDGET:
            break
    else:
        return None
    is_paired = target.architecture >= _FIRST_PAIRING_ARCHITECTURE.get(job.source.itemsize, np.inf)
    if launch.is_signal(job, shape):
        group, network, tile, is_paired = 1, _network_of(job, 1), _SIGNAL_TILE, False
        staged_rows, pitch = 1, launch.staged_pitch(job, channels, tile.width)
    points = np.argwhere(job.window.footprint.reshape(layered_sizes(job)))
    fields, numbers, finishing = _finishing(finish)
    given = record(one=np.int32, minus_one=np.int32, offsets=(np.int32, len(points)), **fields)
    constants = selection_constants(job, shape, target) | {
        "THREADS": _THREADS,
        "WIDTH": tile.width,
        "GROUP": group,
        "GROUPS": tile.groups,
        "IS_PAIRED": is_paired,
        "FIRST_RANK": ranks.first,
        "STEPS": _steps(job),
        "CENTRE_LAYER": centre_point(job)[0],
        "Network": given,
    }
    statements = _statements(network, _second_ends(target.architecture, key_bytes, is_paired))
    source = assemble("select_network.cu", constants, "\n".join(statements), finishing)
    results = Tile(group * tile.groups * (2 if is_paired else 1), tile.width, _THREADS)
    values = launch.struct(given, 1, -1, points @ [staged_rows * pitch, pitch, channels], *numbers)
    no_mask = () if job.has_mask else (launch.NULL,)  # or each call passes one
    return Launch.over_tiles("select_network", source, job, shape, results, values, *no_mask)


def _fits(job: Job[Selection], key_bytes: int) -> bool:
    ranks = ranks_of(job)
    if job.has_gaps:
        return not job.operation.sums and ranks.samples <= _MOST_SAMPLES_WITH_GAPS[key_bytes]
    if ranks.trims_little:
        is_short = key_bytes == 4 or ranks.first <= _MOST_DROPS_AS_IF_SHORT
        return ranks.samples <= _MOST_LIGHT_SAMPLES[4 if is_short else 8]
    if job.operation.sums:
        return ranks.samples <= _MOST_SUMMED_SAMPLES[key_bytes]
    share = 1 if ranks.averages else ranks.share_of_gates
    is_small = ranks.samples * share <= _MOST_SAMPLES[key_bytes]
    return is_small and ranks.samples <= _MOST_SAMPLES_NEAR_AN_END


def _finishing(finish: Finish | None) -> tuple[dict[str, np.dtype], list[np.generic], str]:
    """The fields and values of its numbers, and the text of finish.inc."""
    if finish is None:
        return {}, [], "return source_0[i];"
    fields, (statements, (value,)) = number_fields(finish.program), statements_of(finish.program)
    numbers = [np.frombuffer(*own)[0] for own in zip(finish.numbers, fields.values(), strict=True)]
    return fields, numbers, "\n".join([*statements, f"return {value};"])


def _steps(job: Job[Selection]) -> np.ndarray:
    """`rank_steps` in rows of one length, with a step to rank 0 in front."""
    rows = rank_steps(job) if job.has_gaps else ((),)
    table = np.full((len(rows), 1 + len(rows[-1])), job.window.samples + 1)
    for row, steps in zip(table, rows, strict=True):
        row[: 1 + len(steps)] = 0, *steps
    return table


def _network_of(job: Job[Selection], rows: int) -> Network:
    return selection_network(network_request(job, (rows, 1), with_top=False))


def _network_for(job: Job[Selection], key_bytes: int) -> tuple[int, Network]:
    """For as many rows at once as the registers and the instruction cache allow."""
    ranks = ranks_of(job)
    group = 8 if ranks.samples <= _MOST_SAMPLES_FOR_8_ROWS[key_bytes] else 4
    if job.has_gaps and ranks.samples > _MOST_SAMPLES_FOR_8_ROWS[8]:
        group = 4
    while True:
        network = _network_of(job, group)
        if len(network) <= _MOST_GATES[key_bytes] or group == 1:
            return group, network
        group //= 2


def _network_near_an_end(job: Job[Selection]) -> tuple[int, Network] | None:
    for group, most_gates in _MOST_GATES_NEAR_AN_END.items():
        network = _network_of(job, group)
        if len(network) <= most_gates:
            return group, network
    return None


def _network_for_many_rows(job: Job[Selection]) -> tuple[int, Network] | None:
    """Bit planes pay for each row of a window, and for each bit of a key."""
    layers, rows, columns = layered_sizes(job)
    is_dear = job.source.itemsize == 4 or (job.operation.sums and job.source.itemsize < 4)
    is_tall = layers * rows > columns and job.window.samples <= _MOST_SAMPLES_IN_MANY_ROWS
    if job.has_gaps or not (is_dear and is_tall):
        return None
    group, network = _network_for(job, 4)
    least_group = _LEAST_GROUPS[layers > 1, job.operation.sums]
    return (group, network) if group >= least_group and len(network) <= _MOST_GATES[4] else None


def _second_ends(architecture: int, key_bytes: int, is_paired: bool) -> tuple[str | None, ...]:
    """How exchanges, in turn, find their second end; None compares again.

    A comparison takes one pipe for a turn, and the products another for two. So two exchanges in
    three leave both equally busy. Only on sm_80 do pairs have a pipe apart from that for sums.
    """
    if architecture < 70 or key_bytes > 4:  # products are slow
        return (None,)
    if architecture == 80 and is_paired:
        return ("other_by_sum({}, {}, {})",)
    by_products = "other_by_products({}, {}, {}, network)"
    return by_products, by_products, None


def _statements(network: Network, second_ends: tuple[str | None, ...]) -> Iterator[str]:
    functions = {
        "min": "lower",
        "max": "upper",
        "term": "total_of",
        "add": "joined",
        "count": "plus",
    }
    first_ends: dict[tuple[int, ...], int] = {}
    turns = itertools.cycle(second_ends)
    for item in network:
        if isinstance(item, Output):
            keys = ", ".join(f"w{wire}" for wire in item.values)
            value = keys if item.present is None else f"Lowest{{w{item.present}, {{{keys}}}}}"
            yield f"emit({item.row}, {value});"
            continue
        wire, (operation, operands) = item
        if operation in ("load", "presence"):
            yield f"const auto w{wire} = {operation}({', '.join(map(str, operands))});"
            continue
        names = [f"w{operand}" for operand in operands]
        value = f"{functions[operation]}({', '.join(names)})"
        if operation in ("min", "max"):
            first_end = first_ends.setdefault(operands, wire)
            if first_end != wire and (form := next(turns)):
                value = form.format(*names, f"w{first_end}")
        yield f"const auto w{wire} = {value};"
