"""What a survey finds wrong with data, and what it does not."""

import numpy as np
import tifffile
from scipy import ndimage

from embedseg_zoo.dataset.sources.folders import folder_dataset
from embedseg_zoo.dataset.sources.synthetic import cells, write_cells
from embedseg_zoo.dataset.stats.dataset_stats import gather_stats


def test_every_suspect_is_named_at_once(tmp_path, cli):
    train = tmp_path / "data" / "train"
    write_cells(train, 9, (96, 96), 0)
    write_cells(train.with_name("val"), 1, (96, 96), 8)
    image, labels = cells((96, 96), 1)
    tifffile.imwrite(train / "masks/cells_00.tif", labels[:50])
    tifffile.imwrite(train / "masks/cells_01.tif", (labels > 0).astype("u1") * 255)
    tifffile.imwrite(train / "masks/cells_02.tif", ndimage.zoom(labels[:64, :64].astype("u2") * 9, 1.5, order=1))
    tifffile.imwrite(train / "masks/cells_03.tif", ndimage.zoom(labels[:64, :64].astype("f4"), 1.5, order=1))
    tifffile.imwrite(train / "images/cells_04.tif", np.stack([image, image]), imagej=True, metadata={"axes": "CYX"})
    (train / "masks/cells_05.tif").unlink()
    (train / "images/cells_06.tif").write_bytes(b"II*\0 damaged")
    expected = [
        "shape",
        "binary mask",
        "interpolation",
        "interpolation",
        "channel",
        "no mask",
        "cannot be read",
        None,
        "both val and train",
    ]
    for text in (
        cli("inspect", train.parent, code=2).out,
        cli("train", train.parent, "--out", tmp_path / "run", code=2).err,
    ):
        for i, words in enumerate(expected):
            lines = [
                line for line in text.splitlines() if f"cells_{i:02}.tif" in line.replace("val/images/cells_00", "")
            ]
            assert [words in line for line in lines] == ([True] if words else []), (i, text)
    assert not (tmp_path / "run").exists()


def test_masks_that_are_all_binary_stop_training(data, cli):
    for path in (data / "masks").iterdir():
        tifffile.imwrite(path, (tifffile.imread(path) > 0).astype("u1"))
    assert "binary mask" in cli("inspect", data, code=2).err


def test_sound_real_data_raises_no_alarm(real):
    found = gather_stats(folder_dataset(real / "bbbc010"))
    assert (found.faults, found.warnings, found.kind.ndim) == ([], [], 2)
    assert sum(len(stats.sizes) for stats in found.train + found.val) == 663
