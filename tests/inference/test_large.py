"""Tiles, lazy files, OME-Zarr and Dask."""

import os
import platform
import signal
import subprocess
import sys
import time

import numpy as np
import psutil
import pytest
import tifffile
import zarr
from distributed import LocalCluster

from embedseg_zoo import read_image
from embedseg_zoo.dataset.sources.synthetic import cells
from embedseg_zoo.inference import segment as segmenting
from embedseg_zoo.inference.backend.engine import Foreground
from embedseg_zoo.inference.preprocessing.resolved import Preprocessing
from embedseg_zoo.inference.tiling.halo import measure_halo
from embedseg_zoo.inference.tiling.tiles import cut_into_tiles
from embedseg_zoo.models.model_config import Thresholds
from embedseg_zoo.readers.images import as_image
from embedseg_zoo.writers.layout import Layout
from embedseg_zoo.writers.ngff import write_zarr
from support import COMMAND, agreement, assert_same_objects


@pytest.fixture(scope="module")
def large():
    """Dimmer to the right, so that a tile normalised on its own would differ."""
    return (cells((501, 547), 1)[0] * np.linspace(1, 0.6, 547)).astype("u2")


def test_tiles_give_the_whole_images_objects(model, model3d, large):
    assert agreement(model.predict(large), model.predict(large, tile=128), 0.9) >= 0.98
    volume = cells((70, 90, 100), 1, 6)[0]
    assert agreement(model3d.predict(volume), model3d.predict(volume, tile=48)) >= 0.98


@pytest.mark.parametrize("seed", range(20))
def test_cores_cover_each_pixel_once(seed, model):
    random = np.random.default_rng(seed)
    shape, scale = tuple(random.integers(1, 400, 2).tolist()), random.choice([1, 0.3, 2.5])
    seen = np.zeros(shape, int)
    for tile in cut_into_tiles(
        shape, model._bundle.spec, int(random.integers(16, 200)), Preprocessing(scale=(scale, scale))
    ):
        seen[tile.core] += 1
    assert (seen == 1).all()


class LookingLeft:
    """An engine that is unsure of the first 40 columns."""

    multiple = (8, 8)

    def fields(self, image):
        fields = np.ones((5, *image.shape[1:]), "f4")
        fields[-1, :, :40] = 0.6
        return fields


@pytest.mark.parametrize(("turns", "halo"), [(False, (8, 40)), (True, (40, 40))])
def test_the_halo_is_as_far_as_a_cut_is_felt(turns, halo, model):
    spec = model._bundle.spec.model_copy(update={"radius": (3, 3), "quarter_turns": turns})
    assert measure_halo(LookingLeft(), np.ones((1, 256, 256), "f4"), spec) == halo


class Perfect:
    """An engine for an image whose channels are each object's centre, over 1000, and each pixel's place."""

    def foreground(self, image, threshold, tta, preprocessing):
        centre, place = image[:2] * 1000, image[2:] * 1000
        fields = np.concatenate([centre - place, np.full_like(centre, 0.6), centre[:1] > 0]).reshape(5, -1)
        return Foreground(np.flatnonzero(fields[-1]), fields[:, fields[-1] > 0].astype("f4"))


def perfect_labels(truth, model, monkeypatch, tile):
    ids = np.arange(1, truth.max() + 1)
    centres = np.stack([np.insert(ids // 300 * 2 + 1, 0, 0), np.insert(ids % 300 * 2 + 1, 0, 0)])
    image = np.concatenate([centres[:, truth], np.indices(truth.shape)]) / 1000
    monkeypatch.setattr(segmenting.Normalisation, "__call__", lambda _, array: array.astype("f4"))
    spec = model._bundle.spec.model_copy(
        update={"thresholds": Thresholds(foreground=0.5, seed=0.9, min_size=4), "halo": (0, 0)}
    )
    return segmenting.segment(
        as_image(image, "CYX"), spec, segmenting.run_here(Perfect()), segmenting.InferenceConfig(tile=tile)
    ).whole()


def test_objects_across_many_tiles_stay_whole(model, monkeypatch):
    truth = np.zeros((200, 200), int)
    truth[10:190, 10:190], truth[20:180, 20:180] = 1, 2
    truth[31:33, 31:33] = 3  # a pixel in each of four tiles: large enough only together
    truth[195, :2] = 4
    assert_same_objects(perfect_labels(truth, model, monkeypatch, 32), truth * (truth != 4))


def test_ids_stay_unique_beyond_16_bits(model, monkeypatch):
    truth = np.arange(1, 260**2 + 1).reshape(260, 260).repeat(2, 0).repeat(2, 1)
    assert_same_objects(perfect_labels(truth, model, monkeypatch, 256), truth)


@pytest.mark.parametrize("options", [{}, {"tile": (64, 64), "compression": "zlib"}])
def test_a_large_tiff_is_read_in_pieces(options, tmp_path, cli, run2d, model, large, monkeypatch):
    tifffile.imwrite(tmp_path / "a.tif", np.tile(large, (8, 4)), **options)
    corner = read_image(tmp_path / "a.tif")[501:1002, :547]
    assert not corner.variable._in_memory
    np.testing.assert_array_equal(corner, large)
    monkeypatch.setattr("embedseg_zoo.readers.series.opening.LAZY_BYTES", 0)
    tifffile.imwrite(tmp_path / "a.tif", large, **options)
    cli("predict", run2d, tmp_path / "a.tif", "--out", tmp_path / "out", "--tile", 256, "--also", "csv,rois,overlay")
    np.testing.assert_array_equal(tifffile.imread(tmp_path / "out/a.tif"), model.predict(large, tile=256))
    assert len(list((tmp_path / "out").glob("*.*"))) == 4


def validated(path, version):
    """By ome-zarr-models, which shares no code with us."""
    from ome_zarr_models import v04, v05

    group = zarr.open_group(path, mode="r")
    {"0.4": v04, "0.5": v05}[version].ImageLabel.from_zarr(group)
    return group


@pytest.mark.parametrize("version", ["0.4", "0.5"])
def test_ome_zarr_in_and_out(version, tmp_path, cli, run3d, model3d):
    volume = cells((20, 60, 70), 1, 6)[0]
    group = zarr.create_group(tmp_path / "a.ome.zarr", zarr_format=2 if version == "0.4" else 3)
    group.create_array("s0", data=volume[None, None], chunks=(1, 1, 8, 32, 32))
    axes = [{"name": "t", "type": "time"}, {"name": "c", "type": "channel"}]
    axes += [{"name": name, "type": "space", "unit": "nanometer"} for name in "zyx"]
    steps = [
        {"type": "scale", "scale": [1, 1, 2000, 500, 250]},
        {"type": "translation", "translation": [0, 0, 0, 0, 7000]},
    ]
    ome = {
        "multiscales": [
            {"version": version, "axes": axes, "datasets": [{"path": "s0", "coordinateTransformations": steps}]}
        ]
    }
    group.attrs.update(ome if version == "0.4" else {"ome": ome | {"version": version}})
    for _ in range(2):  # the second run replaces the first
        cli("predict", run3d, tmp_path, "--out", tmp_path / "out", "--tile", 40)
    result = validated(tmp_path / "out/a.ome.zarr", version)
    np.testing.assert_array_equal(result["0"], model3d.predict(volume, tile=40))
    assert result.attrs.get("ome", result.attrs)["multiscales"][0]["datasets"][0]["coordinateTransformations"] == [
        {"type": "scale", "scale": [2, 0.5, 0.25]},
        {"type": "translation", "translation": [0, 0, 7]},
    ]


def test_pyramid_levels_are_filled_from_blocks_at_any_offset(tmp_path):
    labels = np.random.default_rng(0).integers(0, 9, (13, 2501))
    parts = [((slice(0, 13), part), labels[:, part]) for part in (slice(0, 1001), slice(1001, 1002), slice(1002, 2501))]
    write_zarr(tmp_path / "a.zarr", Layout("yx", labels.shape, 8, {}, {}), parts, "0.5")
    group = validated(tmp_path / "a.zarr", "0.5")
    for level in range(3):
        np.testing.assert_array_equal(group[str(level)], labels[:: 2**level, :: 2**level])


def test_finished_blocks_survive_a_restart_but_not_a_change(tmp_path, cli, run2d, model, large, monkeypatch):
    np.save(tmp_path / "a.npy", large)
    arguments = ["predict", run2d, tmp_path / "a.npy", "--out", tmp_path / "out", "--tile", 200]
    done, limit, real = [], [4], segmenting.segment_tile

    def stopping(engine, task):
        if len(done) == limit[0]:
            raise KeyboardInterrupt
        done.append(task.tile)
        return real(engine, task)

    monkeypatch.setattr(segmenting, "segment_tile", stopping)
    for changed, tiles in ((False, 9), (True, 13)):
        done[:], limit[0] = [], 4
        cli(*arguments, code=130)
        if changed:
            large = large[::-1]
            np.save(tmp_path / "a.npy", large)
        limit[0] = None
        cli(*arguments)
        assert len(done) == tiles
        np.testing.assert_array_equal(tifffile.imread(tmp_path / "out/a.tif"), model.predict(large, tile=200))


def test_a_killed_worker_changes_nothing(tmp_path, run2d, model, large):
    image = np.tile(large, (3, 3))
    np.save(tmp_path / "a.npy", image)
    command = [
        *COMMAND,
        "predict",
        run2d,
        tmp_path / "a.npy",
        "--out",
        tmp_path / "out",
        "--tile",
        "128",
        "--workers",
        "2",
    ]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        while len(list(tmp_path.glob("out/.blocks-*/[0-9]*.npz"))) < 5:
            assert process.poll() is None, process.stderr.read()
            time.sleep(0.02)
        workers = [
            child for child in psutil.Process(process.pid).children() if "spawn_main" in " ".join(child.cmdline())
        ]
        assert len(workers) == 2
        os.kill(workers[0].pid, signal.SIGKILL)
        assert not (tmp_path / "out/a.tif").exists()
        assert process.wait(240) == 0, process.stderr.read()
    assert agreement(model.predict(image), tmp_path / "out/a.tif", 0.9) >= 0.98


def test_joins_a_running_scheduler_whose_workers_read_the_file(tmp_path, cli, run3d, model3d, monkeypatch):
    volume = cells((40, 70, 70), 1, 6)[0]
    zarr.create_array(tmp_path / "a.zarr", data=volume, chunks=(16, 32, 32))
    monkeypatch.setattr("embedseg_zoo.readers.series.opening.LAZY_BYTES", 0)
    with LocalCluster(n_workers=0, host="127.0.0.1", dashboard_address="127.0.0.1:0") as cluster:
        command = [
            sys.executable,
            "-m",
            "dask",
            "worker",
            cluster.scheduler_address,
            "--host=127.0.0.1",
            "--no-nanny",
            "--no-dashboard",
        ]
        with subprocess.Popen(command, stderr=subprocess.DEVNULL) as worker:
            try:
                cli(
                    "predict",
                    run3d,
                    tmp_path / "a.zarr",
                    "--out",
                    tmp_path / "out",
                    "--tile",
                    40,
                    "--scheduler",
                    cluster.scheduler_address,
                )
            finally:
                worker.kill()
    assert agreement(model3d.predict(volume), tmp_path / "out/a.zarr") >= 0.98


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="the allocator is tuned only under glibc")
def test_freed_memory_is_not_kept_under_a_limit():
    code = """import resource
from embedseg_zoo.network.allocator import keep_freed_memory as keep
print(keep.__wrapped__())
resource.setrlimit(resource.RLIMIT_DATA, (2**40, resource.RLIM_INFINITY))
print(keep.__wrapped__())"""
    plain = {name: value for name, value in os.environ.items() if not name.startswith("MALLOC_")}
    assert subprocess.check_output([sys.executable, "-c", code], env=plain).split() == [b"True", b"False"]
