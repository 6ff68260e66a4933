"""The directions along which `directional_impulse` restores a pixel.

Neighbours are numbered 0 1 2 / 3 · 4 / 5 6 7.
"""

NEIGHBOURS = ((-1, -1), (-1, 0), (-1, 1), (0, -1), (0, 1), (1, -1), (1, 0), (1, 1))
FIRST_UNRESTORED = 4

# Two pairs, whose differences add up to E and whose four samples are averaged. The last two rows
# are the diagonals, which count only if one of the two directions beside them is unusable.
PAIRS = (
    (3, 7, 0, 4),
    (0, 6, 1, 7),
    (1, 6, 1, 6),
    (1, 5, 2, 6),
    (2, 3, 4, 5),
    (3, 4, 3, 4),
    (0, 7, 0, 7),
    (2, 5, 2, 5),
)
# For each direction, as bits of the neighbours: none of these may be noisy...
NEEDS_CLEAN = tuple(sum({1 << i for i in pair if i >= FIRST_UNRESTORED}) for pair in PAIRS)
# ...and, unless it is 0, one of these must be.
NEEDS_NOISY = (0,) * 6 + (NEEDS_CLEAN[0] | NEEDS_CLEAN[1], NEEDS_CLEAN[3] | NEEDS_CLEAN[4])
