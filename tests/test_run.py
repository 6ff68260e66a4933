"""`gpufilter run` on folders: layout, refusals, failures and resuming."""

import errno
import json
import os
import signal
import subprocess
import sys
import time

import numpy as np
import pytest
from PIL import Image
from support import ROOT, assert_identical, random_image

import gpufilter as gf
from gpufilter import _files
from gpufilter._cli import main
from gpufilter._filters.catalogue import CATALOGUE
from gpufilter._folders.steps import spelled

IMAGE = random_image((19, 35), "uint8")
NAMES = ["a.png", "sub/Ünï cödé [b].PNG", "sub/deep/c.TIFF"]


@pytest.fixture
def photos(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in NAMES:
        (path := tmp_path / "in" / name).parent.mkdir(parents=True, exist_ok=True)
        Image.fromarray(IMAGE).save(path)
    (tmp_path / "in/notes.txt").write_text("not an image")
    return tmp_path


def run(*options):
    return main(["run", "in", "-o", "out", "--backend", "numpy", *options])


def results(folder):
    return sorted(
        p.relative_to(folder).as_posix()
        for p in folder.rglob("*")
        if p.is_file() and p.suffix != ".jsonl"
    )


def test_a_folder_keeps_its_layout(photos, capsys, backend):
    assert run("-f", "median", "-f", "mean:size=3x4,mode=wrap", "--backend", backend) == 0
    assert results(photos / "out") == sorted(NAMES)
    for name in NAMES:
        assert_identical(
            np.asarray(Image.open(photos / "out" / name)),
            gf.mean(gf.median(IMAGE), (3, 4), mode="wrap"),
        )
    summary = capsys.readouterr().out
    assert all(
        part in summary
        for part in ("3 files", f"megapixels/s on the {backend} backend", "1 passed over")
    )


def test_every_filter_runs_and_is_listed(photos, capsys):
    assert main(["list"]) == 0
    listed = {line.split()[0] for line in capsys.readouterr().out.splitlines() if line}
    for name, entry in CATALOGUE.items():
        assert name in listed
        assert run("-f", spelled(name, entry.example), "--overwrite") == 0


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ([], "--filter"),
        (["-f", "medain"], "did you mean median"),
        (["-f", "median:sise=3"], "sise"),
        (["-f", "median:size=0"], "size must be at least 1"),
        (["-f", "median:size=big"], "size must be an integer"),
        (["-f", "bilateral"], "needs sigma_spatial and sigma_range"),
        (["-f", "correlate:weights=missing.npy"], "missing.npy"),
        (["-f", "median", "missing"], "missing"),
        (["-f", "median", "--backend", "tpu"], "tpu"),
        (["-f", "median", "-o", "in"], "never overwritten"),
        (["-f", "median", "-o", "in", "--overwrite"], "never overwritten"),
        (["-f", "median", "other"], "would both be written"),
    ],
)
def test_a_wrong_call_gets_one_line(photos, capsys, options, message):
    (photos / "other").mkdir()
    Image.fromarray(IMAGE).save(photos / "other/a.png")
    assert run(*options) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line
    assert not (photos / "out").exists()


def test_a_missing_extra_gets_one_line(monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "click", None)
    monkeypatch.delitem(sys.modules, "gpufilter._cli.commands", raising=False)
    assert main(["list"]) == 2
    assert "install the cli extra" in capsys.readouterr().err


def test_results_inside_the_input_folder_are_not_inputs(photos):
    assert run("-f", "median", "-o", "in/out") == run("-f", "median", "-o", "in/out") == 0
    assert results(photos / "in/out") == sorted(NAMES)


def test_a_corrupt_file_is_named_and_the_others_go_on(photos, capsys):
    (photos / "in/bad.jpg").write_bytes(b"\xff\xd8\xff junk")
    assert run("-f", "median") == 1
    assert "bad.jpg: failed" in capsys.readouterr().err
    assert results(photos / "out") == sorted(NAMES)


def test_only_the_same_filter_on_the_same_input_counts_as_done(photos, capsys):
    def summary(*options, status=0):
        assert run(*options) == status
        return "".join(capsys.readouterr())

    summary("-f", "median")
    assert "3 skipped" in summary("-f", "median:size=3")
    assert "--overwrite" in summary("-f", "mean", status=2)
    Image.fromarray(IMAGE[1:]).save(photos / "in/a.png")
    assert "1 file filtered" in summary("-f", "median")
    assert "3 files filtered" in summary("-f", "mean", "--overwrite")
    (photos / "out/a.png").write_bytes(b"edited since")
    assert "--overwrite" in summary("-f", "mean", status=2)


def test_the_journal_of_format_1_is_understood(photos, capsys):
    source, target = photos / "in/a.png", photos / "out/a.png"
    target.parent.mkdir()
    target.write_bytes(b"result")
    record = {
        "format": 1,
        "output": "a.png",
        "output_stamp": [6, target.stat().st_mtime_ns],
        "input": str(source),
        "input_stamp": [source.stat().st_size, source.stat().st_mtime_ns],
        "filters": "median(size=5)",
    }
    (photos / "out/.gpufilter.jsonl").write_text(json.dumps(record) + '\n{"format": 1, "outp')
    assert run("-f", "median:size=5") == run("-f", "median:size=5") == 0
    first, second = capsys.readouterr().out.splitlines()
    assert "1 skipped" in first and "3 skipped" in second


def test_a_full_disk_leaves_no_partial_image(photos, monkeypatch, capsys):
    def write_half(picture, file, format):
        file.write(b"half an image")
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(_files, "write", write_half)
    assert run("-f", "median") == 1
    assert "No space left" in capsys.readouterr().err
    assert results(photos / "out") == []


@pytest.mark.skipif(sys.platform == "win32", reason="needs signals")
@pytest.mark.parametrize("ending", [signal.SIGINT, getattr(signal, "SIGKILL", None)])
def test_an_interrupted_run_resumes(photos, capsys, ending):
    for number in range(30):
        Image.fromarray(random_image((600, 600), "uint8", number)).save(
            photos / f"in/{number}.png", compress_level=0
        )
    command = [
        sys.executable,
        "-m",
        "gpufilter",
        "run",
        "in",
        "-o",
        "out",
        "-f",
        "mean",
        "--backend",
        "numpy",
    ]
    restore_interrupt = lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)  # noqa: E731
    with subprocess.Popen(
        command,
        env=os.environ | {"PYTHONPATH": str(ROOT)},
        stderr=subprocess.PIPE,
        preexec_fn=restore_interrupt,
    ) as process:
        while process.poll() is None and not list(photos.glob("out/*.png")):
            time.sleep(0.002)
        process.send_signal(ending)
        assert b"Traceback" not in process.stderr.read()
    finished = [Image.open(path).load() for path in photos.glob("out/*.png")]
    assert 0 < len(finished) < 30
    assert run("-f", "mean") == 0
    assert f"{len(finished)} skipped" in capsys.readouterr().out
    assert len(results(photos / "out")) == 33
