"""Volumes are cut into 2D pictures for training."""

import numpy as np
import tifffile

from scripts.generators.picture import Picture
from scripts.shipping.slices import write_slices


def test_each_slice_is_smoothed_and_shown_once_and_its_sections_are_objects_of_their_own(tmp_path):
    labels = np.zeros((27, 8, 10), np.uint16)
    labels[3:9, 1:4, 1:4], labels[6:12, 5:7, 5:9] = 1, 2
    Picture("rods", 400 * np.sign(labels), labels, "ZYX").write(tmp_path / "volumes", "rods")

    write_slices(tmp_path / "volumes", tmp_path / "slices")

    images, masks = (
        np.array([tifffile.imread(file) for file in sorted((tmp_path / "slices" / kind).iterdir())])
        for kind in ("images", "masks")
    )
    areas = [np.count_nonzero(mask == each) for mask in masks for each in np.unique(mask)[1:]]
    assert sorted(areas) == [8] * 6 + [9] * 6
    assert set(images[masks > 0]) == {300, 400}  # the ends are dimmer
    assert set(images[masks == 0]) == {0, 100}  # and the glow beyond them has no label
