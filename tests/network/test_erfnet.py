"""The networks that the recipes plan."""

import numpy as np
import pytest
import torch
from scipy import ndimage

from embedseg_zoo.network.erfnet import ErfNet, FollowOffsets
from embedseg_zoo.network.folding import folded
from embedseg_zoo.planning.networks import fast_network, paper_network
from embedseg_zoo.planning.proportions import Proportions


def network(paper, ndim):
    objects = Proportions((5,) * ndim, 8, (12,) * ndim)
    shape = paper_network(ndim, 1) if paper else fast_network(objects, 1, wide=False)
    return ErfNet(channels=1, radius=objects.radius, **shape.model_dump())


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


@pytest.mark.parametrize("shape", [(1, 1), (9, 23), (30, 7)])
def test_following_offsets_equals_plain_interpolation(shape):
    radius = np.array([2.0, 3.0])[:, None, None]
    raw = torch.randn(2, 6, *shape, generator=torch.Generator().manual_seed(0))
    followed = FollowOffsets(radius.ravel())(raw)
    torch.testing.assert_close(followed[:, 2:], raw[:, 2:])
    for before, after in zip(raw, followed, strict=True):
        offset, seediness = before[:2].numpy(), before[4].sigmoid().numpy()
        landing = np.indices(shape) + offset * radius
        onward = [
            ndimage.map_coordinates(along * seediness, landing, order=1, mode="grid-constant") for along in offset
        ]
        np.testing.assert_allclose(after[:2], offset + onward, atol=1e-4)
