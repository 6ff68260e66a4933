"""Keeps GPUs busy: each has a stream for uploads, one for kernels and one for downloads.

Images travel in parcels, through pinned buffers that are used again and again. There are no
threads: the host packs and unpacks parcels while the devices work on others.
"""

from __future__ import annotations

import collections
import contextlib
import itertools
from collections.abc import Iterator

import cupy as cp
import numpy as np

from .. import _backends
from .._arrays import containers, native
from .._plan import tiling
from .._plan.execute import execute
from .._plan.plan import Plan
from .chain import Filter, plans_of

_PARCELS_A_DEVICE = 3  # one for each of its streams
_PARCEL_BYTES, _PARCEL_IMAGES = 2**22, 32
_PINNED_TILES = 2  # for all buffers together: a sixteenth of the host's memory


class _Pinned:
    """A buffer outside CuPy's pinned pool, so that its memory goes when it does."""

    def __init__(self) -> None:
        self._bytes = np.empty(0, np.uint8)

    def array(self, shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
        size = int(np.prod(shape)) * dtype.itemsize
        if size > self._bytes.size:
            room = max(size, self._bytes.size * 5 // 4)
            memory = cp.cuda.PinnedMemory(room, cp.cuda.runtime.hostAllocPortable)
            self._bytes = np.frombuffer(cp.cuda.PinnedMemoryPointer(memory, 0), np.uint8, room)
        return self._bytes[:size].view(dtype).reshape(shape)


class _Lane:
    """A device with its streams."""

    def __init__(self, number: int) -> None:
        self.number = number
        with self.device():
            self.streams = [cp.cuda.Stream(non_blocking=True) for _ in range(3)]
        self.buffers = collections.deque((_Pinned(), _Pinned()) for _ in range(_PARCELS_A_DEVICE))

    def device(self) -> cp.cuda.Device:
        return cp.cuda.Device(self.number)

    def wait(self) -> None:
        with self.device():
            for stream in self.streams:
                stream.synchronize()

    def release_memory(self) -> None:
        """The pool keeps blocks by stream, so nothing else could ever use these."""
        with self.device():
            for stream in self.streams:
                cp.get_default_memory_pool().free_all_blocks(stream)


class _Parcel:
    """Images of one shape and dtype, on their way through one device."""

    def __init__(
        self, lane: _Lane, first: np.ndarray, plans: tuple[Plan, ...] | None, room: int
    ) -> None:
        self.lane, self.plans, self.count = lane, plans, 0
        inbound, self._outbound = lane.buffers[0]
        lane.buffers.rotate()
        self.images = inbound.array((room, *first.shape), first.dtype.newbyteorder("="))
        self._on_device: list[cp.ndarray] = []  # other streams use these, so they must stay alive

    def takes(self, image: np.ndarray) -> bool:
        return (image.shape, image.dtype.newbyteorder("=")) == (
            self.images.shape[1:],
            self.images.dtype,
        )

    def add(self, image: np.ndarray) -> None:
        self.images[self.count] = image
        self.count += 1

    def send(self, filter: Filter) -> None:
        upload, compute, download = self.lane.streams
        images = self.images[: self.count]
        with self.lane.device():
            with upload:
                self._on_device.append(batch := cp.empty(images.shape, images.dtype))
                batch.set(images, upload)
            compute.wait_event(upload.record())
            with compute:
                if self.plans:
                    result = execute([plan.batched() for plan in self.plans], batch)
                else:
                    result = cp.ascontiguousarray(cp.asarray(filter(batch[0]))[None])
                self._on_device.append(result)
            download.wait_event(compute.record())
            self._results = self._outbound.array(result.shape, result.dtype)
            result.get(download, out=self._results, blocking=False)
            self._arrived = download.record()

    def receive(self) -> list[np.ndarray]:
        self._arrived.synchronize()
        self.drop()
        return [np.array(result) for result in self._results]

    def drop(self) -> None:
        self._on_device.clear()


class _Pipeline:
    def __init__(self, filter: Filter, devices: list[int]) -> None:
        self.filter, self.lanes = filter, [_Lane(number) for number in devices]
        self._turns = itertools.cycle(self.lanes)
        self.sent: collections.deque[_Parcel] = collections.deque()
        self.open: _Parcel | None = None
        self._failed: list[_Parcel] = []

    def feed(self, image: np.ndarray) -> Iterator[np.ndarray]:
        if self.open and not self.open.takes(image):
            self.send_open()
        if self.open is None:
            yield from self.drain(_PARCELS_A_DEVICE * len(self.lanes) - 1)
            lane = next(self._turns)
            plans = plans_of(self.filter, image.shape, image.dtype, "cuda")
            if plans and len({plan.backend for plan in plans}) > 1:
                plans = None
            with lane.device():
                room = self._room(image, plans)
            if not room:
                yield from self.drain(0)
                yield self._alone(lane, plans, image)
                return
            self.open = _Parcel(lane, image, plans, room)
        self.open.add(image)
        if self.open.count == len(self.open.images):
            self.send_open()

    def send_open(self) -> None:
        if parcel := self.open:
            self.open = None
            self._failed.append(parcel)  # until it is sent
            parcel.send(self.filter)
            self.sent.append(self._failed.pop())

    def drain(self, keep: int) -> Iterator[np.ndarray]:
        while len(self.sent) > keep:
            results = self.sent[0].receive()
            self.sent.popleft()
            yield from results

    def close(self) -> None:
        with contextlib.ExitStack() as stack:
            for lane in self.lanes:
                stack.callback(lane.buffers.clear)
                stack.callback(lane.streams.clear)
                stack.callback(lane.release_memory)
            for parcel in (*self.sent, *self._failed):
                stack.callback(parcel.drop)
            for lane in self.lanes:
                stack.callback(lane.wait)

    def _room(self, image: np.ndarray, plans: tuple[Plan, ...] | None) -> int:
        """How many such images a parcel takes; 0 if even one would crowd the host or the device."""
        # Pinned memory cannot be swapped out, and each parcel under way holds two such buffers.
        pinnable = _PINNED_TILES * tiling.host_tile_bytes() // (_PARCELS_A_DEVICE * len(self.lanes))
        if image.nbytes + image.size * (plans[-1].result if plans else image).itemsize > pinnable:
            return 0
        if not plans:
            return 1
        capacity = tiling.device_capacity(_backends.load("cuda"), plans)
        fitting = capacity // _PARCELS_A_DEVICE // max(image.size, 1)
        # A negative sample fails a whole launch, and must not take earlier images with it.
        most = 1 if any(plan.refuses_negatives for plan in plans) else _PARCEL_IMAGES
        return min(fitting, most, max(1, _PARCEL_BYTES // max(image.nbytes, 1)))

    def _alone(self, lane: _Lane, plans: tuple[Plan, ...] | None, image: np.ndarray) -> np.ndarray:
        with lane.device(), lane.streams[1]:
            if plans:
                return execute(plans, image)
            return containers.to_host(self.filter(native.upload(cp, image)))


def through_devices(
    images: Iterator[np.ndarray], filter: Filter, devices: list[int]
) -> Iterator[np.ndarray]:
    pipeline = _Pipeline(filter, devices)
    try:
        try:
            for image in images:
                yield from pipeline.feed(image)
            pipeline.send_open()
        except Exception:
            # The images before the one that failed still get their results.
            pipeline.send_open()
            yield from pipeline.drain(0)
            raise
        yield from pipeline.drain(0)
    finally:
        pipeline.close()
