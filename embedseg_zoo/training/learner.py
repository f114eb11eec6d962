"""The network and its optimisers: take a step, and save or restore all that a step depends on."""

import copy
from collections.abc import Iterator
from typing import Any

import torch
from torch import Tensor, nn

from embedseg_zoo.errors import InputError
from embedseg_zoo.network.allocator import keep_freed_memory
from embedseg_zoo.network.devices import autocast
from embedseg_zoo.network.erfnet import ErfNet
from embedseg_zoo.network.folding import channels_last
from embedseg_zoo.planning.config import Config
from embedseg_zoo.sampling.batches import Batch
from embedseg_zoo.training.loss import Loss, Weights
from embedseg_zoo.training.optimiser import learning_rate, make_optimisers
from embedseg_zoo.training.team import Team


def _as_input(images: Tensor, layout: torch.memory_format) -> Tensor:
    """The first stage pools the images themselves, and so takes on their precision and strides."""
    device = images.device.type
    kind = torch.get_autocast_dtype(device) if torch.is_autocast_enabled(device) else images.dtype
    return torch.empty_like(images, dtype=kind, memory_format=layout).copy_(images)


class Learner:
    def __init__(self, network: ErfNet, config: Config, team: Team) -> None:
        assert config.network and config.object_radius and config.foreground_weight
        assert config.variance_weight is not None and config.seed_weight is not None
        keep_freed_memory()
        self.config, self.team, self.layout = config, team, channels_last(network.ndim)
        self.network = network.to(team.device).train()
        self.network.to(memory_format=self.layout)  # type: ignore[call-overload]
        self.average = copy.deepcopy(self.network).eval()
        self._live, self._averaged = (
            [tensor for tensor in net.state_dict().values() if tensor.is_floating_point()]
            for net in (self.network, self.average)
        )
        self.wrapped = team.wrap(self.network)
        self.optimisers = make_optimisers(self.network, config)
        weights = Weights(config.iou_weight, config.variance_weight, config.seed_weight, config.foreground_weight)
        radius = tuple(r / by for r, by in zip(config.object_radius, config.network.binning, strict=True))
        self.loss = Loss(config._binned_crop, radius, weights, team.device)

    def step(self, batches: Iterator[Batch], step: int, progress: float) -> float:
        """Learn from the next batches, and return their loss."""
        config, parts = self.config, self.config.virtual_batches or 1
        if config.network and any(config.network.dropout):
            torch.manual_seed(hash((config.seed, step, self.team.rank)) % 2**63)
        total = 0.0
        for _ in range(parts):
            batch = next(batches).to(self.team.device)
            with autocast(self.team.device):
                raw = self.wrapped(_as_input(batch.images, self.layout))
            loss = self.loss(raw, batch) / parts
            loss.backward()
            total += loss.item()
        norm = nn.utils.clip_grad_norm_(
            self.network.parameters(), 1.0 if config.recipe == "fast" else 1e30, foreach=True
        )
        if not torch.isfinite(norm + total):
            raise InputError(
                f"The loss is not finite at step {step + 1}. The last checkpoint is whole; "
                "train again with a lower learning_rate."
            )
        for optimiser in self.optimisers:
            optimiser.param_groups[0]["lr"] = learning_rate(config, step, progress)
            optimiser.step()
            optimiser.zero_grad()
        # The model is a running average over about the last twentieth of the steps.
        torch._foreach_lerp_(self._averaged, self._live, min(1, 20 / (step + 1)) if config.recipe == "fast" else 1)
        return total

    def state(self) -> dict[str, dict[str, Tensor]]:
        moments = {
            f"{i}.{number}.{name}": tensor
            for i, optimiser in enumerate(self.optimisers)
            for number, state in optimiser.state_dict()["state"].items()
            for name, tensor in state.items()
        }
        return {"network": self.network.state_dict(), "average": self.average.state_dict(), "moments": moments}

    def restore(self, groups: dict[str, dict[str, Tensor]]) -> None:
        self.network.load_state_dict(groups["network"])
        self.average.load_state_dict(groups["average"])
        states: list[dict[int, Any]] = [{} for _ in self.optimisers]
        for key, tensor in groups.get("moments", {}).items():
            i, number, name = key.split(".")
            # The layout decides the order of sums, and so the last bits.
            tensor = tensor.clone(memory_format=self.layout) if tensor.ndim > 3 else tensor
            states[int(i)].setdefault(int(number), {})[name] = tensor
        for optimiser, state in zip(self.optimisers, states, strict=True):
            optimiser.load_state_dict({**optimiser.state_dict(), "state": state})
