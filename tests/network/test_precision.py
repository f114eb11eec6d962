"""Training in bfloat16 follows float32. That is only put to the test on a CPU that has it."""

import pytest
import torch
from torch import nn

from embedseg_zoo.network.devices import CPU, autocast, memory_layout
from embedseg_zoo.network.erfnet import ErfNet
from embedseg_zoo.planning.networks import fast_network, paper_network
from embedseg_zoo.planning.proportions import Proportions

NETWORKS = {
    "round objects": fast_network(Proportions((8, 8, 8), 12, (20, 20, 20)), 1, wide=False),
    "flat objects": fast_network(Proportions((2, 8, 8), 12, (5, 20, 20)), 1, wide=False),
    "paper": paper_network(3, 1),
}


@pytest.mark.parametrize("name", NETWORKS)
@pytest.mark.parametrize("coarsest_depth", [2, 3, 4])
def test_each_kernels_gradient_points_the_way_that_it_does_in_float32(name, coarsest_depth):
    torch.manual_seed(0)
    shape, layout = NETWORKS[name], memory_layout(CPU, 3)
    network = ErfNet(channels=1, radius=(8, 8, 8), **shape.model_dump() | {"dropout": [0] * len(shape.widths)})
    for decoder in network.decoders:
        nn.init.normal_(decoder.head.weight)
    network.to(memory_format=layout).eval()  # with batch statistics, a new network amplifies any rounding
    images = torch.randn(2, 1, coarsest_depth * shape.multiple[0], 32, 32).contiguous(memory_format=layout)
    kernels = [parameter for parameter in network.parameters() if parameter.ndim > 1]

    exact = torch.autograd.grad(network(images).square().mean(), kernels)
    with autocast(network, images):
        output = network(images)
    fast = torch.autograd.grad(output.float().square().mean(), kernels)
    for ours, plain in zip(fast, exact, strict=True):
        assert torch.cosine_similarity(ours.flatten(), plain.flatten(), dim=0) > 0.9
