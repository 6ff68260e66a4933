"""Gives finished results their names, a batch at a time, since each wait for the disk is long."""

from __future__ import annotations

from collections.abc import Sequence
from typing import BinaryIO

from .. import _atomic
from .journal import Item, Journal
from .worker import Outcome, failure


def commit(
    journal: Journal, file: BinaryIO, batch: Sequence[tuple[Item, Outcome]]
) -> list[tuple[Item, Outcome]]:
    """Gives the outcomes back, with those that could not be stored turned into failures.
    Those that end the run come last."""
    outcomes = dict(batch)
    finished = [item for item, outcome in batch if not outcome.error]
    try:
        for item in finished:
            for partial, _ in outcomes[item].renames:
                _atomic.make_durable(partial)
        if finished:
            journal.add(file, [(item.target, outcomes[item].facts) for item in finished])
    except OSError as error:
        outcomes |= dict.fromkeys(finished, failure(error))
    for item in finished:
        try:
            for partial, target in outcomes[item].renames:
                _atomic.publish(partial, item.target.with_name(target))
        except OSError as error:
            outcomes[item] = failure(error)
    for folder in {item.target.parent for item in finished}:
        _atomic.make_names_durable(folder)
    for item, outcome in batch:
        for partial, _ in outcome.renames if outcomes[item].error else ():
            _atomic.discard(partial)
    return sorted(outcomes.items(), key=lambda own: own[1].would_repeat)
