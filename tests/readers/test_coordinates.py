"""Channel names and pixel sizes follow a caller's indexing."""

import logging
import pickle

import numpy as np
import pytest
import tifffile
import xarray as xr

import imitations
from annotated import squares
from embedseg_zoo import Model, measure, read_image
from embedseg_zoo.dataset.sources.arrays import array_dataset
from embedseg_zoo.dataset.stats.dataset_stats import gather_stats
from embedseg_zoo.readers.images import as_image
from embedseg_zoo.readers.metadata.axes import name_axes
from imitations import SPACING, noise

NAMES = ("DAPI", "GFP")


def saved(path, array, axes, names=NAMES, spacing=SPACING):
    metadata = {"axes": axes, "TimeIncrement": 30, "Channel": {"Name": list(names)}}
    metadata |= {f"PhysicalSize{axis.upper()}": size for axis, size in spacing.items()}
    tifffile.imwrite(path / "a.ome.tif", array, metadata=metadata, photometric="minisblack")
    return read_image(path / "a.ome.tif")


@pytest.fixture(params=[0, 2**24], ids=["lazy", "read"])
def stack(request, tmp_path, monkeypatch):
    monkeypatch.setattr("embedseg_zoo.readers.series.opening.LAZY_BYTES", request.param)
    return saved(tmp_path, noise(4, 6, 2, 13, 12), "TZCYX")


def test_coordinates_and_attributes_agree(stack):
    assert (stack.attrs["spacing"], stack.attrs["channel_names"]) == (SPACING, NAMES)
    assert stack.c.values.tolist() == list(NAMES)
    assert (stack.x[2], stack.t[2]) == (0.5, 60)
    np.testing.assert_array_equal(stack.sel(c="GFP"), stack[:, :, 1])


INDEXED = {
    "whole": (lambda a: a, {}),
    "cropped": (lambda a: a[..., 3:9, 1:], {}),
    "thinned": (lambda a: a[..., ::2, ::3], {"y": 1, "x": 0.75}),
    "thinned twice": (lambda a: a.isel(x=slice(1, None, 2)).isel(x=slice(None, None, 2)), {"x": 1}),
    "reversed": (lambda a: a[:, ::-2, :, ::-1], {"z": 4}),
    "listed": (lambda a: a.isel(z=[1, 3, 5]), {"z": 4}),
    "transposed": (lambda a: a[..., ::4].transpose("x", "c", "t", "y", "z"), {"x": 1}),
    "swapped": (lambda a: a.rename(y="x", x="y"), {"y": 0.25, "x": 0.5}),
    "in capitals": (lambda a: a.rename(x="X")[..., ::2], {"x": 0.5}),
    "binned": (lambda a: a.coarsen(y=2, x=3, boundary="trim").mean(), {"y": 1, "x": 0.75}),
    "binned with a rest": (lambda a: a.coarsen(y=2, boundary="pad").max(), {"y": 1}),
    "padded": (lambda a: a[..., ::2].pad(x=2, constant_values=0), {"x": 0.5}),
    "interpolated": (lambda a: a.interp(x=np.arange(0, 2.5, 0.125)), {"x": 0.125}),
    "computed with": (lambda a: (a[..., ::2] / 2).astype("f4"), {"x": 0.5}),
    "without attributes": (lambda a: a[..., ::2].drop_attrs(deep=False), {"x": 0.5}),
    "numbered": (lambda a: a.assign_coords(x=np.arange(12)), {}),
    "pickled": (lambda a: pickle.loads(pickle.dumps(a[..., ::2])), {"x": 0.5}),
}


@pytest.mark.parametrize("name", INDEXED)
def test_the_pixel_size_follows_indexing(name, stack, caplog):
    index, changed = INDEXED[name]
    found = as_image(index(stack)).attrs
    assert (found["spacing"], found["channel_names"], found["frame_interval"]) == (SPACING | changed, NAMES, 30)
    assert not caplog.records


def test_a_crop_keeps_an_awkward_pixel_size_exactly(tmp_path):
    spacing = dict.fromkeys("yx", 0.32339034)
    image = saved(tmp_path, noise(2, 300, 12), "CYX", spacing=spacing)
    assert as_image(image[:, 211:]).attrs["spacing"] == spacing


def test_the_interval_follows_indexing(stack):
    assert as_image(stack[::3]).attrs["frame_interval"] == 90


@pytest.mark.parametrize("slices", [[0, 1, 5], [0, 2, 4, 5], [2, 2], [1, 0, 2]])
def test_uneven_steps_have_no_size(slices, stack, caplog):
    assert as_image(stack.isel(z=slices)).attrs["spacing"] == {"y": 0.5, "x": 0.25}
    assert "along z are unevenly spaced" in caplog.text
    assert as_image(stack.isel(z=slices).drop_vars("z")).attrs["spacing"] == SPACING


@pytest.mark.parametrize(
    ("index", "names"),
    [
        (lambda a: a.isel(c=[1, 0]), ("GFP", "DAPI")),
        (lambda a: a[:, :, ::-1], ("GFP", "DAPI")),
        (lambda a: a.isel(c=1), ("GFP",)),
        (lambda a: a.isel(c=[1]), ("GFP",)),
        (lambda a: a.isel(c=[1, 1]), ("GFP", "GFP")),
        (lambda a: xr.concat([a.isel(c=1), a.isel(c=0)], "c"), ("GFP", "DAPI")),
        (lambda a: a.assign_coords(c=["one", "two"]), ("one", "two")),
        (lambda a: a.max("c"), ()),
        (lambda a: a.isel(c=0) + a.isel(c=1), ()),
    ],
)
def test_the_names_follow_indexing(index, names, stack):
    assert as_image(index(stack)).attrs["channel_names"] == names


def test_the_colours_of_a_picture_follow_indexing(tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", noise(9, 8, 3, dtype="u1"))
    picture = read_image(tmp_path / "a.tif")
    found = [as_image(picture.isel(c=order)).attrs for order in ([0, 1, 2], [2, 1, 0], [0, 2])]
    assert [(each["colour"], each["channel_names"]) for each in found] == [
        (True, ()),
        (True, ("blue", "green", "red")),
        (False, ("red", "blue")),  # and not grey with alpha
    ]


def test_attributes_that_were_set_by_hand_count(stack, caplog):
    thinned = stack[..., ::2].assign_attrs(spacing=SPACING | {"x": 0.5}, channel_names=["a", "b"])
    assert as_image(thinned).attrs["spacing"] == SPACING | {"x": 0.5}
    assert as_image(thinned).attrs["channel_names"] == ("a", "b")
    stack.attrs["spacing"]["z"] = 7
    assert as_image(stack[..., ::2]).attrs["spacing"] == {"z": 7, "y": 0.5, "x": 0.5}
    assert as_image(stack.assign_attrs(spacing={})).attrs["spacing"] == {}
    assert not caplog.records
    assert as_image(stack[:, ::2]).attrs["spacing"]["z"] == 7
    assert "set them after indexing" in caplog.text


def test_the_coordinates_of_another_library_count_if_they_have_a_unit():
    coordinates = {"C": list(NAMES), "Y": ("Y", [0, 200, 400], {"units": "nm"}), "X": [0.0, 5.0]}
    found = as_image(xr.DataArray(noise(2, 3, 2), coordinates, list("CYX"))).attrs
    assert (found["channel_names"], found["spacing"]) == (NAMES, pytest.approx({"y": 0.2}))


def test_an_axis_may_be_thinned_before_it_has_a_name(tmp_path):
    imitations.hdf5(tmp_path / "a.h5", noise(6, 10, 12), element_size_um=list(SPACING.values()))
    thinned = read_image(tmp_path / "a.h5")[::2, :, ::3]
    renamed = thinned.rename(dict(zip(thinned.dims, "zyx", strict=True)))
    for named in (as_image(thinned, "ZYX"), name_axes(as_image(thinned), 3, 1), as_image(renamed)):
        assert named.attrs["spacing"] == {"z": 4, "y": 0.5, "x": 0.75}


def test_arithmetic_still_goes_by_place(stack):
    np.testing.assert_array_equal(stack[..., 1:] - stack[..., :-1], np.diff(stack.values))
    assert (stack.isel(c=[0]) + stack.isel(c=[1])).sizes["c"] == 1


def test_training_takes_the_names_and_size_of_an_indexed_image(tmp_path):
    image, labels = squares(0)
    stored = saved(tmp_path, np.stack([image, image // 2]), "CYX")
    found = gather_stats(array_dataset([(stored[::-1, ::2, ::2], labels[::2, ::2])]))
    assert (found.channel_names, found.spacing) == (("GFP", "DAPI"), (1, 0.5))


@pytest.mark.slow
def test_predict_takes_the_channel_that_it_names_and_its_labels_know_their_size(tmp_path, image, caplog):
    stored = saved(tmp_path, np.stack([image, image[::-1]]), "CYX")
    model = Model.load("nuclei")
    with caplog.at_level(logging.INFO, "embedseg_zoo"):
        swapped = model.predict(stored.isel(c=[1, 0]), scale=1)
    assert "channel 1 (DAPI)" in caplog.text
    np.testing.assert_array_equal(swapped, model.predict(stored, channels=[0], scale=1))
    assert as_image(swapped[::2]).attrs["spacing"] == {"y": 1, "x": 0.25}
    assert stored.where(swapped > 0).shape == stored.shape
    assert model.predict(stored[0, ::2, ::2], scale=1).attrs["spacing"] == {"y": 1, "x": 0.5}
    assert as_image(model.predict(stored[0], scale=1, pixel_size=3)).attrs["spacing"] == {"y": 3, "x": 3}


def test_measure_takes_the_size_of_an_indexed_image(tmp_path):
    image, labels = squares(0)
    stored = saved(tmp_path, np.stack([image, image // 2]), "CYX")
    thinned = stored[::-1, ::2, ::2]
    stated = xr.DataArray(thinned.values, dims=thinned.dims)
    stated.attrs = {"spacing": {"y": 1, "x": 0.5}, "channel_names": ("GFP", "DAPI"), "source": stored.source}
    assert measure(labels[::2, ::2], thinned).equals(measure(labels[::2, ::2], stated))
    assert not measure(labels[::2, ::2], thinned).equals(measure(labels[::2, ::2], stated.assign_attrs(stored.attrs)))
