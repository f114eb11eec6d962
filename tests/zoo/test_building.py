import inspect
import io
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pytest
import tifffile
import torch
from PIL import Image

from embedseg_postprocessing import seed_clustering
from embedseg_zoo import Config, InputError, Model, export, train
from embedseg_zoo.zoo.building import write_package
from embedseg_zoo.zoo.graph import serialise
from embedseg_zoo.zoo.verify.runner import run_package
from support import PACKAGE_KINDS, agreement, members

pytestmark = pytest.mark.slow


def test_a_package_holds_no_path_of_this_computer(package):
    for kind in PACKAGE_KINDS:
        files = members(package(*kind))
        inner = members(io.BytesIO(files["torchscript.pt"])) if "torchscript.pt" in files else {}
        assert not any(str(Path(serialise.__file__).parent).encode() in data for data in (files | inner).values())


@pytest.mark.slow
def test_any_number_of_channels(tmp_path, data):
    for path in (data / "images").iterdir():
        image = tifffile.imread(path)
        stack = np.stack([image[::-1], *[image] * 16])
        tifffile.imwrite(path, stack, imagej=True, metadata={"axes": "CYX"})
    model = train(data, tmp_path / "run", Config(crop=(48, 48), batch_size=4), steps=80)
    (result,) = run_package(export(model, tmp_path / "a.zip"), [stack])
    assert agreement(model.predict(stack), result[0], 0.9) == 1
    np.testing.assert_array_equal(model.predict(np.moveaxis(stack, 0, -1)), model.predict(stack))


def test_attached_code_is_ours_and_stands_alone(package, tmp_path):
    for output in ("fields", "custom-op"):
        assert members(package(output))["seed_clustering.py"] == Path(inspect.getfile(seed_clustering)).read_bytes()
    with zipfile.ZipFile(package("fields")) as archive:
        archive.extractall(tmp_path)
    code = (
        "import sys, numpy, seed_clustering; assert 'torch' not in sys.modules; import architecture;"
        "assert not any(name.startswith('embedseg') for name in sys.modules);"
        "print(seed_clustering.cluster(numpy.load('test_output.npy')[0]).max())"
    )
    assert int(subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path)) > 3


def test_nothing_is_written_if_the_zoos_test_fails(tmp_path, run2d, monkeypatch):
    (tmp_path / "a.zip").write_bytes(b"earlier")
    real = serialise.torchscript
    monkeypatch.setattr(serialise, "torchscript", lambda graph: real(torch.nn.Sequential(graph, torch.nn.Tanh())))
    with pytest.raises(InputError, match="fails the zoo's test"):
        export(run2d, tmp_path / "a.zip")
    assert [(path.name, path.read_bytes()) for path in tmp_path.iterdir()] == [("a.zip", b"earlier")]


def test_a_file_that_is_not_our_untouched_package_is_kept(package, tmp_path, caplog):
    files, out = members(package()), tmp_path / "a.zip"
    out.write_bytes(b"the user's")
    write_package(out, files, "card")
    write_package(out, files | {"notes.txt": b"a later export"}, "card")
    assert [path.read_bytes() for path in (tmp_path / "replaced").iterdir()] == [b"the user's"]
    assert "is kept as" in caplog.text

    with zipfile.ZipFile(out, "a") as archive:
        archive.writestr("added.txt", "by the user")
    write_package(out, files, "card")
    assert "added.txt" in members(tmp_path / "replaced/a_2.zip")


def test_the_sample_is_announced_and_replaces_the_training_image(tmp_path, run2d, package, image, cli):
    assert "cells_0" in cli("export", run2d, "--out", tmp_path / "a.zip").err
    np.save(tmp_path / "public.npy", image)
    assert (
        "public.npy"
        in cli("export", tmp_path / "a.zip", "--out", tmp_path / "b.zip", "--sample", tmp_path / "public.npy").err
    )
    files = members(tmp_path / "b.zip")
    assert (
        np.load(io.BytesIO(files["test_input.npy"])).shape[2:]
        == Model.load(tmp_path / "b.zip")._bundle.sample.shape[1:]
        == image.shape
    )
    assert not any(b"cells_0" in data or b"public" in data for data in files.values())
    cover = Image.open(io.BytesIO(files["cover.png"]))
    assert cover.width / cover.height == pytest.approx(2, abs=0.05)
    np.save(tmp_path / "blank.npy", np.zeros((50, 50)))
    assert (
        "finds no object"
        in cli("export", run2d, "--out", tmp_path / "c.zip", "--sample", tmp_path / "blank.npy", code=2).err
    )


def test_cluster_refuses_what_is_not_fields(tmp_path, run2d, cli):
    np.save(tmp_path / "a.npy", np.random.default_rng(0).normal(size=(5, 20, 20)))
    assert (
        "not the fields"
        in cli("cluster", tmp_path / "a.npy", "--model", run2d, "--out", tmp_path / "a.tif", code=2).err
    )
