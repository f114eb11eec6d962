"""What a caller may pass to `predict`, and what is refused."""

import json
import math

import numpy as np
import pytest
import tifffile
import xarray as xr

from embedseg_zoo import InputError, Model
from embedseg_zoo.inference.options import Options
from embedseg_zoo.inference.prediction import with_axes_for
from embedseg_zoo.readers.images import as_image
from embedseg_zoo.readers.metadata.axes import as_plane
from embedseg_zoo.readers.metadata.lengths import Length, parse_pixel_size, with_pixel_size


@pytest.fixture(scope="module")
def shipped():
    return Model.load("nuclei-2d")


@pytest.fixture(scope="module")
def usual(shipped, image):
    labels = shipped.predict(image)
    assert labels.max() > 5
    return labels


def with_spacing(shape, axes, **spacing):
    return as_image(xr.DataArray(np.zeros(shape), dims=list(axes), attrs={"spacing": spacing}))


@pytest.mark.parametrize(
    ("given", "pixels"),
    [
        (30, 30),
        (np.float32(7.5), 7.5),
        ("30", 30),
        ("30 px", 30),
        ("12um", 24),
        ("12 µm", 24),
        ("1e3nm", 2),
        (1e-5, 1e-5),
    ],
)
def test_a_length_is_in_pixels_or_has_a_unit(given, pixels):
    image = with_spacing((4, 4), "yx", y=0.5, x=0.5)
    assert Length.parse(given, "--diameter").in_pixels(image) == pytest.approx(pixels)


def test_a_length_in_pixels_counts_those_along_x():
    volume = with_spacing((4, 4, 4), "zyx", z=2, y=0.5, x=0.5)
    voxels = math.pi / 6 * 20**3 / 4
    assert Length.parse(20, "").ball_size(volume, 3) == pytest.approx(voxels)
    assert Length.parse("10um", "").ball_size(volume, 3) == pytest.approx(voxels)


def test_micrometres_need_the_size_of_every_axis():
    with pytest.raises(InputError, match=r"pixel size in z, which .*expand.*3um.* needs"):
        Length.parse("3um", "--expand").steps(with_spacing((4, 4, 4), "zyx", y=1, x=1), 3)


@pytest.mark.parametrize("given", ["2,0.5,0.25", "2um, 0.5um, 250nm", (2, 0.5, 0.25), np.array([2, 0.5, 0.25])])
def test_three_pixel_sizes_are_z_y_and_x(given):
    assert parse_pixel_size(given) == pytest.approx({"z": 2, "y": 0.5, "x": 0.25})


def test_one_pixel_size_leaves_the_step_in_z():
    volume = with_spacing((4, 4, 4), "zyx", z=3, y=1, x=1)
    assert with_pixel_size(volume, 0.5).attrs["spacing"] == {"z": 3, "y": 0.5, "x": 0.5}


def test_an_xz_scan_takes_the_step_in_z():
    scan = as_plane(with_spacing((4, 4), "zx"))
    assert with_pixel_size(scan, (2, 0.5, 0.25)).attrs["spacing"] == {"y": 2, "x": 0.25}


@pytest.mark.parametrize(
    "bad",
    [
        *({"diameter": value} for value in (0, -3, "wide", "3 miles", "1.2.3", math.nan, math.inf, "1e999", True, [3])),
        *({"pixel_size": value} for value in (0, -1, "", (1, 1, 1, 1), (), "a,b", math.nan)),
        *({"sensitivity": value} for value in (-0.1, 1.1, math.nan, "high", None)),
        {"expand": -1},
        {"max_diameter": 0},
        {"min_diameter": 9, "max_diameter": 8},
        {"diameter": 9, "scale": 2},
    ],
)
def test_a_bad_option_is_refused_by_name(bad):
    with pytest.raises(InputError, match=next(iter(bad)).replace("_", ".")):
        Options(**bad)


def test_a_diameter_fits_the_model_to_large_objects(shipped, image, usual):
    large = np.kron(image, np.ones((4, 4), image.dtype))
    diameter = 4 * 2 * math.sqrt(math.prod(shipped.__bundle__().spec.radius))
    in_pixels = shipped.predict(large, diameter=diameter)
    assert in_pixels.max() == usual.max()
    assert np.array_equal(shipped.predict(large, diameter=f"{diameter / 2}um", pixel_size=0.5), in_pixels)
    with pytest.raises(InputError, match="does not say its pixel size"):
        shipped.predict(large, diameter="12um")
    with pytest.raises(InputError, match="can be fitted only"):
        shipped.predict(large, diameter=5000)


def test_the_pixel_size_and_the_choices_reach_the_prediction(shipped, image):
    both = xr.DataArray(np.stack([image * 0, image]), dims=list("cyx"), attrs={"spacing": {"y": 9, "x": 9}})
    named = with_axes_for(as_image(both), shipped.__bundle__().spec, (1,))
    prediction = shipped._predictor.predict(named, Options(pixel_size=0.5), (1,))
    assert prediction.shown.attrs["spacing"] == prediction.measured.attrs["spacing"] == {"y": 0.5, "x": 0.5}
    assert json.loads(json.dumps(prediction.choices)).items() >= {"channels": [1], "scale": 1}.items()
    assert shipped.predict(both, channels=1, pixel_size=0.5).attrs["spacing"] == {"y": 0.5, "x": 0.5}


def test_channels_are_chosen_by_most_of_the_images(image):
    nuclei = Model.load("nuclei")
    noise = np.random.default_rng(0).integers(0, 9, image.shape, image.dtype)
    odd, like_the_rest = (as_image(np.stack(pair), "CYX") for pair in ((image, noise), (noise, image)))
    assert nuclei._predictor.choose_channels([odd]) == (0,)
    assert nuclei._predictor.choose_channels([odd, like_the_rest, like_the_rest]) == (1,)


@pytest.mark.parametrize("channels", [0, np.int64(0), np.array([0]), np.array(0), range(1)])
def test_channel_zero_is_a_choice_in_any_form(image, channels):
    blank_first = np.stack([image * 0, image])
    assert not Model.load("nuclei").predict(blank_first, axes="CYX", channels=channels, scale=1).any()


@pytest.mark.parametrize("channels", [[], "0", 0.5, [True, False], np.array([True]), [[0, 0]], ["DAPI"]])
def test_channels_that_are_no_numbers_are_refused(shipped, image, channels):
    with pytest.raises(InputError, match="counted from 0"):
        shipped.predict(image, channels=channels)


def test_a_list_of_images_is_refused_with_the_remedy(shipped, image, usual):
    for several in ([image, image], (image, image[1:]), ["a.tif"]):
        with pytest.raises(InputError, match="for image in images"):
            shipped.predict(several)
    assert np.array_equal(shipped.predict(image.tolist()), usual)


def test_a_path_is_read(shipped, image, usual, tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", image)
    assert np.array_equal(shipped.predict(str(tmp_path / "a.tif")), usual)
    assert np.array_equal(shipped.predict(tmp_path / "a.tif", axes="YX"), usual)
    with pytest.raises(InputError, match="no such file"):
        shipped.predict(tmp_path / "b.tif")
