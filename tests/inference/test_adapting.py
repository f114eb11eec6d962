"""Choosing a view: the scale for any model, and polarity and channels for one that adapts. And the warnings."""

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
from embedseg_zoo.dataset.synthetic import cells
from embedseg_zoo.inference import advice
from embedseg_zoo.inference.adapting import choose_view
from embedseg_zoo.inference.colours import STAIN_MIX
from embedseg_zoo.inference.engine import Engine
from embedseg_zoo.inference.prediction import with_axes_for
from embedseg_zoo.inference.segment import Findings
from embedseg_zoo.inference.views import View
from embedseg_zoo.models.sources import load_trained
from embedseg_zoo.network.normalise import Normalisation
from embedseg_zoo.readers.images import as_image
from support import agreement


def best_view(image, spec, engine):
    return choose_view(with_axes_for(image, spec, None), spec, engine)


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
    trained = load_trained("nuclei-2d")
    return replace(trained, spec=trained.spec.model_copy(update=changes))


@pytest.fixture(scope="module")
def plain():
    return Model.load("nuclei-2d", device="cpu")


@pytest.fixture(scope="module")
def adapting():
    """It knows one size and one polarity, so a wrong view shows."""
    return Model(with_spec(adapts=True), "cpu")


@pytest.fixture
def said(caplog):
    """The messages at one level."""
    caplog.set_level(logging.INFO, "embedseg_zoo")
    return lambda level: "\n".join(record.getMessage() for record in caplog.records if record.levelname == level)


@pytest.mark.parametrize(("diameter", "size"), [(6, 80), (140, 600)])
def test_auto_finds_the_size_and_no_flag_warns_of_it(diameter, size, plain, said):
    image, labels = nuclei(diameter, size)
    assert agreement(labels, plain.predict(image, scale="auto")) >= 0.85
    assert "using scale" in said("INFO") and not said("WARNING")
    assert agreement(labels, plain.predict(image)) < 0.7
    assert "the image: " in said("WARNING") and "--scale auto" in said("WARNING")


def test_auto_leaves_an_ordinary_image_alone(plain, said):
    np.testing.assert_array_equal(plain.predict(nuclei()[0], scale="auto"), plain.predict(nuclei()[0]))
    assert "using scale 1." in said("INFO") and not said("WARNING")


def test_auto_looks_where_and_when_the_objects_are():
    image, _ = nuclei(6, 80)
    movie = noise((3, 500, 600))
    movie[2, -80:, :80] = image
    trained = load_trained("nuclei-2d")
    assert best_view(as_image(movie, "TYX"), trained.spec, Engine.of(trained, "cpu")).scale >= 2.8


def test_auto_works_in_3d():
    trained = load_trained("nuclei-3d")
    volume = trained.sample[0, 4:36, 8:72, 8:72].repeat(3, 0).repeat(3, 1).repeat(3, 2)
    assert 0.25 <= best_view(as_image(volume), trained.spec, Engine.of(trained, "cpu")).scale <= 0.5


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


@pytest.mark.parametrize("adapts", [False, True])
def test_a_scale_that_was_exported_is_the_default(adapts, plain):
    image = nuclei()[0]
    exported = Model(with_spec(scale=0.7, adapts=adapts), "cpu")
    np.testing.assert_array_equal(exported.predict(image), plain.predict(image, scale=0.7))


def test_reversed_polarity_is_turned_or_warned_of(adapting, plain, said):
    image, labels = nuclei()
    dark = np.pad(1000 - image, 8)  # the padding must not become the brightest thing
    assert agreement(np.pad(labels, 8), adapting.predict(dark, tile=96)) >= 0.9
    assert "inverted" in said("INFO") and not said("WARNING")
    plain.predict(dark)
    assert "reversed" in said("WARNING")


def test_a_stain_becomes_grey(adapting, said):
    assert agreement(nuclei()[1], adapting.predict(stained())) >= 0.9
    assert "stain" in said("INFO")
    trained = with_spec(adapts=True)
    rgba = np.dstack([stained(), np.full((160, 160), 255, "u1")])
    assert best_view(as_image(rgba), trained.spec, Engine.of(trained, "cpu")) == View(1, True, (*STAIN_MIX, 0))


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

    (tmp_path / "model.safetensors").write_bytes(with_spec(adapts=True).to_bytes())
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
    assert "no objects were found" in said("WARNING") and "--channels" in said("WARNING")


@pytest.mark.parametrize(
    ("model", "shape", "is_searched"), [("nuclei-2d", (96, 96), True), ("nuclei-3d", (24, 64, 64), False)]
)
def test_a_volume_may_have_more_unclaimed_rim_before_other_views_are_tried(model, shape, is_searched, monkeypatch):
    searches = []
    monkeypatch.setattr(advice, "_better_view", lambda *arguments: searches.append(arguments))
    monkeypatch.setattr(Findings, "unclaimed_share", 0.2)
    assert Model.load(model, device="cpu").predict(cells(shape, 1, 8, 0.1)[0]).any()
    assert bool(searches) == is_searched


def test_a_view_can_be_sent_to_a_worker():
    image = np.moveaxis(stained(), -1, 0)
    normaliser = View(1, True, STAIN_MIX).normaliser(image, Normalisation.of(image))
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(normaliser))(image[:, :9]), normaliser(image)[:, :9])


@pytest.mark.parametrize("scale", ["big", "nan", "0", "17"])
def test_a_bad_scale_is_refused(scale, cli, tmp_path, plain):
    assert "auto" in cli("predict", "nuclei-2d", "a.tif", "--out", tmp_path, "--scale", scale, code=2).err
    with pytest.raises(InputError, match="auto"):
        plain.predict(noise(), scale=scale)
