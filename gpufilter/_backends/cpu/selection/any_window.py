"""The selections for all but boxes of bytes. They are apart, since importing takes 5 to 10 ms."""

from __future__ import annotations

from .... import _forking
from ...._work import Job, Selection
from ...ranks import ranks_of, trimming_by_runs
from ..launch import Launch
from . import abreast, by_counting, by_ends, by_gathering, by_ranks, by_rims


def candidates(
    job: Job[Selection], shape: tuple[int, ...]
) -> tuple[list[tuple[Launch, Launch]], list[Launch]]:
    """Pairs of a general and a special kernel, and the general ones that most windows share."""
    generals, specials = (
        [own.launch(job, shape, is_general=is_general) for own in (by_ranks, abreast)]
        for is_general in (True, False)
    )
    pairs = [pair for pair in zip(generals, specials, strict=True) if all(pair)]
    shared, others = generals[:1], []
    if reducing := trimming_by_runs(job):
        footprints = _forking.imported("..reductions.footprints", __package__)  # rarely needed
        others.append(footprints.launch(reducing, shape))
    if by_rims.suits(job):
        others.append(by_rims.launch(job, shape))
    if by_gathering.suits(job) and not by_counting.suits(job):
        others.append(by_gathering.launch(job, shape))
        shared.insert(0, others[-1])  # it compiles in a third of the time
    return pairs + [(own, own) for own in others], shared


def network_for_ends(job: Job[Selection], shape: tuple[int, ...], special: Launch) -> Launch | None:
    """For a heavy trim: one that finds only its ends, if that is faster and adds alike."""
    if not abreast.sums_afresh(special) or ranks_of(job).trims_little:
        return None
    network = by_ends.launch(job, shape)
    return network if network.seconds < special.seconds else None
