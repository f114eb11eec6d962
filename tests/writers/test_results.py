"""What `predict` and `train` leave for people."""

import csv
import json
import re

import numpy as np
import pytest
import shapely
import tifffile
from PIL import Image
from scipy import ndimage

from chromium import seen_in_chromium
from embedseg_zoo import Config, read_image, train
from embedseg_zoo.dataset.sources.synthetic import cells
from embedseg_zoo.readers.masks import read_mask
from embedseg_zoo.writers import geojson, outlines, rois
from embedseg_zoo.writers.layout import Layout
from embedseg_zoo.writers.tiff import write_tiff
from support import agreement, assert_same_objects


def whole(labels):
    return [(tuple(slice(0, n) for n in labels.shape), labels)]


def test_every_kind_of_result(tmp_path, cli, run2d, image, clean):
    name = '=SUM(1,2) "é".tif'
    tifffile.imwrite(tmp_path / name, image, imagej=True, resolution=(4, 2), metadata={"unit": "um"})
    cli("predict", run2d, tmp_path / name, "--out", tmp_path / "out", "--also", "rois,geojson,csv,overlay")
    result = tmp_path / "out" / name
    assert len(list(result.parent.glob("*.*"))) == 5
    with tifffile.TiffFile(result) as file:
        assert (file.imagej_metadata["unit"], file.pages[0].resolution) == ("um", (4, 2))
        np.testing.assert_array_equal(file.asarray(), clean)
    with result.with_suffix(".csv").open(encoding="utf-8", newline="") as file:
        rows = list(csv.DictReader(file))
    assert [int(row["id"]) for row in rows] == list(range(1, clean.max() + 1))
    for row in rows:
        inside = clean == int(row["id"])
        expected = [*np.argwhere(inside).mean(0) * [0.5, 0.25], inside.sum() / 8, image[inside].mean()]
        assert [float(row[key]) for key in ("centre_y", "centre_x", "area", "mean_intensity")] == pytest.approx(
            expected, abs=1e-3
        )
        assert (row["unit"], row["file"]) == ("um", "'" + name)
    assert_same_objects(read_mask(result.with_suffix(".rois.zip"), clean.shape)[0], clean)
    assert len(json.loads(result.with_suffix(".geojson").read_text())["features"]) == clean.max()
    overlay = np.asarray(Image.open(result.with_suffix(".overlay.png"))).astype(int)
    np.testing.assert_array_equal(np.ptp(overlay, axis=2) > 5, clean > 0)
    assert "1.000" in cli("evaluate", result.with_suffix(".rois.zip"), result).out


@pytest.mark.parametrize("seed", range(12))
def test_labels_survive_every_round_trip(seed, tmp_path):
    """Random labels have holes, islands and pixels that touch only at corners."""
    random = np.random.default_rng(seed)
    axes = ["yx", "zyx", "tyx", "tzyx"][seed % 4]
    labels = random.choice(4, (*random.integers(2, 5, len(axes) - 2), 9, 11), p=[0.15, 0.6, 0.15, 0.1])
    spacing = {axis: random.uniform(0.1, 3) for axis in axes if axis != "t"}
    layout = Layout(axes, labels.shape, 3, spacing, {})
    halves = [((*whole(labels)[0][0][:-1], part), labels[..., part]) for part in (slice(6, 11), slice(0, 6))]
    write_tiff(tmp_path / "a.tif", layout, halves)
    back = read_image(tmp_path / "a.tif")
    assert (back.dims, back.attrs["spacing"]) == (tuple(axes), pytest.approx(spacing))
    np.testing.assert_array_equal(back, labels)

    found = list(outlines.trace(layout, halves))
    rois.write_rois(tmp_path / "a.zip", found)
    np.testing.assert_array_equal(read_mask(tmp_path / "a.zip", labels.shape), [labels])
    geojson.write_geojson(tmp_path / "a.geojson", found)
    filled, (y, x) = np.zeros_like(labels), np.indices((9, 11)) + 0.5
    for feature in json.loads((tmp_path / "a.geojson").read_text())["features"]:
        shape = shapely.geometry.shape(feature["geometry"])
        assert shape.is_valid
        plane = tuple(feature["geometry"]["plane"][axis] for axis in axes[:-2])
        filled[plane][shapely.contains_xy(shape, x, y)] = int(feature["properties"]["name"])
    np.testing.assert_array_equal(filled, labels)


def test_ids_beyond_16_bits_are_written_whole(tmp_path):
    labels = np.arange(90000).reshape(2, 300, 150)
    write_tiff(tmp_path / "a.tif", Layout("zyx", labels.shape, 89999, {}, {}), whole(labels))
    with tifffile.TiffFile(tmp_path / "a.tif") as file:
        assert (file.series[0].kind, file.series[0].axes) == ("imagej", "ZYX")
        np.testing.assert_array_equal(file.asarray(), labels)


def test_an_image_without_objects_has_empty_results(tmp_path, cli, run2d):
    np.save(tmp_path / "a.npy", np.full((40, 40), 7))
    assert (
        "0 objects"
        in cli("predict", run2d, tmp_path / "a.npy", "--out", tmp_path, "--also", "rois,geojson,csv,overlay").out
    )
    assert len((tmp_path / "a.csv").read_text().splitlines()) == 1
    assert json.loads((tmp_path / "a.geojson").read_text())["features"] == []


@pytest.mark.parametrize("zoom", [3, 0.5])
def test_scale_returns_labels_on_the_original_grid(zoom, model):
    image, truth = cells((160, 180), 5)
    image, truth = ndimage.zoom(image, zoom, order=1), ndimage.zoom(truth, zoom, order=0)
    scaled = agreement(truth, model.predict(image, scale=1 / zoom))
    assert scaled > 0.8
    assert scaled > agreement(truth, model.predict(image))
    assert agreement(truth, model.predict(image, scale=1 / zoom, tile=64)) > 0.8


@pytest.mark.slow
def test_a_distant_pixel_size_is_warned_of(tmp_path, data, cli, image):
    for path in (data / "images").iterdir():
        tifffile.imwrite(path, tifffile.imread(path), imagej=True, resolution=(2, 2), metadata={"unit": "um"})
    train(data, tmp_path / "run", steps=1, init=None)
    tifffile.imwrite(tmp_path / "a.tif", image, imagej=True, resolution=(8, 8), metadata={"unit": "um"})
    arguments = ["predict", tmp_path / "run", tmp_path / "a.tif", "--out", tmp_path / "out"]
    assert "is 0.125 µm, but the model's is 0.5 µm. --scale auto" in cli(*arguments).err
    assert "pixel size" not in cli(*arguments, "--scale", 0.25).err


@pytest.mark.slow
def test_the_report_opens_in_chromium_and_names_stay_text(tmp_path, data):
    odd = "<img src=x onerror=alert(1)> & {{7*7}} é"
    for path in data.glob("*/*.tif"):
        path.rename(path.with_name(odd + path.name))
    train(data, tmp_path / "<b>run", Config(crop=(32, 32)), steps=4)
    page = (tmp_path / "<b>run/report.html").read_text(encoding="utf-8")
    assert all(link.startswith("data:") for link in re.findall(r'(?:src|href)="([^"]*)', page))
    looks = "{text: d.body.innerText, widths: [...d.images].map(image => image.naturalWidth)}"
    seen = seen_in_chromium(tmp_path / "<b>run/report.html", looks, tmp_path)
    assert odd in seen["text"] and "<b>run" in seen["text"] and "Worst validation images" in seen["text"]
    assert len(seen["widths"]) == 2 and all(seen["widths"])
