"""Large boxes and round windows of any sample type, a whole row of windows at a time.

A tile is sorted once (`ranked_tile`). Each window of a row has a cursor in that order, and the
count of its samples below it (`cursors`). Moving down changes the counts by the windows' rims,
which neighbours read as vectors. The next result is then a few words of 64 ranks away, and the
places of those ranks tell which are in the window (`outlines`). This follows Weiss (2025).

In a volume, the tile is a slab: several planes of results, which share its sort.
"""

from .launching import launch, sums_afresh

__all__ = ["launch", "sums_afresh"]
