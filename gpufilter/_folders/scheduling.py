"""Spreads files over this machine's cores, or over a Dask cluster, a bounded number at a time."""

from __future__ import annotations

import concurrent.futures
import itertools
from collections.abc import Generator, Sequence
from typing import Any

from .. import _threads
from .discovery import Item
from .worker import Order, Outcome, process

_CLUSTER_FILES_IN_FLIGHT = 1024


def on_threads(items: Sequence[Item], order: Order) -> Generator[tuple[Item, Outcome]]:
    """Codecs and kernels release the GIL, so the stages of different files overlap."""
    workers, waiting = _threads.thread_count() + 1, iter(items)
    pool = concurrent.futures.ThreadPoolExecutor(workers, "gpufilter-file")
    running: dict[concurrent.futures.Future[Outcome], Item] = {}
    try:
        while True:
            for item in itertools.islice(waiting, 2 * workers - len(running)):
                running[pool.submit(process, *item, order)] = item
            if not running:
                return
            for future in concurrent.futures.wait(running, return_when="FIRST_COMPLETED").done:
                yield running.pop(future), future.result()
    finally:
        pool.shutdown(cancel_futures=True)


def connect(address: str) -> Any:
    import distributed

    try:
        return distributed.Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ValueError(f"cannot reach a Dask scheduler at {address}: {error}") from None


def on_cluster(client: Any, items: Sequence[Item], order: Order) -> Generator[tuple[Item, Outcome]]:
    """The workers must see the files under the same paths. Dask reruns a dead worker's files."""
    import distributed

    waiting = iter(items)
    running = {}
    finished = distributed.as_completed(loop=client.loop)

    def submit(count: int) -> None:
        for item in itertools.islice(waiting, count):
            future = client.submit(
                process, item.source.absolute(), item.target.absolute(), order, pure=False
            )
            running[future] = item
            finished.add(future)

    with client:
        submit(_CLUSTER_FILES_IN_FLIGHT)
        for future in finished:
            try:
                outcome = future.result()
            except Exception as error:  # such as a file that kills each worker that takes it
                outcome = Outcome(f"{type(error).__name__}: {' '.join(str(error).split())}")
            yield running.pop(future), outcome
            submit(1)
