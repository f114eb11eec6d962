"""The measurements, held against scikit-image's, and `measure` on labels from anywhere."""

import itertools
import logging
import math
import tracemalloc

import numpy as np
import pandas as pd
import pytest
import tifffile
import xarray as xr
from scipy import ndimage
from skimage.measure import label, regionprops

from embedseg_zoo import InputError, read_image
from embedseg_zoo.dataset.sources.synthetic import cells
from embedseg_zoo.readers.images import as_image
from embedseg_zoo.readers.masks import read_mask
from embedseg_zoo.writers import runs
from embedseg_zoo.writers.layout import Layout
from embedseg_zoo.writers.measuring import renumbering
from embedseg_zoo.writers.measuring.columns import count_pieces, object_table
from embedseg_zoo.writers.measuring.measure import measure
from embedseg_zoo.writers.saving import save_objects
from random_labels import random_labels, tiles

IMAGE, LABELS = cells((70, 90), 3)
STATISTICS = ("mean", "min", "max", "std")


def expected(labels, image, spacing=None):
    """From regionprops, for one frame. `image` has its channels first."""
    spacing, rows = spacing or (1,) * labels.ndim, []
    for region in regionprops(labels, np.moveaxis(image, 0, -1).astype(float), spacing=spacing):
        row = {"id": region.label, "area" if labels.ndim == 2 else "volume": region.area}
        row |= {f"centre_{axis}": at for axis, at in zip("zyx"[-labels.ndim :], region.centroid, strict=True)}
        row["touches_edge"] = any(s.start == 0 or s.stop == n for s, n in zip(region.slice, labels.shape, strict=True))
        for channel in range(len(image)):
            ending = f"_{channel}" if len(image) > 1 else ""
            row |= {f"{name}_intensity{ending}": region[f"intensity_{name}"][channel] for name in STATISTICS}
            row[f"total_intensity{ending}"] = region.image_intensity[..., channel].sum()
        if labels.ndim == 2:
            row |= {"major_axis_length": region.axis_major_length, "minor_axis_length": region.axis_minor_length}
            row |= {"solidity": region.solidity} | ({"perimeter": region.perimeter} if len(set(spacing)) == 1 else {})
        rows.append(row)
    return pd.DataFrame(rows)


def assert_has(table, wanted):
    assert len(table["id"]) == len(wanted) > 0
    for title in wanted:
        np.testing.assert_allclose(np.asarray(table[title], float), wanted[title], 1e-9, 1e-6, err_msg=title)


@pytest.fixture
def small_batches(monkeypatch):
    monkeypatch.setattr(runs, "IDS_IN_A_BATCH", 4)
    monkeypatch.setattr(runs, "BYTES_IN_MEMORY", 500)
    monkeypatch.setattr(renumbering, "BLOCK_SIDE", 32)


@pytest.mark.parametrize("seed", range(30))
def test_values_equal_regionprops_however_the_image_is_tiled(seed, small_batches):
    random = np.random.default_rng(seed)
    axes = "zyx" if seed % 5 == 0 else "yx"
    labels = random_labels(random, (4, 27, 33)[-len(axes) :])
    image = (random.normal(0, 30, (1 + seed % 2, *labels.shape)) + 1e4).astype(["u2", "f4", ">f8"][seed % 3])
    spacing = tuple(random.uniform(0.1, 3, len(axes))) if seed % 4 == 0 else (0.65,) * len(axes)
    layout = Layout(axes, labels.shape, labels.max(), dict(zip(axes, spacing, strict=True)), {})
    parts = tiles(labels, random)

    table = object_table(layout, parts, as_image(image, "c" + axes), len(axes))
    assert_has(table, expected(labels, image, spacing))
    assert set(table["unit"]) == {"um"}
    pieces = [label(labels == number).max() for number in table["id"]]
    assert count_pieces(layout, parts).tolist() == pieces


def test_the_perimeter_follows_pixels_that_are_not_square():
    y, x = np.mgrid[-60:60, -60:60]
    disc = (np.hypot(y, x) < 50).astype(int)
    (square,) = measure(disc, disc, pixel_size=1).perimeter
    (oblong,) = measure(disc[::2], disc[::2], pixel_size=(2, 1)).perimeter
    assert oblong == pytest.approx(square, rel=0.05)
    box = np.pad(np.ones((11, 101), int), 1)
    assert measure(box, box, pixel_size=(3, 1)).perimeter[0] == pytest.approx(2 * (10 * 3 + 100), rel=0.01)


def test_values_that_are_not_finite_are_left_out():
    labels = np.array([[1, 1, 1, 1], [2, 2, 0, 3]])
    table = measure(labels, np.array([[1, np.nan, 3, np.inf], [np.nan, np.nan, 9, -4]]))
    wanted = {"mean": [2, np.nan, -4], "total": [4, 0, -4], "min": [1, np.nan, -4], "max": [3, np.nan, -4]}
    for name, values in (wanted | {"std": [1, np.nan, 0]}).items():
        np.testing.assert_array_equal(table[f"{name}_intensity"], values)
    assert table.area.tolist() == [4, 2, 1]


@pytest.mark.parametrize("ndim", [2, 3])
def test_nucleus_and_cytoplasm(ndim, small_batches):
    random = np.random.default_rng(ndim)
    labels = random_labels(random, (5, 40, 45)[-ndim:])
    nuclei = np.where((random.random(labels.shape) < 0.3) & (labels != 2), labels, 0)
    image = random.integers(0, 999, (2, *labels.shape))
    table = measure(labels * 7, image, nuclei=nuclei * 7).set_index("id")
    size = "area" if ndim == 2 else "volume"
    for name, compartment in {"nucleus": nuclei, "cytoplasm": labels - nuclei}.items():
        wanted = expected(compartment * 7, image).set_index("id").filter(regex=f"intensity|{size}")
        np.testing.assert_allclose(table.loc[wanted.index, name + "_" + wanted.columns], wanted)
    assert table.nucleus_count.tolist() == [label(nuclei * 7 == number).max() for number in table.index]
    assert table.loc[14, f"nucleus_{size}"] == 0 and math.isnan(table.loc[14, "nucleus_mean_intensity_1"])


def test_confidence_and_counts_of_nuclei_are_taken_by_id():
    labels = np.array([[2, 2, 0], [1, 1, 1]])
    parts = [((slice(0, 2), slice(0, 3)), labels)]
    given = {"confidence": np.array([0.9, 0.6]), "nuclei": parts, "nucleus_counts": np.array([2, 1])}
    table = object_table(Layout("yx", (2, 3), 2, {}, {}), parts, as_image(labels), 2, **given)
    assert [table[title].tolist() for title in ("area", "confidence", "nucleus_count")] == [[3, 2], [0.9, 0.6], [2, 1]]


def test_nuclei_with_ids_of_their_own_are_refused():
    with pytest.raises(InputError, match="its cell's id"):
        measure(LABELS, IMAGE, nuclei=np.where(LABELS > 0, LABELS + 1000, 0))


@pytest.mark.parametrize("dtype, factor", [("u1", 3), ("f4", 1000), (">i4", 10**6), ("u8", 2**55 + 1)])
def test_ids_may_be_any_whole_numbers(dtype, factor, small_batches):
    table = measure(LABELS.astype(dtype) * np.array(factor, dtype), IMAGE)
    assert table.id.tolist() == [number * factor for number in range(1, int(LABELS.max()) + 1)]
    assert_has(table, expected(LABELS, IMAGE[None]).drop(columns="id"))


def test_unlabelled_pixels_are_background():
    pd.testing.assert_frame_equal(measure(np.where(LABELS > 0, LABELS, -1), IMAGE), measure(LABELS, IMAGE))


def test_no_objects_give_the_same_columns():
    pd.testing.assert_frame_equal(measure(0 * LABELS, IMAGE), measure(LABELS, IMAGE)[:0], check_dtype=False)


def test_an_id_in_several_frames_has_a_row_in_each(small_batches):
    film = np.stack([LABELS, 0 * LABELS, LABELS[::-1] * 2])
    image = np.random.default_rng(0).random((3, 2, *LABELS.shape))
    table = measure(film, image, axes="TCYX")
    assert set(table.t) == {0, 2}
    for time in (0, 2):
        assert_has(table[table.t == time], expected(film[time], image[time]))
    by_slice = measure(film, image, axes="ZCYX", ndim=2)
    pd.testing.assert_frame_equal(by_slice, table.rename(columns={"z": "t", "t": "z"}))


def test_a_stack_holds_volumes_unless_each_object_lies_in_one_slice():
    image = np.stack([IMAGE, IMAGE])
    assert_has(measure(np.stack([LABELS, LABELS]), image), expected(np.stack([LABELS, LABELS]), image[None]))
    flat = np.stack([LABELS, np.where(LABELS > 0, LABELS + 100, 0)])
    assert {"z", "area"} <= set(measure(flat, image))
    assert "volume" in measure(flat, image, ndim=3)


@pytest.mark.parametrize("order", ["cyx", "yxc", "xcy"])
def test_channels_are_found_wherever_they_lie(order):
    image = xr.DataArray(np.stack([IMAGE, -IMAGE]), dims=tuple("cyx"))
    wanted = expected(LABELS, image.values)
    assert_has(measure(xr.DataArray(LABELS, dims=("y", "x")), image.transpose(*order)), wanted)
    if order != "xcy":
        assert_has(measure(LABELS, image.transpose(*order).values), wanted)


def test_files_give_their_pixel_size(tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", IMAGE.astype("f4"), imagej=True, resolution=(2, 2), metadata={"unit": "um"})
    tifffile.imwrite(tmp_path / "labels.tif", LABELS)
    table = measure(tmp_path / "labels.tif", str(tmp_path / "a.tif"))
    assert_has(table, expected(LABELS, IMAGE[None].astype("f4"), (0.5, 0.5)))
    assert measure(LABELS, read_image(tmp_path / "a.tif"), pixel_size=1).area.tolist() == (table.area * 4).tolist()


def output_all(labels):
    """Like a package's: a mask with -1 where two objects touch, and the ids."""
    near_another = ndimage.maximum_filter(labels, 3) > labels
    return np.stack([np.where(labels > 0, np.where(near_another, -1, 1), 0), labels]).astype("f4")


@pytest.mark.parametrize("image", [IMAGE[None], np.stack([IMAGE, IMAGE / 2])])
def test_the_output_of_a_package_gives_the_table_of_its_ids(image, tmp_path):
    wanted = expected(LABELS, image)
    tifffile.imwrite(tmp_path / "fiji.tif", output_all(LABELS), imagej=True, metadata={"axes": "CYX"})
    with_fields = np.concatenate([LABELS[None], np.full((4, *LABELS.shape), 0.3)])
    for output in (output_all(LABELS)[None], LABELS[None, None].astype("f4"), tmp_path / "fiji.tif", with_fields):
        assert_has(measure(output, image), wanted)


def test_two_slices_of_which_the_first_is_empty_are_no_output_of_a_package():
    table = measure(np.stack([0 * LABELS, LABELS]).astype("f4"), np.stack([IMAGE, IMAGE]))
    assert set(table.z) == {1}


@pytest.mark.slow
def test_our_zip_in_the_runner_gives_the_table_of_predict(package, image, clean, tmp_path):
    from bioimageio.core import predict

    np.save(tmp_path / "image.npy", image[None, None].astype("f4"))
    predict(model=package("all"), inputs=tmp_path / "image.npy", save_output_path=tmp_path / "objects.tif")
    table, wanted = measure(tmp_path / "objects.tif", image), measure(clean, image)
    assert list(table) == list(wanted)
    assert sorted(table.area) == pytest.approx(sorted(wanted.area), rel=0.05)


def test_ids_that_restart_in_each_tile_are_joined_by_the_mask(caplog):
    output = output_all(LABELS)
    for tile in (output[1, :, :45], output[1, :, 45:]):
        tile[...] = np.unique(tile, return_inverse=True)[1].reshape(tile.shape)
    assert output[1].max() < LABELS.max()
    assert sorted(measure(output, IMAGE).area) == pytest.approx(sorted(measure(LABELS, IMAGE).area), abs=3)
    assert "restart in each tile" in caplog.text


def test_a_mask_is_split_and_classes_are_warned_of(caplog):
    mask = np.kron(np.ones((3, 3), int), np.pad(np.ones((2, 2), int), 1))
    for form in (mask > 0, mask * 255, mask.astype("f4")):
        assert measure(form, mask).area.tolist() == [4] * 9
    assert "is a mask" in caplog.text
    mask[:4] *= 2
    assert measure(mask, mask).area.tolist() == [24, 12]
    assert "2 objects lie in 9 separate pieces" in caplog.text
    caplog.clear()
    measure(LABELS, IMAGE)
    assert not [record for record in caplog.records if record.levelno >= logging.WARNING]


@pytest.mark.parametrize(
    "labels, image, options, message",
    [
        (LABELS / 2, IMAGE, {}, "0.5, so it is no label image"),
        (np.where(LABELS, LABELS, np.nan), IMAGE, {}, "nan, so it is no label image"),
        (-LABELS, IMAGE, {}, "no label image"),
        (LABELS[1:], IMAGE, {}, "y 69, x 90.*y 70, x 90"),
        (np.stack([LABELS] * 3), IMAGE, {}, "one channel of ids"),
        (LABELS[:5, :5], np.ones((5, 5, 5)), {}, "which of its axes"),
        (as_image(LABELS).assign_attrs(lossy=True), IMAGE, {}, "lossy"),
        (LABELS, IMAGE, {"ndim": 3}, "ndim"),
        (LABELS, IMAGE, {"pixel_size": 0}, "pixel_size"),
        (LABELS, IMAGE, {"pixel_size": "small"}, "pixel_size"),
    ],
)
def test_bad_input_is_named(labels, image, options, message):
    with pytest.raises(InputError, match=message):
        measure(labels, image, **options)


def test_saved_objects_keep_their_ids(tmp_path):
    labels = np.where(LABELS == 2, -1, LABELS * 9000)
    wanted = measure(labels, IMAGE, pixel_size=0.5)
    for name in ("a.tif", "a.zip", "a.geojson", "a.csv"):
        save_objects(tmp_path / name, labels, IMAGE, pixel_size=0.5)
    pd.testing.assert_frame_equal(measure(tmp_path / "a.tif", IMAGE), wanted)
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "a.csv")[wanted.columns], wanted, check_dtype=False)
    for name in ("a.zip", "a.geojson"):
        assert read_mask(tmp_path / name, labels.shape).max() == len(wanted)
        assert measure(tmp_path / name, IMAGE, pixel_size=0.5).area.tolist() == wanted.area.tolist()
    with pytest.raises(InputError, match="must end in"):
        save_objects(tmp_path / "a.xlsx", labels, IMAGE)


@pytest.mark.parametrize("name", ["a.tif", "a.zip", "a.geojson", "a.csv"])
def test_saving_replaces_a_file_only_when_told_to(name, tmp_path):
    path = tmp_path / name
    path.write_bytes(b"mine")
    with pytest.raises(InputError, match="already exists"):
        save_objects(path, LABELS, IMAGE)
    assert path.read_bytes() == b"mine"
    save_objects(path, LABELS, IMAGE, overwrite=True)
    assert path.read_bytes() != b"mine"


def test_memory_follows_the_tile_and_not_the_image(monkeypatch):
    monkeypatch.setattr(runs, "IDS_IN_A_BATCH", 16)
    monkeypatch.setattr(runs, "BYTES_IN_MEMORY", 2**12)
    tile = np.pad(np.ones((200, 200), np.int32), 28)

    def peak(count):
        class Tiles:
            def __iter__(self):
                for number, corner in enumerate(itertools.product(range(0, 256 * count, 256), repeat=2), 1):
                    yield tuple(slice(start, start + 256) for start in corner), tile * number

        shape = (256 * count,) * 2
        image = as_image(np.broadcast_to(np.uint8(1), shape))
        tracemalloc.start()
        table = object_table(Layout("yx", shape, count**2, {}, {}), Tiles(), image, 2)
        _, most = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        assert table["total_intensity"].tolist() == [200**2] * count**2
        return most

    assert peak(16) < 1.5 * peak(6)
