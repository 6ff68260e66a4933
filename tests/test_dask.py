"""Dask arrays, and files spread over a cluster of worker processes."""

import os
import signal
import threading
import time

import dask.array as da
import distributed
import numpy as np
import pytest
from PIL import Image
from support import MODES, assert_identical, random_image

import gpufilter as gf
from gpufilter._cli import main
from gpufilter._files.format import Settings
from gpufilter._filters.catalogue import CATALOGUE
from gpufilter._folders import scheduling
from gpufilter._folders.journal import Item
from gpufilter._folders.specs import parse
from gpufilter._folders.worker import Order


@pytest.mark.parametrize("name", CATALOGUE)
def test_every_filter_is_lazy_and_seamless(name):
    image = gf.noise.salt_and_pepper(random_image((13, 17, 2), "uint8"), 0.2, seed=0)
    arguments = CATALOGUE[name].example | {"channel_axis": -1, "backend": "numpy"}
    lazy = getattr(gf, name)(source := da.from_array(image, chunks=(4, 5, 1)), **arguments)
    whole = getattr(gf, name)(image, **arguments)
    assert (lazy.chunks, lazy.dtype) == (source.chunks, whole.dtype)
    np.testing.assert_allclose(lazy.compute(), whole, rtol=1e-6)


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("size", [4, 9, 41])
def test_chunks_smaller_than_the_halo(mode, size):
    image = random_image((13, 17), "int16")
    arguments = {"mode": mode, "cval": 5, "backend": "numpy"}
    assert_identical(
        gf.mean(da.from_array(image, chunks=(1, 3)), size, **arguments).compute(),
        gf.mean(image, size, **arguments),
    )


def test_wrap_reaches_the_far_chunk(run):
    assert run("mean", da.arange(8.0, chunks=4), mode="wrap").compute()[0] == 8 / 3


def test_inpainting_reaches_no_further_than_its_halo():
    image = gf.noise.salt_and_pepper(
        np.tile(np.arange(50, 200, 3, dtype=np.uint8), (12, 20)), 0.8, seed=0
    )
    seams = gf.inpaint_impulses(da.from_array(image, chunks=(12, 300))).compute().astype(
        int
    ) - gf.inpaint_impulses(image)
    assert abs(seams).max() <= 1  # float sums are grouped differently
    assert np.count_nonzero(seams) < 5


def test_cupy_chunks_stay_on_the_gpu(cp):
    image = random_image((14, 26), "float32")
    for function in (gf.median, gf.mmse):
        result = function(da.from_array(cp.asarray(image), chunks=(7, 13), asarray=False)).compute(
            scheduler="synchronous"
        )
        np.testing.assert_allclose(result.get(), function(image, backend="numpy"), atol=1e-3)


@pytest.fixture(scope="module")
def client():
    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": None,
    }
    with (
        distributed.LocalCluster(**options) as cluster,
        distributed.Client(cluster, set_as_default=False) as own,
    ):
        yield own


def process_ids(client):
    client.wait_for_workers(2, timeout=120)
    return list(client.run(os.getpid).values())


@pytest.mark.slow
def test_an_array_on_a_cluster_survives_a_killed_worker(client):
    def slowly(chunk):
        time.sleep(0.05)
        return chunk

    image, victim = random_image((60, 70), "uint8"), process_ids(client)[0]
    lazy = gf.median(
        da.from_array(image, chunks=10).map_blocks(slowly, meta=image[:0, :0]), mode="wrap"
    )
    future = client.compute(lazy)
    while not client.who_has():
        time.sleep(0.01)
    assert not future.done()
    os.kill(victim, signal.SIGKILL)
    assert_identical(future.result(timeout=240), gf.median(image, mode="wrap"))


@pytest.mark.slow
def test_files_on_a_cluster_survive_a_killed_worker(client, tmp_path, capsys):
    source, target, victim = tmp_path / "in", tmp_path / "out", process_ids(client)[0]
    source.mkdir()
    image = random_image((700, 700), "uint8")
    for number in range(40):
        Image.fromarray(image + number).save(source / f"{number}.png", compress_level=0)
    (source / "broken.png").write_bytes(b"nonsense")
    done_at_the_kill = []

    def kill_after_the_first_file():
        while not (done := list(target.glob("*.png"))):
            time.sleep(0.005)
        os.kill(victim, signal.SIGKILL)
        done_at_the_kill.extend(done)

    threading.Thread(target=kill_after_the_first_file, daemon=True).start()
    assert (
        main(
            [
                "run",
                str(source),
                "-o",
                str(target),
                "-f",
                "median",
                "--scheduler",
                client.scheduler.address,
            ]
        )
        == 1
    )
    assert 0 < len(done_at_the_kill) < 40
    assert "broken.png: failed" in capsys.readouterr().err
    assert len(list(target.iterdir())) == 40 + 1  # the journal
    for number in range(40):
        assert_identical(
            np.asarray(Image.open(target / f"{number}.png")), gf.median(image + number)
        )


def test_a_cluster_without_workers_is_reported(tmp_path):
    np.save(tmp_path / "a.npy", random_image((9, 9), "uint8"))
    item, said = Item(tmp_path / "a.npy", tmp_path / "b.npy"), []
    order = Order((parse("mean"),), "numpy", None, Settings(), None, False)
    with distributed.LocalCluster(n_workers=0, processes=False, dashboard_address=None) as cluster:

        def say(line):
            said.append(line)
            cluster.scale(1)

        client = scheduling.connect(cluster.scheduler_address)
        (((_, outcome),),) = scheduling.on_cluster(client, [item], order, None, say)
    assert outcome.error is None and len(said) == 1 and "no workers" in said[0]
