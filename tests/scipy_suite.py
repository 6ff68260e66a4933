"""A pytest plugin that runs SciPy's or scikit-image's tests with our filters in SciPy's place.

    PYTHONPATH=tests pytest -c /dev/null -p no:zarr -p scipy_suite \
        --pyargs scipy.ndimage.tests.test_filters scipy.ndimage.tests.test_morphology

`-c` keeps out our strict settings, which refuse SciPy's markers.
GPUFILTER_SCIPY_BACKEND chooses the backend.
"""

import os

import pytest
import scipy.ndimage
from scipy._lib._array_api import xp_capabilities_table

import gpufilter as gf
from gpufilter import _backends

for name in gf.ndimage._OWN:
    ours, theirs = getattr(gf.ndimage, name), getattr(scipy.ndimage, name)
    xp_capabilities_table[ours] = xp_capabilities_table[theirs]  # the tests look each function up
    gf.ndimage._delegation.delegate(name)  # finds SciPy's own, for the cases that we hand to it
    setattr(scipy.ndimage, name, ours)

# Where we differ on purpose; docs/migrating.md has the same list.
KNOWN_DIFFERENCES = {
    "test_gaussian_filter_float16": "SciPy refuses float16, and we filter it",
    "test_multiple_modes_sequentially": "it wants a mean's axes to round one after the other",
}

# On the class, so that it holds in the threads that some tests start.
_backends._Preference.name = os.environ.get("GPUFILTER_SCIPY_BACKEND", "auto")


def pytest_collection_modifyitems(items):
    items[:] = [
        item
        for item in items
        if "generic" not in item.name.lower() and "vectorized" not in item.nodeid.lower()
    ]
    for item in items:
        if reason := KNOWN_DIFFERENCES.get(item.name) or KNOWN_DIFFERENCES.get(item.originalname):
            item.add_marker(pytest.mark.xfail(reason=reason, strict=True))
