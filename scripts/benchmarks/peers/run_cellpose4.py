"""Time Cellpose 4's untrained network on one tile, and print the seconds for a square image's tiles as JSON.

python -m scripts.benchmarks.peers.run_cellpose4 SIDE
"""

import json
import math
import sys
from functools import partial
from pathlib import Path
from unittest.mock import Mock

import torch
from torch import nn

from scripts.common.measuring import best_time

TILE_SIDE = 256
CHANNELS = 3
# Segment Anything imports these for its prompts and masks, which Cellpose does not use. torchvision is not
# installed, because its builds on PyPI do not load beside a CPU build of torch.
UNUSED_IMPORTS = ("torchvision.ops.boxes", "torchvision.transforms.functional")


def untrained_network() -> nn.Module:
    """Cellpose-SAM, a ViT-L."""
    sys.modules.update(dict.fromkeys(UNUSED_IMPORTS, Mock()))
    from cellpose.vit import CPSAM

    network: nn.Module = CPSAM()
    return network.eval()


def precisions() -> list[torch.dtype]:
    """bfloat16 is Cellpose's default, but a CPU that has no instructions for it is far faster in float32."""
    has_bfloat16 = "bf16" in Path("/proc/cpuinfo").read_text()
    return [torch.float32, torch.bfloat16] if has_bfloat16 else [torch.float32]


@torch.no_grad()
def tile_seconds(network: nn.Module, precision: torch.dtype) -> float:
    tile = torch.rand(1, CHANNELS, TILE_SIDE, TILE_SIDE, dtype=precision)
    return best_time(partial(network.to(precision), tile))


def main() -> None:
    """Cellpose lets its tiles overlap, so it needs more of them than are counted here."""
    tiles = math.ceil(int(sys.argv[1]) / TILE_SIDE) ** 2
    network = untrained_network()
    seconds = min(tile_seconds(network, precision) for precision in precisions())
    print(json.dumps({f"Cellpose 4 ({tiles} × one tile of {TILE_SIDE}²)": tiles * seconds}))


if __name__ == "__main__":
    main()
