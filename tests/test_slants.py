"""The CPU's reductions under footprints whose runs lie along any step, such as slanted lines."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as hnp
from support import MODES, check, forget_launches, random_image

import gpufilter as gf
from gpufilter._backends.cpu.reductions import by_nesting, by_rims, by_runs, slants

footprints = hnp.arrays(bool, hnp.array_shapes(min_dims=3, max_dims=3, min_side=2, max_side=9))
steps = st.tuples(st.integers(0, 3), st.integers(-3, 3)).filter(lambda step: step > (0, 0))


def line(down, right):
    footprint = np.zeros((down + 1, abs(right) + 1), bool)
    count = max(footprint.shape)
    footprint[
        tuple(np.linspace(0, side - 1, count).round().astype(int) for side in footprint.shape)
    ] = True
    return footprint[:, :: -1 if right < 0 else 1]


def dilated(count, spacing):
    return np.kron(np.ones(count), np.eye(spacing)[0]).astype(bool)[None]


def on_the_cpu(name, image, **arguments):
    return getattr(gf, name)(image, backend="cpu", **arguments)


@given(footprints, steps, st.booleans())
def test_pieces_cover_a_footprint(footprint, step, may_overlap):
    footprint = ~footprint  # the simplest examples then have long runs
    cut, counts = slants.cut_along(footprint, step, may_overlap=may_overlap), 0 * footprint
    for layer, rows_back, leftmost, level in cut.pieces:
        rows, columns = np.outer(step, np.arange(2**level))
        rows += footprint.shape[1] - 1 - rows_back - rows.max()
        counts[layer, rows, columns - columns.min() + leftmost] += 1
    assert ((counts > 0 if may_overlap else counts) == footprint).all()


@pytest.mark.parametrize(
    ("footprint", "step"),
    [
        (line(40, 40), (1, 1)),
        (line(40, -40), (1, -1)),
        (line(90, 30), (3, 1)),
        (line(8, 8), (0, 1)),
        (gf.disc(20) & ~np.pad(gf.disc(10), 10), (0, 1)),
    ],
)
def test_which_direction_is_taken(footprint, step):
    down, right = slants.likely_cuts(footprint[None], may_overlap=True)[0].step
    assert down * step[1] == right * step[0]


def test_a_dilated_footprint_has_few_pieces():
    assert len(slants.likely_cuts(dilated(60, 4)[None], may_overlap=True)[0].pieces) <= 4


@pytest.mark.parametrize("footprint", [line(26, 26), line(44, -22), dilated(27, 3)])
@pytest.mark.parametrize("name", ["minimum", "mean", "variance"])
def test_a_nan_or_an_infinity_stays_in_its_windows(run, name, footprint):
    image = random_image((50, 70), "float32")
    image[[3, 45, 20], [60, 5, 30]] = np.nan, np.inf, -np.inf
    check(run, name, image, footprint=footprint)


def test_several_tiles_of_a_colour_image(monkeypatch):
    monkeypatch.setattr(by_runs, "_RING_BYTES", 0)
    image, footprint = random_image((70, 600, 3), "uint8"), line(26, -26)[..., None]
    check(on_the_cpu, "mean", image, footprint=footprint)
    check(on_the_cpu, "maximum", image, footprint=footprint, nodata=255)


def ellipse(rows, columns):
    down, right = (np.linspace(-1, 1, side + 2)[1:-1] for side in (rows, columns))
    return np.hypot(down[:, None], right) <= 1


@pytest.mark.parametrize(
    ("name", "footprint", "way"),
    [
        ("minimum", ellipse(61, 15), by_runs),
        ("mean", ellipse(5, 61), by_runs),
        ("variance", ellipse(151, 5), by_runs),
        ("mean", ellipse(41, 21), by_nesting),
        ("minimum", ellipse(21, 21), by_nesting),
    ],
)
def test_long_ellipses_go_by_runs(run_by, name, footprint, way):
    check(run_by(way._emit), name, random_image((30, 40), "float32"), footprint=footprint)


def test_a_volume_with_empty_layers(run):
    footprint = np.zeros((6, 3, 4), bool)
    footprint[1, 0, :3] = footprint[4, 1:, 3] = True
    check(run, "mean", random_image((7, 6, 9), "uint8"), footprint=footprint, mode="mirror")


def test_a_light_trim_under_a_long_line(emitters):
    image = random_image((30, 200), "int16")
    check(on_the_cpu, "alpha_trimmed_mean", image, footprint=line(200, 200), trim=4)
    assert by_runs._emit in emitters


@given(footprints, steps, st.sampled_from(MODES), st.sampled_from(["mean", "midpoint"]))
def test_any_footprint_along_any_step(monkeypatch, footprint, step, mode, name):
    def cut(footprint, *, may_overlap):
        return slants.cut_along(footprint, step, may_overlap=may_overlap)

    footprint = ~footprint
    footprint[0, 0, 0], footprint[-1, -1, -1] = True, False
    with monkeypatch.context() as patch:
        patch.setattr(by_runs, "stacked_cut", cut)
        patch.setattr(by_rims, "way", lambda *_: None)
        patch.setattr(by_nesting, "way", lambda *_: None)
        forget_launches()
        image = random_image((3, 12, 10), "int16")
        check(on_the_cpu, name, image, footprint=footprint, mode=mode, cval=5)
    forget_launches()
