"""Other stains and looks, and empty fields."""

import numpy as np
import pytest
from numpy.random import RandomState
from scipy import ndimage

from embedseg_zoo.objects.instances import UNLABELLED
from embedseg_zoo.sampling import appearance, stains
from embedseg_zoo.sampling.blanks import RandBlank, RandCoarseBlank, RandVignette
from embedseg_zoo.sampling.stains import RandStain

GROUND = 0.1
STAINS = [stains.dim_some, stains.hollow_out, stains.add_foci, stains.speckle_ground, stains.blotch_ground]
in_2d_and_3d = pytest.mark.parametrize("ndim", [2, 3])


def squares(ndim, channels=1):
    """A crop with sixteen squares of brightness 1, which go through all slices."""
    ids = np.kron(np.arange(1, 17).reshape(4, 4), np.pad(np.ones((14, 14), int), 5))
    ids = ids if ndim == 2 else np.stack([ids] * 3)
    image = np.where(ids > 0, 1, GROUND).astype(np.float32)
    return {"image": np.stack([image] * channels), "layers": ids[None]}


def stained(stain, ndim):
    """The first channel, and the ids."""
    crop = RandStain(stain, prob=1).set_random_state(0)(squares(ndim))
    return crop["image"][0], crop["layers"][0]


def colours(ndim):
    return RandomState(0).rand(3, *(2, 16, 16)[-ndim:]).astype(np.float32)


@in_2d_and_3d
@pytest.mark.parametrize("stain", STAINS)
def test_a_stain_changes_only_the_first_channel_of_bright_objects(stain, ndim):
    transform, crop = RandStain(stain, prob=1).set_random_state(0), squares(ndim, channels=2)
    result = transform(crop)
    np.testing.assert_equal(crop, squares(ndim, channels=2))
    np.testing.assert_array_equal(result["layers"], crop["layers"])
    assert [np.array_equal(*pair) for pair in zip(result["image"], crop["image"], strict=True)] == [False, True]
    dark, empty = crop | {"image": 1 - crop["image"]}, crop | {"layers": 0 * crop["layers"]}
    np.testing.assert_equal([transform(dark), transform(empty)], [dark, empty])


@in_2d_and_3d
def test_some_objects_are_dimmed_and_none_vanishes(ndim):
    image, ids = stained(stains.dim_some, ndim)
    light = ndimage.mean(image, ids, range(1, 17)) - GROUND
    is_bright = light > 0.85
    assert 0 < is_bright.sum() < 16
    assert ((light[~is_bright] > 0.04) & (light[~is_bright] < 0.5)).all()


@in_2d_and_3d
def test_hollow_objects_keep_a_bright_rim(ndim):
    image, ids = stained(stains.hollow_out, ndim)
    middle, rim = image[..., 12, 12], image[..., 5, 12]
    assert (middle < 0.56).all()
    assert (rim > 0.7).all()
    np.testing.assert_allclose(image[ids == 0], GROUND, atol=1e-6)


@in_2d_and_3d
def test_foci_outshine_their_objects(ndim):
    image, ids = stained(stains.add_foci, ndim)
    assert ids.flat[image.argmax()] > 0
    assert image.max() > 2 * np.median(image[ids > 0])


@in_2d_and_3d
def test_speckles_stay_dimmer_than_the_objects(ndim):
    image, ids = stained(stains.speckle_ground, ndim)
    assert image[ids == 0].std() > 0.01
    assert np.percentile(image[ids == 0], 95) < image[ids > 0].min()


@in_2d_and_3d
def test_blotches_are_faint_and_have_no_edges(ndim):
    image, _ = stained(stains.blotch_ground, ndim)
    blotches = image - squares(ndim)["image"][0]
    assert 0.005 < blotches.std() < 0.1
    assert np.abs(np.diff(blotches)).max() < blotches.std()


@pytest.mark.parametrize("side", [8, 16, 32, 64])
def test_speckles_reach_about_one_in_a_crop_of_any_size(side):
    for seed in range(20):
        assert 0.5 < appearance.speckles((side, side), RandomState(seed)).max() < 10


@in_2d_and_3d
def test_colours_shift_but_white_stays_white(ndim):
    image = colours(ndim)
    image[..., 0] = 1
    for seed in range(20):
        shifted = appearance.shift_colours(image, RandomState(seed))
        np.testing.assert_allclose(shifted[..., 0], 1, atol=1e-5)
        assert np.abs(shifted - image).max() > 0.01
    np.testing.assert_array_equal(appearance.shift_colours(image[:1], RandomState(0)), image[:1])


@in_2d_and_3d
def test_grey_and_colour_turn_into_each_other(ndim):
    image, random = colours(ndim), RandomState(0)
    grey = appearance.drop_channels(image, random)
    assert (grey == grey[0]).all()
    assert ((grey >= image.min(0)) & (grey <= image.max(0))).all()
    np.testing.assert_array_equal(appearance.tint(image, random), image)
    lit_counts = set()
    for _ in range(20):
        lit = [channel for channel in appearance.tint(grey, random) if channel.any()]
        assert (np.array(lit) == grey[0]).all()
        lit_counts.add(len(lit))
    assert lit_counts == {1, 2}


@in_2d_and_3d
def test_a_nuclear_channel_can_be_dropped_but_is_never_inverted(ndim):
    image, random = colours(ndim), RandomState(0)
    cells, nuclei = image[:2]
    np.testing.assert_array_equal(appearance.drop_channels(image[:2], random), [cells, 0 * nuclei])
    np.testing.assert_array_equal(appearance.invert(image[:2], random), [1 - cells, nuclei])
    np.testing.assert_array_equal(appearance.invert(image, random), image)


@in_2d_and_3d
@pytest.mark.parametrize("change", [appearance.compress, appearance.misexpose, appearance.sharpen])
def test_jpeg_exposure_and_sharpening_leave_the_objects_in_place(change, ndim):
    image = squares(ndim, channels=2)["image"]
    for seed in range(5):
        changed = change(image, RandomState(seed))
        assert np.abs(changed - image).max() > 0.01
        assert np.corrcoef(changed.ravel(), image.ravel())[0, 1] > 0.9


@in_2d_and_3d
def test_text_is_at_least_white_and_the_same_in_all_planes(ndim):
    for seed in range(5):
        image = appearance.burn_in_text(np.zeros((2, *(3, 96, 128)[-ndim:]), np.float32), RandomState(seed))
        planes = image.reshape(-1, 96, 128)
        assert (planes == planes[0]).all()
        assert 1 <= image.max() <= 2
        assert np.median(image) == 0


@in_2d_and_3d
@pytest.mark.parametrize("kind", [RandBlank, RandCoarseBlank, RandVignette])
def test_a_blank_keeps_nothing_of_the_objects(kind, ndim):
    crop = squares(ndim, channels=2)
    crop["layers"][..., :3] = UNLABELLED
    crop["log_sizes"] = np.zeros(crop["layers"].shape[1:], np.float32)
    other = crop | {"image": 1 - crop["image"]}
    for seed in range(10):
        blank = kind(prob=1).set_random_state(seed)(crop)
        np.testing.assert_array_equal(blank["image"], kind(prob=1).set_random_state(seed)(other)["image"])
        assert (blank["image"].shape, blank["image"].dtype) == (crop["image"].shape, np.float32)
        assert np.isfinite(blank["image"]).all()
        np.testing.assert_array_equal(blank["layers"], crop["layers"].clip(max=0))
        assert np.isnan(blank["log_sizes"]).all()
        if kind is RandCoarseBlank:
            assert len(np.unique(blank["image"][0])) <= 256
