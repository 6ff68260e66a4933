"""What an editor shows of the public functions: whole docstrings, and types that mean something."""

import doctest
import inspect
import re

import numpy as np
import pytest
from numpydoc.docscrape import NumpyDocString
from support import ROOT, run_python

import gpufilter as gf
from gpufilter._filters.catalogue import CATALOGUE

FUNCTIONS = {
    f"{module.__name__}.{name}": getattr(module, name)
    for module, names in [
        (gf, gf.__all__),
        (gf.noise, gf.noise.__all__),
        (gf.metrics, gf.metrics.__all__),
        (gf.ndimage, gf.ndimage._OWN),
    ]
    for name in names
    if inspect.isfunction(getattr(module, name))
}


@pytest.mark.parametrize("name", FUNCTIONS)
def test_each_argument_and_the_result_are_documented(name):
    signature = inspect.signature(FUNCTIONS[name])
    sections = NumpyDocString(inspect.getdoc(FUNCTIONS[name]))
    entries = sections["Parameters"] + sections["Other Parameters"]
    documented = [own.strip("* ") for entry in entries for own in entry.name.split(",")]
    assert sorted(documented) == sorted(signature.parameters)
    assert all(entry.type and entry.desc for entry in entries)
    assert sections["Returns"] or signature.return_annotation == "None"


@pytest.mark.parametrize("name", CATALOGUE)
def test_a_filters_docstring_is_whole(name):
    text = inspect.getdoc(getattr(gf, name))
    sections = NumpyDocString(text)
    assert all(sections[title] for title in ("Extended Summary", "See Also", "Notes"))
    for names, _ in sections["See Also"]:
        assert all({own, f"gpufilter.{own}"} & FUNCTIONS.keys() for own, _ in names)
    assert doctest.DocTestParser().get_examples(text)[-1].want.startswith("array([[")


@pytest.mark.parametrize("name", CATALOGUE)
def test_a_filter_says_whether_it_takes_nodata(name):
    entry = CATALOGUE[name]
    try:
        entry.function(np.ones((5, 6), np.uint8), nodata=0, backend="numpy", **entry.example)
        takes_it = True
    except (TypeError, ValueError):
        takes_it = False
    assert takes_it == entry.takes_nodata == ("nodata : float" in entry.function.__doc__)


def test_a_docstrings_example_runs_for_the_other_names():
    for value in gf.Chain, gf.disc:
        test = doctest.DocTestParser().get_doctest(value.__doc__, {"gf": gf}, "", None, 0)
        outcome = doctest.DocTestRunner().run(test)
        assert outcome.attempted and not outcome.failed


def test_mypy_knows_the_choices_and_the_kind_of_array(tmp_path):
    (program := tmp_path / "program.py").write_text("""\
import gpufilter as gf
class Tensor:
    shape = (2, 3)
    dtype = "float32"
same: Tensor = gf.median(Tensor(), mode="wrap", backend="cpu")
other: str = gf.median(Tensor())
gf.median(Tensor(), mode="edge")
gf.mean(Tensor(), backend="gpu")
""")
    options = "--follow-imports=silent", "--config-file", ROOT / "pyproject.toml"
    done = run_python("-m", "mypy", *options, program, check=False, MYPYPATH=str(ROOT))
    assert set(re.findall(r"program.py:(\d+): error", done.stdout)) == {"6", "7", "8"}, done.stdout
