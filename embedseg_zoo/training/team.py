"""The processes that train together: one, or those that torchrun started."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import timedelta

import torch
from torch import distributed, nn

from embedseg_zoo.network.devices import pick_device


@dataclass(frozen=True)
class Team:
    """Rank 0 leads: it alone validates, writes files and watches the clock."""

    device: torch.device
    rank: int = 0
    size: int = 1

    @property
    def leads(self) -> bool:
        return self.rank == 0

    def wrap(self, network: nn.Module) -> nn.Module:
        return network if self.size == 1 else nn.parallel.DistributedDataParallel(network)

    def agree(self, *values: float) -> list[float]:
        """The leader's values. Every process waits here for the others."""
        if self.size == 1:
            return list(values)
        shared = torch.tensor(values if self.leads else [0] * len(values), dtype=torch.float64, device=self.device)
        distributed.all_reduce(shared)
        return shared.tolist()


@contextmanager
def join_team(device_name: str | None) -> Iterator[Team]:
    device = pick_device(device_name)
    if int(os.environ.get("WORLD_SIZE", 1)) == 1 or "RANK" not in os.environ:
        yield Team(device)
        return
    if device.type == "cuda":
        device = torch.device("cuda", int(os.environ.get("LOCAL_RANK", 0)))
        torch.cuda.set_device(device)
    else:
        device = torch.device("cpu")
    distributed.init_process_group("nccl" if device.type == "cuda" else "gloo", timeout=timedelta(hours=1))
    try:
        yield Team(device, distributed.get_rank(), distributed.get_world_size())
    finally:
        distributed.destroy_process_group()
