"""The kinds of container that come in. Each is understood, or refused by name.

A kind says how its samples become a NumPy or CuPy array, what else they mean, and how a result
becomes its kind again. Dask arrays and stores also have ways of their own, in `_plan/entry.py`.
"""

from __future__ import annotations

import contextlib
import sys
from collections.abc import Iterator
from typing import Any

import numpy as np

from .. import _backends
from .._work import Array, Meaning
from . import native, stores
from .native import is_instance

_DLPACK_CUDA = (2, 13)  # device memory, managed memory


class Plain:
    """Whatever NumPy or CuPy can convert. The result is a NumPy or CuPy array."""

    def matches(self, value: Any) -> bool:
        return True

    def meaning(self, value: Any) -> Meaning:
        return Meaning()

    def adopt(self, name: str, value: Any, unmasks: bool) -> Array:
        """It shares the value's memory if it can."""
        place = _dlpack_place(value)
        if place and place[0] in _DLPACK_CUDA:
            cupy = _backends.load("cuda").xp
            with cupy.cuda.Device(place[1]):
                return cupy.from_dlpack(value)
        if hasattr(value, "__cuda_array_interface__"):
            return _backends.load("cuda").xp.asarray(value)
        if place and not hasattr(value, "__array__"):
            return np.from_dlpack(value)
        _refuse_more_than_numbers(name, value, unmasks)
        array = np.asanyarray(value)
        if not unmasks and _has_masked_samples(array):
            _refuse_mask(name)
        if array.dtype == object and not array.ndim:
            raise TypeError(f"{name} is a {type(value).__name__}: convert it to a dense array")
        return np.asarray(array)

    def adopt_out(self, name: str, value: Any, unmasks: bool) -> Array:
        """It shares the value's memory, or is refused."""
        interface = getattr(value, "__cuda_array_interface__", None)
        if interface and interface["data"][1]:
            raise ValueError(f"{name} is read-only")
        array = self.adopt(name, value, unmasks)
        if native.on_gpu(array) or isinstance(value, np.ndarray) or not array.size:
            return array
        if not np.may_share_memory(array, self.adopt(name, value, unmasks)):
            raise TypeError(f"{name} must be an array in memory, not {type(value).__name__}")
        return array

    def restore(self, model: Any, array: Array) -> Any:
        return array

    def empty_like(self, model: Any, dtype: np.dtype) -> Any:
        """A container for the result, where the kind must allocate that itself."""
        return None

    def note_written(self, value: Any) -> None:
        pass

    @contextlib.contextmanager
    def in_stream_order(self, value: Any) -> Iterator[None]:
        """A GPU array is safe to read once adopted, but its owner cannot know when we are done."""
        try:
            yield
        finally:
            if is_on_gpu(value) and not native.on_gpu(value):
                array = self.adopt("image", value, True)
                with native.device_of(array):
                    native.namespace(array).cuda.get_current_stream().synchronize()


class Standard(Plain):
    """An array of the array API standard, such as JAX's."""

    def matches(self, value: Any) -> bool:
        is_numpy = isinstance(value, np.ndarray | np.generic)
        return hasattr(value, "__array_namespace__") and not is_numpy and not native.on_gpu(value)

    def meaning(self, value: Any) -> Meaning:
        return Meaning(is_bfloat16=str(value.dtype) == "bfloat16")

    def adopt(self, name: str, value: Any, unmasks: bool) -> Array:
        if self.meaning(value).is_bfloat16:
            value = value.astype("float32")
        return super().adopt(name, value, unmasks)

    def adopt_out(self, name: str, value: Any, unmasks: bool) -> Array:
        if is_instance(value, "jax", "Array"):
            raise ValueError(f"{name} is a JAX array, which is read-only: use the result instead")
        return super().adopt_out(name, value, unmasks)

    def restore(self, model: Any, array: Array) -> Any:
        with native.device_of(array):
            result = model.__array_namespace__().from_dlpack(array)
        if not str(result.dtype).endswith(array.dtype.name):
            raise TypeError(
                f"the result is {array.dtype}, which a {type(model).__name__} would narrow to "
                f"{result.dtype}: pass dtype=, pass a NumPy array, or enable JAX's 64-bit types"
            )
        return result


class Tensor(Plain):
    """PyTorch's. On a GPU, the work goes on its current stream, and the result is in its memory."""

    def matches(self, value: Any) -> bool:
        return is_instance(value, "torch", "Tensor")

    def meaning(self, value: Any) -> Meaning:
        return Meaning(is_bfloat16=str(value.dtype) == "torch.bfloat16")

    def adopt(self, name: str, value: Any, unmasks: bool) -> Array:
        if getattr(value, "requires_grad", False):
            raise ValueError(
                f"{name} requires gradients, which filters do not carry: pass {name}.detach()"
            )
        if value.device.type not in ("cpu", "cuda"):
            raise TypeError(f"{name} is a tensor on {value.device.type}: pass {name}.cpu()")
        if is_instance(value, "torch.masked", "MaskedTensor"):
            raise TypeError(f"{name} is a masked tensor: pass {name}.to_tensor(v) with nodata=v")
        is_sparse = str(getattr(value, "layout", "torch.strided")) != "torch.strided"
        if is_sparse or any(getattr(value, flag, False) for flag in ("is_quantized", "is_nested")):
            raise TypeError(f"{name} is a sparse, quantised or nested tensor: pass a dense one")
        if self.meaning(value).is_bfloat16:
            value = value.float()
        if _is_lazily_signed(value):
            value = value.resolve_conj().resolve_neg()
        return super().adopt(name, value, unmasks)

    def adopt_out(self, name: str, value: Any, unmasks: bool) -> Array:
        if self.meaning(value).is_bfloat16 or _is_lazily_signed(value):
            raise ValueError(f"{name} is a bfloat16, negated or conjugate tensor: use the result")
        return self.adopt(name, value, unmasks)

    def restore(self, model: Any, array: Array) -> Any:
        with native.device_of(array):
            tensor = sys.modules["torch"].from_dlpack(array)
        # PyTorch guards memory across streams only if it allocated that itself.
        return tensor.clone() if native.on_gpu(array) else tensor

    def empty_like(self, model: Any, dtype: np.dtype) -> Any:
        own_type = getattr(sys.modules["torch"], dtype.name, None)
        if own_type is None or not is_on_gpu(model):
            return None
        return model.new_empty(model.shape, dtype=own_type)

    def note_written(self, value: Any) -> None:
        """So that autograd notices if a tensor that it saved has changed."""
        graph = sys.modules.get("torch.autograd.graph")
        if graph and hasattr(graph, "increment_version") and not value.is_inference():
            graph.increment_version(value)

    @contextlib.contextmanager
    def in_stream_order(self, value: Any) -> Iterator[None]:
        if not is_on_gpu(value):
            yield
            return
        cuda, torch = _backends.load("cuda").xp.cuda, sys.modules["torch"]
        stream = _StreamHandle(torch.cuda.current_stream(value.device).cuda_stream)
        with cuda.Device(value.device.index), cuda.Stream.from_external(stream):
            yield


class Labelled(Plain):
    """An xarray DataArray or Variable, around any other kind."""

    def matches(self, value: Any) -> bool:
        return is_instance(value, "xarray", "DataArray") or is_instance(value, "xarray", "Variable")

    def meaning(self, value: Any) -> Meaning:
        """Unless xarray has decoded them to NaN, CF's attributes name the missing samples."""
        marks = {
            mark
            for name in ("_FillValue", "missing_value")
            for mark in np.ravel(value.attrs.get(name, [])).tolist()
            if isinstance(mark, int | float) and mark == mark
        }
        return Meaning(dims=tuple(value.dims), missing_values=tuple(sorted(marks)))

    def adopt(self, name: str, value: Any, unmasks: bool) -> Array:
        return adopt(name, value.data, unmasks=unmasks)

    def adopt_out(self, name: str, value: Any, unmasks: bool) -> Array:
        if value.data is not value.data and not np.may_share_memory(value.data, value.data):
            raise TypeError(f"{name} is read from its file on each use: pass {name}.load()")
        return adopt_out(name, value.data, unmasks=unmasks)

    def restore(self, model: Any, array: Array) -> Any:
        result = model.copy(deep=False, data=array)
        if result.dtype != model.dtype:  # it says how to pack the old samples into a file
            result.encoding = {}
        return result


class Store(Plain):
    def matches(self, value: Any) -> bool:
        return stores.is_store(value)

    def adopt(self, name: str, value: Any, unmasks: bool) -> Array:
        return np.asarray(value[...])

    def adopt_out(self, name: str, value: Any, unmasks: bool) -> Array:
        if stores.is_read_only(value):
            raise ValueError(f"{name} is read-only")
        return value


class Lazy(Plain):
    def matches(self, value: Any) -> bool:
        return is_instance(value, "dask.array", "Array")

    def adopt(self, name: str, value: Any, unmasks: bool) -> Array:
        return adopt(name, value.compute(), unmasks=unmasks)

    def adopt_out(self, name: str, value: Any, unmasks: bool) -> Array:
        raise TypeError(f"{name} is a Dask array, which has no memory: use the result instead")


LAZY, LABELLED, STORE = Lazy(), Labelled(), Store()
_KINDS = (Tensor(), LABELLED, LAZY, STORE, Standard(), Plain())


def kind_of(value: Any) -> Plain:
    return next(kind for kind in _KINDS if kind.matches(value))


def adopt(name: str, value: Any, *, unmasks: bool = False) -> Array:
    """`value` as a NumPy or CuPy array. With `unmasks`, a mask is dropped, as SciPy drops it."""
    if type(value) is np.ndarray or native.on_gpu(value):
        return value
    return kind_of(value).adopt(name, value, unmasks)


def adopt_out(name: str, value: Any, *, unmasks: bool = False) -> Array:
    """A NumPy array, a CuPy array or a store, through which `value` can be written."""
    if type(value) is np.ndarray or native.on_gpu(value):
        return value
    return kind_of(value).adopt_out(name, value, unmasks)


def to_host(value: Any, *, unmasks: bool = False) -> np.ndarray:
    with in_stream_order(value):
        return native.download(adopt("the array", value, unmasks=unmasks))


def restore(model: Any, array: Array, *, as_bfloat16: bool = False) -> Any:
    """`array`, which lives where `model` does, as its kind of container."""
    result = kind_of(model).restore(model, array)
    if not as_bfloat16:
        return result
    return result.to(model.dtype) if hasattr(result, "to") else result.astype(model.dtype)


def like(model: Any, array: np.ndarray) -> Any:
    """Samples of the type that `model` is adopted in, as its kind and on its device."""
    with in_stream_order(model):
        moved = native.moved_to(adopt("image", model), array) if is_on_gpu(model) else array
        return restore(model, moved, as_bfloat16=kind_of(model).meaning(model).is_bfloat16)


def is_on_gpu(value: Any) -> bool:
    if isinstance(value, type):
        return False
    if LABELLED.matches(value):
        return is_on_gpu(value.data)
    if is_instance(value, "torch", "Tensor"):
        return value.device.type == "cuda"
    place = _dlpack_place(value)
    return place[0] in _DLPACK_CUDA if place else hasattr(value, "__cuda_array_interface__")


@contextlib.contextmanager
def in_stream_order(image: Any, out: Any = None) -> Iterator[None]:
    """Orders the work that is done meanwhile with that of the containers' own libraries."""
    kind = kind_of(image)
    is_mixed = is_on_gpu(out) and type(out) is not type(image)
    if is_mixed:
        _finish_all_work_on(out)
    try:
        with kind.in_stream_order(image.data if kind is LABELLED else image):
            yield
    finally:
        if is_mixed:
            _finish_all_work_on(out)


def is_masked(value: Any) -> bool:
    """Whether it is NumPy's masked array, or Dask's array of them."""
    return is_instance(value._meta if LAZY.matches(value) else value, "numpy.ma", "MaskedArray")


def refuse_masked_chunks(lazy: Any) -> None:
    if isinstance(lazy._meta, np.ma.MaskedArray):
        _refuse_mask("image", "dask.array.ma.filled(image, v)")


def _finish_all_work_on(value: Any) -> None:
    adopt("out", value).device.synchronize()


class _StreamHandle:
    """CUDA's stream protocol, which the streams of older PyTorch releases lack."""

    def __init__(self, handle: int) -> None:
        self._handle = handle

    def __cuda_stream__(self) -> tuple[int, int]:
        return 0, self._handle


def _is_lazily_signed(tensor: Any) -> bool:
    return any(getattr(tensor, test, bool)() for test in ("is_conj", "is_neg"))


def _dlpack_place(value: Any) -> tuple[int, int] | None:
    try:
        return value.__dlpack_device__()
    except (AttributeError, BufferError):  # the latter if it is spread over several devices
        return None


def _refuse_more_than_numbers(name: str, value: Any, unmasks: bool) -> None:
    if is_instance(value, "PIL.Image", "Image") and value.mode in ("P", "PA"):
        raise TypeError(f"{name} holds indices into a palette: pass {name}.convert('RGB')")
    if not unmasks and (
        is_instance(value, "numpy.ma", "MaskedArray") or _has_masked_samples(value)
    ):
        _refuse_mask(name)
    if isinstance(value, list | tuple) and value and not np.isscalar(value[0]):
        for part in value:
            _refuse_more_than_numbers(name, part, unmasks)


def _has_masked_samples(value: Any) -> bool:
    """As NumPy's, Astropy's and netCDF's containers tell it."""
    mask = vars(value).get("_mask") if hasattr(value, "__dict__") else None
    return isinstance(mask, np.ndarray | np.bool_) and mask.dtype == bool and bool(mask.any())


def _refuse_mask(name: str, remedy: str = "") -> None:
    remedy = remedy or f"{name}.filled(v)"
    raise TypeError(f"{name} is a masked array: pass {remedy}, and for an image nodata=v")
