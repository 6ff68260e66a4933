"""Moves the items of `sweep.py` between their arrays and scratch, where each has a lane."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..emitting.code import Code, Pointer
from ..emitting.vector import INDEX, Value, maximum, minimum, transposed, where

ITEMS_A_TASK = 32  # neighbouring lines, which share their cache lines
# Rows to prefetch ahead, since each is on a page of its own. Timed at 1080p on a Xeon: this saves
# a sixth of a pass down the columns, and from 16 to 40 rows it hardly differs.
_ROWS_AHEAD = 32


class Group(NamedTuple):
    """As many items as a vector has lanes. Scratch holds a vector for each place in them."""

    samples: Pointer
    results: Pointer
    most_results: Value


class _Item(NamedTuple):
    line: Value  # where it starts in the array
    start: Value  # the place of its first result in that line
    results: Value


class Items:
    """A task's items are adjacent if they are the same block of neighbouring columns."""

    def __init__(
        self, code: Code, source: np.dtype, result: np.dtype, real: np.dtype, lanes: int
    ) -> None:
        self.code, self.given, self.lanes = code, code.arguments, lanes
        self.source, self.result = code.array("source", source), code.array("result", result)
        self.pitch = 2 * self.given["size"] + self.lanes  # a last vector may reach further
        self.samples = code.scratch(self.pitch * ITEMS_A_TASK, real)
        self.results = code.scratch(self.pitch * ITEMS_A_TASK, result)
        self.sample_rows = code.scratch(self.pitch * self.lanes, source)
        self.result_rows = code.scratch(self.pitch * self.lanes, result)

    def groups_of(self, task: Value) -> Iterator[Group]:
        """Yields groups with their samples, and then stores their results."""
        code, inner, first = self.code, self.given["inner"], task * ITEMS_A_TASK
        count = minimum(ITEMS_A_TASK, self.given["items"] - first)
        leader, are_adjacent = self._item(first), first % inner + ITEMS_A_TASK <= inner
        is_one_block = are_adjacent | (self.given["blocks"] == 1)
        most_results = where(is_one_block, leader.results, self.given["size"])
        with code.when(are_adjacent):
            self._gather_adjacent(leader)
        for number in code.range(0, count, self.lanes):
            offset = where(are_adjacent, number * self.pitch, 0)
            group = Group(self.samples + offset, self.results + offset, most_results)
            members = first + number, minimum(self.lanes, count - number)
            with code.when(~are_adjacent):
                self._gather_apart(group, *members)
            yield group
            with code.when(~are_adjacent):
                self._scatter_apart(group, *members)
        with code.when(are_adjacent):
            self._scatter_adjacent(leader)

    def _item(self, number: Value) -> _Item:
        size, length = self.given["size"], self.given["length"]
        inner, blocks = self.given["inner"], self.given["blocks"]
        block = number // inner
        line, start = block // blocks * length * inner + number % inner, block % blocks * size
        return _Item(line, start, minimum(size, length - start))

    def _reach(self, item: _Item) -> tuple[Value, Value]:
        """The places in its line that it reads, which may lie beyond the ends."""
        first = item.start - self.given["before"]
        return first, first + self.given["size"] + item.results - 1

    def _beyond_the_ends(self, item: _Item, lanes: int) -> Iterator[tuple[Value, Value]]:
        """Yields such places with their samples."""
        code, length, (first, stop) = self.code, self.given["length"], self._reach(item)
        fill = code.array("fill", self.source.dtype)[0]
        for table, origin, begin, end in (
            ("indices_before", -self.given["before"], first, minimum(stop, 0)),
            ("indices_after", length, maximum(first, length), stop),
        ):
            for at in code.range(begin, end):
                index = code.array(table, INDEX)[at - origin]
                found = self.source.load(item.line + maximum(index, 0) * self.given["inner"], lanes)
                yield at, where(index < 0, fill, found)

    def _gather_adjacent(self, leader: _Item) -> None:
        lanes, inner, (first, stop) = self.lanes, self.given["inner"], self._reach(leader)

        def deal(at: Value, values: Value) -> None:
            for number in range(0, ITEMS_A_TASK, lanes):
                part = values.shuffle(range(number, number + lanes)).astype(self.samples.dtype)
                self.samples[number * self.pitch + (at - first) * lanes] = part

        for at in self.code.range(maximum(first, 0), minimum(stop, self.given["length"])):
            _prefetch_items(self.source + (leader.line + (at + _ROWS_AHEAD) * inner))
            deal(at, self.source.load(leader.line + at * inner, ITEMS_A_TASK))
        for at, values in self._beyond_the_ends(leader, ITEMS_A_TASK):
            deal(at, values)

    def _scatter_adjacent(self, leader: _Item) -> None:
        lanes, inner = self.lanes, self.given["inner"]
        for at in self.code.range(0, leader.results):
            target = self.result + (leader.line + (leader.start + at) * inner)
            _prefetch_items(target + _ROWS_AHEAD * inner)
            for number in range(0, ITEMS_A_TASK, lanes):
                target[number] = self.results.load(number * self.pitch + at * lanes, lanes)

    def _gather_apart(self, group: Group, first_item: Value, count: Value) -> None:
        """Through a row for each item, since storing single lanes is slow."""
        code, lanes, inner = self.code, self.lanes, self.given["inner"]
        for lane in code.range(0, count):
            item = self._item(first_item + lane)
            first, stop = self._reach(item)
            row, begin = self.sample_rows + (lane * self.pitch - first), maximum(first, 0)
            inside = minimum(stop, self.given["length"]) - begin
            source = self.source + (item.line + begin * inner)
            (row + begin).copy_strided(source, inside, source_step=inner)
            for at, value in self._beyond_the_ends(item, 1):
                row[at] = value
        for at in code.range(0, self.given["size"] + group.most_results, lanes):
            rows = [self.sample_rows.load(i * self.pitch + at, lanes) for i in range(lanes)]
            for i, column in enumerate(transposed(rows)):
                group.samples[(at + i) * lanes] = column.astype(self.samples.dtype)

    def _scatter_apart(self, group: Group, first_item: Value, count: Value) -> None:
        code, lanes, inner = self.code, self.lanes, self.given["inner"]
        for at in code.range(0, group.most_results, lanes):
            columns = [group.results.load((at + i) * lanes, lanes) for i in range(lanes)]
            for i, row in enumerate(transposed(columns)):
                self.result_rows[i * self.pitch + at] = row
        for lane in code.range(0, count):
            item = self._item(first_item + lane)
            target = self.result + (item.line + item.start * inner)
            target.copy_strided(self.result_rows + lane * self.pitch, item.results, step=inner)


def _prefetch_items(start: Pointer) -> None:
    start.prefetch_run(0, ITEMS_A_TASK)
    start.prefetch(ITEMS_A_TASK - 1)  # they need not start on a cache line
