"""From emitters to machine code: for other processors, beside Numba, and through the disk cache."""

import os
import re
import shutil
import stat
import struct
from concurrent.futures import ThreadPoolExecutor
from unittest import mock

import llvmlite.binding as llvm
import numpy as np
import pytest
from support import ROOT, cpu_tier, forget_launches, run_python

import gpufilter as gf
from gpufilter._backends.cpu import row_filters
from gpufilter._backends.cpu.compiling import disk_cache, kernels, machine_code
from gpufilter._backends.cpu.compiling.processors import Processor

posix_only = pytest.mark.skipif(os.name != "posix", reason="needs POSIX permissions")

OTHER_PROCESSORS = [
    Processor("x86_64-pc-windows-msvc-elf", "x86-64", ""),  # MCJIT loads ELF on Windows
    Processor("x86_64-pc-windows-msvc-elf", "skylake-avx512", "+avx2,+fma,+avx512bw"),
    Processor("arm64-apple-darwin23.0.0", "apple-m1", ""),
    Processor("aarch64-unknown-linux-gnu", "generic", "+neon"),
]
C_LIBRARY = {
    "calloc",
    "free",
    "memcpy",
    "memset",
    "bzero",
    "fmaf",
    "rint",
    "rintf",
    "trunc",
    "truncf",
}
WINDOWS_C_LIBRARY = {"__chkstk", "_fltused"}


def run_every_family():
    for dtype in np.uint8, np.float32:
        image = np.ones((5, 6), dtype)
        gf.mean(image, 19), gf.gaussian(image, 0.5), gf.median(image), gf.median(image, 35)
    gf.mean(np.ones((3, 3, 3), np.int64), axes=(0, 1, 2))
    gf.contraharmonic_mean(image, dtype=np.uint16), gf.ndimage.uniform_filter(image.astype("i2"))
    gf.alpha_trimmed_mean(image, footprint=np.tri(3), nodata=0)
    for bands in 3, 5:
        gf.bilateral(np.ones((4, 4, bands)), sigma_spatial=1, sigma_range=1, channel_axis=-1)
    gf.integral_image(np.ones((3, 3, 3)), axes=(0, 1, 2))
    gf.directional_impulse(image), gf.rotating_mask_mean(image)
    gf.std(image, footprint=np.eye(9)), gf.correlate(image, np.tri(9))
    gf.gaussian(np.ones((65, 65), np.float32), 30)
    for dtype in np.uint8, np.float32:
        gf.correlate(np.ones((300, 300), dtype), np.tri(41) / 861)
    gf.correlate(np.pad(np.full((1, 1), 1e30), 150, constant_values=1), np.tri(41))  # in tiers
    # Whole weights, and so many that a transform beats even the widest vectors.
    gf.ndimage.correlate(np.ones((300, 300), np.int64), np.tri(63))
    for dtype in np.int64, np.uint8:
        gf.majority(np.arange(900).reshape(30, 30).astype(dtype), 31)
    gf.alpha_trimmed_mean(image.astype("i2"), 35, trim=500)
    for dtype in np.uint8, np.float32:
        gf.mean(np.ones((640, 30), dtype), footprint=gf.disc(40))
    gf.alpha_trimmed_mean(image, 9), gf.median(image, (1, 9))
    for footprint in gf.disc(9), np.tri(35):
        gf.alpha_trimmed_mean(np.ones((64, 64), np.float32), footprint=footprint, trim=20)
    gf.alpha_trimmed_mean(np.ones((1024, 1024), np.uint8), footprint=gf.disc(3), trim=10, nodata=0)
    gf.alpha_trimmed_mean(np.ones((256, 256), np.uint8), footprint=gf.disc(20), trim=400, nodata=0)
    gf.non_local_means(image, h=1), gf.majority(image > 0), gf.median(image, mode="shrink")
    colour = np.ones((256, 256, 3), ">f4")
    gf.mean(colour[..., ::-1], channel_axis=-1), gf.mean(colour[..., 0].copy().T)


@pytest.fixture(scope="module")
def designs():
    forget_launches(kernels_too=True)
    for tier in "general", "special":
        with cpu_tier(tier):
            run_every_family()
    found = list(kernels._in_memory)
    with cpu_tier("general"):
        gf.inpaint_impulses(np.ones((5, 6), np.uint8))
        rows, lines = np.zeros((4, 128), np.uint8), np.zeros((4, 129), np.uint8)
        row_filters.paeth(rows.view(np.uint16), lines[:3], 4)
        row_filters.unfilter(lines.ravel(), rows[:3], 4)
        row_filters.accumulate(rows, np.empty((4, 32, 4), np.uint8))
    found += [
        own for own in kernels._in_memory if re.search("relax|row_filters", own.emitter.__module__)
    ]
    return found


def test_every_family_is_among_the_designs(designs):
    sources = (path.read_text("utf-8") for path in ROOT.glob("gpufilter/_backends/cpu/**/*.py"))
    emitters = sum(len(re.findall(r"^def _?emit\w*\(", text, re.MULTILINE)) for text in sources)
    assert len({design.emitter for design in designs}) == emitters


@pytest.mark.parametrize("processor", OTHER_PROCESSORS, ids=lambda p: f"{p.triple}-{p.name}")
@pytest.mark.slow
def test_kernels_for_other_systems_need_only_the_c_library(designs, processor):
    llvm.initialize_all_targets(), llvm.initialize_all_asmprinters()
    needed = set()
    for design in designs:
        needed |= undefined_symbols(machine_code.object_file(design.text(processor), processor))
    allowed = C_LIBRARY | (WINDOWS_C_LIBRARY if "windows" in processor.triple else set())
    assert {"calloc", "free"} <= needed <= allowed


def undefined_symbols(file):
    """Of a 64-bit object file, ELF or Mach-O."""

    def name_at(offset):
        return file[offset : file.index(0, offset)].decode()

    if file.startswith(b"\x7fELF"):
        (start,), (count,) = struct.unpack_from("<Q", file, 40), struct.unpack_from("<H", file, 60)
        sections = [*struct.iter_unpack("<4xI16xQQI20x", file[start : start + 64 * count])]
        _, offset, size, link = next(section for section in sections if section[0] == 2)
        symbols = struct.iter_unpack("<I2xH16x", file[offset : offset + size])
        return {name_at(sections[link][1] + at) for at, section in symbols if at and not section}
    command = 32
    while struct.unpack_from("<I", file, command) != (2,):
        command += struct.unpack_from("<I", file, command + 4)[0]
    offset, count, names = struct.unpack_from("<III", file, command + 8)
    symbols = struct.iter_unpack("<IB11x", file[offset : offset + 16 * count])
    return {name_at(names + at)[1:] for at, kind in symbols if kind == 1}


CHECKED_CALLS = """
import numpy as np, gpufilter as gf
image = np.random.default_rng(0).integers(0, 256, (40, 90), np.uint8)
def check(*functions):
    for function in functions:
        assert (function(image, 5, backend="cpu") == function(image, 5, backend="numpy")).all()
"""


@pytest.mark.parametrize("order", ["numba(); check(gf.mean)", "check(gf.mean); numba()"])
def test_it_works_beside_numba(order, tmp_path):
    script = f"""{CHECKED_CALLS}
from concurrent.futures import ThreadPoolExecutor
def numba():
    import numba
    assert numba.njit(lambda x: x.sum())(image) == image.sum()
{order}
with ThreadPoolExecutor(2) as pool:
    for done in pool.submit(numba), pool.submit(check, gf.median, gf.minimum):
        done.result()
"""
    run_python("-c", script, GPUFILTER_CACHE_DIR=str(tmp_path))


def test_numba_is_not_needed():
    run_python("-c", f"import sys; sys.modules['numba'] = None{CHECKED_CALLS}check(gf.mean)")


@pytest.fixture
def cache(monkeypatch, tmp_path):
    monkeypatch.setenv("GPUFILTER_CACHE_DIR", str(tmp_path))
    return disk_cache.folder()


def compiles_in_a_new_process():
    forget_launches(kernels_too=True)
    spy = mock.Mock(wraps=machine_code.object_file)
    with mock.patch.object(machine_code, "object_file", spy), cpu_tier("general"):
        assert gf.minimum([1, 9, 2, 7], backend="cpu").tolist() == [1, 1, 2, 2]
    return spy.call_count


def test_a_second_process_compiles_nothing(cache):
    run_python("-c", f"{CHECKED_CALLS}check(gf.median)")
    crippled = "from gpufilter._backends.cpu.compiling import machine_code as m; m.object_file = 0"
    run_python("-c", f"{CHECKED_CALLS}{crippled}; check(gf.median)")


@pytest.mark.parametrize(
    "damage",
    [lambda b: b"", lambda b: b[:-9], lambda b: b + b"\0", lambda b: b[:99] + b"\xcc" + b[100:]],
)
def test_a_damaged_entry_is_compiled_again(cache, damage):
    assert [compiles_in_a_new_process(), compiles_in_a_new_process()] == [1, 0]
    (entry,) = cache.iterdir()
    entry.write_bytes(damage(entry.read_bytes()))
    assert [compiles_in_a_new_process(), compiles_in_a_new_process()] == [1, 0]


def test_an_entry_cannot_stand_in_for_another(cache):
    disk_cache.write("a", b"code")
    (cache / "a").rename(cache / "b")
    assert disk_cache.read("b") is None


@posix_only
def test_only_what_is_private_is_executed(cache, monkeypatch):
    disk_cache.write("a", b"code")
    assert [stat.S_IMODE(path.stat().st_mode) for path in (cache, cache / "a")] == [0o700, 0o600]
    for path, mode in (cache, 0o700), (cache / "a", 0o600):
        path.chmod(mode | 0o020)
        assert disk_cache.read("a") is None
        path.chmod(mode)
        assert disk_cache.read("a") == b"code"
    monkeypatch.setattr(disk_cache, "_USER", os.geteuid() + 1)
    cache.rename(planted := disk_cache.folder())
    disk_cache.write("b", b"code")
    assert disk_cache.read("a") is None and os.listdir(planted) == ["a"]


def test_the_cache_keeps_what_was_used_last_within_its_size(cache, monkeypatch):
    monkeypatch.setattr(disk_cache, "MOST_BYTES", 35_000)
    for age, key in enumerate("abc"):
        disk_cache.write(key, bytes(10_000))
        os.utime(cache / key, (age, age))
    disk_cache.read("a")
    disk_cache.write("d", bytes(10_000))
    assert sorted(os.listdir(cache)) == ["a", "c", "d"]


def test_the_variables_name_the_folder(monkeypatch):
    for name in "GPUFILTER_CACHE_DIR", "NUMBA_CACHE_DIR":
        monkeypatch.delenv(name, raising=False)
    assert "gpufilter" in disk_cache.folder().parent.parts
    for name in "NUMBA_CACHE_DIR", "GPUFILTER_CACHE_DIR":
        monkeypatch.setenv(name, name)
        assert disk_cache.folder().parent.name == name


def test_processes_can_fill_one_cache_at_once(cache):
    script = f"{CHECKED_CALLS}check(gf.mean, gf.median)"
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda _: run_python("-c", script), range(4)))
    assert [disk_cache.read(name) is not None for name in os.listdir(cache)] == [True, True]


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
from gpufilter._backends.cpu import row_filters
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
        GPUFILTER_CACHE_DIR="",
        NUMBA_CACHE_DIR="",
        CUPY_CACHE_DIR=str(blocked / "cupy"),
    )
