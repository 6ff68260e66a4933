"""What a real GPU and its surroundings may do, and the simulator can be made to do too."""

import gc
import sys
import types

import numpy as np
import pytest
from support import ROOT, assert_identical, forget_launches, random_image, run_python

import gpufilter as gf
from gpufilter import _limits
from gpufilter._bench import measuring
from gpufilter._cli import doctor
from gpufilter._plan import tiling

IMAGES = [random_image((20, 32), "uint8", seed) for seed in range(2)]
MEDIANS = [gf.median(image, backend="numpy") for image in IMAGES]


@pytest.fixture
def torch(cp, monkeypatch):
    """A stand-in with PyTorch's rules for streams, since its CUDA build cannot be simulated."""
    module = types.ModuleType("torch")

    class Tensor:
        device = types.SimpleNamespace(type="cuda", index=0)

        def __init__(self, array, *, is_own=True):
            self.array, self.is_own, self.shape, self.dtype = (
                array,
                is_own,
                array.shape,
                array.dtype,
            )

        def __dlpack_device__(self):
            return self.array.__dlpack_device__()

        def __dlpack__(self, **options):
            with module.stream:  # the consumer's stream waits for it
                return self.array.__dlpack__(**options)

        def new_empty(self, shape, dtype):
            with module.stream:
                return Tensor(cp.empty(shape, dtype))

        def clone(self):
            with module.stream:
                return Tensor(self.array.copy())

        def cpu(self):
            with module.stream:
                return self.array.get()

    def current_stream(device):
        return types.SimpleNamespace(cuda_stream=module.stream.ptr)

    module.Tensor, module.uint8, module.stream = Tensor, np.uint8, cp.cuda.Stream.null
    module.cuda = types.SimpleNamespace(current_stream=current_stream)
    module.from_dlpack = lambda array: Tensor(array, is_own=False)
    monkeypatch.setitem(sys.modules, "torch", module)
    monkeypatch.delitem(sys.modules, "torch.autograd.graph", raising=False)
    return module


@pytest.mark.parametrize(
    "median",
    [
        gf.median,
        gf.Chain(gf.median),
        gf.Chain(lambda image: gf.median(image)),
        lambda image, out=None: gf.ndimage.median_filter(image, 3, output=out),
    ],
)
def test_a_tensor_is_filtered_on_pytorchs_stream_and_in_its_memory(cp, torch, median):
    tensors = [torch.Tensor(cp.asarray(image)) for image in IMAGES]
    out, bare = torch.Tensor(cp.zeros_like(IMAGES[0])), cp.zeros_like(IMAGES[0])
    streams, results = [cp.cuda.Stream(non_blocking=True) for _ in tensors], []
    cp.cuda.Device().synchronize()
    for torch.stream, tensor in zip(streams, tensors, strict=True):
        result = median(tensor)
        assert result.is_own
        results.append(result.clone())
        del result
    assert_identical(median(tensors[0], out=out).cpu(), MEDIANS[0])
    assert_identical(median(tensors[1], out=bare).get(), MEDIANS[1])
    assert_identical(median(cp.asarray(IMAGES[1]), out=out).cpu(), MEDIANS[1])
    assert_identical(results[1].cpu(), MEDIANS[1])
    torch.stream = streams[0]
    assert_identical(results[0].cpu(), MEDIANS[0])


def test_another_librarys_array_is_finished_with_on_return(cp):
    class Foreign:
        def __init__(self, array):
            self.__cuda_array_interface__ = array.__cuda_array_interface__

    image, out = cp.asarray(IMAGES[0]), cp.zeros_like(IMAGES[0])
    gf.median(Foreign(image), out=Foreign(out))
    with cp.cuda.Stream(non_blocking=True):
        assert_identical(out.get(), MEDIANS[0])


@pytest.mark.parametrize(
    ("architecture", "prelude", "cause"),
    [
        ("52", "", "compute capability 5.2, and the least is 6.0"),
        ("61", "nvrtc.getSupportedArchs = lambda: (75, 80)", "use the cuda12 extra"),
        ("80", "cupy.cuda.runtime.is_hip = True", "ROCm"),
        ("80", "nvrtc.compileProgram = None", "compiler does not work"),
    ],
)
def test_a_gpu_that_we_cannot_compile_for(simulator, tmp_path, architecture, prelude, cause):
    script = f"""
import gpu; gpu.prepare()
import cupy, sys, warnings, numpy as np, pytest, gpufilter as gf
from cupy_backends.cuda.libs import nvrtc
from gpufilter._cli import main
{prelude}
assert gf.available_backends() == ("cpu", "numpy") and gf.devices() == ()
with pytest.raises(gf.BackendUnavailableError, match={cause!r}):
    gf.mean([1], backend="cuda")
with warnings.catch_warnings(record=True, action="always") as caught:
    for _ in range(2):
        assert next(gf.stream([[1, 9, 2]], gf.median)).tolist() == [1, 2, 2]
assert [{cause!r} in str(warning.message) for warning in caught] == [True]
for name in "ab":
    np.save(f"{{sys.argv[1]}}/{{name}}.npy", np.ones((3, 5)))
assert main(["run", sys.argv[1], "-o", sys.argv[2], "-f", "median"]) == 0
"""
    (tmp_path / "in").mkdir()
    done = run_python("-c", script, tmp_path / "in", tmp_path / "out", CUDASIM_ARCH=architecture)
    assert done.stderr.count(cause) == 1 and "on the cpu backend" in done.stdout


def test_an_unusable_gpu_beside_a_good_one(simulator, cp, monkeypatch):
    from gpufilter._backends.cuda import OBSTACLES

    forget_launches()
    OBSTACLES[0] = "it is too old"
    try:
        assert [device.id for device in gf.devices()] == [1]
        assert_identical(next(gf.stream(IMAGES, gf.median)), MEDIANS[0])
        with pytest.raises(gf.BackendUnavailableError, match="too old"):
            gf.median(cp.asarray(IMAGES[0]))
    finally:
        OBSTACLES[0] = None


@pytest.mark.slow
def test_the_suite_can_be_collected_as_on_windows():
    script = """
import os, sys
for name in "cudasim", "cupy", "cupyx":
    sys.modules[name] = None
import pytest, scipy.ndimage, dask.array, distributed, hypothesis, platformdirs, gpu
for name in "getuid", "geteuid", "fork", "register_at_fork", "sched_getaffinity", "sysconf":
    delattr(os, name)
sys.modules["fcntl"] = sys.modules["resource"] = None
gpu.prepare = lambda: gpu.Gpu("none", "")
sys.exit(pytest.main(["--collect-only", "-q", "-p", "no:cacheprovider", sys.argv[1]]))
"""
    if sys.platform == "linux":
        assert "test_stream.py" in run_python("-c", script, ROOT / "tests").stdout
    else:
        pytest.skip("it has just been collected here")


@pytest.mark.parametrize("way", ["mapped", "in memory", "streamed", "streamed to any function"])
def test_tiles_and_pinned_buffers_respect_the_hosts_memory(simulator, monkeypatch, tmp_path, way):
    image = random_image((150, 171), "uint8")
    expected = gf.median(image, backend="numpy")
    if way == "mapped":
        monkeypatch.setattr(tiling, "MAPPED_TILE_BYTES", 9000)
        np.save(tmp_path / "image.npy", image)
        image = np.load(tmp_path / "image.npy", "r")
    else:
        monkeypatch.setattr(_limits, "memory_bytes", lambda: 32 * 9000)
    function = (lambda image: gf.median(image)) if "any" in way else gf.median
    with simulator.counting() as launches, simulator.tracing() as calls:
        is_streamed = way.startswith("streamed")
        (result,) = (
            gf.stream([image], function) if is_streamed else [function(image, backend="cuda")]
        )
    assert_identical(result, expected)
    assert "cudaHostAlloc" not in calls
    assert len(launches) == 1 if "any" in way else len(launches) >= 3


def test_a_table_takes_back_what_the_pool_has_cached(simulator, cp, monkeypatch):
    memory, image = simulator._cuda.memory, cp.asarray(IMAGES[0])
    out = cp.empty_like(image)
    gc.collect()
    cp.empty(2**22, np.uint8)  # which the pool keeps
    monkeypatch.setattr(memory, "capacity", memory.capacity - memory.free_bytes(0))
    gf.correlate(image, np.tri(2) * 0.4321, out=out)
    monkeypatch.undo()
    assert abs(out.get().astype(int) - gf.correlate(IMAGES[0], np.tri(2) * 0.4321)).max() <= 1


def test_mmse_sums_an_image_in_many_blocks(simulator, cp):
    batch = random_image((2, 256, 259), "float32")
    with simulator.counting() as launches:
        result = gf.mmse(cp.asarray(batch)).get()
    sums = [work for work in launches if "sum" in work.kernel]
    assert max(sums, key=lambda work: work.dram_bytes).warps >= 8 * 32
    np.testing.assert_allclose(result, gf.mmse(batch, backend="numpy"), atol=2e-3)


def test_doctor_runs_the_kernels_that_real_images_get(cp):
    from machine_code import entry_points, planned_launches

    def sources(name, dtype, arguments, shape):
        function = lambda image: getattr(gf, name)(image, **arguments)  # noqa: E731
        return set(planned_launches(function, shape, dtype, 80))

    checked = set().union(*(sources(*check[:4]) for check in doctor.checks()))
    assert len({kernel for _, kernel in checked}) == entry_points()
    for name, entry in doctor.CATALOGUE.items():
        for shape in (8, 1920), (8, 1919):
            assert sources(name, "uint8", entry.example, shape) <= checked, (name, shape)
    assert sources("median", "uint8", {"channel_axis": -1}, (8, 1920, 3)) <= checked


def test_bench_tells_the_kernels_time_from_the_hosts(monkeypatch):
    """On a timeline of its own: a call takes the host 100 µs, and the device 15."""
    clock = types.SimpleNamespace(host=0.0, device=0.0)

    def queue(host_seconds, device_seconds):
        clock.host += host_seconds
        clock.device = max(clock.device, clock.host) + device_seconds

    class Event:
        done = property(lambda self: self.time <= clock.host)

        def record(self):
            queue(0, 0)
            self.time = clock.device

        def synchronize(self):
            clock.host = max(clock.host, self.time)

    ballast = types.SimpleNamespace(nbytes=0, memset_async=lambda *_: queue(5e-6, 50e-6))
    ballast.data = ballast
    cuda = types.SimpleNamespace(Event=Event, get_elapsed_time=lambda a, b: 1e3 * (b.time - a.time))
    timeline = types.SimpleNamespace(cuda=cuda, empty=lambda *_: ballast)
    monkeypatch.setattr(measuring, "time", types.SimpleNamespace(perf_counter=lambda: clock.host))
    times = measuring._apart_from_the_host(timeline, lambda: queue(100e-6, 15e-6))
    assert times == pytest.approx((15e-6, 100e-6))
