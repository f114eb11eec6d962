"""From a stretched image of any size to fields.

Packages carry this file as part of their architecture; see `erfnet.py`.
"""

from typing import Any, Final

import torch
from torch import Tensor, nn

from embedseg_zoo.network.corrections import CorrectLevels
from embedseg_zoo.network.erfnet import ErfNet
from embedseg_zoo.network.levels import padded_to_multiple


class FieldNet(nn.Module):
    """Normalised images (B, C, *spatial) to fields (B, 2D + 1, *spatial): offsets and sigmas in pixels, seediness."""

    MAX_LOG_SIGMA: Final[float] = 6.0  # keeps the exponential finite

    def __init__(self, network: ErfNet) -> None:
        super().__init__()
        self.network = network
        self.ndim = network.ndim
        self.multiple = network.multiple
        self.radius: Tensor
        radius = torch.tensor(network.radius).view([1, self.ndim] + [1] * self.ndim)
        self.register_buffer("radius", radius, persistent=False)

    def forward(self, images: Tensor) -> Tensor:
        padded = images
        for axis, multiple in enumerate(self.multiple):
            padded = padded_to_multiple(padded, axis + 2, multiple)
        raw = self.network(padded)
        for axis in range(self.ndim):
            raw = raw.narrow(axis + 2, 0, images.size(axis + 2))
        return self.decode(raw)

    def decode(self, raw: Tensor) -> Tensor:
        """The network gives offsets in object radii, the logarithm of sigmas in half radii, and a logit."""
        offset = raw[:, : self.ndim] * self.radius
        log_sigma = raw[:, self.ndim : 2 * self.ndim].clamp(-self.MAX_LOG_SIGMA, self.MAX_LOG_SIGMA)
        sigma = log_sigma.exp() * (self.radius / 2)
        seediness = raw[:, 2 * self.ndim :].sigmoid()
        return torch.cat([offset, sigma, seediness], 1)


def field_graph(network: ErfNet) -> nn.Sequential:
    """Stretched images to fields."""
    return nn.Sequential(CorrectLevels(), FieldNet(network)).eval()


def embedseg(**network: Any) -> nn.Module:
    """The architecture that a package's state dict belongs to. The arguments are `ErfNet`'s."""
    return field_graph(ErfNet(**network))
