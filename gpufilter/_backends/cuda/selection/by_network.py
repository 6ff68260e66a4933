"""Launches `select_network.cu`, and writes its network."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...._work import Job, Selection
from ...borders import layered_sizes
from ...network import Network, Output, Request, selection_network
from ...ranks import ranks_of
from .. import launch
from ..launch import MOST_UNROLLED, SHARED_BYTES, Launch, Target, Tile, record
from ..source import assemble
from .arguments import selection_constants

_THREADS = 128
# By the bytes of a key: the samples of the largest networks for 4 and for 8 rows that do not spill.
_MOST_SAMPLES = {4: 121, 8: 25}
_MOST_SAMPLES_FOR_8_ROWS = {4: 81, 8: 24}
_FIRST_PAIRING_ARCHITECTURE = {1: 80, 2: 90}  # by the bytes of a sample
_BUDGET = SHARED_BYTES * 3 // 4  # leaves room for the rows' offsets, and for a second block


class NetworkTile(NamedTuple):
    width: int
    groups: int  # of rows, below one another


# Taller first, since a taller tile stages less halo for each result.
_WIDE_TILES = (NetworkTile(128, 2), NetworkTile(128, 1))
_NARROW_TILES = (NetworkTile(64, 2),)


def by_network(job: Job[Selection], shape: tuple[int, ...], target: Target) -> Launch | None:
    ranks, (layers, rows, _), channels = ranks_of(job), layered_sizes(job), shape[-1]
    key_bytes = max(job.source.itemsize, 4)
    fits = ranks.samples <= _MOST_SAMPLES[key_bytes] or (ranks.trims_little and key_bytes == 4)
    if job.has_nodata or not fits:
        return None
    group, network = _network_for(job, key_bytes)
    for tile in _WIDE_TILES if shape[-2] * channels > 64 else _NARROW_TILES:
        staged_rows = group * tile.groups + rows - 1
        pitch = launch.staged_pitch(job, channels, tile.width)
        if layers * staged_rows * pitch * key_bytes <= _BUDGET:
            break
    else:
        return None
    is_paired = target.architecture >= _FIRST_PAIRING_ARCHITECTURE.get(job.source.itemsize, np.inf)
    points = np.argwhere(job.window.footprint.reshape(layered_sizes(job)))
    given = record(one=np.int32, minus_one=np.int32, offsets=(np.int32, len(points)))
    constants = selection_constants(job, shape, target) | {
        "THREADS": _THREADS,
        "WIDTH": tile.width,
        "GROUP": group,
        "GROUPS": tile.groups,
        "IS_PAIRED": is_paired,
        "FIRST_RANK": ranks.first,
        "Network": given,
    }
    statements = _statements(network, _second_ends(target.architecture, key_bytes, is_paired))
    source = assemble("select_network.cu", constants, "\n".join(statements))
    results = Tile(group * tile.groups * (2 if is_paired else 1), tile.width, _THREADS)
    values = launch.struct(given, 1, -1, points @ [staged_rows * pitch, pitch, channels])
    return Launch.over_tiles("select_network", source, job, shape, results, values)


def _network_for(job: Job[Selection], key_bytes: int) -> tuple[int, Network]:
    """For as many rows at once as the registers and the instruction cache allow."""
    ranks = ranks_of(job)
    group = 8 if ranks.samples <= _MOST_SAMPLES_FOR_8_ROWS[key_bytes] else 4
    while True:
        request = Request(
            layered_sizes(job), job.window.mask, (group, 1), ranks.first, ranks.last, False
        )
        network = selection_network(request)
        if len(network) <= MOST_UNROLLED * 3 // 4 or group == 1:  # some gates take two
            return group, network
        group //= 2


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
    functions = {"min": "lower", "max": "upper", "term": "total_of", "add": "joined"}
    first_ends: dict[tuple[int, ...], int] = {}
    turns = itertools.cycle(second_ends)
    for item in network:
        if isinstance(item, Output):
            yield f"emit({item.row}, w{item.value});"
            continue
        wire, (operation, operands) = item
        if operation == "load":
            yield f"const auto w{wire} = load({', '.join(map(str, operands))});"
            continue
        names = [f"w{operand}" for operand in operands]
        value = f"{functions[operation]}({', '.join(names)})"
        if operation in ("min", "max"):
            first_end = first_ends.setdefault(operands, wire)
            if first_end != wire and (form := next(turns)):
                value = form.format(*names, f"w{first_end}")
        yield f"const auto w{wire} = {value};"
