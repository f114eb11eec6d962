"""The Muon optimiser (Jordan et al. 2024), for convolution kernels.

torch's own takes only matrices, and works in bfloat16, which most CPUs emulate slowly.
"""

from collections import defaultdict
from typing import Any

import torch
from torch import Tensor, nn

# The share of the past in the momentum, and of the newest gradient.
MOMENTUM, NEWEST_SHARE = 0.9, 0.1
# The root mean square of a typical Adam update. Ours are scaled to it, so that both can share a learning rate.
ADAM_UPDATE_SIZE = 0.2
# Jordan et al.'s coefficients (a, b, c) of the iteration X <- (a + b G + c G²) X, where G = X Xᵀ.
NEWTON_SCHULZ = (3.4445, -4.775, 2.0315)
NEWTON_SCHULZ_STEPS = 4
_TINY_NORM = 1e-12


class Muon(torch.optim.Optimizer):
    """Nesterov momentum, with each kernel's update orthogonalised as a matrix of one row for each filter."""

    def __init__(self, kernels: list[nn.Parameter], lr: float, weight_decay: float) -> None:
        super().__init__(kernels, {"lr": lr, "weight_decay": weight_decay})

    @torch.no_grad()
    def step(self, closure: Any = None) -> None:  # type: ignore[override]
        (group,) = self.param_groups
        by_shape = defaultdict(list)  # kernels of one shape are orthogonalised as one batch
        for kernel in group["params"]:
            by_shape[kernel.shape].append(kernel)
        for kernels in by_shape.values():
            # With the channels last, as they lie in memory, flattening copies nothing.
            directions = [self._direction(kernel).movedim(1, -1) for kernel in kernels]
            updates = orthogonalised(torch.stack([direction.flatten(1) for direction in directions]))
            # An orthogonal matrix has a root mean square of 1 / √(its longer side).
            rate = group["lr"] * ADAM_UPDATE_SIZE * max(updates.shape[1:]) ** 0.5
            for kernel, update in zip(kernels, updates, strict=True):
                kernel.mul_(1 - group["lr"] * group["weight_decay"])
                kernel.sub_(update.view(directions[0].shape).movedim(-1, 1), alpha=rate)

    def _direction(self, kernel: Any) -> Tensor:
        """Add the kernel's gradient to its momentum, and look ahead along that."""
        state = self.state[kernel]
        if "momentum" not in state:
            state["momentum"] = torch.zeros_like(kernel)
        state["momentum"].lerp_(kernel.grad, NEWEST_SHARE)
        direction: Tensor = kernel.grad.lerp(state["momentum"], MOMENTUM)
        return direction


def orthogonalised(matrices: Tensor) -> Tensor:
    """Push the singular values of a batch of wide matrices (B, rows, columns) towards 1, by Newton-Schulz steps.

    Each step multiplies from the left by a polynomial of the Gram matrix G, which is only (rows, rows).
    So the steps are gathered into one small matrix, and the wide ones are multiplied just once, at the end.
    """
    matrices = matrices / (matrices.norm(dim=(1, 2), keepdim=True) + _TINY_NORM)
    gram = matrices @ matrices.mT
    factor = all_factors = _polynomial(gram)
    for _ in range(NEWTON_SCHULZ_STEPS - 1):
        gram = factor @ gram @ factor
        factor = _polynomial(gram)
        all_factors = factor @ all_factors
    return all_factors @ matrices


def _polynomial(gram: Tensor) -> Tensor:
    """a + b G + c G²."""
    a, b, c = NEWTON_SCHULZ
    result = torch.baddbmm(gram, gram, gram, beta=b, alpha=c)
    result.diagonal(dim1=1, dim2=2).add_(a)
    return result
