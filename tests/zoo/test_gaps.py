import numpy as np
import onnxruntime
import pytest
import torch
from scipy import ndimage
from skimage.measure import label

from embedseg_zoo.inference.refining.specks import SPECK_SHARE, drop_specks
from embedseg_zoo.zoo.graph import serialise
from embedseg_zoo.zoo.graph.components import in_largest_piece, is_no_speck
from embedseg_zoo.zoo.graph.gaps import GappedMask, MaskAndIds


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


def random_ids(seed):
    """A batch of any small shape, whose objects are in many winding pieces."""
    random = np.random.default_rng(seed)
    ndim = 2 + seed % 2
    shape = (random.integers(1, 3), 1, *random.integers(1, [30, 10][ndim - 2], ndim))
    return random.choice(4, shape, p=random.dirichlet([1] * 4)).astype(np.float32) * (seed > 1)


def plain_largest_pieces(ids):
    kept = np.zeros(ids.shape, bool)
    for each in np.setdiff1d(ids, 0):
        pieces, _ = ndimage.label(ids == each)
        kept |= pieces == 1 + np.bincount(pieces.ravel())[1:].argmax()
    return kept


def test_the_largest_pieces_are_those_of_plain_labelling():
    for batch in map(random_ids, range(60)):
        found = in_largest_piece(torch.from_numpy(batch), batch.ndim - 2)
        np.testing.assert_array_equal(found[:, 0], [plain_largest_pieces(ids) for (ids,) in batch])


def test_the_graph_drops_the_specks_that_predict_drops():
    dropped = 0
    for batch in map(random_ids, range(60)):
        expected = batch.astype(np.int32)
        for (ids,) in expected:
            drop_specks(ids)
        kept = is_no_speck(torch.from_numpy(batch), batch.ndim - 2, SPECK_SHARE).numpy()
        np.testing.assert_array_equal(batch * kept.reshape(batch.shape), expected)
        dropped += (expected != batch).sum()
    assert dropped > 100


def test_an_object_is_one_component_of_the_mask():
    labels = torch.zeros(1, 1, 20, 20)
    labels[..., :8, :8], labels[..., 15:18, 15:18], labels[..., 10:12, :3] = 1, 1, 2
    mask = GappedMask(2)(labels)[0, 0].numpy()
    assert sorted(np.bincount(label(mask).ravel())[1:]) == [6, 64]


@pytest.mark.parametrize("ndim", [2, 3])
def test_onnx_gives_the_same_mask_at_any_size(ndim):
    graph = torch.nn.Sequential(MaskAndIds(ndim))
    session = onnxruntime.InferenceSession(serialise.onnx(graph, torch.ones(1, 1, *[4] * ndim), "objects"))
    for batch in map(random_ids, range(ndim - 2, 30, 2)):
        np.testing.assert_array_equal(session.run(None, {"image": batch})[0], graph(torch.from_numpy(batch)))
