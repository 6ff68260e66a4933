"""Being a good citizen of CuPy pipelines, of PyTorch, and of processes that fork."""

import importlib
import os
import shutil

import numpy as np
import pytest
from support import ROOT, assert_identical, random_image, run_python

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
    torch = (
        importlib.import_module("torch") if os.environ.get("CI") else pytest.importorskip("torch")
    )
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


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_threads_work_after_fork():
    script = """
import multiprocessing, numpy as np, gpufilter as gf
gf.set_num_threads(3)
image = np.random.default_rng(0).integers(0, 256, (1500, 1500), np.uint8)
expected = gf.median(image)
with multiprocessing.get_context("fork").Pool(2) as pool:
    results = pool.map_async(gf.median, [image] * 3).get(120)
    assert all((result == expected).all() for result in results)
"""
    run_python("-c", script)


def test_nothing_needs_to_be_writable(tmp_path):
    """Files stand where the cache folders would go, which stops even root."""
    site, blocked = tmp_path / "site", tmp_path / "home"
    shutil.copytree(
        ROOT / "gpufilter", site / "gpufilter", ignore=shutil.ignore_patterns("__pycache__")
    )
    for path in [blocked, *(folder.parent / "__pycache__" for folder in site.rglob("__init__.py"))]:
        path.touch()
    script = f"""
import importlib.util, sys; sys.path.insert(0, {str(site)!r})
import gpufilter as gf
assert gf.__file__.startswith({str(site)!r})
assert gf.median([1, 9, 2], backend="cpu").tolist() == [1, 2, 2]
assert "cpu" in gf.available_backends()
assert "cupy" in sys.modules or not importlib.util.find_spec("cupy")
"""
    run_python(
        "-c",
        script,
        HOME=str(blocked),
        XDG_CACHE_HOME=str(blocked),
        NUMBA_CACHE_DIR="",
        CUPY_CACHE_DIR=str(blocked / "cupy"),
    )


def test_a_second_process_compiles_nothing():
    script = """
import gpufilter as gf
from gpufilter._backends.cpu.emitting import code
code.Code.finish = None
gf.median([1, 9, 2], backend="cpu")
"""
    gf.median([1, 9, 2], backend="cpu")
    run_python("-c", script)
