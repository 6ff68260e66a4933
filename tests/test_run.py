"""`gpufilter run` on folders: layout, refusals, failures and resuming."""

import errno
import json
import os
import re
import shutil
import signal
import subprocess
import sys
import time

import numpy as np
import pytest
import tifffile
from PIL import Image
from support import ROOT, assert_identical, random_image

import gpufilter as gf
from gpufilter import _files
from gpufilter._cli import main
from gpufilter._filters.catalogue import CATALOGUE
from gpufilter._folders.journal import locked
from gpufilter._folders.specs import parse, spelled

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
    assert capsys.readouterr().err.count("No space left") == 1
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


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        ("median:5", "median:size=5"),
        ("Median:5X5", "median:size=5x5"),
        ("gaussian:1.5,MODE=Wrap", "gaussian:sigma=1.5,mode=wrap"),
        ("alpha-trimmed-mean", "alpha_trimmed_mean"),
    ],
)
def test_filters_as_people_type_them(typed, meant):
    assert parse(typed) == parse(meant)


@pytest.mark.parametrize(("typed", "meant"), [("blur", "gaussian"), ("Erode", "minimum")])
def test_another_librarys_name_gets_a_suggestion(typed, meant):
    with pytest.raises(ValueError, match=f"did you mean {meant}"):
        parse(typed)


def test_no_description_is_cut_off(capsys):
    assert main(["--help"]) == 0
    assert "..." not in capsys.readouterr().out.partition("Commands")[2]


def test_a_dry_run_with_a_pattern_and_an_exclusion(photos, capsys):
    arguments = ["run", "in/**/*", "-o", "out", "-f", "mean", "--exclude", "deep", "--jobs", "1"]
    assert main([*arguments, "--dry-run"]) == 0
    assert "2 files would be filtered" in capsys.readouterr().out
    assert not (photos / "out").exists()
    assert main([*arguments, "--backend", "numpy"]) == 0
    assert results(photos / "out") == sorted(NAMES[:2])


def test_images_are_known_by_their_content(photos, capsys):
    Image.fromarray(IMAGE).save(photos / "in/IMG_0001", "PNG")
    (photos / "in/phone.heic").write_bytes(b"\0\0\0\x18ftypheic\0\0\0\0mif1heic")
    (photos / "in/a link").symlink_to("sub")
    assert run("-f", "median") == 0
    assert "phone.heic: passed over" in capsys.readouterr().err
    assert results(photos / "out") == sorted([*NAMES, "IMG_0001"])
    assert run("-f", "median", "in/phone.heic") == 1


def test_escape_codes_never_reach_the_terminal(photos, capsys):
    Image.fromarray(IMAGE).save(photos / "in/\x1b[31m.png")
    assert run("-f", "median", "-o", "in") == 2
    assert "\\x1b[31m" in (said := capsys.readouterr().err) and "\x1b" not in said


def test_a_second_run_on_a_folder_is_refused(photos, capsys):
    with locked(photos / "out"):
        assert run("-f", "median") == 2
    assert "another run" in capsys.readouterr().err
    assert run("-f", "median") == 0


def test_a_copied_folder_resumes(photos, capsys, monkeypatch, tmp_path_factory):
    assert run("-f", "median") == 0
    elsewhere = tmp_path_factory.mktemp("elsewhere") / "copy"
    monkeypatch.chdir(shutil.copytree(photos, elsewhere, copy_function=shutil.copyfile))
    assert run("-f", "median") == 0
    assert "3 skipped" in capsys.readouterr().out


def test_another_file_of_the_same_name_size_and_time_is_not_done(photos):
    for seed, day in enumerate(("monday", "tuesday")):
        (photos / day).mkdir()
        np.save(photos / day / "a.npy", random_image((9, 9), "uint8", seed))
        os.utime(photos / day / "a.npy", (1e9, 1e9))
    assert run("-f", "median", "monday") == 0
    assert run("-f", "median", "tuesday") == 2


def test_any_damaged_byte_of_the_journal_costs_one_file(photos, capsys):
    assert run("-f", "median") == 0
    shutil.copytree("out", "whole")
    text = (photos / "out/.gpufilter.jsonl").read_bytes()
    for place in range(0, text.index(b"\n"), 5):
        shutil.copytree("whole", "out", dirs_exist_ok=True)
        damaged = text[:place] + bytes([text[place] ^ 1]) + text[place + 1 :]
        (photos / "out/.gpufilter.jsonl").write_bytes(damaged)
        assert run("-f", "median") in (0, 1)
        assert re.search("[23] skipped", capsys.readouterr().out)


def test_a_result_is_durable_before_its_record_and_its_name(photos, monkeypatch):
    seen, fsync = [], os.fsync

    def watched(descriptor):
        has_record = (photos / "out/.gpufilter.jsonl").stat().st_size > 0
        seen.append((has_record, (photos / "out/a.png").exists()))
        fsync(descriptor)

    monkeypatch.setattr(os, "fsync", watched)
    assert run("-f", "median", "--exclude", "sub") == 0
    assert seen == [(False, False), (True, False), (True, True)]


def test_nodata_none_overrides_the_files_value(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "in").mkdir()
    tifffile.imwrite("in/a.tif", IMAGE, extratags=[(42113, "s", 0, "0", True)])  # GDAL_NODATA
    assert run("-f", "adaptive_median") != 0
    assert run("-f", "adaptive_median:nodata=none") == 0
    assert_identical(tifffile.imread("out/a.tif"), gf.adaptive_median(IMAGE, backend="numpy"))
