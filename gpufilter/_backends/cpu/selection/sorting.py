"""A radix sort of keys with their positions, for the tiles of `by_ranks`."""

from __future__ import annotations

import numpy as np

from ..emitting.code import Code, Pointer
from ..emitting.vector import Value

_POSITION = np.dtype(np.uint32)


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

    def run(self, count: Value) -> Pointer:
        """The positions, in the order of their keys."""
        code, digits = self.code, self.key_type.itemsize
        self.counts.clear(256 * digits)
        for i in code.long_range(0, count):
            key = code.index(self.keys[i])
            for place in range(digits):
                self.counts[(key >> 8 * place & 255) + 256 * place] += 1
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
