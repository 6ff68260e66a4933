"""These tests have a process of their own, since the model replaces the simulator's kernels."""

import os

import pytest

import gpumodel

DEVICE = gpumodel.install(os.environ.get("GPUMODEL_DEVICE", "A100"))


@pytest.fixture
def device():
    return DEVICE


@pytest.fixture
def cp():
    import cupy

    return cupy
