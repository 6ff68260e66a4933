"""Single steps on canonical arrays."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .._arithmetic import recorded
from .._backends import Backend, Prepared, formulas, stencil_formulas
from .._backends.stencil_formulas import StencilFormula
from .._work import Array, Job, Operation, PatchSearch, Reduction, Selection, Stencil, Window
from .recording import Recording

_SMALL = 2**32  # up to here, even an error of 1e-10 of a mean stays under a half


def run_engine(
    backend: Backend, job: Job[Operation], source: Array, result: Array, *others: Array
) -> None:
    prepare_engine(backend, job, source, result, *others)(source, result, *others)


def prepare_engine(
    backend: Backend, job: Job[Operation], source: Array, result: Array, *others: Array
) -> Prepared:
    operation = job.operation
    if isinstance(operation, Reduction):
        launch = backend.prepare_reduction(job.doing(operation), source, result, *others)
    elif isinstance(operation, Selection):
        launch = backend.prepare_selection(job.doing(operation), source, result)
    elif isinstance(operation, PatchSearch):
        launch = backend.prepare_patch_search(job.doing(operation), source, result)
    else:
        assert isinstance(operation, Stencil)
        launch = backend.prepare_stencil(job.doing(operation), source, result, *others)
    if not (job.has_wide_integers and job.result == job.source and job.operation.traits.is_mean):
        return launch
    shape = source.shape

    def confined(source: Array, result: Array, *others: Array) -> None:
        launch(source, result, *others)
        if backend.xp is not np or _may_leave_window(job, source):  # a GPU would have to wait
            _confine_to_window(backend, job, source.reshape(shape), result.reshape(shape))

    return confined


def _may_leave_window(job: Job[Operation], source: Array) -> bool:
    """A mean of small integers errs by far less than a half. Some means make 0 of negatives."""
    is_plain = isinstance(job.operation, Reduction) and job.operation.formula is formulas.Mean
    least = -_SMALL if is_plain or isinstance(job.operation, Selection) else 0
    return not (least <= source.min(initial=job.cval) and source.max(initial=job.cval) <= _SMALL)


def _confine_to_window(backend: Backend, job: Job[Operation], source: Array, result: Array) -> None:
    """Means of 64-bit integers pass through float64, which alone would not keep a constant."""
    xp, bound = backend.xp, backend.xp.empty_like(result)
    box = job.window._replace(weights=None, mask=None)
    for formula, limit in ((formulas.Minimum, xp.maximum), (formulas.Maximum, xp.minimum)):
        run_engine(backend, job._replace(operation=Reduction(formula), window=box), source, bound)
        limit(result, bound, out=result)


def _copy(source: Array, result: Array) -> None:
    result[...] = source.reshape(result.shape)


class Engines:
    """Runs the operations of a procedure, with the borders of its job."""

    def __init__(self, backend: Backend, job: Job[Operation], given: Sequence[Array] = ()) -> None:
        self.backend, self.xp, self.job = backend, backend.xp, job
        self._given = given
        self.recording: Recording | None = None

    def record(self) -> None:
        """Lets later calls repeat this one's launches, in place of running the procedure.

        It must then get its arrays from `empty`, touch them only through these methods, and
        decide nothing by their samples.
        """
        self.recording = Recording(self._given)

    def empty(self, shape: tuple[int, ...], dtype: Any) -> Array:
        array = self.xp.empty(shape, dtype)
        if self.recording:
            self.recording.add_spare(array)
        return array

    def launch(self, prepared: Prepared, *arrays: Array) -> None:
        if self.recording:
            self.recording.add_launch(prepared, arrays)
        prepared(*arrays)

    def run_job(
        self, prepare: Callable[..., Prepared], job: Job[Operation], *arrays: Array
    ) -> None:
        """`prepare` takes the arguments of `prepare_engine`."""
        self.launch(prepare(self.backend, job, *arrays), *arrays)

    def with_modes(self, change: Callable[[str], str]) -> Engines:
        """A constant border then holds zeros."""
        modes = tuple(map(change, self.job.modes))
        zero = bytes(self.job.source.itemsize)
        return Engines(self.backend, self.job._replace(modes=modes, cval_bytes=zero))

    def run(
        self,
        operation: Operation,
        window: Window,
        *sources: Array,
        dtype: Any = None,
        out: Array = None,
    ) -> Array:
        source = sources[0].dtype
        if out is None:
            out = self.empty(sources[0].shape, dtype or source)
        job = self._job_for(operation, window, source, out.dtype)
        self.run_job(prepare_engine, job, sources[0], out, *sources[1:])
        return out

    def median(self, sizes: tuple[int, ...], source: Array) -> Array:
        return self.run(Selection("percentile", 50), Window.centred(sizes), source)

    def stencil(
        self,
        formula: type[StencilFormula],
        size: int,
        *sources: Array,
        parameters: tuple[float, ...] = (),
        **target: Any,
    ) -> Array:
        """With a tap for each sample of a square."""
        taps = Stencil.over(formula, np.ones((1, size, size), bool), parameters)
        return self.run(taps, Window.centred((size, size)), *sources, **target)

    def relax(
        self,
        count: int,
        parameters: tuple[float, ...],
        estimate: Array,
        tensor: Sequence[Array],
        is_free: Array,
    ) -> Array:
        taps = Stencil.over(stencil_formulas.Relaxation, np.ones((1, 3, 3), bool), parameters)
        job = self._job_for(taps, Window.centred((3, 3)), estimate.dtype, estimate.dtype)
        return self.backend.relax(job.doing(taps), count, estimate, (tensor[0], tensor[1]), is_free)

    def compute(self, function: Callable[..., Any], sources: Sequence[Array], *out: Array) -> None:
        """out = function(*sources) in one pass; `_arithmetic.py` lists what the function may do."""
        types = ([array.dtype for array in arrays] for arrays in (sources, out))
        prepared = self.backend.prepare_arithmetic(*recorded(function, *types), sources, out)
        self.launch(prepared, *sources, *out)

    def convert(self, source: Array, result: Array) -> None:
        """Copies, with the filters' rounding and saturation."""
        if source.dtype == result.dtype:
            self.launch(_copy, source, result)
        else:
            self.compute(lambda samples: samples, [self.xp.ascontiguousarray(source)], result)

    def _job_for(
        self, operation: Operation, window: Window, source: np.dtype, result: np.dtype
    ) -> Job[Operation]:
        job = self.job._replace(operation=operation, window=window, source=source, result=result)
        if source == self.job.source:
            return job
        return job._replace(cval_bytes=bytes(source.itemsize), nodata_bytes=None)
