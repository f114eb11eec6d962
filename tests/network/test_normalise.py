"""Normalisation is not fooled, leaves ordinary images alone, and is the same for arrays, large frames and packages."""

import io
from functools import cache

import numpy as np
import onnxruntime
import pytest
import tifffile
import torch
from scipy import ndimage

from embedseg_zoo import Model
from embedseg_zoo.dataset.sources.synthetic import cells
from embedseg_zoo.network.normalisation import row_sample
from embedseg_zoo.network.normalisation.corrections import CorrectLevels
from embedseg_zoo.network.normalisation.normalise import Normalisation, _percentiles, normalise
from embedseg_zoo.readers.images import as_image
from embedseg_zoo.zoo.graph import serialise
from embedseg_zoo.zoo.verify.reference import stretched
from support import agreement

OFFSET = 2000


@cache
def field(shape=(160, 200), seed=0, cover=0.25):
    """Cells and their labels, from a camera with an offset."""
    image, labels = cells(shape, seed, 10 if len(shape) == 2 else 6, cover)
    return image.astype(float) + OFFSET, labels


def ground(shape, seed=0):
    return np.random.default_rng(seed).poisson(15, shape).astype(float) + OFFSET


def padded(image, labels, width, value=0):
    return np.pad(image, width, constant_values=value), np.pad(labels, width)


def with_speck(image, labels, radius):
    """Saturated dirt with a blurred rim, beside the cells."""
    room = ground((*image.shape[:-1], 48))
    y, x = np.ogrid[: room.shape[-2], :48]
    speck = ndimage.gaussian_filter(65535.0 * (np.hypot(y - 24, x - 24) < radius), 1)
    return np.concatenate([image, np.maximum(room, speck)], -1), np.concatenate([labels, 0 * room.astype(int)], -1)


def in_an_empty_well(size):
    image, labels = cells((48, 48), 3, 10, 0.2)
    well, all_labels = ground((size, size)), np.zeros((size, size), int)
    well[100:148, 100:148] += 20 * ndimage.gaussian_filter((image - 15.0) * (labels > 0), 0.7)
    all_labels[100:148, 100:148] = labels
    return well, all_labels


def blotches(shape=(256, 256), seed=0):
    random = np.random.default_rng(seed)
    mottle = ndimage.gaussian_filter(random.normal(size=shape), 7)
    return np.rint(13 + 2 * mottle / mottle.std() + random.normal(0, 0.6, shape)), np.zeros(shape, int)


FOOLING = {
    "rim": lambda: padded(*field(), 4),
    "stitched": lambda: padded(*field(), ((0, 0), (0, 300))),
    "white rim": lambda: padded(*field(), 12, 65535),
    "rotated": lambda: (ndimage.rotate(field()[0], 12, order=0), ndimage.rotate(field()[1], 12, order=0)),
    "speck": lambda: with_speck(*field(), 10),
    "small speck": lambda: with_speck(*field(), 6),
    "sparse": lambda: in_an_empty_well(1100),
}
FOOLING_VOLUMES = {
    "rim": lambda: padded(*field((16, 60, 70)), 3),
    "speck": lambda: with_speck(*field((16, 60, 70)), 6),
}
ORDINARY = {
    "cells": lambda: field()[0],
    "volume": lambda: field((16, 60, 70))[0],
    "packed": lambda: field(cover=1.5)[0],
    "packed and noisy": lambda: field(cover=1.5)[0] + np.random.default_rng(0).normal(0, 30, (160, 200)),
    "inverted": lambda: 3000 - field()[0],
    "overexposed": lambda: field()[0].clip(0, OFFSET + 70),
    "few and overexposed": lambda: in_an_empty_well(300)[0].clip(0, OFFSET + 900),
    "background subtracted": lambda: (field()[0] - OFFSET - 25).clip(0),
    "masked": lambda: field()[0] * (field()[1] > 0),
    "binary": lambda: 1.0 * (field()[1] > 0),
    "noise": lambda: ground((100, 120)),
    "hot pixels": lambda: field()[0] + 60000 * (np.random.default_rng(0).random((160, 200)) < 0.001),
    "constant": lambda: np.full((20, 30), 7.0),
    "one pixel": lambda: np.ones((1, 1)),
}


def plainly_normalised(image):
    low, high = np.percentile(image, [1, 99.8])
    roughness = np.abs(np.diff(image.clip(low - (high - low), low + 4 * (high - low)))).sum() / image.size
    return ((image - low) / max(high - low, roughness / 0.06, 1e-12)).clip(-1, 4)


@pytest.fixture(scope="module")
def nuclei():
    return Model.load("nuclei-2d", device="cpu")


@pytest.mark.parametrize("case", FOOLING)
def test_what_fools_percentiles_does_not_fool_us(case, nuclei):
    image, labels = FOOLING[case]()
    objects = ndimage.binary_erosion(labels > 0, iterations=2)
    brightness = np.median(normalise(image[None])[0][objects])
    assert 0.45 < brightness < 1
    if case != "small speck":
        assert not 0.45 < np.median(plainly_normalised(image)[objects]) < 0.95
    assert agreement(labels, nuclei.predict(image)) >= 0.9


@pytest.mark.parametrize("case", ORDINARY)
def test_ordinary_images_get_the_plain_stretch(case):
    image = ORDINARY[case]()
    np.testing.assert_allclose(normalise(image[None])[0], plainly_normalised(image), atol=1e-6)


@pytest.mark.parametrize("brightness", [30, 1000])
@pytest.mark.parametrize("blur", [0, 1, 2])
def test_blurred_dirt_does_not_set_the_contrast(brightness, blur):
    image, labels = field((256, 256))
    y, x = np.ogrid[:256, :256]
    dirt = ndimage.gaussian_filter(1.0 * (np.hypot(y - 40, x - 40) < 12), blur)
    dirty = np.minimum(image + brightness * np.ptp(image) * dirt, 65535)
    objects = (labels > 0) & (dirt == 0)
    found, expected = (np.median(normalise(each[None])[0][objects]) for each in (dirty, image))
    assert found == pytest.approx(expected, rel=0.3)


def test_hot_pixels_and_padding_are_corrected_together():
    image, labels = padded(*field(), 12)
    image[np.random.default_rng(0).random(image.shape) < 0.005] = 65535
    expected = np.median(normalise(field()[0][None])[0][field()[1] > 0])
    assert np.median(normalise(image[None])[0][labels > 0]) == pytest.approx(expected, rel=0.2)


def test_a_speck_among_objects_without_edges_does_not_make_the_field_sparse():
    image = ndimage.gaussian_filter(cells((512, 512), 0, 30, 0.1)[0].astype(float), 8)
    image += np.random.default_rng(0).normal(0, 0.04 * np.ptp(image), image.shape)
    image[:12, 4:20] += 30 * np.ptp(image)
    np.testing.assert_allclose(normalise(image[None])[0], plainly_normalised(image), atol=1e-5)


def test_bright_dirt_does_not_dim_the_objects():
    image = np.tile(field()[0], (3, 3))
    image[:12, :12] += np.random.default_rng(0).uniform(1000, 3000, (12, 12))
    np.testing.assert_allclose(normalise(image[None])[0], plainly_normalised(image), atol=1e-6)


@pytest.mark.parametrize(("count", "value"), [(50, 65535), (1, 1e8), (3, 3e38), (5, -1e8)])
@pytest.mark.parametrize("shape", [(160, 200), (90, 100)])
def test_a_few_wild_pixels_change_nothing(count, value, shape, nuclei):
    image = field(shape)[0].astype(np.float32)
    wild = image.copy()
    wild.flat[np.random.default_rng(0).choice(image.size, count, replace=False)] = value
    assert agreement(nuclei.predict(image), nuclei.predict(wild)) >= 0.9


@pytest.mark.parametrize("pitch", [15, 17, 34])
def test_no_grid_hides_from_the_sampled_rows(pitch):
    """One row in 17 is sampled. The cells fill a third of the rows, and miss every multiple of the pitch."""
    rows = row_sample.row_positions((4096, 4096))[:, 0]
    assert np.isin(rows % pitch, range(3, 3 + pitch // 3)).mean() == pytest.approx(1 / 3, abs=0.1)


def test_empty_fields_stay_empty(nuclei):
    for image in (blotches()[0], np.pad(ground((100, 100)), 10), ground((99, 99))):
        assert normalise(image[None]).std() < 0.06
        assert not nuclei.predict(image).any()


@pytest.mark.parametrize("ndim", [2, 3])
def test_every_engine_normalises_as_predict_does(ndim):
    """Each image goes beside noise, as a second channel: the channels must not sway each other."""
    fooling = [make()[0] for make in (FOOLING | {"blotches": blotches} if ndim == 2 else FOOLING_VOLUMES).values()]
    ordinary = [image for image in (make() for make in ORDINARY.values()) if image.ndim == ndim]
    graph = torch.nn.Sequential(CorrectLevels())
    scripted = torch.jit.load(io.BytesIO(serialise.torchscript(graph)))
    example = torch.rand(1, 2, *[9] * ndim, generator=torch.Generator().manual_seed(0))
    session = onnxruntime.InferenceSession(serialise.onnx(graph, example, "normalised"))
    for channel in fooling + ordinary:
        image = np.stack([channel, ground(channel.shape)]).astype(np.float32)
        batch, expected = stretched(image[None]), normalise(image)
        for result in (graph(batch), scripted(batch), session.run(None, {"image": batch.numpy()})[0]):
            np.testing.assert_allclose(result[0], expected, atol=1e-3)


@pytest.mark.parametrize(("shape", "axes"), [((1500, 2100), "YX"), ((50, 270, 260), "ZYX")])
def test_a_large_frame_is_normalised_like_an_array(shape, axes, monkeypatch):
    monkeypatch.setattr(row_sample, "SLAB_PIXELS", 2**19)
    image = np.random.default_rng(0).integers(0, 4000, shape, np.uint16)
    np.testing.assert_array_equal(
        row_sample.rows_of_frame(as_image(image, axes)), row_sample.rows_of_array(image[None])
    )
    assert Normalisation.of(image[None]).levels[0, 0, 0] == pytest.approx(np.percentile(image, 1), abs=2)


def test_real_images_get_the_plain_stretch(real):
    for name in ("dsb2018", "bbbc010", "usiigaci", "bbbc050"):
        for path in sorted((real / name / "train/images").iterdir())[::15]:
            image = tifffile.imread(path)
            if image.size < row_sample.SAMPLE_PIXELS:
                np.testing.assert_allclose(normalise(image[None])[0], plainly_normalised(1.0 * image), atol=1e-5)


@pytest.mark.parametrize("dtype", ["u1", "i1", "u2", ">u2", "i2", "i4", "u8", "f2"])
def test_every_pixel_type_is_normalised_as_its_floats_are(dtype):
    image = cells((70, 90), 3)[0][None].clip(max=127).astype(dtype)
    np.testing.assert_allclose(normalise(image), normalise(image.astype("f8")), atol=1e-5)


@pytest.mark.parametrize("dtype", [np.uint8, np.uint16, np.int16, np.uint32, np.float32])
def test_the_percentiles_are_numpys(dtype):
    random = np.random.default_rng(0)
    for width in (1, 2, 77, 1500):
        rows = random.integers(0, random.choice([3, 250]), (2, 3, width)).astype(dtype)
        expected = np.percentile(rows.reshape(2, -1).astype(float), [1, 99.8], axis=1)
        np.testing.assert_allclose(np.array(_percentiles(rows))[..., 0], expected)
