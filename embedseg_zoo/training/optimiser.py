"""The optimisers and the learning-rate schedules."""

from collections import defaultdict
from typing import Any

import torch
from torch import Tensor, nn

from embedseg_zoo.planning.config import Config


class Muon(torch.optim.Optimizer):
    """Momentum whose steps are orthogonalised (Jordan et al. 2024), scaled to share Adam's learning rate.

    torch's own takes no convolution kernels, and works in bfloat16, which most CPUs emulate slowly.
    """

    def __init__(self, kernels: list[nn.Parameter], lr: float, weight_decay: float) -> None:
        super().__init__(kernels, {"lr": lr, "weight_decay": weight_decay})

    @torch.no_grad()
    def step(self, closure: Any = None) -> None:  # type: ignore[override]
        (group,) = self.param_groups
        alike = defaultdict(list)
        for kernel in group["params"]:
            if "momentum" not in self.state[kernel]:
                self.state[kernel]["momentum"] = torch.zeros_like(kernel)
            momentum = self.state[kernel]["momentum"].lerp_(kernel.grad, 0.1)
            alike[kernel.shape].append((kernel, kernel.grad.lerp(momentum, 0.9).movedim(1, -1)))
        for members in alike.values():
            updates = _orthogonalised(torch.stack([update.flatten(1) for _, update in members]))
            rate = group["lr"] * 0.2 * max(updates.shape[1:]) ** 0.5
            for (kernel, like), update in zip(members, updates, strict=True):
                kernel.mul_(1 - group["lr"] * group["weight_decay"])
                kernel.sub_(update.view(like.shape).movedim(-1, 1), alpha=rate)


def _orthogonalised(matrices: Tensor) -> Tensor:
    """Push the singular values of a batch of wide matrices towards 1, by Newton-Schulz steps.

    Each step multiplies from the left by a polynomial of the small Gram matrix, so all but
    the first and last product stay small.
    """
    matrices = matrices / (matrices.norm(dim=(1, 2), keepdim=True) + 1e-12)
    gram = matrices @ matrices.mT
    total = None
    for remaining in reversed(range(4)):
        factor = torch.baddbmm(gram, gram, gram, beta=-4.775, alpha=2.0315)
        factor.diagonal(dim1=1, dim2=2).add_(3.4445)
        total = factor if total is None else factor @ total
        if remaining:
            gram = factor @ gram @ factor
    assert total is not None
    return total @ matrices


def make_optimisers(network: nn.Module, config: Config) -> list[torch.optim.Optimizer]:
    assert config.learning_rate is not None and config.weight_decay is not None
    rate, decay = config.learning_rate, config.weight_decay
    if config.optimiser == "adam":
        return [torch.optim.AdamW(network.parameters(), rate, weight_decay=decay, foreach=True)]
    kernels, rest = list[nn.Parameter](), list[nn.Parameter]()
    for name, parameter in network.named_parameters():
        hidden = parameter.ndim > 1 and ".head." not in name and not name.startswith("encoder.0.0.")
        (kernels if hidden else rest).append(parameter)
    return [Muon(kernels, rate, decay), torch.optim.AdamW(rest, rate, weight_decay=0, foreach=True)]


def learning_rate(config: Config, step: int, progress: float) -> float:
    """The rate after `step` steps, at a share `progress` of the run."""
    assert config.learning_rate is not None
    if config.recipe == "paper":
        return config.learning_rate * float((1 - progress) ** 0.9)
    return config.learning_rate * min(1, max((step + 1) / 20, progress / 0.05), (1 - progress) / 0.7)
