"""What the loss teaches along z for an object that is labelled on one slice, far from its middle."""

import numpy as np
import torch

from embedseg_zoo.planning.plan import LossPlan
from embedseg_zoo.sampling.batches import collate
from embedseg_zoo.training.loss.terms import Loss

SHAPE, RADIUS, MIDDLE, LABELLED_Z = (20, 16, 16), 5.0, (9, 8, 8), 12
TO_MIDDLE = (np.reshape(MIDDLE, (3, 1, 1, 1)) - np.indices(SHAPE)) / RADIUS
BALL = np.linalg.norm(TO_MIDDLE, axis=0) < 1


def loss_of(layers, aim_z, cuts_along_z=True):
    """For a network that sees the ball, and whose pixels aim at the slice `aim_z`."""
    raw = np.concatenate([TO_MIDDLE * BALL, np.zeros((3, *SHAPE)), np.where(BALL, 5, -5)[None]])
    raw[0] += (aim_z - MIDDLE[0]) / RADIUS
    batch = collate([{"image": np.zeros((1, *SHAPE), "f4"), "layers": layers}], "learned", cuts_along_z)
    loss = Loss(SHAPE, (RADIUS,) * 3, LossPlan(1, 1, 1, 1), torch.device("cpu"))
    return loss(torch.tensor(raw[None], dtype=torch.float32), batch).item()


def test_the_true_centre_is_taught_and_not_that_of_the_slice():
    layers = np.full((1, *SHAPE), -1)
    layers[0, LABELLED_Z] = BALL[LABELLED_Z]
    assert min(range(SHAPE[0]), key=lambda z: loss_of(layers, z, False)) == LABELLED_Z
    assert min(range(SHAPE[0]), key=lambda z: loss_of(layers, z)) == MIDDLE[0]


def test_one_object_under_two_ids_is_not_pushed_apart():
    layers = np.full((1, *SHAPE), -1)
    layers[0, 6], layers[0, 12] = BALL[6], 2 * BALL[12]
    assert loss_of(layers, MIDDLE[0]) < loss_of(layers, MIDDLE[0], False) / 2


def test_a_whole_object_is_learned_as_ever(monkeypatch):
    monkeypatch.setattr("embedseg_zoo.training.loss.terms.DRIFT_WEIGHT", 0)  # with cuts, that term leaves z alone
    layers = BALL[None].astype(int)
    assert loss_of(layers, 11) == loss_of(layers, 11, False)
