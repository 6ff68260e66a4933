"""The engine behind `inpaint_impulses`, against its equations in float64."""

import numpy as np
import pytest

from gpufilter import _backends
from gpufilter._procedures.engines import Engines
from gpufilter._work import Job, Window

TENSION, STEP, MOMENTUM = 0.7, 0.85, 0.68
REAL = np.dtype(np.float32)
PADDING = {"reflect": "symmetric", "mirror": "reflect", "nearest": "edge", "wrap": "wrap"}


def both_neighbours(values, line, modes):
    for axis, mode in enumerate(modes, 1):
        values = np.pad(values, [(int(i == axis),) * 2 for i in range(4)], PADDING[mode])
    return sum(np.roll(values, way * np.array(line), (1, 2)) for way in (1, -1))[:, 1:-1, 1:-1]


def defined(count, estimate, a, c, is_free, modes):
    lines = {(0, 1): a - abs(c), (1, 0): 2 - a - abs(c), (1, 1): c.clip(0), (1, -1): (-c).clip(0)}
    total = sum(lines.values())
    stiffness = 4 * (total**2 + TENSION) + 2 * sum(w**2 for w in lines.values())
    current = previous = estimate.astype(float)
    for _ in range(count):
        bend = sum(w * (both_neighbours(current, k, modes) - 2 * current) for k, w in lines.items())
        slope = sum(both_neighbours(w * bend, k, modes) for k, w in lines.items())
        slope -= (2 * total + TENSION) * bend
        change = MOMENTUM * (current - previous) - STEP * slope / stiffness
        previous, current = current, current + is_free * change
    return current


def engines_of(backend, modes):
    job = Job(None, Window.centred((3, 3)), modes, REAL, REAL, bytes(4), None)
    return Engines(_backends.load(backend), job)


def check(backend, shape, modes, count, free_columns=slice(None)):
    engines = engines_of(backend, modes)
    draws = np.random.default_rng(0).random((4, *shape, 1), REAL)
    is_free = np.zeros_like(draws[3])
    is_free[:, :, free_columns] = draws[3, :, :, free_columns] < 0.8
    given = 255 * draws[0], 0.6 + 0.8 * draws[1], draws[2] - 0.5, is_free
    estimate, a, c, is_free = map(engines.xp.asarray, given)
    result = engines.relax(count, (TENSION, STEP, MOMENTUM), estimate, (a, c), is_free)
    result = result.get() if backend == "cuda" else result
    np.testing.assert_allclose(result, defined(count, *given, modes), rtol=0, atol=1e-3)


@pytest.mark.parametrize("shape", [(1, 1, 1), (1, 1, 5), (2, 2, 1), (1, 3, 2), (2, 37, 35)])
@pytest.mark.parametrize(
    "modes", [("reflect", "wrap"), ("mirror", "mirror"), ("wrap", "nearest")], ids="-".join
)
def test_relaxation_follows_its_equations(backend, shape, modes):
    check(backend, shape, modes, 14)


@pytest.mark.parametrize("count", [1, 14])
@pytest.mark.parametrize("mode", PADDING)
@pytest.mark.parametrize("shape", [(1, 1030, 19), (1, 9, 1030), (1, 130, 513)])
def test_the_cpus_tiles_leave_no_seam(shape, mode, count):
    check("cpu", shape, (mode, mode), count)


@pytest.mark.parametrize("mode", PADDING)
@pytest.mark.parametrize("shape", [(1, 141, 45), (1, 53, 98), (1, 54, 44)])
def test_the_gpus_tiles_leave_no_seam(cp, shape, mode):
    check("cuda", shape, (mode, mode), 7)


def test_tiles_without_a_free_pixel_keep_their_estimate(backend):
    check(backend, (1, 5, 150), ("reflect", "reflect"), 7, free_columns=slice(40, 47))
