"""Every way to store labels gives the same objects."""

import numpy as np
import pytest
import tifffile
from PIL import Image
from roifile import ROI_TYPE, ImagejRoi, roiwrite

from embedseg_zoo import InputError
from embedseg_zoo.dataset.sources.synthetic import cells
from embedseg_zoo.objects.instances import sizes
from embedseg_zoo.readers.masks import read_mask
from support import assert_same_objects

LABELS = cells((50, 60), 3, 6)[1]
COLOURS = np.random.default_rng(0).integers(1, 255, (99, 3), "u1")
MASKS = {
    "sparse.tif": LABELS.astype("u2") * 997,
    "huge.npy": LABELS.astype("u8") + (LABELS > 0) * np.uint64(2**63),
    "floats.tif": LABELS.astype("f4") * 70000,
    "grey-rgb.png": np.stack([LABELS.astype("u1")] * 3, -1),
    "colour.png": COLOURS[LABELS] * (LABELS > 0)[..., None],
    "colour.tif": COLOURS[LABELS] * (LABELS > 0)[..., None],
    "on-white.png": np.where((LABELS > 0)[..., None], COLOURS[LABELS], 255).astype("u1"),
    "transparent.png": np.dstack([COLOURS[LABELS], (LABELS > 0).astype("u1") * 255]),
    "stack.tif": np.stack([(number == LABELS).astype("u1") * 255 for number in range(1, LABELS.max() + 3)]),
    "stack.npy": np.stack([number == LABELS for number in range(1, LABELS.max() + 1)]),
}


def save(path, array):
    {".tif": tifffile.imwrite, ".npy": np.save, ".png": lambda p, a: Image.fromarray(a).save(p)}[path.suffix](
        path, array
    )
    return path


@pytest.mark.parametrize("name", MASKS)
def test_every_kind_of_mask_gives_the_same_objects(name, tmp_path):
    (layer,) = read_mask(save(tmp_path / name, MASKS[name]), LABELS.shape)
    assert_same_objects(layer, LABELS)
    assert layer.max() == LABELS.max()


def test_a_stack_of_three_overlapping_masks_is_not_a_colour_picture(tmp_path):
    stack = np.zeros((3, 8, 9), "u1")
    stack[0, :4], stack[1, 2:6], stack[2, :, 0] = 1, 1, 1
    tifffile.imwrite(tmp_path / "a.tif", stack, photometric="rgb", planarconfig="separate")
    assert sizes(read_mask(tmp_path / "a.tif", (8, 9))).tolist() == [36, 36, 8]


def test_fijis_shapes_are_filled_by_pixel_centres(tmp_path):
    box = {"left": 2, "top": 1, "right": 12, "bottom": 7}
    triangle = ImagejRoi.frompoints([[0, 0], [8, 0], [0, 4]], name="t")
    roiwrite(
        tmp_path / "a.zip",
        [
            ImagejRoi(roitype=ROI_TYPE.RECT, name="r", **box),
            ImagejRoi(roitype=ROI_TYPE.OVAL, name="o", **box),
            triangle,
        ],
    )
    assert sizes(read_mask(tmp_path / "a.zip", (20, 20))).tolist() == [60, 48, 16]
    with pytest.raises(InputError, match="outside"):
        read_mask(tmp_path / "a.zip", (20, 2))
    roiwrite(tmp_path / "b.zip", [ImagejRoi(roitype=ROI_TYPE.LINE, name="ruler")])
    with pytest.raises(InputError, match="ruler"):
        read_mask(tmp_path / "b.zip", (20, 20))


def test_a_real_roi_set(real):
    truth = tifffile.imread(real / "usiigaci/test/masks/set46.tif") > 0
    layers = read_mask(real / "fiji/usiigaci_set46_RoiSet.zip", truth.shape)
    assert layers.max() == 73
    assert (layers.any(0) & truth).sum() / (layers.any(0) | truth).sum() > 0.975
