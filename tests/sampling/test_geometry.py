"""Where crops are cut."""

import numpy as np
import pytest

from embedseg_zoo.dataset.examples import Example
from embedseg_zoo.objects.instances import UNLABELLED
from embedseg_zoo.sampling.geometry import RandObjectCrop


def crops(cache, size, count, shares=None):
    cut = RandObjectCrop(cache, size, warp=False, turn=False, copies=0, shares=shares).set_random_state(0)
    return [cut({}) for _ in range(count)]


@pytest.mark.parametrize(("shares", "expected"), [(None, [3 / 6, 2 / 6, 1 / 6]), ((1, 2, 7), [0.1, 0.2, 0.7])])
def test_each_folder_gets_its_share_however_many_objects_it_has(shares, expected, stored):
    """The folders have 9, 4 and 1 images, and can be told apart by the objects in each."""
    object_counts, examples = [1, 4, 16], []
    for folder, image_count in enumerate([9, 4, 1]):
        ids = (np.arange(16) % object_counts[folder] + 1).reshape(1, 4, 4)
        examples += [Example("a", ids.astype(np.float32), ids, folder)] * image_count
    drawn = np.array([crop["layers"].max() for crop in crops(stored(examples), (4, 4), 1000, shares)])
    np.testing.assert_allclose([np.mean(drawn == count) for count in object_counts], expected, atol=0.05)


@pytest.mark.parametrize("ndim", [2, 3])
def test_every_face_of_the_crops_cuts_a_labelled_box_now_and_then(ndim, stored):
    """A crop that stayed within this image would always hold the whole box."""
    box = np.zeros((8,) * ndim, np.int32)
    box[:2], box[-2:] = 1, 2
    box[3:5, :2], box[3:5, -2:] = 3, 4
    layers = np.pad(box, 6, constant_values=UNLABELLED)[None]
    cache = stored([Example("a", layers.astype(np.float32), layers)], partly_labelled=True)
    is_labelled = np.array([crop["layers"][0] != UNLABELLED for crop in crops(cache, (16,) * ndim, 200)])
    assert all(each.any() for each in is_labelled)
    for axis in range(1, ndim + 1):
        assert is_labelled.take(0, axis).any()
        assert is_labelled.take(-1, axis).any()
