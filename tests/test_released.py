"""What was released keeps working: its names, arguments and flags, and what users stored."""

import json
import os
import pickle

import numpy as np
import pytest
import released
from support import ROOT, assert_identical, random_image

import gpufilter as gf
from gpufilter._cli import main

RELEASED = json.loads((ROOT / "tests/released.json").read_text("utf-8"))
TODAY = released.interface()

PICKLED_CHAIN = (
    b"ccopy_reg\n_reconstructor\np0\n(cgpufilter\nChain\np1\nc__builtin__\nobject\np2\nNtp3\nRp4\n"
    b"(dp5\nVfilters\np6\n(cfunctools\npartial\np7\n(cgpufilter\nmedian\np8\ntp9\nRp10\n(g8\n(t(dp11"
    b"\nVsize\np12\nI3\nsNtp13\nbcgpufilter\nmean\np14\ntp15\nsb."
)
JOURNAL_LINE = (
    '{"format": 1, "output": "sub/a.npy", "output_stamp": [248, 1797823399000000000], "input": %s, '
    '"input_stamp": [248, 1797823395000000000], '
    '"filters": "median(size=5) gaussian(mode=wrap, sigma=1.5)"}\n'
)


@pytest.mark.parametrize("name", RELEASED)
def test_a_released_name_takes_all_that_it_took(name):
    then, now = RELEASED[name], TODAY[name]
    positional = [parameter for parameter in then if parameter.startswith("POSITIONAL")]
    assert now[: len(positional)] == positional
    assert set(then) <= set(now)
    assert [new for new in set(now) - set(then) if "=" not in new and "FLAG" not in new] == []


def test_a_released_pickle_loads():
    image = random_image((6, 7), "uint8")
    assert_identical(pickle.loads(PICKLED_CHAIN)(image), gf.mean(gf.median(image, 3)))


def test_an_output_folder_of_format_1_resumes(tmp_path, capsys):
    source, target = tmp_path.resolve() / "in/sub/a.npy", tmp_path / "out/sub/a.npy"
    for path, seconds in (source, 1797823395), (target, 1797823399):
        path.parent.mkdir(parents=True)
        np.save(path, np.ones((3, 5)))
        os.utime(path, (seconds, seconds))
    np.save(source.with_name("b.npy"), np.ones((3, 5)))
    (tmp_path / "out/.gpufilter.jsonl").write_text(JOURNAL_LINE % json.dumps(str(source)))
    steps = "-f", "median:size=5", "-f", "gaussian:sigma=1.5,mode=wrap", "--backend", "numpy"
    assert main(["run", str(tmp_path / "in"), "-o", str(tmp_path / "out"), *steps]) == 0
    summary = capsys.readouterr().out
    assert "1 file filtered" in summary and "1 skipped" in summary
    assert target.stat().st_mtime == 1797823399
