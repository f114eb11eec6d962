import numpy as np
import pytest
import tifffile
import xarray as xr

from embedseg_zoo import DataFolder, InputError, sample_cells
from embedseg_zoo.dataset import editing
from embedseg_zoo.dataset.folders import folder_dataset
from embedseg_zoo.dataset.survey import survey

IMAGE, LABELS = sample_cells((64, 80))


@pytest.mark.parametrize("dtype", ["uint8", "int64", "float16", "float32", "bool"])
@pytest.mark.parametrize(
    ("dims", "shape", "colour"),
    [("yx", (), False), ("zyx", (3,), False), ("czyx", (2, 4), False), ("tyx", (3,), False), ("cyx", (3,), True)],
)
def test_a_pair_comes_back_as_it_was_added(tmp_path, dims, shape, colour, dtype):
    pixels = np.random.default_rng(0).integers(0, 9, (*shape, 20, 30)).astype(dtype)
    spacing = {axis: size for axis, size in {"z": 2.0, "y": 0.5, "x": 0.25}.items() if axis in dims}
    image = xr.DataArray(pixels, dims=list(dims), attrs={"spacing": spacing, "colour": colour})
    mask = np.zeros([size for axis, size in image.sizes.items() if axis != "c"], int)
    mask[..., :5], mask[..., 5:9] = -1, 1

    folder = DataFolder(tmp_path / "new")
    assert folder.add("a/b: c.czi", image, mask) == "a_b_c_czi"
    stored, labels = folder.read("a_b_c_czi")
    assert np.array_equal(stored.transpose(*dims), pixels)
    assert np.array_equal(labels, mask)
    assert stored.attrs["spacing"] == spacing
    assert stored.attrs["colour"] == colour


def test_regions_of_one_image_add_up_and_another_image_gets_another_name(tmp_path):
    folder = DataFolder(tmp_path)
    left, right = np.full((2, *IMAGE.shape), -1)
    left[:, :30], right[:, 50:] = 0, 0
    left[5:15, 5:15] = right[5:15, 60:70] = 1
    assert [folder.add("a", IMAGE, mask) for mask in (left, right)] == ["a", "a"]
    assert folder.add("A", IMAGE[::-1], LABELS[::-1]) == "A-2"

    _, labels = folder.read("a")
    assert (labels[10, 10], labels[10, 40], labels[10, 65], labels[30, 10]) == (1, -1, 2, 0)
    (earlier,) = tmp_path.glob(".earlier/*/masks/a.tif")
    assert np.array_equal(tifffile.imread(earlier), left)
    assert not survey(folder_dataset(tmp_path)).faults


def test_an_old_object_goes_only_if_most_of_it_is_labelled_anew():
    old = np.array([[1, 1, 1, 0, 2, 2, 2, 0, -1]])
    new = np.array([[-1, -1, 0, 7, 7, 0, -1, -1, -1]])
    assert editing.laid_over(old, new).tolist() == [[1, 1, 1, 2, 2, 0, -1, 0, -1]]


def test_a_removed_pair_is_kept_out_of_sight(data):
    folder = DataFolder(data)
    folder.remove("cells_01")
    assert folder.names() == ["cells_00", "cells_02", "cells_03"]
    assert len(list(data.glob(".earlier/*/*/cells_01.tif"))) == 2
    with pytest.raises(InputError, match="no image 'cells_01'"):
        folder.remove("cells_01")


@pytest.mark.parametrize("failing", ["_write_image", "_write_mask"])
def test_a_failed_write_leaves_the_folder_as_it_was(data, monkeypatch, failing):
    def fail(*_):
        raise OSError("unplugged")

    before = sorted(data.rglob("*"))
    monkeypatch.setattr(editing, failing, fail)
    with pytest.raises(InputError, match="unplugged"):
        DataFolder(data).add("new", IMAGE, LABELS)
    assert sorted(data.rglob("*")) == before


def test_a_folder_of_other_files_and_a_mask_of_another_shape_are_refused(tmp_path):
    with pytest.raises(InputError, match="must match"):
        DataFolder(tmp_path).add("a", IMAGE, LABELS[1:])
    (tmp_path / "thesis.txt").touch()
    with pytest.raises(InputError, match="new or empty folder"):
        DataFolder(tmp_path).add("a", IMAGE, LABELS)
