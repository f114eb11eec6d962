"""The recipes of the shipped models."""

from pathlib import Path

from embedseg_zoo.dataset.sources.mixtures import mixed_dataset
from embedseg_zoo.dataset.sources.synthetic import write_cells
from scripts.shipping import ship


def test_the_validation_pairs_are_the_real_images_that_training_sets_aside(tmp_path):
    stage = ship.RECIPES["nuclei"].stages[-1]
    for name in stage.shares:
        write_cells(tmp_path / name, 2 if name == "kromp" else 25, (32, 32), 0, 5)
    training = mixed_dataset([tmp_path / name for name in stage.shares], stage.base_config().val_fraction, None)
    learned = {pair.names.image for pair in training.train}

    pairs = ship.validation_pairs("nuclei", tmp_path)
    assert {name: len(each) for name, each in pairs.items()} == dict.fromkeys(
        ["dsb2018", "bbbc038-stained", "nuinsseg", "tnbc"], 2
    )
    for name, each in pairs.items():
        assert all(tmp_path / name in Path(pair.image).parents and pair.image not in learned for pair in each)
