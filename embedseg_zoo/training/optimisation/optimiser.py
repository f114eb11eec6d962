"""The optimisers and the learning-rate schedules."""

import torch
from torch import nn

from embedseg_zoo.planning.plan import OptimiserPlan
from embedseg_zoo.training.optimisation.muon import Muon

# The paper's rate falls as (1 - progress) to this power.
PAPER_DECAY_POWER = 0.9
# The fast recipe's rate rises for so many steps or this share of the run, whichever ends first.
WARM_UP_STEPS = 20
WARM_UP_SHARE = 0.05
# It then stays level, and falls to 0 in a straight line over this last share of the run.
DECAY_SHARE = 0.7


def make_optimisers(network: nn.Module, plan: OptimiserPlan, device: torch.device) -> list[torch.optim.Optimizer]:
    """Optimisers that between them move each of the network's parameters."""
    # Updating all tensors in one call is faster, also on a CPU, where torch would not choose it. MPS lacks it.
    foreach = device.type != "mps"
    rate, decay = plan.learning_rate, plan.weight_decay
    if plan.optimiser == "adam":
        return [torch.optim.AdamW(network.parameters(), rate, weight_decay=decay, foreach=foreach)]
    hidden_kernels = [parameter for name, parameter in network.named_parameters() if _is_hidden(name, parameter)]
    others = [parameter for name, parameter in network.named_parameters() if not _is_hidden(name, parameter)]
    return [Muon(hidden_kernels, rate, decay), torch.optim.AdamW(others, rate, weight_decay=0, foreach=foreach)]


def _is_hidden(name: str, parameter: nn.Parameter) -> bool:
    """Muon suits the kernels inside the network, but not biases, batch norms, or the first and last layers."""
    return parameter.ndim > 1 and ".head." not in name and not name.startswith("encoder.0.0.")


def learning_rate(plan: OptimiserPlan, step: int, progress: float) -> float:
    """The rate after `step` steps, at a share `progress` of the run."""
    if plan.recipe == "paper":
        return plan.learning_rate * float((1 - progress) ** PAPER_DECAY_POWER)
    rising = max((step + 1) / WARM_UP_STEPS, progress / WARM_UP_SHARE)
    falling = (1 - progress) / DECAY_SHARE
    return plan.learning_rate * min(rising, 1, falling)
