"""Annuli, frames and grids, which the CPU takes by their rims, in nests or in stacks of runs."""

import contextlib
from unittest import mock

import definitions
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as hnp
from support import MODES, assert_identical, check, forget_launches, random_image
from test_slants import on_the_cpu

import gpufilter as gf
from gpufilter._backends.cpu.reductions import (
    by_nesting,
    by_rims,
    by_runs,
    footprints,
    nests,
    slants,
    stacks,
)


def annulus(outer, inner, ndim=2):
    return gf.disc(outer, ndim) & ~np.pad(gf.disc(inner, ndim), outer - inner)


def frame(side, thickness):
    return np.pad(np.zeros((side - 2 * thickness,) * 2, bool), thickness, constant_values=True)


def grid(count):
    return np.kron(np.ones((count, count)), [[1, 0], [0, 0]])[:-1, :-1].astype(bool)


def diamond(radius):
    return abs(np.indices((2 * radius + 1,) * 2) - radius).sum(axis=0) <= radius


@st.composite
def blocks(draw):
    """A few boxes, each laid over the others or cut out of them."""
    shape = draw(st.tuples(st.integers(1, 2), st.integers(2, 14), st.integers(2, 14)))
    footprint = np.ones(shape, bool)
    for _ in range(draw(st.integers(1, 4))):
        footprint[tuple(draw(st.slices(side)) for side in shape)] ^= True
    footprint[0, 0, 0], footprint[-1, -1, -1] = True, False
    return footprint


scattered = hnp.arrays(bool, hnp.array_shapes(min_dims=3, max_dims=3, max_side=7)).filter(np.any)


@contextlib.contextmanager
def going(way):
    def forced(job, formula, shape):
        if formula.picks:  # a search for empty windows
            return by_runs.way(job, formula, shape[-1])
        return way.way(job, formula, shape if way is by_rims else shape[-1])

    forget_launches()
    with mock.patch.object(footprints, "_cheapest_way", forced):
        yield
    forget_launches()


@given(blocks() | scattered)
def test_nests_hold_each_sample_once(footprint):
    counts = 0 * footprint
    with mock.patch.object(nests, "_MOST_CUTS", 99):
        found = nests.cut_into_nests(footprint)
    for nest in found:
        assert nest.taken.max() == len(nest.rows)
        for column, taken in zip(nest.columns, nest.taken, strict=True):
            np.add.at(counts, (nest.layers[:taken], nest.rows[:taken], column), 1)
    assert (counts == footprint).all()


@pytest.mark.parametrize(
    ("footprint", "count"),
    [(annulus(50, 33), 4), (frame(41, 9), 1), (grid(20), 1), (annulus(9, 5, 3), 4)],
)
def test_a_hollow_footprint_has_few_nests(footprint, count):
    assert len(nests.cut_into_nests(footprint.reshape(-1, *footprint.shape[-2:]))) <= count


def test_a_diagonal_is_not_cut_into_nests():
    assert nests.cut_into_nests(np.eye(40, dtype=bool)[None]) is None


def samples_under(cut, shape):
    """How often each counts."""
    counts = np.zeros(shape, int)

    def add(layer, rows_back, column, level):
        if level == 0:
            counts[layer, shape[1] - 1 - rows_back, column] += 1
            return
        for further_back, further_right, lower in cut.spans[level - 1]:
            assert min(further_back, further_right) >= 0
            add(layer, rows_back + further_back, column + further_right, lower)

    for piece in cut.pieces:
        add(*piece)
    return counts


@given(blocks() | scattered, st.sampled_from([(0, 1), (1, 0), (1, -1), (2, 1)]), st.booleans())
def test_stacks_cover_a_footprint(footprint, step, may_overlap):
    cut = slants.cut_along(footprint, step, may_overlap=may_overlap)
    for length in np.unique(cut.runs[:, 3]):
        cut = stacks.with_stack(cut, length, footprint.shape, may_overlap=may_overlap)
    counts = samples_under(cut, footprint.shape)
    assert ((counts > 0 if may_overlap else counts) == footprint).all()


@pytest.mark.parametrize(
    "shape", [lambda radius: frame(2 * radius + 1, radius // 2), grid, diamond]
)
@pytest.mark.parametrize("may_overlap", [False, True])
def test_straight_sides_cost_the_logarithm_of_their_length(shape, may_overlap):
    for radius in range(20, 101):
        cut = stacks.stacked_cut(shape(radius)[None], may_overlap=may_overlap)
        assert cut.cost <= 20 * radius.bit_length(), radius


@pytest.mark.parametrize(
    ("name", "dtype", "footprint", "way"),
    [
        ("mean", "uint8", annulus(20, 12), by_rims),
        ("variance", "uint16", gf.disc(12), by_rims),
        ("variance", "float32", annulus(20, 13), by_nesting),
        ("mean", "float32", frame(41, 10), by_runs),
        ("mean", "float32", grid(31), by_runs),
        ("maximum", "uint8", diamond(20), by_runs),
        ("mean", "float32", gf.disc(20), by_nesting),
    ],
)
def test_which_way_is_taken(run_by, name, dtype, footprint, way):
    check(run_by(way._emit), name, random_image((90, 30), dtype), footprint=footprint)


@pytest.mark.parametrize("footprint", [annulus(14, 9), frame(25, 6), grid(13), diamond(14)])
@pytest.mark.parametrize("name", ["mean", "variance", "minimum"])
def test_only_samples_under_the_footprint_spoil_a_result(run, name, footprint):
    image = random_image((50, 70), "float32")
    image[[3, 45, 20], [60, 5, 30]] = np.nan, np.inf, -np.inf
    check(run, name, image, footprint=footprint)


@pytest.mark.parametrize("way", [by_rims, by_nesting, by_runs])
@given(footprint=blocks(), mode=st.sampled_from([*MODES, "shrink"]))
def test_any_footprint_in_every_way(way, footprint, mode):
    image = random_image((3, 17, 12), "int16")
    with going(way), mock.patch.object(stacks, "_LEAST_PIECES", 2):
        check(on_the_cpu, "mean", image, footprint=footprint, mode=mode)


@pytest.mark.parametrize("way", [by_nesting, by_runs])
@pytest.mark.parametrize("footprint", [annulus(14, 9), frame(25, 6)])
def test_the_bits_depend_on_the_window_alone(way, footprint):
    image = random_image((50, 640), "float32")
    with going(way):
        whole, part = (gf.mean(own, footprint=footprint) for own in (image, image[3:, 11:].copy()))
    assert_identical(part[14:, 14:], whole[17:, 25:])


@pytest.mark.parametrize(
    ("name", "dtype"),
    [
        *(("mean", own) for own in ("uint8", "int8", "uint16", "int16", "uint32", "int32")),
        *(("variance", own) for own in ("uint8", "int8", "uint16", "int16")),
    ],
)
def test_the_greatest_changes_along_a_rim(name, dtype):
    """The rim is longer than one group of byte differences, and all of it changes at once."""
    info, footprint = np.iinfo(dtype), np.ones((3, 300), bool)
    footprint[1, 7] = False
    image = np.array([info.min, info.max], dtype)[np.arange(14) // 3 % 2, None].repeat(2, axis=1)
    with going(by_rims):
        check(on_the_cpu, name, image, footprint=footprint)
        check(on_the_cpu, name, image, footprint=footprint, nodata=info.min)


@pytest.mark.parametrize("name", ["mean", "variance"])
def test_rims_in_several_tiles_of_a_masked_colour_image(monkeypatch, name):
    monkeypatch.setattr(by_rims, "_RING_BYTES", 0)
    image, footprint = random_image((40, 600, 3), "uint8"), annulus(4, 2)
    valid = np.random.default_rng(0).random(image.shape) < np.linspace(-0.4, 1.2, 600)[:, None]
    arguments = {"valid": valid, "holes": "fill", "mode": "constant", "cval": 9}
    with going(by_rims):
        result = getattr(gf, name)(image, footprint=footprint, channel_axis=-1, **arguments)
    check(lambda *_, **__: result, name, image, footprint=footprint[..., None], **arguments)


@pytest.mark.parametrize("footprint", [gf.disc(128), annulus(90, 60)])
def test_a_variance_of_many_runs_in_float32(run, footprint):
    """An outlier may become the anchor of the sums, and the rest lie far from zero."""
    image = 3000 + np.random.default_rng(0).normal(size=(3, 70)).astype(np.float32)
    image[1, 5] = 0
    check(run, "variance", image, footprint=footprint, mode="wrap")


@pytest.mark.parametrize("count", [22, 23, 40])
def test_a_fine_grid_stays_in_float32_on_the_gpu(cp, count):
    """From 23 on, a patch has too many runs for one sum. Equal terms round alike."""
    from gpufilter._backends.cuda import reduction

    image, seen = np.full((4, 9), 1.9999, np.float32), []
    image[1, 2] = 77

    def noting(formula, *arguments, real=reduction.PassLaunch):
        seen.append(formula.accumulator)
        return real(formula, *arguments)

    forget_launches()
    with mock.patch.object(reduction, "PassLaunch", noting):
        result = gf.mean(cp.asarray(image), footprint=grid(count)).get()
    assert seen == [np.float32]
    expected = definitions.mean(image, footprint=grid(count)).astype(float)
    np.testing.assert_allclose(result, expected, rtol=1e-5)


def test_a_grid_of_many_runs_stays_accurate_in_float32():
    for value in np.float32([0.1, 1.9999, 3e38]):
        result = gf.mean(np.full((1, 3), value), footprint=grid(120), backend="cpu")
        np.testing.assert_allclose(result, value, rtol=1e-5)
