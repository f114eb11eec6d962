"""Finding and reading the pairs in a folder."""

import json
import shutil

import numpy as np
import pytest

from embedseg_zoo.dataset.sources.folders import folder_dataset
from embedseg_zoo.dataset.sources.synthetic import cells, write_cells
from embedseg_zoo.dataset.stats.dataset_stats import gather_stats


def test_pairing_forgives_suffixes_case_accents_and_stray_files(data, cli):
    clean = json.loads(cli("inspect", data, "--json").out)
    names = [
        ("a.1 b.TIF", "a.1 b_mask.tif"),
        ("\u00e9.tif", "e\u0301_masks.tiff"),
        ("c.ome.tif", "C_label.tif"),
        ("d_mask.tif", "d_mask.tif"),
    ]
    for i, pair in enumerate(names):
        for folder, name in zip(("images", "masks"), pair, strict=True):
            (data / folder / f"cells_{i:02}.tif").rename(data / folder / name)
    for stray in (".DS_Store", "._a.tif", "Thumbs.db", "notes.txt"):
        (data / "images" / stray).write_text("stray")
    found = json.loads(cli("inspect", data, "--json").out)
    assert found["faults"] == []
    assert (found["train"]["images"], found["val"]["images"], found["axes"]) == (3, 1, {"YX": 4})
    assert found["train"]["objects"] + found["val"]["objects"] == clean["train"]["objects"] + clean["val"]["objects"]


def test_missing_folders_are_named(tmp_path, data, cli):
    assert "nowhere" in cli("train", tmp_path / "nowhere", "--out", tmp_path / "run", code=2).err
    shutil.rmtree(data / "masks")
    assert str(data / "masks") in cli("inspect", data, code=2).err


def test_the_test_split_is_never_read(tmp_path):
    write_cells(tmp_path / "train", 20, (40, 40), 0, 5)
    (tmp_path / "test/images").mkdir(parents=True)
    (tmp_path / "test/images/broken.tif").write_text("broken")
    found = gather_stats(folder_dataset(tmp_path))
    assert (len(found.train), len(found.val), found.faults) == (17, 3, [])


@pytest.mark.parametrize(
    ("image", "mask", "kind"),
    [((2, 40, 50), (40, 50), (2, 2)), ((40, 50, 2), (40, 50), (2, 2)), ((9, 40, 50), (9, 40, 50), (3, 1))],
)
def test_the_mask_shows_which_unnamed_axis_is_the_channel(image, mask, kind, tmp_path):
    for folder, array in (("images", np.random.default_rng(0).random(image)), ("masks", cells(mask, 0, 4)[1])):
        (tmp_path / folder).mkdir()
        np.save(tmp_path / folder / "a.npy", array)
    found = gather_stats(folder_dataset(tmp_path))
    assert (found.faults, found.kind) == ([], kind)
