"""`gpufilter demo`, `doctor`, `compare` and `bench`."""

import csv
import json
import sys
import types

import numpy as np
import pytest
from PIL import Image
from support import smooth_image

import gpufilter as gf
from gpufilter import _backends, _hardware
from gpufilter._bench import contenders, measuring
from gpufilter._bench.cases import Case
from gpufilter._cli import compare, doctor, main
from gpufilter._filters.catalogue import CATALOGUE
from gpufilter._plan import repeats
from gpufilter._recent import Recent


def test_demo(tmp_path, capsys):
    assert main(["demo", "-o", str(tmp_path), "--backend", "cpu"]) == 0
    assert "megapixels/s" in capsys.readouterr().out
    before, after = (
        np.asarray(Image.open(tmp_path / f"{name}.png")) for name in ("before", "after")
    )
    assert before.shape == (2160, 3840, 3)
    assert (after == gf.median(before, 5, channel_axis=-1)).all()


@pytest.mark.slow
def test_doctor_checks_every_backend(capsys):
    assert main(["doctor"]) == 0
    lines = capsys.readouterr().out.splitlines()
    assert sum("agree with NumPy" in line for line in lines) == 2 + len(gf.devices())


def test_doctor_reports_a_mismatch_and_a_missing_backend(monkeypatch, capsys):
    attempt = _backends._attempt
    monkeypatch.setattr(
        _backends, "_attempt", lambda name: "no driver" if name == "cuda" else attempt(name)
    )
    monkeypatch.setattr(doctor, "CATALOGUE", {name: CATALOGUE[name] for name in ("median", "mean")})
    monkeypatch.setattr(doctor, "_FURTHER", [])
    broken = lambda *_: lambda source, result: result.fill(0)  # noqa: E731
    monkeypatch.setattr(_backends.load("cpu"), "prepare_selection", broken)
    monkeypatch.setattr(repeats, "_routines", Recent(9))
    assert main(["doctor"]) == 1
    output = capsys.readouterr().out
    assert "cuda: no driver" in output and "MISMATCH in median" in output and "2 of 4" in output


def test_nvml_devices_are_matched_by_address(simulator, monkeypatch):
    """NVML lists a GPU that CUDA does not see, and then CUDA's device 1."""
    nvml = pytest.importorskip("pynvml")

    def unsupported(*arguments):
        raise nvml.NVMLError(nvml.NVML_ERROR_NOT_SUPPORTED)

    answers = {
        name: unsupported
        for name in dir(nvml)
        if name.startswith(("nvmlDeviceGet", "nvmlSystemGet"))
    } | {
        "nvmlInit": lambda: None,
        "nvmlShutdown": lambda: None,
        "nvmlDeviceGetCount": lambda: 2,
        "nvmlDeviceGetHandleByIndex": lambda index: index,
        "nvmlDeviceGetPciInfo": lambda handle: types.SimpleNamespace(
            busId=["00000000:AF:00.0", "00000000:01:00.0"][handle]
        ),
        "nvmlDeviceGetPowerUsage": lambda handle: 1000 * (70 + handle),
    }
    for name, answer in answers.items():
        monkeypatch.setattr(nvml, name, answer)
    assert {gpu["id"]: gpu.get("power_w") for gpu in _hardware.gpus()[0]} == {
        0: None,
        1: 71,
        None: 70,
    }


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no such file names")
@pytest.mark.slow
def test_compare(tmp_path, capsys):
    path = tmp_path / "=<b>[red]$x$.png"
    clean = smooth_image()
    folder = tmp_path / "report"
    Image.fromarray(clean).save(path)
    assert (
        main(
            [
                "compare",
                str(path),
                "-o",
                str(folder),
                "--sizes",
                "3",
                "--sweep",
                "--backend",
                "numpy",
            ]
        )
        == 0
    )
    assert "Edge IoU" in capsys.readouterr().out
    rows = list(csv.DictReader((folder / "results.csv").read_text("utf-8").splitlines()))
    assert {row["filter"] for row in rows} >= {
        name for name, entry in CATALOGUE.items() if entry.smooths
    } | {"cv2.medianBlur"}
    assert {row["image"] for row in rows} == {"'" + path.name}
    assert rows[0]["filter"] == "inpaint_impulses"
    for row in rows:
        assert gf.metrics.mse(clean, np.asarray(Image.open(folder / row["file"]))) == pytest.approx(
            float(row["mse"]), abs=1e-4
        )
    page = (folder / "report.html").read_text("utf-8")
    assert "=&lt;b&gt;[red]" in page and path.name not in page
    assert page.count("src=") == page.count('src="data:') and "http:" not in page
    assert all(Image.open(folder / name).width > 500 for name in ("sweep.png", "grid_gaussian.png"))
    assert main(["compare", str(folder / "sweep.png"), "-o", str(folder)]) == 2


def test_bench_never_shows_a_simulated_time(simulator, tmp_path, capsys):
    options = [
        "--quick",
        "--filters",
        "median,mean",
        "--windows",
        "3",
        "--dtypes",
        "uint8",
        "--sizes",
        "19x35",
        "--batches",
        "2",
    ]
    assert main(["bench", "-o", str(tmp_path), *options]) == 0
    record = json.loads((tmp_path / "results.json").read_text())
    assert (record["format"], record["gpus"][0]["name"]) == (1, "Simulated GPU")
    assert not any(result["problem"] for result in record["results"])
    timed = {result["contender"]: result["seconds"] is not None for result in record["results"]}
    assert (
        timed.items()
        >= {
            "gpufilter cuda": False,
            "cupyx": False,
            "gpufilter cpu": True,
            "OpenCV": True,
            "SciPy": True,
        }.items()
    )
    served = [result["algorithms"] for result in record["results"] if result["algorithms"]]
    assert served == [
        ["select_network, 32×64 by 128 threads"],
        ["reduce_tile, 8×120 by 32 threads"],
    ]
    printed = capsys.readouterr().out
    assert "not measured" in printed and "select_network" in printed
    assert Image.open(tmp_path / "throughput.png").width > 500


def test_bench_does_not_time_a_wrong_result():
    cheat = contenders.Contender("cheat", False, lambda case: lambda images, out: images)
    (result,) = measuring.measure(Case("median", 3, "uint8", (40, 40)), [cheat])
    assert result.seconds is None and "disagrees" in result.problem


def test_missing_peers_are_named_where_they_could_run():
    def named(*present):
        return [text.split()[0] for text in contenders.worth_installing(list(present))]

    assert named(contenders.Contender("SciPy", False, None)) == ["OpenCV", "DIPlib"]
    assert named(contenders.Contender("gpufilter cuda", True, None))[0] == "cuCIM"


def test_compare_turns_a_photograph_upright(tmp_path):
    image, exif = smooth_image(), Image.Exif()
    exif[274] = 6
    Image.fromarray(image).save(tmp_path / "a.png", exif=exif)
    np.testing.assert_array_equal(compare._load(tmp_path / "a.png")[0], np.rot90(image, -1))
