"""Packages that resize their input, or take colour."""

import numpy as np
import pytest
import tifffile
import torch
from PIL import Image
from scipy import ndimage

from embedseg_zoo import Model, export
from embedseg_zoo.dataset.synthetic import cells
from embedseg_zoo.network.resizing import resample
from embedseg_zoo.zoo.runner import run_package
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


@pytest.mark.parametrize("weights", ["torchscript", "onnx"])
def test_the_package_of_nuclei_takes_small_and_large_nuclei(weights, tmp_path):
    small, small_truth = cells((90, 100), 3, 10, 0.2)
    large, large_truth = ndimage.zoom(small, 8, order=1), ndimage.zoom(small_truth, 8, order=0)
    assert agreement(large_truth, Model.load("nuclei").predict(large, scale=1)) < 0.6
    found = run_package(export("nuclei", tmp_path / "a.zip", weights=weights), [small[None], large[None]])
    assert agreement(small_truth, found[0][0]) > 0.8
    assert agreement(large_truth, found[1][0]) > 0.8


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
