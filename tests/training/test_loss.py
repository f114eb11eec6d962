"""The loss, against a plain version."""

import numpy as np
import pytest
import torch

from embedseg_zoo.dataset.sources.synthetic import cells
from embedseg_zoo.planning.plan import LossPlan
from embedseg_zoo.sampling.batches import collate
from embedseg_zoo.sampling.centres import medoids
from embedseg_zoo.training.loss import neighbours
from embedseg_zoo.training.loss import terms as losses


def dense_loss(raw, crops, radius, weights, centre):
    """One pass over all pixels for each object, as the paper writes it."""
    ndim = len(radius)
    radius = torch.tensor(radius)[:, None]
    grid = torch.from_numpy(np.indices(raw.shape[2:]).reshape(ndim, -1)).float()
    terms, seed, labelled = [], 0, 0
    for out, crop in zip(raw.flatten(2), crops, strict=True):
        layers = torch.from_numpy(crop["layers"]).flatten(1)
        known = layers[0] >= 0
        labelled += known.sum()
        embedding, log_sigma, seediness = grid + radius * out[:ndim], out[ndim:-1], out[-1].sigmoid()
        seed = seed + seediness[known & (layers <= 0).all(0)].square().sum()
        for number in layers[layers > 0].unique():
            inside = (layers == number).any(0)
            own = grid[:, inside]
            middle = {
                "medoid": medoids(own.numpy(), np.array([own.shape[1]])),
                "centroid": own.mean(1, True),
                "learned": embedding[:, inside].mean(1, True),
            }[centre]
            sigma = (radius / 2 * log_sigma[:, inside].exp()).mean(1, True)
            phi = torch.exp(-((embedding - torch.as_tensor(middle)) / sigma).square().sum(0) / 2)
            errors, order = (inside.float() - phi).abs()[known].sort(descending=True)
            true = inside[known][order].float()
            jaccard = 1 - (true.sum() - true.cumsum(0)) / (true.sum() + (1 - true).cumsum(0))
            lovasz = errors @ torch.diff(jaccard, prepend=torch.zeros(1))
            variance = log_sigma[:, inside].var(1, correction=0).sum()
            terms.append(weights.iou_weight * lovasz + weights.variance_weight * variance)
            seed = seed + weights.foreground_weight * (seediness - phi.detach())[inside].square().sum()
    return sum(terms) / len(terms) + weights.seed_weight * seed / labelled


@pytest.mark.parametrize("centre", ["medoid", "centroid", "learned"])
@pytest.mark.parametrize("shape", [(32, 40), (10, 16, 20)])
@pytest.mark.parametrize(("pairs_at_once", "as_on_a_gpu"), [(2**14, False), (2**22, False), (2**22, True)])
def test_the_sparse_loss_equals_the_dense_one(centre, shape, pairs_at_once, as_on_a_gpu, monkeypatch):
    monkeypatch.setattr(neighbours, "PAIRS_AT_ONCE", pairs_at_once)
    monkeypatch.setattr(neighbours.Neighbours, "are_cheaper_to_flag", as_on_a_gpu)
    torch.manual_seed(0)
    crops = []
    for seed in range(3):
        layers = np.stack([cells(shape, seed, 4)[1], np.zeros(shape, np.int32)]) * (seed != 1)
        layers[1][..., 3:9, 3:9] = 99 * (seed == 0)  # overlaps the others
        layers[:, ..., -3:] = np.reshape([-1, 0], (2, *[1] * len(shape)))
        crops.append({"image": np.zeros((1, *shape), np.float32), "layers": layers})
    radius, weights = (3.0, 4.0, 5.0)[: len(shape)], LossPlan(1.5, 2, 3, 4)
    raw = (0.3 * torch.randn(3, 2 * len(shape) + 1, *shape)).requires_grad_()
    fast = losses.Loss(shape, radius, weights, torch.device("cpu"))(raw, collate(crops, centre))
    plain = dense_loss(raw, crops, radius, weights, centre)
    assert fast.item() == pytest.approx(plain.item(), rel=1e-3)
    (ours,), (theirs,) = torch.autograd.grad(fast, raw), torch.autograd.grad(plain, raw)
    assert (ours - theirs).norm() < 0.01 * theirs.norm()
    assert not ours[..., -3:].any(), "unlabelled pixels must not be learned from"


def test_a_crop_from_afar_does_not_drown_the_others():
    """With all else silent, each zoomed crop counts by the root of its number of objects."""
    shape, radius = (48, 48), (4.0, 4.0)
    crops = [
        {"image": np.zeros((1, *shape), np.float32), "layers": cells(shape, 0, size)[1][None]} for size in (2.5, 9)
    ]
    zoomed = [crop | {"log_sizes": np.full(shape, np.nan, np.float32)} for crop in crops]
    raw = 0.3 * torch.randn(2, 6, *shape, generator=torch.Generator().manual_seed(0))
    loss = losses.Loss(shape, radius, LossPlan(1, 0, 0, 0), torch.device("cpu"))
    alone = [loss(raw[[number], :-1], collate([crop], "learned")).item() for number, crop in enumerate(crops)]
    expected = np.average(alone, weights=np.sqrt(collate(crops, "learned").counts))
    assert loss(raw[:, :-1], collate(crops, "learned")).item() != pytest.approx(expected, rel=0.005)
    assert loss(raw, collate(zoomed, "learned")).item() == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("shape", [(32, 40), (10, 16, 20)])
def test_learned_centres_that_have_all_drifted_are_pulled_back_gently(shape):
    ndim = len(shape)
    crop = {"image": np.zeros((1, *shape), np.float32), "layers": cells(shape, 0, 4)[1][None]}
    loss = losses.Loss(shape, (4.0,) * ndim, LossPlan(1, 1, 1, 1), torch.device("cpu"))
    drift = torch.tensor([0.5, -10.0, 0.0][:ndim], requires_grad=True)
    raw = torch.cat([drift, torch.zeros(ndim + 1)]).view(1, -1, *[1] * ndim).expand(-1, -1, *shape)
    (slope,) = torch.autograd.grad(loss(raw, collate([crop], "learned")), drift)
    torch.testing.assert_close(slope, losses.DRIFT_WEIGHT * torch.tensor([0.5, -1.0, 0.0][:ndim]))
