"""Traced outlines, held against the union of each object's pixels."""

import json

import numpy as np
import pytest
import shapely

from embedseg_zoo import InputError
from embedseg_zoo.readers.masks import read_mask
from embedseg_zoo.writers import runs
from embedseg_zoo.writers.geojson import write_geojson
from embedseg_zoo.writers.layout import Layout
from embedseg_zoo.writers.outlines import trace
from embedseg_zoo.writers.rois import write_rois
from random_labels import random_labels, tiles


def assert_traced(labels, axes, parts, folder):
    layout = Layout(axes, labels.shape, labels.max(), {}, {})
    write_geojson(folder / "a.geojson", trace(layout, parts))
    seen = []
    for feature in json.loads((folder / "a.geojson").read_text())["features"]:
        number, shape = int(feature["properties"]["name"]), shapely.geometry.shape(feature["geometry"])
        plane = tuple(feature["geometry"]["plane"][axis] for axis in axes[:-2])
        y, x = np.nonzero(labels[plane] == number)
        wanted = shapely.union_all(shapely.box(x, y, x + 1, y + 1)).simplify(0)
        assert shape.is_valid and shape.equals(wanted) and shape.geom_type == wanted.geom_type
        assert shapely.get_num_coordinates(shape) <= shapely.get_num_coordinates(wanted)
        seen.append((number, *plane))
    assert seen == sorted({(labels[tuple(place)], *place[:-2]) for place in np.argwhere(labels)})
    write_rois(folder / "a.zip", trace(layout, parts))
    np.testing.assert_array_equal(read_mask(folder / "a.zip", labels.shape), [labels])


@pytest.mark.parametrize("seed", range(24))
def test_outlines_are_the_union_of_the_pixels(seed, tmp_path, monkeypatch):
    monkeypatch.setattr(runs, "IDS_IN_A_BATCH", 4)
    random = np.random.default_rng(seed)
    axes = ["yx", "yx", "zyx", "tzyx"][seed % 4]
    shape = (2, 2, 13, 16)[-len(axes) :]
    labels = random_labels(random, shape) if seed % 3 else random.choice(3, shape, p=[0.2, 0.65, 0.15])
    assert_traced(labels, axes, tiles(labels, random), tmp_path)


def test_rings_within_rings_keep_their_own_holes(tmp_path):
    labels = np.abs(np.mgrid[-7:8, -7:8]).max(axis=0) % 2
    assert_traced(labels, "yx", tiles(labels, np.random.default_rng(0)), tmp_path)


def test_rois_beyond_their_format_are_refused(tmp_path):
    parts = [((slice(0, 1), slice(39999, 40000)), np.ones((1, 1), int))]
    with pytest.raises(InputError, match="reach only to pixel"):
        write_rois(tmp_path / "a.zip", trace(Layout("yx", (1, 40000), 1, {}, {}), parts))
