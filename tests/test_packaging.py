"""The package works outside the checkout: from a wheel, and from a git URL."""

import shutil
import subprocess
import zipfile

import pytest
from support import ROOT, run_python

PIP_OFFLINE = ("--quiet", "--no-deps", "--no-index", "--no-build-isolation")
SCRIPT = """
import sys; sys.path.insert(0, sys.argv[1])
import gpu; gpu.prepare()
import gpufilter as gf
assert gf.__file__.startswith(sys.argv[1])
assert gf.median([1, 9, 2], backend="cuda").tolist() == gf.median([1, 9, 2]).tolist() == [1, 2, 2]
"""


def test_the_wheel_holds_the_kernels_and_runs(cp, tmp_path):
    run_python("-m", "pip", "wheel", *PIP_OFFLINE, "-w", tmp_path, ROOT)
    (wheel,) = tmp_path.glob("*.whl")
    names = set(zipfile.ZipFile(wheel).namelist())
    assert names >= {f"gpufilter/_kernels/{path.name}" for path in ROOT.glob("kernels/*.cu*")}
    assert names >= {"gpufilter/py.typed", "gpufilter/_compare/report.html"}
    assert not [name for name in names if "cudasim" in name]
    run_python("-m", "pip", "install", *PIP_OFFLINE, "--target", tmp_path / "site", wheel)
    run_python("-c", SCRIPT, tmp_path / "site")


@pytest.mark.skipif(
    not shutil.which("git") or not (ROOT / ".git").exists(), reason="needs a git checkout"
)
def test_it_installs_from_a_git_url(cp, tmp_path):
    commit = subprocess.check_output(["git", "-C", ROOT, "rev-parse", "HEAD"], text=True).strip()
    run_python(
        "-m", "pip", "install", *PIP_OFFLINE, "--target", tmp_path, f"git+{ROOT.as_uri()}@{commit}"
    )
    run_python("-c", SCRIPT, tmp_path)
