"""The crops of a model that finds sizes."""

import itertools

import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view
from skimage.segmentation import clear_border
from skimage.transform import downscale_local_mean

from embedseg_zoo.dataset.examples import Example
from embedseg_zoo.network.normalisation.normalise import normalise
from embedseg_zoo.objects.instances import UNLABELLED
from embedseg_zoo.objects.sizes import diameters
from embedseg_zoo.sampling import zoom
from embedseg_zoo.sampling.zoom import RandZoomedCrop

RADIUS = 4  # the model's


def ball(ndim, side, radius):
    """A bright ball in the middle of a dark image."""
    from_middle = np.indices((side,) * ndim) - (side - 1) / 2
    is_inside = np.linalg.norm(from_middle, axis=0) < radius
    return Example("ball", is_inside[None].astype(np.float32), is_inside[None].astype(np.int32))


@pytest.fixture
def crops(stored, monkeypatch):
    """Draws crops in which the example's typical object is to be so many octaves larger than the model's."""

    def draw(example, side, octaves, warp, count=6, own_size_share=0):
        monkeypatch.setattr(zoom, "OWN_SIZE_SHARE", own_size_share)
        monkeypatch.setattr(zoom, "SIZE_RANGES", {(octaves, octaves): 1})
        ndim = example.image[0].ndim
        cut = RandZoomedCrop(stored([example]), (side,) * ndim, (RADIUS,) * ndim, warp=warp, turn=True, copies=0)
        cut.set_random_state(0)
        return [cut({}) for _ in range(count)]

    return draw


@pytest.mark.parametrize(("radius", "level"), [(0.6 * RADIUS, 0), (1.2 * RADIUS, 0), (4.4 * RADIUS, 2)])
def test_a_single_set_is_also_shown_as_the_pyramid_will_see_it(radius, level, crops):
    drawn = crops(ball(2, 96, radius), 32, octaves=-4, warp=False, own_size_share=1)
    sizes = [np.nanmax(crop["log_sizes"]) for crop in drawn if crop["layers"].max() > 0]
    assert sizes
    np.testing.assert_allclose(sizes, np.log2(radius / RADIUS) - level, atol=0.3)


def flipped_and_turned(array):
    for steps in itertools.product([1, -1], repeat=array.ndim):
        flipped = array[tuple(slice(None, None, step) for step in steps)]
        yield from (flipped, flipped.swapaxes(-1, -2))


@pytest.mark.parametrize("ndim", [2, 3])
@pytest.mark.parametrize("level", [0, 1, 2])
def test_an_exact_crop_is_a_piece_of_the_binned_image(ndim, level, crops):
    side, binning = 4, 2**level
    layers = ball(ndim, 24, RADIUS).layers
    image = np.random.default_rng(0).random(layers.shape, np.float32)
    every_window = sliding_window_view(normalise(image)[0], (side * binning,) * ndim)
    first_bins = every_window[(..., *[slice(binning)] * ndim)].mean(axis=tuple(range(-ndim, 0)))

    def is_in_the_image(piece):
        candidates = every_window[np.abs(first_bins - piece.flat[0]) < 1e-4]
        return any(np.allclose(downscale_local_mean(each, binning), piece, atol=1e-4) for each in candidates)

    for crop in crops(Example("noise", image, layers), side, -level, warp=False):
        assert any(map(is_in_the_image, flipped_and_turned(crop["image"][0])))


@pytest.mark.parametrize("ndim", [2, 3])
@pytest.mark.parametrize(("radius", "octaves"), [(3, 0.5), (9, 0), (9, -0.4)])
def test_the_stated_size_is_the_size_that_is_seen(ndim, radius, octaves, crops):
    checked = 0
    for crop in crops(ball(ndim, 72, radius), 28, octaves, warp=True):
        is_object = crop["layers"][0] > 0
        if not clear_border(is_object).any():
            continue
        seen = np.log2(diameters(is_object.sum(), ndim) / (2 * RADIUS))
        np.testing.assert_allclose(crop["log_sizes"][is_object], seen, atol=0.3)  # each axis is also stretched
        assert np.isnan(crop["log_sizes"][crop["layers"][0] == 0]).all()
        assert (crop["image"][0][is_object] > 0.3).mean() > 0.9
        checked += 1
    assert checked >= 3


@pytest.mark.parametrize("ndim", [2, 3])
@pytest.mark.parametrize(("radius", "label"), [(8, 1), (11, UNLABELLED), (16, 0)])
def test_too_large_objects_are_background_but_keep_their_size(ndim, radius, label, crops):
    true_size = np.log2(radius / RADIUS)
    for crop in crops(ball(ndim, 40, radius), 40, true_size, warp=False, count=2):
        is_bright = crop["image"][0] > 0.5
        assert set(crop["layers"][0][is_bright]) == {label}
        assert set(crop["layers"][0][~is_bright]) == {0}
        np.testing.assert_allclose(crop["log_sizes"][is_bright], true_size, atol=0.05)


@pytest.mark.parametrize("ndim", [2, 3])
def test_mirrored_objects_are_unlabelled(ndim, crops):
    example = ball(ndim, 12, RADIUS)
    for crop in crops(example, 36, 0, warp=False):
        layer, is_bright = crop["layers"][0], crop["image"][0] > 0.5
        assert (layer == 1).sum() == example.layers.sum()
        assert (layer == UNLABELLED).any()
        np.testing.assert_array_equal(layer != 0, is_bright)
