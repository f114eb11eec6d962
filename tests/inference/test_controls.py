"""Sensitivity, limits on size, the edge, specks and confidence."""

import logging
from dataclasses import replace

import numpy as np
import pytest
import scipy
from skimage.measure import regionprops
from skimage.segmentation import clear_border

from embedseg_zoo import InputError, Model
from embedseg_zoo.dataset.sources.synthetic import cells
from embedseg_zoo.inference.backend.engine import Foreground
from embedseg_zoo.inference.options import Options
from embedseg_zoo.inference.refining.controls import Controls, touches_edge
from embedseg_zoo.inference.refining.specks import SPECK_SHARE, drop_specks
from embedseg_zoo.inference.segment import InferenceConfig, run_here, segment, with_sensitivity
from embedseg_zoo.inference.tiling.tile_folder import TileFolder
from embedseg_zoo.models.model_config import Thresholds
from embedseg_zoo.network.normalisation.normalise import Normalisation
from embedseg_zoo.objects.instances import renumber
from embedseg_zoo.readers.images import as_image
from handmade import in_tiles, random_boxes
from support import assert_same_objects

# A model, the shape of an image, and how it is segmented.
WAYS = {
    "plane": ("nuclei-2d", (120, 130), {}),
    "tiled": ("nuclei-2d", (120, 130), {"tile": 64}),
    "scaled": ("nuclei-2d", (90, 100), {"scale": 1.5}),
    "stitched": ("nuclei-2d", (36, 64, 64), {"stitch": True}),
    "volume": ("nuclei-3d", (32, 56, 56), {"scale": 1}),
    "tiled volume": ("nuclei-3d", (32, 56, 56), {"tile": 32, "scale": 1}),
}


@pytest.mark.parametrize("way", WAYS)
def test_objects_are_dropped_by_diameter_and_at_the_edge(way):
    name, shape, options = WAYS[way]
    model, image = Model.load(name), cells(shape, 3, 7)[0]
    every = model.predict(image, **options)
    diameters = np.array([region.equivalent_diameter_area for region in regionprops(every)])
    low, high = np.quantile(diameters, [0.25, 0.8]) + 1e-6
    fitting = every * np.insert((low <= diameters) & (diameters <= high), 0, False)[every]
    expected = renumber(clear_border(fitting) if way == "plane" else without_edge(fitting))
    assert every.max() > renumber(fitting).max() > expected.max() > 0

    limits = {"min_diameter": f"{low / 2}um", "max_diameter": high, "pixel_size": [0.5] * len(shape)}
    assert np.array_equal(model.predict(image, drop_edge=True, **limits, **options), expected)


def without_edge(labels):
    at_edge = [labels.take([0, -1], axis).ravel() for axis in range(labels.ndim)]
    return labels * ~np.isin(labels, np.concatenate(at_edge))


@pytest.mark.parametrize("seed", range(6))
def test_the_edge_is_the_images_and_not_a_tiles(seed):
    labels = random_boxes((9, 20, 23), 25, seed)
    inside = ~touches_edge(in_tiles(labels, (4, 7, 9)), 3)
    assert np.array_equal(np.flatnonzero(inside) + 1, np.unique(without_edge(labels))[1:])


def test_planes_and_a_lone_slice_have_no_top_or_bottom():
    labels = np.zeros((2, 5, 5), np.int32)
    labels[0, 2, 2] = 1
    assert touches_edge(in_tiles(labels, (1, 5, 5)), 3).all()
    assert not touches_edge(in_tiles(labels, (1, 5, 5)), 2).any()
    assert not touches_edge(in_tiles(labels[:1], (1, 5, 5)), 3).any()


def test_confidence_and_sizes_stay_with_their_objects():
    whole = in_tiles(random_boxes((30, 30), 9, 0), (16, 16))
    kept = np.arange(whole.count) % 2 == 0
    some = whole.keeping(kept)
    assert np.array_equal(some.confidence, whole.confidence[kept])
    assert np.array_equal(some.findings.sizes, np.bincount(some.whole().ravel())[1:])


def test_dropping_everything_is_a_warning(caplog):
    labels = random_boxes((30, 30), 4, 0)
    kept, _ = Controls.of(Options(min_diameter=50), as_image(labels), 2).apply(in_tiles(labels, (30, 30)), None)
    assert kept.count == 0
    assert [record.levelno for record in caplog.records] == [logging.WARNING]


def test_limits_in_two_units_that_leave_no_room_are_refused(image):
    with pytest.raises(InputError, match="no object could be kept"):
        Model.load("nuclei-2d").predict(image, min_diameter="10um", max_diameter=15, pixel_size=0.5)


@pytest.mark.parametrize(("foreground", "seed"), [(0.3, 0.85), (0.6, 0.5), (0.5, 0.96)])
def test_sensitivity_lowers_the_seed_threshold_steadily(foreground, seed):
    own = Thresholds(foreground=foreground, seed=seed, min_size=5)
    moved = [with_sensitivity(own, level) for level in np.linspace(0, 1, 11)]
    assert moved[5] == own
    assert (np.diff([max(each.seed, each.foreground) for each in moved]) < 0).all()


def test_higher_sensitivity_finds_more():
    model = Model.load("nuclei-2d")
    fading = cells((128, 192), 1)[0] * np.linspace(1, 0.02, 192)
    fading += np.random.default_rng(0).normal(0, fading.max() / 20, fading.shape)
    low, usual, high = (model.predict(fading, sensitivity=level) for level in (0, 0.5, 1))
    assert low.max() < usual.max() < high.max()
    assert np.array_equal(usual, model.predict(fading))
    assert np.array_equal(low[low > 0], usual[low > 0])


class Oracle:
    """An engine that reads each pixel's object from the image. An object's seediness falls with its id."""

    def foreground(self, image, threshold, tta, preprocessing):
        ids, place = np.round(image[0] * 1000), image[1:] * 1000
        fields = np.concatenate([10 * ids - place, np.ones_like(place), [1 - ids / 50]]).reshape(5, -1)
        return Foreground(np.flatnonzero(ids), fields[:, ids.ravel() > 0].astype("f4"))


@pytest.fixture
def found(monkeypatch):
    """What the oracle finds in some labels, as a model whose least size is 24 pixels."""
    monkeypatch.setattr(Normalisation, "__call__", lambda _, array: array.astype("f4"))
    spec = Model.load("nuclei-2d").__bundle__().spec

    def find(truth, config, drops_specks=False, folder=None):
        image = as_image(np.concatenate([truth[None], np.indices(truth.shape)]) / 1000, "CYX")
        return segment(
            image, spec.model_copy(update={"drops_specks": drops_specks}), run_here(Oracle()), config, folder
        )

    return find


@pytest.fixture
def in_pieces():
    truth = np.zeros((64, 64), np.int32)
    truth[10:30, 10:30] = truth[33:35, 33:35] = 1  # a speck in another tile
    truth[40:60, 4:24] = truth[40:46, 28:36] = 2  # a true piece
    truth[2:5, 50:53] = 3
    return truth


@pytest.mark.parametrize("tile", [None, 32])
def test_a_model_may_drop_specks_and_keeps_true_pieces(found, in_pieces, tile):
    expected = in_pieces * (in_pieces < 3)
    assert_same_objects(found(in_pieces, InferenceConfig(tile=tile)).whole(), expected)
    expected[33:35, 33:35] = 0
    result = found(in_pieces, InferenceConfig(tile=tile), drops_specks=True)
    assert_same_objects(result.whole(), expected)
    assert sorted(result.findings.sizes) == [400, 448]


def test_the_users_least_size_may_be_below_the_models(found, in_pieces):
    config = InferenceConfig()
    assert found(in_pieces, config).count == 2
    assert found(in_pieces, replace(config, large_enough=9)).count == 3


@pytest.mark.parametrize("tile", [None, 32])
def test_confidence_is_the_seeds_seediness(found, in_pieces, tile, tmp_path):
    result = found(in_pieces, InferenceConfig(tile=tile), folder=TileFolder(tmp_path))
    ids = result.whole()[[10, 40], 10]
    assert result.confidence[ids - 1] == pytest.approx([0.98, 0.96])


@pytest.mark.parametrize("shape", [(40, 40), (12, 20, 20)])
@pytest.mark.parametrize("seed", range(4))
def test_specks_are_those_of_a_search_object_by_object(shape, seed):
    labels = random_boxes(shape, 40, seed, longest=10) % 6
    labels[np.random.default_rng(seed).random(shape) < seed / 10] = 0  # winding pieces
    expected = labels.copy()
    for object_id in np.unique(labels)[1:]:
        pieces, _ = scipy.ndimage.label(labels == object_id)
        sizes = np.bincount(pieces.ravel())[1:]
        expected[np.isin(pieces, 1 + np.flatnonzero(sizes < SPECK_SHARE * sizes.max()))] = 0
    assert not np.array_equal(labels, expected)
    drop_specks(labels)
    assert np.array_equal(labels, expected)


@pytest.mark.parametrize("shape", [(1, 1), (1, 5), (3, 1, 4)])
@pytest.mark.parametrize("value", [0, 1])
def test_an_even_image_has_no_specks(shape, value):
    labels = np.full(shape, value, np.int32)
    drop_specks(labels)
    assert (labels == value).all()
