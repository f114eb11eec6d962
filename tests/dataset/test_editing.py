import numpy as np
import pytest
import tifffile
import xarray as xr

from embedseg_zoo import DataFolder, InputError, sample_cells
from embedseg_zoo.dataset.editing import data_folder, merging
from embedseg_zoo.dataset.sources.folders import folder_dataset
from embedseg_zoo.dataset.stats.dataset_stats import gather_stats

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
    assert not gather_stats(folder_dataset(tmp_path)).faults


def test_an_old_object_goes_only_if_most_of_it_is_labelled_anew():
    old = np.array([[1, 1, 1, 0, 2, 2, 2, 0, -1]])
    new = np.array([[-1, -1, 0, 7, 7, 0, -1, -1, -1]])
    assert merging.laid_over(old, new).tolist() == [[1, 1, 1, 2, 2, 0, -1, 0, -1]]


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
    monkeypatch.setattr(data_folder, failing, fail)
    with pytest.raises(InputError, match="unplugged"):
        DataFolder(data).add("new", IMAGE, LABELS)
    assert sorted(data.rglob("*")) == before


def test_a_folder_of_other_files_and_a_mask_of_another_shape_are_refused(tmp_path):
    with pytest.raises(InputError, match="must match"):
        DataFolder(tmp_path).add("a", IMAGE, LABELS[1:])
    (tmp_path / "thesis.txt").touch()
    with pytest.raises(InputError, match="new or empty folder"):
        DataFolder(tmp_path).add("a", IMAGE, LABELS)


def overlapping(folder):
    """Three squares, of which the first two overlap, saved as binary planes."""
    planes = np.zeros((3, *IMAGE.shape), np.uint8)
    planes[0, 30:45, 30:45] = planes[1, 38:53, 38:53] = planes[2, 2:10, 2:10] = 1
    for kind, pixels in (("images", IMAGE), ("masks", planes)):
        (folder / kind).mkdir()
        tifffile.imwrite(folder / kind / "my cell.tif", pixels, photometric="minisblack")
    return DataFolder(folder)


def object_sizes(folder):
    found = gather_stats(folder_dataset(folder))
    assert not found.faults
    return sorted(found.sizes)


def test_correcting_a_corner_keeps_the_overlaps_and_the_pairs_name(tmp_path):
    folder = overlapping(tmp_path)
    corner = np.full(IMAGE.shape, -1)
    corner[:20, :20], corner[12:17, 12:17] = 0, 1
    assert folder.add("my cell", IMAGE, corner) == "my cell"
    assert folder.names() == ["my cell"]
    assert object_sizes(tmp_path) == [25, 225, 225]


def test_overlaps_survive_being_read_corrected_and_added_whole(tmp_path):
    folder = overlapping(tmp_path)
    image, labels = folder.read("my cell")
    assert not folder.overwrites("my cell", image, labels)
    labels[labels == labels[5, 5]] = 0
    labels[:, 70:] = -1
    assert folder.overwrites("my cell", image, labels)
    folder.add("my cell", image, labels)
    assert object_sizes(tmp_path) == [225, 225]


@pytest.mark.parametrize("dims", ["yx", "zyx"])
def test_a_new_mask_keeps_its_overlaps_and_its_unlabelled_part(tmp_path, dims):
    planes = np.zeros((2, *[6, 20, 30][-len(dims) :]), int)
    planes[0, ..., 2:10, 2:10] = planes[1, ..., 6:14, 6:14] = 1
    planes[..., 25:] = -1
    DataFolder(tmp_path).add("a", xr.DataArray(np.ones(planes.shape[1:]), dims=list(dims)), planes)
    assert object_sizes(tmp_path) == [(planes[0] > 0).sum()] * 2
    assert np.array_equal(DataFolder(tmp_path).read("a")[1] == -1, planes[0] == -1)


def test_overlaps_that_cannot_be_stored_bring_a_warning(tmp_path, monkeypatch, caplog):
    folder = overlapping(tmp_path)
    monkeypatch.setattr(data_folder, "_MOST_BYTES_IN_PLANES", IMAGE.size)
    folder.add("my cell", *folder.read("my cell"))
    assert "where they overlap" in caplog.text
    assert object_sizes(tmp_path) == [64, 176, 225]


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize("other", ["a_dP", "a_flows", "a_outlines", "a_mask", "labels_a", "A", "é" * 60 + "-1"])
def test_every_added_pair_is_listed_trained_on_and_found_again(tmp_path, other, order):
    folder = DataFolder(tmp_path)
    pairs = list(zip(["a", other][::order], [(IMAGE, LABELS), (IMAGE[::-1], LABELS[::-1])], strict=True))
    names = [folder.add(name, *arrays) for name, arrays in pairs]
    assert sorted(names) == sorted(folder.names())
    found = folder_dataset(tmp_path)
    assert (len(found.train), found.faults) == (2, [])
    folder.remove(names[0])
    assert folder.add(pairs[1][0], *pairs[1][1]) == names[1]


def test_an_image_of_another_kind_is_refused(tmp_path):
    folder = DataFolder(tmp_path)
    grey_in_colour = xr.DataArray(np.stack([IMAGE] * 3, -1), dims=list("yxc"), attrs={"colour": True})
    folder.add("a", grey_in_colour, LABELS)
    folder.add("b", IMAGE[::-1], LABELS[::-1])
    with pytest.raises(InputError, match=r"is 2D with 3 channel.* are 2D with 1 channel"):
        folder.add("c", grey_in_colour + np.arange(3), LABELS)
    with pytest.raises(InputError, match="is 3D"):
        folder.add("c", *sample_cells((12, 32, 32)))
    assert folder.names() == ["a", "b"]


def test_what_is_labelled_can_be_kept(tmp_path):
    folder = DataFolder(tmp_path)
    checked, predicted = np.full(IMAGE.shape, -1), np.zeros(IMAGE.shape, int)
    checked[:, :40], checked[5:15, 5:15] = 0, 1
    predicted[8:18, 8:18], predicted[30:40, 32:42], predicted[30:40, 60:70] = 1, 2, 3
    assert not folder.overwrites("a", IMAGE, predicted)
    folder.add("a", IMAGE, checked)
    assert folder.overwrites("a", IMAGE, predicted)
    folder.add("a", IMAGE, predicted, keep_labelled=True)
    _, labels = folder.read("a")
    assert np.array_equal(labels[:, :40], checked[:, :40])
    assert (labels[35, 41], labels[35, 50], labels[35, 65]) == (-1, 0, 2)


def test_a_correction_in_one_frame_holds_though_the_others_use_the_same_ids(tmp_path):
    folder, film = DataFolder(tmp_path), xr.DataArray(np.stack([IMAGE] * 3), dims=list("tyx"))
    folder.add("film", film, np.stack([LABELS] * 3))
    mask = np.full(film.shape, -1)
    mask[1] = np.where(LABELS == 1, 0, LABELS)
    folder.add("film", film, mask)
    assert folder.read("film")[1][:, LABELS == 1].any(axis=1).tolist() == [True, False, True]


def test_a_small_set_validates_on_strips_unless_it_has_a_val_folder(data):
    assert DataFolder(data).validate_on() == "strips"
    (data / "val").mkdir()
    assert DataFolder(data).validate_on() is None
