"""The scale and the channels in which a model of one size is shown an image, and the warnings."""

import logging
import pickle
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
import tifffile
import xarray as xr
from scipy import ndimage

from embedseg_zoo import InputError, Model
from embedseg_zoo.dataset.sources.synthetic import cells
from embedseg_zoo.inference import advice
from embedseg_zoo.inference.options import Options
from embedseg_zoo.inference.segment import Findings
from embedseg_zoo.models.model_config import InputConfig
from embedseg_zoo.models.sources import load_bundle
from embedseg_zoo.network.normalisation.normalise import Normalisation
from embedseg_zoo.readers.images import as_image
from support import agreement

SEARCHING = InputConfig(roles="nuclei", sizes="search")


def prepared(model, image, **options):
    """The channels and the preprocessing."""
    return Model.load(model, device="cpu")._predictor.prepare(image, Options(**options), None)


@cache
def nuclei(diameter=22, size=160):
    return cells((size, size), 1, diameter / 2, 0.2)


def noise(shape=(160, 160), seed=0):
    return np.random.default_rng(seed).poisson(15, shape).astype("u2")


def spots():
    dots = np.random.default_rng(0).random((160, 160)) < 0.002
    return (noise() + 1500 * ndimage.gaussian_filter(1.0 * dots, 1.2)).astype("u2")


def stained():
    """Purple nuclei on pink."""
    density = ndimage.gaussian_filter(nuclei()[0] - 15.0, 0.7).clip(0)[..., None] / 130
    return (np.array([235, 190, 220]) * np.exp(-density * [1.0, 1.2, 0.5])).astype("u1")


def with_spec(**changes):
    bundle = load_bundle("nuclei-2d")
    return replace(bundle, spec=bundle.spec.model_copy(update=changes))


@pytest.fixture(scope="module")
def plain():
    return Model.load("nuclei-2d", device="cpu")


@pytest.fixture(scope="module")
def adapting():
    """It knows one size, so a wrong choice shows."""
    return Model(with_spec(input=SEARCHING), "cpu")


@pytest.fixture
def said(caplog):
    """The messages at one level."""
    caplog.set_level(logging.INFO, "embedseg_zoo")
    return lambda level: "\n".join(record.getMessage() for record in caplog.records if record.levelname == level)


@pytest.mark.parametrize(("diameter", "size", "least"), [(6, 80, 0.75), (140, 600, 0.85)])
def test_auto_finds_the_size_and_no_flag_warns_of_it(diameter, size, least, plain, said):
    image, labels = nuclei(diameter, size)
    assert agreement(labels, plain.predict(image, scale="auto")) >= least
    assert "using scale" in said("INFO") and not said("WARNING")
    assert agreement(labels, plain.predict(image)) < 0.7
    assert "the image: " in said("WARNING") and 'scale="auto"' in said("WARNING")


def test_auto_leaves_an_ordinary_image_alone(plain, said):
    np.testing.assert_array_equal(plain.predict(nuclei()[0], scale="auto"), plain.predict(nuclei()[0]))
    assert "using scale 1." in said("INFO") and not said("WARNING")


def test_auto_looks_where_and_when_the_objects_are():
    image, _ = nuclei(6, 80)
    movie = noise((23, 300, 400))
    movie[21, -80:, :80] = image
    assert prepared("nuclei-2d", as_image(movie, "TYX"), scale="auto")[1].scale[0] >= 2.8


def test_auto_works_in_3d():
    volume = load_bundle("nuclei-3d").sample[0, 4:36, 8:72, 8:72].repeat(3, 0).repeat(3, 1).repeat(3, 2)
    assert 0.25 <= prepared("nuclei-3d", as_image(volume, "ZYX"), scale="auto")[1].scale[0] <= 0.5


def test_a_volume_is_resampled_to_the_models_voxels(said):
    model, volume = Model.load("nuclei-3d", device="cpu"), cells((32, 64, 64), 1, 8, 0.1)[0]
    fine, expected = volume.repeat(3, axis=0), model.predict(volume).repeat(3, axis=0)
    assert not said("WARNING")
    assert agreement(expected, model.predict(fine, pixel_size=(1.75 / 3, 0.8, 0.8)), 0.7) >= 0.9
    assert not said("WARNING")
    assert agreement(expected, model.predict(fine), 0.7) < 0.5
    assert "times as deep" in said("WARNING") and "pixel_size" in said("WARNING")


def test_adapting_is_the_default_until_a_number_is_given(adapting, plain):
    image, labels = nuclei(140, 600)
    assert agreement(labels, adapting.predict(image)) >= 0.85
    np.testing.assert_array_equal(adapting.predict(image, scale=1.0), plain.predict(image))


@pytest.mark.parametrize("tile", [None, 48])
def test_outlines_of_shrunken_objects_are_smooth(tile, plain):
    image, labels = nuclei(140, 600)
    found = plain.predict(image, scale=0.18, tile=tile)
    assert agreement(labels, found, 0.85) >= 0.85
    stairs = ndimage.zoom(plain.predict(ndimage.zoom(image, 0.18), scale=1), 1 / 0.18, order=0)

    def rows_like_the_last(ids):
        return np.mean((ids[1:] == ids[:-1]).all(1)[ids[1:].any(1)])

    assert rows_like_the_last(found) < 0.5 < 0.75 < rows_like_the_last(stairs)


def test_a_scale_that_was_exported_is_the_default_until_1_is_given(plain):
    image = nuclei()[0]
    exported = Model(with_spec(input=InputConfig(scale=(0.7, 0.7))), "cpu")
    np.testing.assert_array_equal(exported.predict(image), plain.predict(image, scale=0.7))
    np.testing.assert_array_equal(exported.predict(image, scale=1), plain.predict(image))


def test_reversed_polarity_is_warned_of(plain, said):
    plain.predict(np.pad(1000 - nuclei()[0], 8))
    assert "reversed" in said("WARNING")


@pytest.mark.parametrize("name", ["nuclei", "nuclei-v3"])
def test_a_stain_is_taken_as_a_picture(name, said):
    assert agreement(nuclei()[1], Model.load(name).predict(stained())) >= 0.9
    assert "stain" in said("INFO")
    rgba = np.dstack([stained(), np.full((160, 160), 255, "u1")])
    assert prepared(name, as_image(rgba, "YXC"))[0] == (0, 1, 2)


def test_fluorescence_with_a_camera_offset_is_no_stain():
    glow = ndimage.gaussian_filter(np.random.default_rng(0).normal(0, 300, (160, 160)), 9)
    stack = np.stack([noise() + glow, noise(seed=1) + glow, nuclei()[0]]) + 2000
    assert prepared("nuclei", as_image(stack.astype("u2"), "CYX"))[0] == (2,)


@pytest.mark.parametrize(
    ("name", "is_nuclear"),
    [("MitoProbe", False), ("cDNAse", False), ("TO-PRO-3", True), ("Hoechst33342", True), ("ch1_DAPI", True)],
)
def test_only_whole_names_count(name, is_nuclear):
    image = as_image(np.stack([spots(), nuclei()[0]]), "CYX").assign_attrs(channel_names=(name, "GFP"))
    assert prepared("nuclei", image)[0] == ((0,) if is_nuclear else (1,))


def test_a_model_remembers_its_channels(plain, said):
    stack, expected = np.stack([spots(), noise(), nuclei()[0]]), plain.predict(nuclei()[0])
    by_place = Model(with_spec(input=InputConfig(file_channels=3, used_channels=(2,))), "cpu")
    np.testing.assert_array_equal(by_place.predict(stack), expected)
    np.testing.assert_array_equal(by_place.predict(stack[2]), expected)
    assert "channel 2, as in the model's training" in said("INFO")
    named = xr.DataArray(stack[[2, 0]], dims=list("cyx"), attrs={"channel_names": ("Cy5", "GFP")})
    np.testing.assert_array_equal(Model(with_spec(channel_names=("Cy5",)), "cpu").predict(named), expected)


@pytest.mark.parametrize(("pixel_size", "is_possible"), [(0.5, True), (0.01, False), (6, False)])
def test_nuclei_of_an_impossible_size_are_warned_of(pixel_size, is_possible, adapting, said):
    adapting.predict(nuclei()[0], pixel_size=pixel_size)
    assert ("which nuclei are not" in said("WARNING")) != is_possible


@pytest.mark.parametrize("place", range(3))
def test_the_nuclear_channel_is_found_and_named(place, adapting, plain, said):
    image = nuclei()[0]
    cytoplasm = noise() + 100 * (nuclei()[1] == 0).astype("u2")
    channels = [spots(), cytoplasm]
    channels.insert(place, image)
    stack = np.stack(channels, axis=-1).clip(0, 255).astype("u1") if place else np.stack(channels)
    np.testing.assert_array_equal(adapting.predict(stack), plain.predict(image))
    assert f"channel {place}," in said("INFO")


def test_the_user_and_then_the_names_choose_the_channel(adapting, plain, tmp_path, cli):
    other = cells((160, 160), 2, 11)[0]
    stack = np.stack([nuclei()[0], other])
    for channel in (0, 1):
        np.testing.assert_array_equal(adapting.predict(stack, channels=[channel]), plain.predict(stack[channel]))
    with pytest.raises(InputError, match="channels 0 to 1"):
        adapting.predict(stack, channels=[2])

    (tmp_path / "model.safetensors").write_bytes(with_spec(input=SEARCHING).to_bytes())
    for names in (["GFP", "Hoechst 33342"], ["DAPI", "GFP"]):
        tifffile.imwrite(tmp_path / "a.ome.tif", stack, metadata={"axes": "CYX", "Channel": {"Name": names}})
        nuclear = 1 - names.index("GFP")
        result = cli("predict", tmp_path, tmp_path / "a.ome.tif", "--out", tmp_path / "out", "--also", "csv,overlay")
        assert f"a.ome.tif: using channel {nuclear} ({names[nuclear]})" in result.err
        np.testing.assert_array_equal(tifffile.imread(next(tmp_path.glob("out/*.tif"))), plain.predict(stack[nuclear]))


def test_an_xarray_keeps_its_axes(adapting):
    image = xr.DataArray(np.stack([noise(), nuclei()[0]]), dims=("channel", "y", "x"))
    assert adapting.predict(image).dims == ("y", "x")


@pytest.mark.parametrize("kind", ["noise", "uneven light", "single photons", "constant", "tiny", "channels"])
def test_an_empty_field_stays_empty_and_silent(kind, adapting, plain, said):
    glow = 200 * np.exp(-np.square(np.indices((300, 300)) - 120).sum(0) / 30000)
    image = {
        "noise": noise((300, 300)),
        "uneven light": np.random.default_rng(0).poisson(50 + glow),
        "single photons": np.random.default_rng(0).poisson(0.03, (200, 200)),
        "constant": np.zeros((64, 64)),
        "tiny": noise((5, 6)),
        "channels": noise((2, 99, 99)),
    }[kind]
    assert not adapting.predict(image).any()
    assert kind == "channels" or not plain.predict(image).any()
    assert not said("WARNING")


def test_structure_without_objects_is_warned_of(plain, said):
    stripes = noise() + 100 * (np.arange(160) // 20 % 2)
    assert (
        not Model(with_spec(thresholds=with_spec().spec.thresholds.model_copy(update={"min_size": 10**5})))
        .predict(stripes)
        .any()
    )
    assert "no objects were found" in said("WARNING") and "channels" in said("WARNING")


@pytest.mark.parametrize(
    ("model", "shape", "is_searched"), [("nuclei-2d", (96, 96), True), ("nuclei-3d", (24, 64, 64), False)]
)
def test_a_volume_may_have_more_unclaimed_rim_before_other_views_are_tried(model, shape, is_searched, monkeypatch):
    searches = []
    monkeypatch.setattr(advice, "_better_setting", lambda *arguments: searches.append(arguments))
    monkeypatch.setattr(Findings, "unclaimed_share", 0.2)
    assert Model.load(model, device="cpu").predict(cells(shape, 1, 8, 0.1)[0]).any()
    assert bool(searches) == is_searched


def test_a_normalisation_can_be_sent_to_a_worker():
    image = np.moveaxis(stained(), -1, 0)
    normalisation = Normalisation.of(image)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(normalisation))(image[:, :9]), normalisation(image)[:, :9])


@pytest.mark.parametrize("scale", ["big", "nan", "0", "17"])
def test_a_bad_scale_is_refused(scale, cli, tmp_path, plain):
    assert "auto" in cli("predict", "nuclei-2d", "a.tif", "--out", tmp_path, "--scale", scale, code=2).err
    with pytest.raises(InputError, match="auto"):
        plain.predict(noise(), scale=scale)
