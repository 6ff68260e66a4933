"""A cache for the cases that `functools.lru_cache` cannot serve."""

from __future__ import annotations

import contextlib
from typing import TypeVar

Key = TypeVar("Key")
Item = TypeVar("Item")


class Recent(dict[Key, Item]):
    """Holds the latest `most` items. A lookup is a plain dictionary's, and takes no lock."""

    def __init__(self, most: int) -> None:
        super().__init__()
        self.most = most

    def keep(self, key: Key, item: Item) -> Item:
        self[key] = item
        while len(self) > self.most:
            with contextlib.suppress(KeyError, RuntimeError):  # another thread came between
                del self[next(iter(self))]
        return item
