"""Packages that resize their input, or take colour."""

import io

import numpy as np
import onnxruntime
import pytest
import tifffile
import torch
from PIL import Image
from scipy import ndimage

from embedseg_zoo import Model, export
from embedseg_zoo.dataset.sources.synthetic import cells
from embedseg_zoo.models.shipped import NAMES
from embedseg_zoo.models.sources import load_shipped
from embedseg_zoo.network.erfnet import ErfNet
from embedseg_zoo.network.fields import FieldNet
from embedseg_zoo.network.pipeline import to_fields
from embedseg_zoo.network.resizing import resample
from embedseg_zoo.zoo.graph import serialise
from embedseg_zoo.zoo.verify.runner import run_package
from support import agreement, rdf

pytestmark = pytest.mark.slow


def test_resampling_equals_interpolation_and_binning():
    x = torch.rand(1, 2, 12, 5, generator=torch.Generator().manual_seed(0))
    np.testing.assert_allclose(resample(x, 2, 3, 4.0), x.view(1, 2, 3, 4, 5).mean(3), atol=1e-6)
    expected = torch.nn.functional.interpolate(x, (12, 15), mode="bilinear")
    np.testing.assert_allclose(resample(x, 3, 15, 1 / 3), expected, atol=1e-6)


@pytest.mark.parametrize(("flags", "weights"), [("--scale auto --sample {}", "torchscript"), ("--scale 0.2", "onnx")])
def test_a_scale_is_built_in(flags, weights, tmp_path, cli):
    image, truth = cells((101, 87), 3, 11, 0.2)
    image, truth = ndimage.zoom(image, 5, order=1), ndimage.zoom(truth, 5, order=0)
    np.save(tmp_path / "large.npy", image)
    path = tmp_path / "a.zip"
    cli("export", "nuclei-2d", "--out", path, "--weights", weights, *flags.format(tmp_path / "large.npy").split())
    assert agreement(truth, Model.load("nuclei-2d").predict(image)) < 0.3
    assert agreement(truth, run_package(path, [image[None]])[0][0]) > 0.8
    assert agreement(truth, Model.load(path).predict(image)) > 0.8


@pytest.mark.parametrize(("flags", "words"), [("--scale auto", "--sample"), ("--scale 100", "between")])
def test_a_scale_that_cannot_be_had_is_refused(flags, words, tmp_path, cli):
    assert words in cli("export", "nuclei-2d", "--out", tmp_path / "a.zip", *flags.split(), code=2).err


def random_pyramid(ndim):
    """From grey images to fields, with a tiny untrained network."""
    torch.manual_seed(0)
    network = ErfNet(
        channels=3, radius=[6] * ndim, widths=[8, 16], strides=[[2] * ndim] * 2, dilations=[[], [1]], dropout=[0, 0],
        decoder_blocks=[0], factorise=False, skips=True, branched=False, log_input=True, size_output=True,
        follow_offsets=ndim == 2,
    )  # fmt: skip
    for parameter in network.parameters():
        torch.nn.init.normal_(parameter, std=0.2)
    return to_fields(FieldNet(network), mix=[[1.0]] * 3, pyramid=True)


@pytest.mark.parametrize("ndim", [2, 3])
@torch.no_grad()
def test_the_pyramid_gives_the_same_fields_in_both_formats_at_any_size(ndim):
    graph = random_pyramid(ndim)
    script = torch.jit.load(io.BytesIO(serialise.torchscript(graph)))
    session = onnxruntime.InferenceSession(serialise.onnx(graph, torch.rand(1, 1, *[16] * ndim), "fields"))
    for shape in [(1, 1, 1), (9, 37, 70)]:
        images = torch.rand(2, 1, *shape[-ndim:])
        expected = graph(images)
        np.testing.assert_allclose(script(images), expected, rtol=1e-3, atol=1e-3)
        np.testing.assert_allclose(session.run(None, {"image": images.numpy()})[0], expected, rtol=1e-3, atol=1e-3)


def objects_of_size(diameter, ndim):
    """Large objects are drawn small and enlarged, which is quicker."""
    radius = min(diameter / 2, 10)
    image, truth = cells(({2: 85, 3: round(radius * 4) + 15}[ndim],) * ndim, 3, radius, 0.2)
    zoom = diameter / 2 / radius
    return ndimage.zoom(image, zoom, order=1), ndimage.zoom(truth, zoom, order=0)


@pytest.mark.parametrize("weights", ["torchscript", "onnx"])
@pytest.mark.parametrize("name", [name for name in NAMES if load_shipped(name).spec.input.sizes == "pyramid"])
def test_a_package_finds_the_objects_that_predict_finds_at_every_size(name, weights, tmp_path):
    model, ndim = Model.load(name), load_shipped(name).spec.ndim
    sizes = {"nuclei": (5, 20, 60, 200), "cells": (8, 20, 60, 200), "nuclei-volume": (10, 32)}[name]
    images, truths = zip(*(objects_of_size(size, ndim) for size in sizes), strict=True)
    results = run_package(export(model, tmp_path / "a.zip", weights=weights, channels=[0]), [i[None] for i in images])
    for image, (found,) in zip(images, results, strict=True):
        assert agreement(model.predict(image), found, 0.9) >= 0.98
    assert agreement(truths[1], results[1][0]) > 0.6


def test_with_a_colour_sample_the_package_takes_colour(tmp_path):
    image, truth = cells((150, 170), 3, 12, 0.2)
    absorbed = image[..., None] / image.max() * [0.9, 0.8, 0.4]
    stained = (235 * (1 - absorbed)).astype(np.uint8)
    Image.fromarray(stained).save(tmp_path / "stained.png")
    path = export("nuclei", tmp_path / "a.zip", output="all", sample=tmp_path / "stained.png")
    assert rdf(path)["inputs"][0]["axes"][1]["channel_names"] == ["red", "green", "blue"]
    assert agreement(truth, run_package(path, [np.moveaxis(stained, -1, 0)])[0][1]) > 0.8

    tifffile.imwrite(tmp_path / "two.tif", np.stack([image * 0, image]), imagej=True, metadata={"axes": "CYX"})
    path = export("nuclei", path, sample=tmp_path / "two.tif", channels=[1])
    assert len(rdf(path)["inputs"][0]["axes"][1]["channel_names"]) == 1
