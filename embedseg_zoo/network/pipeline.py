"""The one path from pixels to fields, which `predict` runs and `export` scripts.

    stretched image → correct its levels → mix its channels → resize → pyramid → network → fields

`predict` measures the levels once for a whole image, and runs the rest on each of its tiles.
Packages carry this file as part of their architecture; see `erfnet.py`.
"""

from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor, nn

from embedseg_zoo.network.erfnet import ErfNet
from embedseg_zoo.network.fields import FieldNet
from embedseg_zoo.network.normalisation.corrections import CorrectLevels
from embedseg_zoo.network.pyramid import Pyramid
from embedseg_zoo.network.resizing import Resized


class ChannelMix(nn.Module):
    """Channels (B, C, *spatial) to inputs (B, I, *spatial). `mix` (I, C) has each channel's share of each input."""

    def __init__(self, mix: Sequence[Sequence[float]], ndim: int) -> None:
        super().__init__()
        self.shares: Tensor
        shares = torch.tensor(mix, dtype=torch.float32)
        self.register_buffer("shares", shares.view([1, *shares.shape] + [1] * ndim), persistent=False)

    def forward(self, images: Tensor) -> Tensor:
        return (images.unsqueeze(1) * self.shares).sum(2)


def to_fields(
    field_net: FieldNet, mix: Sequence[Sequence[float]] = (), scale: Sequence[float] = (), pyramid: bool = False
) -> nn.Sequential:
    """Normalised images to fields. `Preprocessing` explains the arguments."""
    last: nn.Module = Pyramid(field_net) if pyramid else field_net
    if scale:
        last = Resized(last, scale)
    steps = [ChannelMix(mix, field_net.ndim), last] if mix else [last]
    return nn.Sequential(*steps).eval()


def field_graph(network: ErfNet, **preprocessing: Any) -> nn.Sequential:
    """Stretched images to fields."""
    return nn.Sequential(CorrectLevels(), *to_fields(FieldNet(network), **preprocessing)).eval()


def embedseg(
    mix: Sequence[Sequence[float]] = (), scale: Sequence[float] = (), pyramid: bool = False, **network: Any
) -> nn.Module:
    """The architecture that a package's state dict belongs to. The other arguments are `ErfNet`'s."""
    return field_graph(ErfNet(**network), mix=mix, scale=scale, pyramid=pyramid)
