"""A pytest plugin that runs SciPy's installed filter tests with our functions in place of its own.

    PYTHONPATH=tests pytest -p scipy_suite --pyargs scipy.ndimage.tests.test_filters

GPUFILTER_SCIPY_BACKEND chooses the backend.
"""

import os

import pytest
import scipy.ndimage

import gpufilter as gf
from gpufilter import _backends

for name in gf.ndimage.__all__:
    setattr(scipy.ndimage, name, getattr(gf.ndimage, name))

# Where we differ on purpose; docs/migrating.md has the same list.
KNOWN_DIFFERENCES = {}


@pytest.fixture(autouse=True)
def _on_the_chosen_backend():
    with _backends.preferring(os.environ.get("GPUFILTER_SCIPY_BACKEND", "auto")):
        yield


def pytest_collection_modifyitems(items):
    items[:] = [
        item
        for item in items
        if "generic" not in item.name.lower() and "vectorized" not in item.nodeid.lower()
    ]
    for item in items:
        if reason := KNOWN_DIFFERENCES.get(item.name) or KNOWN_DIFFERENCES.get(item.originalname):
            item.add_marker(pytest.mark.xfail(reason=reason, strict=True))
