"""The processes that train together: one, or those that torchrun started."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import timedelta

import torch
from torch import distributed, nn

from embedseg_zoo.network.devices import pick_device, proven_device
from embedseg_zoo.network.erfnet import ErfNet

# The others wait while the main process validates, which can take long on large volumes.
PATIENCE = timedelta(hours=1)


@dataclass(frozen=True)
class DistributedContext:
    """This process's place among them. The main one alone validates, writes files and watches the clock."""

    device: torch.device
    rank: int = 0
    size: int = 1

    @property
    def is_main(self) -> bool:
        return self.rank == 0

    def sharing_gradients(self, network: nn.Module) -> nn.Module:
        """`network`, such that its backward pass gives the mean gradient of all processes."""
        return network if self.size == 1 else nn.parallel.DistributedDataParallel(network)

    def follow_main(self, progress: float, stopping: bool) -> tuple[float, bool]:
        """The main process's values of these two, so that all take the same steps at the same learning rate."""
        if self.size == 1:
            return progress, stopping
        shared = torch.tensor([progress, stopping], dtype=torch.float64, device=self.device)
        distributed.broadcast(shared, src=0)
        return float(shared[0]), bool(shared[1])

    def wait_for_all(self) -> None:
        if self.size > 1:
            distributed.barrier()


def world_size() -> int:
    """How many processes torchrun started, or else 1."""
    return int(os.environ.get("WORLD_SIZE", 1)) if "RANK" in os.environ else 1


@contextmanager
def join_processes(requested_device: str | None, network: ErfNet) -> Iterator[DistributedContext]:
    """Join the other processes, if any, on a device that has proven able to train `network`."""
    if world_size() == 1:
        yield DistributedContext(proven_device(requested_device, network, training=True))
        return
    # The device is named, because one process cannot fall back to the CPU while the others use their GPUs.
    on_cuda = pick_device(requested_device).type == "cuda"
    name = f"cuda:{os.environ.get('LOCAL_RANK', 0)}" if on_cuda else "cpu"
    device = proven_device(name, network, training=True)
    if on_cuda:
        torch.cuda.set_device(device)
    distributed.init_process_group("nccl" if on_cuda else "gloo", timeout=PATIENCE)
    try:
        yield DistributedContext(device, distributed.get_rank(), distributed.get_world_size())
    finally:
        distributed.destroy_process_group()
