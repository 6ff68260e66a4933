"""A radix sort of keys with their positions, for the tiles of `by_ranks`."""

from __future__ import annotations

import numpy as np

from ..emitting.code import Code, Pointer
from ..emitting.vector import Value, maximum, minimum

_POSITION = np.dtype(np.uint32)
_GOLDEN_FRACTION = 0x9E3779B1  # of 2**32
# Timed on Poisson noise: where no key fills such a share, shuffling costs more than it saves.
_LEAST_MIXED_SHARE = 32  # one in so many


class RadixSort:
    """Least significant byte first, passing over the bytes in which all keys agree."""

    def __init__(self, code: Code, key_type: np.dtype, capacity: Value) -> None:
        self.code, self.key_type, self.capacity = code, key_type, capacity
        self.unsigned = np.dtype(f"u{key_type.itemsize}")
        # Each array has two halves, which swap roles at every pass.
        self.keys = code.scratch(2 * capacity, self.unsigned)
        self.positions = code.scratch(2 * capacity, _POSITION)
        self.counts = code.scratch(256 * key_type.itemsize, _POSITION)

    def put(self, index: Value, key: Value, position: Value) -> None:
        sign = 1 << 8 * self.key_type.itemsize - 1 if self.key_type.kind == "i" else 0
        self.keys[index] = key.view(self.unsigned) ^ sign
        self.positions[index] = position.astype(_POSITION)

    def run(self, count: Value, *, mixes_ties: bool = False) -> Pointer:
        """The positions, in the order of their keys.

        Equal keys keep their order, unless it `mixes_ties` and one key may fill much of the tile.
        """
        code, digits = self.code, self.key_type.itemsize
        self.counts.clear(256 * digits)
        for i in code.long_range(0, count):
            key = code.index(self.keys[i])
            for place in range(digits):
                self.counts[(key >> 8 * place & 255) + 256 * place] += 1
        if mixes_ties:
            commonest = self._bound_on_equal_keys()
            with code.when((commonest * _LEAST_MIXED_SHARE > count) & (commonest < count)):
                self._shuffle(count)
        half = code.variable(0)
        for digit in code.range(0, digits):
            slots = self.counts + 256 * digit
            source = half.value
            target = self.capacity - half.value
            first_byte = code.index(self.keys[source]) >> 8 * digit & 255
            with code.when(code.index(slots[first_byte]) < count):
                start = code.variable(target.astype(_POSITION))
                for byte in code.range(0, 256):
                    slots[byte], start.value = start.value, start.value + slots[byte]
                for i in code.long_range(source, source + count):
                    key = self.keys[i]
                    byte = code.index(key) >> 8 * digit & 255
                    slot = slots[byte]
                    slots[byte] = slot + 1
                    self.keys[slot], self.positions[slot] = key, self.positions[i]
                half.value = target
        return self.positions + half.value

    def _bound_on_equal_keys(self) -> Value:
        """No key is commoner than any of its bytes."""
        code, lanes = self.code, self.code.lanes(_POSITION)
        bound = code.variable(self.capacity)
        for digit in code.range(0, self.key_type.itemsize):
            most = code.variable(code.value(0, _POSITION, lanes))
            for byte in code.range(0, 256, lanes):
                most.value = maximum(most.value, self.counts.load(256 * digit + byte, lanes))
            bound.value = minimum(bound.value, code.index(most.value.extreme(maximum)))
        return bound.value

    def _shuffle(self, count: Value) -> None:
        """After Fisher and Yates. No result depends on the order, so a crude hash will do."""
        for i in self.code.long_range(0, count):
            fraction = self.code.index((i * i).astype(_POSITION) * _GOLDEN_FRACTION)
            other = fraction * (i + 1) >> 32
            for array in self.keys, self.positions:
                array[i], array[other] = array[other], array[i]
