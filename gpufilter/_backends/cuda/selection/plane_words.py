"""Packs the rows of a footprint into the words that `select_bitplanes.cu` counts in.

A word costs each window a few instructions for each plane, and a piece of a row costs one or two
for all the windows of a thread. So short rows share words, and long ones keep their own.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..launch import WARP

# Modelled: with more, a third fewer warps are resident, which takes so much longer.
_LIGHT_REGISTERS, _SLOWING_BY_FEWER_WARPS = 100, 1.12
_COST_A_WORD, _COST_A_LOAD = 3.3, 1  # in instructions, counted in the machine code
_LEAST_LONE_LENGTHS = (17, 25, 32)  # those that are tried, for a piece that keeps its own word


class Piece(NamedTuple):
    """Neighbours in a row, within one staged word."""

    layer: int
    row: int
    column: int
    length: int


class Packing(NamedTuple):
    """For a group of windows below one another."""

    words: list[list[Piece]]  # each from its highest bits to its lowest
    places: np.ndarray  # the layer, row and column of each bit of each word
    masks: np.ndarray  # the bits of each window in each word

    @property
    def registers(self) -> int:
        return int(np.count_nonzero(self.masks)) + len(self.words)

    @property
    def has_room_for_two(self) -> bool:
        """Searches in each window at once, with no fewer warps."""
        return self.registers + int(np.count_nonzero(self.masks)) <= _LIGHT_REGISTERS

    @property
    def cost(self) -> float:
        """For each window and plane."""
        group, pieces = len(self.masks), list(itertools.chain(*self.words))
        loads = {
            (piece.layer, piece.row // group, piece.column // WARP + side)
            for piece in pieces
            for side in (0, 1)
        }
        cost = _COST_A_WORD * np.count_nonzero(self.masks) + _COST_A_LOAD * len(loads)
        cost += 2 * len(pieces) - len(self.words)
        return cost / group * (_SLOWING_BY_FEWER_WARPS if self.registers > _LIGHT_REGISTERS else 1)


def cheapest_packing(footprint: np.ndarray, most_windows: int, registers: int) -> Packing | None:
    """None if none fits in so many registers."""
    if np.count_nonzero(footprint) > WARP * registers // 2:
        return None
    fitting = (own for own in _packings(footprint, most_windows) if own.registers <= registers)
    return min(fitting, key=lambda packing: packing.cost, default=None)


def _packings(footprint: np.ndarray, most_windows: int) -> Iterator[Packing]:
    for group in (own for own in (4, 2, 1) if own <= most_windows):
        margins = ([(0, 0), (top, group - 1 - top), (0, 0)] for top in range(group))
        windows = np.stack([np.pad(footprint, own) for own in margins])
        pieces = list(_pieces(windows.max(axis=0)))
        for least_lone, splits in itertools.product(_LEAST_LONE_LENGTHS, (False, True)):
            yield _packing(windows, _words(pieces, least_lone, splits=splits))


def _pieces(covered: np.ndarray) -> Iterator[Piece]:
    for layer, row in np.argwhere(covered.any(axis=2)).tolist():
        for start in range(0, covered.shape[2], WARP):
            if columns := np.flatnonzero(covered[layer, row, start : start + WARP]).tolist():
                yield Piece(layer, row, start + columns[0], columns[-1] - columns[0] + 1)


def _words(pieces: list[Piece], least_lone: int, *, splits: bool) -> list[list[Piece]]:
    """With `splits`, a piece that does not fit fills its word, and goes on in the next."""
    words: list[list[Piece]] = []
    shared: list[Piece] = []
    room = 0
    for piece in pieces:
        if piece.length >= least_lone:
            words.append([piece])
            continue
        if piece.length > room:
            if splits and room:
                shared.append(piece._replace(length=room))
                piece = piece._replace(column=piece.column + room, length=piece.length - room)
            shared, room = [], WARP
            words.append(shared)
        shared.append(piece)
        room -= piece.length
    return words


def _packing(windows: np.ndarray, words: list[list[Piece]]) -> Packing:
    places = np.zeros((len(words), WARP, 3), np.int32)
    bits = np.zeros((len(windows), len(words), WARP), bool)
    for number, word in enumerate(words):
        first = 0
        for layer, row, column, length in reversed(word):
            own = slice(first, first + length)
            places[number, own] = [(layer, row, column + i) for i in range(length)]
            bits[:, number, own] = windows[:, layer, row, column : column + length]
            first += length
    return Packing(words, places, np.packbits(bits, axis=2, bitorder="little").view("<u4")[..., 0])
