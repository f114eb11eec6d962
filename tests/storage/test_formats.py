"""What an earlier release stored opens, whole, with the same results. The files are never made anew."""

import shutil

import numpy as np
import pytest

from embedseg_zoo import Config, Model
from embedseg_zoo.models.card import Card
from embedseg_zoo.models.model_config import InputConfig, ModelConfig
from embedseg_zoo.storage.records import FORMAT_VERSION, parse
from embedseg_zoo.storage.tensors import unpack
from support import ROOT, agreement

pytestmark = pytest.mark.slow


@pytest.fixture(params=range(1, FORMAT_VERSION + 1))
def stored(request):
    """A run on generated cells that was stopped halfway, with its data, a card, a package and a result."""
    return ROOT / "tests" / "formats" / str(request.param)


def test_models_give_the_same_objects(stored):
    for source in ("run", "package.zip"):
        labels = Model.load(stored / source).predict(np.load(stored / "data/images/0.npy"))
        assert agreement(np.load(stored / "labels.npy"), labels, 0.95) == 1


@pytest.mark.slow
def test_configs_cards_and_packages_open(stored, cli, tmp_path):
    assert Config.load(stored / "run/config.yaml").steps == 300
    card = Card.load(stored / "card.yaml")
    assert (card.license, card.authors[0].name) == ("MIT", "The embedseg-zoo contributors")
    cli("check", stored / "package.zip")
    cli("export", stored / "package.zip", "--out", tmp_path / "again.zip")
    assert Model.load(tmp_path / "again.zip")._bundle.spec.card == card


def test_a_config_of_version_1_gains_no_crowding():
    config = Config.load(ROOT / "tests" / "formats/1/run/config.yaml")
    assert (config.format_version, config.crowding, config.centre) == (FORMAT_VERSION, 0, "medoid")


@pytest.mark.slow
def test_a_run_resumes(stored, cli, tmp_path):
    shutil.copytree(stored / "run", tmp_path / "run")
    cli("train", stored / "data", "--out", tmp_path / "run", "--resume")
    spec = Model.load(tmp_path / "run")._bundle.spec
    assert spec.validation.ap[0] > 0.5
    assert spec.format_version == FORMAT_VERSION


@pytest.mark.parametrize(
    ("stored_keys", "expected"),
    [
        ({"adapts": True, "scale": 1.0}, InputConfig(roles="nuclei", sizes="search")),
        ({"adapts": True, "scale": 0.5}, InputConfig(roles="nuclei", scale=(0.5, 0.5))),
        ({"adapts": False, "scale": 1.0}, InputConfig()),
    ],
)
def test_adapts_and_scale_of_version_3_become_the_input_config(stored_keys, expected):
    header, _ = unpack((ROOT / "tests/formats/3/run/model.safetensors").read_bytes(), "a model")
    assert parse(ModelConfig, header | stored_keys, "a model").input == expected
