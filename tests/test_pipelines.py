"""Being a good citizen of CuPy pipelines and of PyTorch."""

import numpy as np
import pytest
from support import assert_identical, library, random_image

import gpufilter as gf
from gpufilter._filters.catalogue import CATALOGUE

IMAGE = random_image((6, 7), "uint8")
MEDIAN = gf.median(IMAGE, backend="numpy")


def test_work_goes_on_the_arrays_device(cp, two_devices):
    with cp.cuda.Device(1):
        image = cp.asarray(IMAGE)
    for backend in ("auto", "cuda", "numpy"):
        result = gf.median(image, backend=backend)
        assert (result.device.id, cp.cuda.Device().id) == (1, 0)
        with result.device:
            assert_identical(result.get(), MEDIAN)
    with pytest.raises(ValueError, match="out is on CUDA device 0"):
        gf.median(image, out=cp.empty(IMAGE.shape, np.uint8))
    with pytest.raises(ValueError, match="out is on the host"):
        gf.median(image, out=IMAGE.copy())
    assert [device.id for device in gf.devices()][:2] == [0, 1]


def test_work_goes_on_the_current_stream(cp):
    """The simulator runs a stream only when it must, so work on any other would read zeros."""
    image, source = cp.zeros(IMAGE.shape, np.uint8), cp.asarray(IMAGE)
    cp.cuda.Device().synchronize()
    with cp.cuda.Stream(non_blocking=True):
        image[...] = source
        assert_identical(gf.median(image).get(), MEDIAN)


def test_a_table_is_ready_for_every_stream(cp):
    """The first call uploads the weights on a stream that is then never waited for."""
    image, weights = cp.asarray(IMAGE), np.tri(3) * 0.12345
    cp.cuda.Device().synchronize()
    with cp.cuda.Stream(non_blocking=True):
        first = gf.correlate(image, weights)
    with cp.cuda.Stream(non_blocking=True):
        second = gf.correlate(image, weights).get()
    cp.cuda.Device().synchronize()
    assert_identical(second, first.get())


WARM_CALLS = [(getattr(gf, name), entry.example) for name, entry in CATALOGUE.items()] + [
    (gf.mean, {"size": (37, 41)}),
    (gf.median, {"size": 17, "nodata": 7}),
    (gf.ndimage.uniform_filter, {}),
    (gf.ndimage.sobel, {}),
]


@pytest.mark.parametrize(("function", "arguments"), WARM_CALLS)
def test_a_warm_call_only_launches(cp, simulator, function, arguments):
    image = cp.asarray(IMAGE)
    function(image, **arguments)
    with simulator.tracing() as calls:
        function(image, **arguments)
    assert "cuLaunchKernel" in calls
    assert not {"host copy", "cudaMalloc", "cudaHostAlloc", "cudaFree"} & set(calls)
    assert not [call for call in calls if "Synchronize" in call]
    cp.cuda.Device().synchronize()


def test_a_batch_is_one_launch(cp, simulator):
    batch = cp.asarray(random_image((5, 6, 7), "uint8"))
    with simulator.counting() as launches:
        gf.median(batch), gf.mean(batch)
    assert [work.kernel for work in launches] == ["select_network", "reduce_tile"]


class Interfaced:
    def __init__(self, array):
        self.__cuda_array_interface__, self._owner = array.__cuda_array_interface__, array


class Packed:
    def __init__(self, array):
        self.__dlpack__, self.__dlpack_device__ = array.__dlpack__, array.__dlpack_device__


@pytest.mark.parametrize("foreign", [Interfaced, Packed])
def test_foreign_gpu_arrays_are_not_copied(cp, simulator, foreign):
    image, out = cp.asarray(IMAGE), cp.empty(IMAGE.shape, np.uint8)
    with simulator.counting() as launches, simulator.tracing() as calls:
        gf.median(foreign(image), out=foreign(out))
    assert len(launches) == 1
    assert not [call for call in calls if "Memcpy" in call]
    assert_identical(out.get(), MEDIAN)
    assert_identical(gf.median(foreign(image)).get(), MEDIAN)


def test_a_tensor_gets_a_tensor_back():
    torch = library("torch")
    tensor = torch.from_numpy(IMAGE)
    for function in (
        gf.median,
        gf.Chain(gf.median),
        lambda image: gf.ndimage.median_filter(image, 3),
    ):
        assert_identical(function(tensor).numpy(), MEDIAN)
    out = torch.empty_like(tensor)
    assert gf.median(tensor, out=out) is out
    assert_identical(out.numpy(), MEDIAN)
    with pytest.raises(ValueError, match=r"requires gradients.*detach"):
        gf.mean(torch.ones(4, 4, requires_grad=True))
