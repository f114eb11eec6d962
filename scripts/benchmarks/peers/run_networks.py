"""Time the untrained networks of InstanSeg and Cellpose 3 on a square image, and print their seconds as JSON.

python -m scripts.benchmarks.peers.run_networks SIDE
"""

import json
import sys
from functools import partial

import torch
from cellpose.resnet_torch import CPnet
from instanseg.utils.models.InstanSeg_UNet import InstanSeg_UNet
from torch import nn

from scripts.common.measuring import best_time

LAYOUTS = (torch.contiguous_format, torch.channels_last)


@torch.inference_mode()
def forward_seconds(network: nn.Module, channels: int, side: int) -> float:
    """In whichever memory layout suits the network better."""
    times = []
    for layout in LAYOUTS:
        network.eval().to(memory_format=layout)  # type: ignore[call-overload]
        image = torch.rand(1, channels, side, side).contiguous(memory_format=layout)
        times.append(best_time(partial(network, image)))
    return min(times)


def main() -> None:
    """Each network has the size that its makers train by default."""
    side = int(sys.argv[1])
    instanseg = InstanSeg_UNet(in_channels=1, out_channels=[[2, 2, 1]])  # offsets, sigmas and seeds
    cellpose = CPnet(nbase=[2, 32, 64, 128, 256], nout=3, sz=3)
    seconds = {"InstanSeg": forward_seconds(instanseg, 1, side), "Cellpose 3": forward_seconds(cellpose, 2, side)}
    print(json.dumps(seconds))


if __name__ == "__main__":
    main()
