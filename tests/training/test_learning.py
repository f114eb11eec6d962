"""Whole runs learn, on many kinds of data."""

import numpy as np
import pytest
import tifffile
import torch

from embedseg_zoo import Config, Model, export, train
from embedseg_zoo.dataset.sources.synthetic import cells, write_cells
from embedseg_zoo.network.erfnet import Down
from embedseg_zoo.training import folder
from embedseg_zoo.training.optimisation import learner
from embedseg_zoo.zoo.verify.runner import run_package
from support import agreement

pytestmark = pytest.mark.slow


def test_models_find_touching_cells_in_2d_and_3d(model, model3d):
    image, truth = cells((150, 170), 77)
    assert agreement(truth, model.predict(image)) > 0.85
    assert agreement(truth, model.predict(image, tta=True)) > 0.85
    volume, truth = cells((32, 48, 56), 77, 6)
    assert agreement(truth, model3d.predict(volume)) > 0.7
    assert agreement(truth, model3d.predict(volume, tta=True)) > 0.7


@pytest.mark.slow
def test_a_binning_model_finds_large_cells_in_tiles_and_in_packages(tmp_path):
    write_cells(tmp_path / "data", 4, (200, 200), 0, 22)
    model = train(tmp_path / "data", tmp_path / "run", Config(crop=(128, 128), batch_size=3, steps=200), init=None)
    assert model._bundle.spec.network.shrink == (2, 2)
    image, truth = cells((331, 403), 9, 22)
    labels = model.predict(image)
    assert agreement(truth, labels, 0.7) > 0.8
    assert agreement(labels, model.predict(image, tile=128), 0.9) > 0.95
    for kind in ("torchscript", "onnx"):
        ((found,),) = run_package(export(model, tmp_path / f"{kind}.zip", weights=kind), [image[None]])
        assert agreement(labels, found.astype(int), 0.95) == 1


@pytest.mark.parametrize("shape", [(40, 40), (12, 24, 24)])
@pytest.mark.parametrize("centre", ["medoid", "learned"])
@pytest.mark.slow
def test_the_papers_recipe_trains(shape, centre, tmp_path):
    write_cells(tmp_path / "data", 3, shape, 0, 5)
    bundle = train(
        tmp_path / "data", tmp_path / "run", Config(centre=centre, virtual_batches=2), recipe="paper", steps=2
    )._bundle
    assert (bundle.spec.thresholds.seed, bundle.spec.network.branched) == (0.9, True)
    assert all(decoder.head.weight.any() for decoder in bundle.network.decoders)


@pytest.mark.parametrize(
    "case", ["one image", "empty masks", "huge object", "overlapping", "unlabelled", "time series"]
)
def test_awkward_data_trains(case, tmp_path, data, tiny, cli):
    for i, path in enumerate(sorted((data / "masks").iterdir())):
        labels, image = tifffile.imread(path).astype("i2"), data / "images" / path.name
        if case == "empty masks":
            labels *= i < 2
        elif case == "huge object":
            labels[2:-2, 2:-2] = 1
        elif case == "overlapping":
            labels = np.stack([(labels == n) | np.roll(labels == n, 5, 1) for n in range(1, 6)]).astype("u1")
        elif case == "unlabelled":
            labels[:32] = -1
        elif case == "time series":
            labels = np.stack([labels] * 2)
            tifffile.imwrite(image, np.stack([tifffile.imread(image)] * 2), imagej=True, metadata={"axes": "TYX"})
        tifffile.imwrite(path, labels)
        if case == "one image" and i:
            path.unlink()
            image.unlink()
    messages = cli("train", data, "--out", tmp_path / "run", "--config", tiny, "--steps", 40).err
    history = folder.load_checkpoint(tmp_path / "run").state.history
    assert np.mean([point.loss for point in history[-5:]]) < np.mean([point.loss for point in history[:3]])
    assert Model.load(tmp_path / "run")._bundle.spec.validation.held_out == (case != "one image")
    assert ("too high" in messages) == (case == "one image")


def test_training_learns_in_bfloat16(tmp_path, data, tiny, monkeypatch):
    """Forced, so that it also runs, emulated, on a CPU without it."""
    monkeypatch.setattr(learner, "autocast", lambda *_: torch.autocast("cpu", torch.bfloat16))
    train(data, tmp_path / "run", Config.load(tiny), steps=40, device="cpu")
    history = folder.load_checkpoint(tmp_path / "run").state.history
    assert np.mean([point.loss for point in history[-5:]]) < 0.9 * np.mean([point.loss for point in history[:3]])


def test_the_first_stage_runs_channels_last_and_in_bfloat16_on_one_channel():
    with torch.autocast("cpu", torch.bfloat16):
        out = Down(1, 8, (2, 2))(learner.as_input(torch.rand(2, 1, 8, 8), torch.channels_last))
    assert out.dtype == torch.bfloat16 and out.is_contiguous(memory_format=torch.channels_last)


def test_init_fine_tunes_a_package(tmp_path, package, run2d, cli):
    cli("train", run2d.with_name("data"), "--out", tmp_path / "run", "--init", package("mask"), "--steps", 3)
    assert Model.load(tmp_path / "run")._bundle.spec.validation.ap[0] > 0.7
    write_cells(tmp_path / "rgb", 2, (40, 40), 0, 5)
    tifffile.imwrite(tmp_path / "rgb/images/cells_00.tif", np.random.default_rng(0).integers(0, 255, (40, 40, 3), "u1"))
    assert "--channels" in cli("train", tmp_path / "rgb", "--out", tmp_path / "b", "--init", run2d, code=2).err
