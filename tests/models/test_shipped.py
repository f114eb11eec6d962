from pathlib import Path

import numpy as np
import pytest
import tifffile
from scipy import ndimage

from embedseg_zoo import InputError, Model, export
from embedseg_zoo.dataset.sources.synthetic import cells
from embedseg_zoo.models import shipped
from embedseg_zoo.models.card import Card
from embedseg_zoo.network.normalisation.normalise import normalise
from embedseg_zoo.zoo.package import read_package
from embedseg_zoo.zoo.verify.consumers import website
from embedseg_zoo.zoo.verify.runner import run_package
from support import ROOT, agreement

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def nuclei():
    return Model.load("nuclei-2d")


def empty_images():
    """In a much smaller image, a glow is the size of a nucleus; docs/models.md states that limit."""
    for seed, shape in enumerate([(128, 160), (256, 256), (301, 517)]):
        random = np.random.default_rng(seed)
        y, x = np.mgrid[-1 : 1 : shape[0] * 1j, -1 : 1 : shape[1] * 1j]
        yield from (np.full(shape, value) for value in (0, 700))
        for photons in (0.05, 1, 30, 3000):
            for light in (np.ones(shape), 1.2 + x, np.exp(-((y - 0.2) ** 2) - x**2), 2 + np.sin(3 * y) * np.cos(2 * x)):
                yield random.poisson(photons * light)


@pytest.mark.parametrize("name", shipped.NAMES)
@pytest.mark.slow
def test_each_exports_with_its_card_and_passes_check(name, tmp_path, cli):
    card = Card.load(ROOT / f"model_cards/{name}.yaml")
    assert all([card.training_data, card.scores, card.limits, card.citations])
    cli("export", name, "--out", tmp_path / "model.zip")
    cli("check", tmp_path / "model.zip")
    assert website(read_package(tmp_path / "model.zip")).works
    assert Model.load(tmp_path / "model.zip")._bundle.spec.card == card


def test_together_they_leave_room_in_the_wheel():
    assert sum(shipped.model_file(name).stat().st_size for name in shipped.NAMES) < 35e6


@pytest.mark.slow
def test_names_work_in_every_command(tmp_path, data, cli, nuclei):
    image, truth = cells((120, 140), 3, 11, 0.2)
    tifffile.imwrite(tmp_path / "a.tif", image)
    cli("predict", "nuclei-2d", tmp_path / "a.tif", "--out", tmp_path / "out")
    labels = tifffile.imread(tmp_path / "out/a.tif")
    assert agreement(truth, labels) > 0.8
    np.save(tmp_path / "fields.npy", nuclei._engine.fields(normalise(image[None])))
    cli("cluster", tmp_path / "fields.npy", "--model", "nuclei-2d", "--out", tmp_path / "b.tif")
    assert agreement(labels, tifffile.imread(tmp_path / "b.tif"), 0.95) == 1
    cli("train", data, "--out", tmp_path / "run", "--init", "nuclei-2d", "--steps", 2)
    spec = Model.load(tmp_path / "run")._bundle.spec
    inherited = nuclei._bundle.spec.network.model_copy(update={"follow_offsets": True})
    assert (spec.network, spec.card) == (inherited, None)


def test_a_users_own_model_of_the_same_name_comes_first(tmp_path, run2d, model, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("nuclei-3d").mkdir()
    assert Model.load("nuclei-3d").ndim == 3
    Path("nuclei-3d/model.safetensors").symlink_to(run2d / "model.safetensors")
    assert Model.load("nuclei-3d")._bundle.spec == model._bundle.spec
    with pytest.raises(InputError, match="one of nuclei, cells, nuclei-volume, nuclei-2d"):
        Model.load("nuclei2d")


@pytest.mark.slow
def test_no_objects_are_invented(nuclei, tmp_path):
    images = [image.astype(np.uint16) for image in empty_images()]
    assert [i for i, image in enumerate(images) if nuclei.predict(image).any()] == []
    package = export(nuclei, tmp_path / "labels.zip")
    found = run_package(package, [image[None] for image in images])
    assert [i for i, labels in enumerate(found) if labels.any()] == []


@pytest.mark.parametrize("change", ["dim", "noisy", 0.7, 1.5])
def test_nuclei_are_found_in_poor_or_rescaled_images(change, nuclei):
    image, truth = cells((200, 200), 5, 11, 0.2)
    if change == "dim":
        image = image // 8 + 500
    elif change == "noisy":
        image = np.random.default_rng(0).poisson(image / 5)
    else:
        image, truth = ndimage.zoom(image, change, order=1), ndimage.zoom(truth, change, order=0)
    assert agreement(truth, nuclei.predict(image)) > 0.8
