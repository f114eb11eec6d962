"""From a stretched image of any size to fields.

Packages carry this file as part of their architecture; see `erfnet.py`.
"""

from typing import Any

import torch
from torch import Tensor, nn

from embedseg_zoo.network.erfnet import ErfNet

# The mean step between neighbours along x that a normalised image may have. Stretched noise has 0.22.
MAX_ROUGHNESS = 0.06
# A normalised image is clipped to this range.
DARKEST, BRIGHTEST = -1.0, 4.0


class FieldNet(nn.Module):
    """Normalised images (B, C, *spatial) to fields (B, 2D + 1, *spatial), in pixels."""

    def __init__(self, network: ErfNet) -> None:
        super().__init__()
        self.network = network
        self.ndim, self.multiple = network.ndim, network.multiple
        self.radius: Tensor
        self.register_buffer("radius", torch.tensor(network.radius).view([1, -1] + [1] * self.ndim), persistent=False)

    def forward(self, x: Tensor) -> Tensor:
        padded = x
        for axis, multiple in enumerate(self.multiple):
            size = x.size(axis + 2)
            index = torch.arange((size + multiple - 1) // multiple * multiple, device=x.device)
            padded = padded.index_select(axis + 2, index - (index - (size - 1)).clamp(min=0))
        raw = self.network(padded)
        for axis in range(self.ndim):
            raw = raw.narrow(axis + 2, 0, x.size(axis + 2))
        return self.decode(raw)

    def decode(self, raw: Tensor) -> Tensor:
        offset = raw[:, : self.ndim] * self.radius
        sigma = raw[:, self.ndim : 2 * self.ndim].clamp(-6.0, 6.0).exp() * (self.radius / 2)
        return torch.cat([offset, sigma, raw[:, 2 * self.ndim :].sigmoid()], 1)


class Calm(nn.Module):
    """Turn down an image that the stretch left rough, such as a tile with nothing but noise."""

    def __init__(self) -> None:
        super().__init__()
        self.limit, self.darkest, self.brightest = MAX_ROUGHNESS, DARKEST, BRIGHTEST

    def forward(self, x: Tensor) -> Tensor:
        before = torch.arange(x.size(-1), device=x.device).sub(1).clamp(min=0)
        roughness = (x - x.index_select(-1, before)).abs().mean(-1, keepdim=True)
        roughness = roughness.flatten(2).mean(2)
        gain = self.limit / roughness.clamp(min=self.limit)
        return (x.flatten(2) * gain.unsqueeze(2)).clamp(self.darkest, self.brightest).reshape_as(x)


def field_graph(network: ErfNet) -> nn.Sequential:
    return nn.Sequential(Calm(), FieldNet(network)).eval()


def embedseg(**network: Any) -> nn.Module:
    """The architecture that a package's state dict belongs to. The arguments are `ErfNet`'s."""
    return field_graph(ErfNet(**network))
