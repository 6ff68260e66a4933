"""Spreads files over this machine's cores, or over a Dask cluster, a bounded number at a time."""

from __future__ import annotations

import concurrent.futures
import functools
import itertools
import time
from collections.abc import Callable, Generator, Sequence
from typing import Any, TypeAlias

from .. import _threads
from .journal import Item
from .worker import Order, Outcome, process

Batch: TypeAlias = list[tuple[Item, Outcome]]

_CLUSTER_FILES_IN_FLIGHT = 1024
_QUEUED_A_WORKER = 8  # a guess: enough small files to keep it busy while a batch is stored
_CLUSTER_CHECK_SECONDS = 2.0
# Results gather for this long, or for some times as long as the last batch took to store. That
# bounds the share of time spent waiting for the disk, and the work that a power cut undoes.
_BATCH_SECONDS, _GATHERING_PER_STORING = 0.05, 4


def on_threads(
    items: Sequence[Item], order: Order, jobs: int | None, report: Callable[[Item, float], None]
) -> Generator[Batch]:
    """Codecs and kernels release the GIL, so the stages of different files overlap."""
    workers, waiting, team = jobs or _threads.thread_count() + 1, iter(items), _threads.Team()
    pool = concurrent.futures.ThreadPoolExecutor(workers, "gpufilter-file")
    running: dict[concurrent.futures.Future[Outcome], Item] = {}
    batch: Batch = []
    due = 0.0

    def work(item: Item) -> Outcome:
        with team.joined():
            return process(item, order, functools.partial(report, item))

    try:
        while True:
            for item in itertools.islice(waiting, _QUEUED_A_WORKER * workers - len(running)):
                running[pool.submit(work, item)] = item
            if batch and (not running or time.monotonic() >= due):
                started = time.monotonic()
                yield batch
                ended = time.monotonic()
                gathering = max(_BATCH_SECONDS, _GATHERING_PER_STORING * (ended - started))
                batch, due = [], ended + gathering
            if not running:
                return
            done = concurrent.futures.wait(running, _BATCH_SECONDS, "FIRST_COMPLETED").done
            batch += [(running.pop(future), future.result()) for future in done]
    finally:
        team.stop()
        pool.shutdown(cancel_futures=True)


def connect(address: str) -> Any:
    import distributed

    try:
        return distributed.Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ValueError(f"cannot reach a Dask scheduler at {address}: {error}") from None


def on_cluster(
    client: Any, items: Sequence[Item], order: Order, jobs: int | None, say: Callable[[str], None]
) -> Generator[Batch]:
    """The workers must see the files under the same paths. Dask reruns a dead worker's files."""
    import distributed

    waiting, running = iter(items), dict[Any, Item]()
    finished = distributed.as_completed(loop=client.loop)
    had_workers, next_check = True, 0.0
    with client:
        while True:
            for item in itertools.islice(
                waiting, (jobs or _CLUSTER_FILES_IN_FLIGHT) - len(running)
            ):
                sidecars = tuple(path.absolute() for path in item.sidecars)
                absolute = Item(item.source.absolute(), item.target.absolute(), sidecars)
                running[future := client.submit(_alone, absolute, order, pure=False)] = item
                finished.add(future)
            if not running:
                return
            time.sleep(_BATCH_SECONDS)
            if finished.has_ready():
                yield [(running.pop(own), _outcome(own)) for own in finished.next_batch()]
            elif time.monotonic() >= next_check:
                has_workers = bool(client.nthreads())
                if had_workers and not has_workers:
                    say("The cluster has no workers; waiting for one to join.")
                had_workers, next_check = has_workers, time.monotonic() + _CLUSTER_CHECK_SECONDS


def _alone(item: Item, order: Order) -> Outcome:
    """A worker runs a task on each of its cores."""
    with _threads.single_threaded():
        return process(item, order)


def _outcome(future: Any) -> Outcome:
    try:
        return future.result()
    except Exception as error:  # such as a file that kills each worker that takes it
        return Outcome(f"{type(error).__name__}: {' '.join(str(error).split())}")
