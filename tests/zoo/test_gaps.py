import numpy as np
import pytest
import torch
from scipy import ndimage
from skimage.measure import label

from embedseg_zoo.zoo.gaps import GappedMask, MaskAndIds


def test_a_mask_has_a_gap_even_at_corners_and_no_specks():
    labels = np.zeros((12, 12), np.float32)
    labels[:4, :4], labels[4:8, 4:8], labels[:4, 4:8], labels[10, 10] = 1, 2, 3, 1
    mask = GappedMask(2)(torch.from_numpy(labels)[None, None])[0, 0].numpy()
    assert label(labels > 0, connectivity=2).max() == 2
    assert label(mask, connectivity=2).max() == 3
    assert mask[10, 10] == 0
    assert set(np.unique(mask)) == {0, 1}


@pytest.mark.parametrize("seed", range(6))
def test_channel_zero_is_negative_just_between_two_objects(seed):
    ndim = 2 + seed % 2
    labels = ndimage.zoom(np.random.default_rng(seed).integers(0, 4, [4] * ndim), 3, order=0).astype(np.float32)
    batch = torch.from_numpy(labels)[None, None]
    mask = GappedMask(ndim)(batch)[0, 0].numpy()
    objects_around = ndimage.generic_filter(labels, lambda values: len(set(values) - {0}), 3, mode="constant")
    expected = np.where((objects_around > 1) & (mask == 0), -1, mask)
    assert expected.min() == -1
    np.testing.assert_array_equal(MaskAndIds(ndim)(batch)[0], [expected, labels])
