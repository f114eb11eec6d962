"""The optimiser, against a plain version."""

import pytest
import torch
from torch import nn

from embedseg_zoo.training.optimisation.muon import Muon, orthogonalised


def plainly_orthogonalised(matrix):
    x = matrix / matrix.norm()
    for _ in range(4):
        gram = x @ x.T
        x = 3.4445 * x + (-4.775 * gram + 2.0315 * gram @ gram) @ x
    return x


def test_orthogonalising_equals_the_plain_iteration():
    matrices = torch.randn(3, 8, 40, generator=torch.Generator().manual_seed(0))
    expected = torch.stack([plainly_orthogonalised(matrix) for matrix in matrices])
    torch.testing.assert_close(orthogonalised(matrices), expected, atol=1e-4, rtol=1e-3)


@pytest.mark.parametrize("channels_last", [False, True])
def test_steps_equal_those_of_a_plain_muon(channels_last):
    """Among the kernels are two of one shape, one of a volume, and one with more filters than each has weights."""
    random = torch.Generator().manual_seed(0)
    shapes = [(8, 6, 3, 1), (4, 5, 3, 3, 3), (8, 6, 3, 1), (8, 6, 1, 3), (13, 1, 3, 3)]

    def laid_out(tensor):
        return tensor.movedim(1, -1).contiguous().movedim(-1, 1) if channels_last else tensor

    kernels = [nn.Parameter(laid_out(torch.randn(shape, generator=random))) for shape in shapes]
    weights = [kernel.detach().double() for kernel in kernels]
    momenta = [torch.zeros_like(weight) for weight in weights]
    decay = 0.1
    optimiser = Muon(kernels, lr=1, weight_decay=decay)
    for rate in (0.1, 0.3, 0.2, 0.05):
        optimiser.param_groups[0]["lr"] = rate
        for kernel, weight, momentum in zip(kernels, weights, momenta, strict=True):
            gradient = torch.randn(kernel.shape, generator=random)
            kernel.grad = laid_out(gradient.clone())
            momentum.mul_(0.9).add_(gradient)
            update = plainly_orthogonalised((gradient + 0.9 * momentum).flatten(1))
            weight -= rate * (decay * weight + 0.2 * max(update.shape) ** 0.5 * update.reshape(weight.shape))
        optimiser.step()
        torch.testing.assert_close([kernel.detach().double() for kernel in kernels], weights, atol=1e-4, rtol=0)


def test_a_kernel_without_any_gradient_only_decays():
    kernel = nn.Parameter(torch.ones(4, 2, 3, 3))
    kernel.grad = torch.zeros_like(kernel)
    Muon([kernel], lr=0.5, weight_decay=0.5).step()
    assert (kernel == 0.75).all()
