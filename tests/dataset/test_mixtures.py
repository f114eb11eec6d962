"""One data set from several folders."""

from pathlib import Path

import pytest

from embedseg_zoo import InputError
from embedseg_zoo.dataset.sources import mixtures
from embedseg_zoo.dataset.sources.folders import folder_dataset
from embedseg_zoo.dataset.sources.mixtures import mixed_dataset
from embedseg_zoo.dataset.sources.synthetic import write_cells
from embedseg_zoo.dataset.stats.dataset_stats import gather_stats


@pytest.fixture
def folders(tmp_path):
    """One of eight images, one with its own validation image, and one of a single image."""
    for seed, (name, count) in enumerate({"many": 8, "split/train": 2, "split/val": 1, "lone": 1}.items()):
        write_cells(tmp_path / name, count, (32, 32), 10 * seed, 5)
    return [tmp_path / name for name in ("many", "split", "lone")]


def numbers(pairs):
    return [pair.names.folder for pair in pairs]


def test_every_folder_is_learned_from_and_they_take_turns_in_validation(folders):
    mixed = mixed_dataset(folders, 0.25, None)
    assert numbers(mixed.train) == [0] * 6 + [1] * 2 + [2]
    assert numbers(mixed.val) == [0, 1, 0]
    assert Path(mixed.val[1].names.image).parents[1].name == "val"
    assert len({pair.names.image for pair in [*mixed.train, *mixed.val]}) == 12

    found = gather_stats(mixed)
    assert [example.folder for example in found.examples(found.train)] == numbers(mixed.train)


def test_no_folder_sets_aside_all_its_images_or_too_many(folders, monkeypatch):
    assert numbers(mixed_dataset(folders, 0.99, None).train) == [0, 1, 1, 2]
    monkeypatch.setattr(mixtures, "MOST_SET_ASIDE", 3)
    assert numbers(mixed_dataset(folders, 0.99, None).val).count(0) == 3


def test_one_folder_is_split_as_it_always_is(folders):
    mixed, plain = mixed_dataset(folders[:1], 0.25, None), folder_dataset(folders[0])
    assert [pair.names for pair in mixed.train] == [pair.names for pair in plain.train]
    assert not mixed.val


def test_shares_must_match_the_folders(folders):
    with pytest.raises(InputError, match="2 values for 3 data folder"):
        mixed_dataset(folders, 0.25, (1, 1))
