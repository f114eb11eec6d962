"""The network and its optimisers: take a step, and save or restore all that a step depends on."""

import copy
import math
from collections.abc import Iterator

import torch
from torch import Tensor, nn
from torch.optim.swa_utils import get_ema_multi_avg_fn

from embedseg_zoo.errors import InputError
from embedseg_zoo.network.allocator import keep_freed_memory
from embedseg_zoo.network.devices import autocast, memory_layout
from embedseg_zoo.network.erfnet import ErfNet
from embedseg_zoo.planning.plan import OptimiserPlan
from embedseg_zoo.sampling.batches import Batch
from embedseg_zoo.training.distributed import DistributedContext
from embedseg_zoo.training.folder import Tensors
from embedseg_zoo.training.loss.terms import Loss
from embedseg_zoo.training.optimisation.optimiser import learning_rate, make_optimisers

# By recipe. The paper does not clip.
MAX_GRADIENT_NORM = {"fast": 1.0, "paper": math.inf}
# In the fast recipe, the model is a running average. It spans about the last 1/20 of the steps so far.
AVERAGING_PARTS = 20


class Learner:
    """Changes `network` in place.

    Attributes:
        network: The weights that the gradients move.
        average: Their running average, which is steadier, and is what gets validated and kept.
    """

    def __init__(
        self, network: ErfNet, loss: Loss, plan: OptimiserPlan, distributed: DistributedContext, seed: int
    ) -> None:
        keep_freed_memory()
        self._plan = plan
        self._distributed = distributed
        self._seed = seed
        self._layout = memory_layout(distributed.device, network.ndim)
        self.loss = loss
        self.network = network.to(distributed.device).train()
        self.network.to(memory_format=self._layout)  # type: ignore[call-overload]
        self.average = copy.deepcopy(self.network).eval()
        self._weights = _float_tensors(self.network)
        self._average_weights = _float_tensors(self.average)
        self._forward = distributed.sharing_gradients(self.network)
        self._optimisers = make_optimisers(self.network, plan, distributed.device)
        self._has_dropout = any(isinstance(layer, nn.Dropout2d | nn.Dropout3d) for layer in network.modules())

    def step(self, batches: Iterator[Batch], step: int, progress: float) -> float:
        """Learn from the next batches, and return their loss.

        Args:
            batches: As many are taken as the plan has virtual batches.
            step: The number of steps before this one.
            progress: The share of the budget that is spent, from 0 to 1.

        Raises:
            InputError: The loss or its gradient is not finite. The weights are then left as they were.
        """
        if self._has_dropout:  # so that a resumed run drops what the unbroken one would
            torch.manual_seed(hash((self._seed, step, self._distributed.rank)) % 2**63)
        losses = [self._add_gradients(next(batches)) for _ in range(self._plan.virtual_batches)]
        # `foreach` is left to torch, which takes the fast path where a device has it. MPS has not.
        gradient_norm = nn.utils.clip_grad_norm_(self.network.parameters(), MAX_GRADIENT_NORM[self._plan.recipe])
        # Each reading of a number makes the CPU wait for the device, so all are read at once.
        norm, *parts = torch.stack([gradient_norm, *losses]).tolist()
        loss: float = sum(parts)
        if not math.isfinite(norm + loss):
            raise InputError(
                f"The loss is not finite at step {step + 1}. The last checkpoint is whole; "
                "train again with a lower learning_rate."
            )
        for optimiser in self._optimisers:
            optimiser.param_groups[0]["lr"] = learning_rate(self._plan, step, progress)
            optimiser.step()
            optimiser.zero_grad()
        self._update_average(step)
        return loss

    def tensors(self) -> Tensors:
        """What a checkpoint holds. A moment's key is its optimiser's number, its parameter's, and its name."""
        moments = {
            f"{optimiser_number}.{parameter_number}.{name}": tensor
            for optimiser_number, optimiser in enumerate(self._optimisers)
            for parameter_number, state in optimiser.state_dict()["state"].items()
            for name, tensor in state.items()
        }
        return {"network": self.network.state_dict(), "average": self.average.state_dict(), "moments": moments}

    def restore(self, saved: Tensors) -> None:
        """The inverse of `tensors`."""
        self.network.load_state_dict(saved["network"])
        self.average.load_state_dict(saved["average"])
        states: list[dict[int, dict[str, Tensor]]] = [{} for _ in self._optimisers]
        for key, tensor in saved.get("moments", {}).items():
            optimiser_number, parameter_number, name = key.split(".")
            is_kernel = tensor.ndim == self.network.ndim + 2
            if is_kernel:  # the layout decides the order of sums, and so the last bits
                tensor = tensor.clone(memory_format=self._layout)
            states[int(optimiser_number)].setdefault(int(parameter_number), {})[name] = tensor
        for optimiser, state in zip(self._optimisers, states, strict=True):
            optimiser.load_state_dict(optimiser.state_dict() | {"state": state})

    def _add_gradients(self, batch: Batch) -> Tensor:
        """Return this batch's part of the step's loss."""
        batch = batch.to(self._distributed.device)
        with autocast(self.network, batch.images):
            raw = self._forward(as_input(batch.images, self._layout))
        loss = self.loss(raw, batch) / self._plan.virtual_batches
        loss.backward()
        return loss.detach()

    def _update_average(self, step: int) -> None:
        newest_share = min(1, AVERAGING_PARTS / (step + 1)) if self._plan.recipe == "fast" else 1
        move_average = get_ema_multi_avg_fn(decay=1 - newest_share)
        move_average(self._average_weights, self._weights, step)


def as_input(images: Tensor, layout: torch.memory_format) -> Tensor:
    """The images in the precision and layout to compute in. The first stage pools them, and so takes on both."""
    device = images.device.type
    dtype = torch.get_autocast_dtype(device) if torch.is_autocast_enabled(device) else images.dtype
    return torch.empty_like(images, dtype=dtype, memory_format=layout).copy_(images)


def _float_tensors(network: nn.Module) -> list[Tensor]:
    """The weights and the batch norms' statistics, but not their counters."""
    return [tensor for tensor in network.state_dict().values() if tensor.is_floating_point()]
