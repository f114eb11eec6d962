"""The network, centres, loss and test-time augmentation, each against a plain version."""

import tracemalloc

import numpy as np
import pytest
import torch
from scipy.spatial.distance import cdist

from embedseg_zoo.dataset.synthetic import cells
from embedseg_zoo.inference.tta import averaged
from embedseg_zoo.network.erfnet import ErfNet
from embedseg_zoo.network.fields import Calm
from embedseg_zoo.network.folding import folded
from embedseg_zoo.network.normalise import Normalisation, normalise
from embedseg_zoo.planning.shapes import Objects, fast_network, paper_network
from embedseg_zoo.readers.images import as_image
from embedseg_zoo.sampling.batches import collate
from embedseg_zoo.sampling.centres import centroids, medoids
from embedseg_zoo.training import loss as losses
from embedseg_zoo.training.optimiser import _orthogonalised
from embedseg_zoo.zoo.samples import stretched


def network(paper, ndim):
    objects = Objects((5,) * ndim, 8, (12,) * ndim)
    return ErfNet(
        channels=1, radius=objects.radius, **(paper_network(ndim, 1) if paper else fast_network(objects, 1, False))
    )


@pytest.mark.parametrize(("ndim", "millions"), [(2, 2.25), (3, 3.69)])
def test_the_papers_network_has_its_size_and_starts_at_zero(ndim, millions):
    net = network(True, ndim)
    assert round(sum(p.numel() for p in net.parameters()) / 1e6, 2) == millions
    raw = net(torch.rand(2, 1, *[16] * ndim))
    assert raw.shape == (2, 2 * ndim + 1, *[16] * ndim)
    assert not raw.any()


@pytest.mark.parametrize("paper", [False, True])
@pytest.mark.parametrize("ndim", [2, 3])
def test_folding_batch_norm_changes_nothing(paper, ndim):
    torch.manual_seed(0)
    net, x = network(paper, ndim), torch.rand(2, 1, *[16] * ndim)
    for decoder in net.decoders:
        torch.nn.init.normal_(decoder.head.weight)
    net(x)
    torch.testing.assert_close(folded(net)(x), net.eval()(x), atol=1e-3, rtol=1e-3)


@pytest.mark.parametrize("seed", range(20))
def test_medoids_have_the_least_summed_distance(seed):
    random, ndim = np.random.default_rng(seed), 2 + seed % 2
    walks = [random.integers(-1, 2, (random.integers(1, 400), ndim)).cumsum(0) for _ in range(6)]
    radius = np.linalg.norm(np.indices((15,) * ndim) - 7, axis=0)
    objects = [np.unique(walk, axis=0) for walk in walks] + [np.argwhere((radius > 5) & (radius < 7))]
    points, sizes = np.concatenate(objects).T.astype(np.float32), np.array([len(o) for o in objects])
    for found, middle, pixels in zip(medoids(points, sizes).T, centroids(points, sizes).T, objects, strict=True):
        assert (pixels == found).all(1).any()
        assert cdist([found], pixels).sum() == pytest.approx(cdist(pixels, pixels).sum(1).min(), rel=1e-5)
        np.testing.assert_allclose(middle, pixels.mean(0), atol=1e-4)


def test_the_medoid_of_a_large_object_takes_linear_memory():
    points = np.indices((61, 81, 81), np.float32).reshape(3, -1)
    tracemalloc.start()
    found = medoids(points, np.array([points.shape[1]]))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert found.ravel().tolist() == [30, 40, 40]
    assert peak < 20 * points.nbytes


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
            terms.append(weights.iou * lovasz + weights.variance * variance)
            seed = seed + weights.foreground * (seediness - phi.detach())[inside].square().sum()
    return sum(terms) / len(terms) + weights.seed * seed / labelled


@pytest.mark.parametrize("centre", ["medoid", "centroid", "learned"])
@pytest.mark.parametrize("shape", [(32, 40), (10, 16, 20)])
def test_the_sparse_loss_equals_the_dense_one(centre, shape):
    torch.manual_seed(0)
    crops = []
    for seed in range(3):
        layers = np.stack([cells(shape, seed, 4)[1], np.zeros(shape, np.int32)]) * (seed != 1)
        layers[1][..., 3:9, 3:9] = 99 * (seed == 0)  # overlaps the others
        layers[:, ..., -3:] = np.reshape([-1, 0], (2, *[1] * len(shape)))
        crops.append({"image": np.zeros((1, *shape), np.float32), "layers": layers})
    radius, weights = (3.0, 4.0, 5.0)[: len(shape)], losses.Weights(1.5, 2, 3, 4)
    raw = (0.3 * torch.randn(3, 2 * len(shape) + 1, *shape)).requires_grad_()
    fast = losses.Loss(shape, radius, weights, torch.device("cpu"))(raw, collate(crops, centre))
    plain = dense_loss(raw, crops, radius, weights, centre)
    assert fast.item() == pytest.approx(plain.item(), rel=1e-3)
    (ours,), (theirs,) = torch.autograd.grad(fast, raw), torch.autograd.grad(plain, raw)
    assert (ours - theirs).norm() < 0.01 * theirs.norm()
    assert not ours[..., -3:].any(), "unlabelled pixels must not be learned from"


@pytest.mark.parametrize(("shape", "turns", "views"), [((6, 9), True, 8), ((4, 6, 9), True, 16), ((6, 9), False, 4)])
def test_augmented_fields_are_turned_back(shape, turns, views):
    seen = set()

    def perfect(image):
        """Offsets to the brightest pixel, and the image's extents as sigmas: right in any view."""
        seen.add((image.shape, image.numpy().tobytes()))
        grid = np.indices(image.shape[2:])
        column = (-1, *[1] * len(shape))
        peak = np.reshape(np.unravel_index(int(image.argmax()), image.shape[2:]), column)
        sigma = np.broadcast_to(np.reshape(image.shape[2:], column), grid.shape)
        return torch.from_numpy(np.concatenate([peak - grid, sigma, image[0].numpy()])).float()[None]

    image = torch.rand(1, 1, *shape, generator=torch.Generator().manual_seed(0))
    torch.testing.assert_close(averaged(perfect, image, turns), perfect(image))
    assert len(seen) == views


@pytest.mark.parametrize("seed", range(6))
def test_normalisation_is_that_of_the_packages(seed):
    shape = [(40, 50), (9, 20, 30)][seed % 2]
    noise = np.random.default_rng(seed).normal(100, 5, shape)
    image = np.stack([cells(shape, seed, 5)[0], noise]).astype(np.float32)
    np.testing.assert_allclose(normalise(image), Calm()(stretched(image[None]))[0], atol=1e-4)
    assert normalise(image)[1].std() < 0.06, "noise alone must not be stretched to full contrast"


@pytest.mark.parametrize(("shape", "axes"), [((1500, 2100), "YX"), ((50, 270, 260), "ZYX")])
def test_a_large_frame_is_normalised_like_an_array(shape, axes):
    image = np.random.default_rng(0).integers(0, 4000, shape, np.uint16)
    lazy, plain = Normalisation.of_frame(as_image(image, axes)), Normalisation.of(image[None])
    np.testing.assert_allclose([lazy.low, lazy.gain], [plain.low, plain.gain])
    assert lazy.low[0] == pytest.approx(np.percentile(image, 1), abs=2)


def test_orthogonalising_equals_the_plain_iteration():
    matrices = torch.randn(3, 8, 40, generator=torch.Generator().manual_seed(0))
    x = matrices / matrices.norm(dim=(1, 2), keepdim=True)
    for _ in range(4):
        gram = x @ x.mT
        x = 3.4445 * x + (-4.775 * gram + 2.0315 * gram @ gram) @ x
    torch.testing.assert_close(_orthogonalised(matrices), x, atol=1e-4, rtol=1e-3)
