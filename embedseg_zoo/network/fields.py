"""From a normalised image of any size to fields.

Packages carry this file as part of their architecture; see `erfnet.py`.
"""

from collections.abc import Callable
from typing import Final

import torch
from torch import Tensor, nn

from embedseg_zoo.network.erfnet import ErfNet

is_tracing: Callable[[], bool] = torch.jit.is_tracing  # type: ignore[attr-defined]


def at_most(index: Tensor, last: int) -> Tensor:
    """`clamp(max=last)` would freeze the image's size in an ONNX trace."""
    return index - (index - last).clamp(min=0)


def padded_to_multiple(x: Tensor, dim: int, multiple: int) -> Tensor:
    """`x` with its last entry along `dim` repeated."""
    size = x.size(dim)
    length = (size + multiple - 1) // multiple * multiple
    if not is_tracing() and length == size:
        return x
    return x.index_select(dim, at_most(torch.arange(length, device=x.device), size - 1))


def with_rim(x: Tensor, width: int, ndim: int) -> Tensor:
    """`x` (B, C, *spatial) with its outermost pixels repeated on all sides."""
    for axis in range(2, 2 + ndim):
        index = torch.arange(x.size(axis) + 2 * width, device=x.device) - width
        x = x.index_select(axis, at_most(index.clamp(min=0), x.size(axis) - 1))
    return x


def cropped(x: Tensor, like: Tensor, ndim: int) -> Tensor:
    """The corner of `x` that has the spatial shape of `like`."""
    for axis in range(2, 2 + ndim):
        x = x.narrow(axis, 0, like.size(axis))
    return x


def weighted(fields: Tensor, pixel_size: Tensor) -> Tensor:
    """Fields that can be interpolated and added: lengths in the image's pixels, and times the seediness.

    The background's offsets point nowhere, and would otherwise spoil the rim of each object.
    """
    seediness = fields[:, -1:]
    return torch.cat([fields[:, :-1] * (pixel_size * seediness), seediness], 1)


def unweighted(sums: Tensor, tiny: float = 1e-30) -> Tensor:
    """The fields from a sum of `weighted` ones. Sigmas stay positive even where the seediness is 0."""
    seediness = sums[:, -1:]
    return torch.cat([(sums[:, :-1] + tiny) / (seediness + tiny), seediness.clamp(max=1.0)], 1)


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
        return self.decode(self.raw(images))

    def raw(self, images: Tensor) -> Tensor:
        """The network's own output, for images of any size."""
        padded = images
        for axis, multiple in enumerate(self.multiple):
            padded = padded_to_multiple(padded, axis + 2, multiple)
        raw: Tensor = self.network(padded)
        return cropped(raw, images, self.ndim)

    def decode(self, raw: Tensor) -> Tensor:
        """The network gives offsets in object radii, the logarithm of sigmas in half radii, and a logit."""
        offset = raw[:, : self.ndim] * self.radius
        log_sigma = raw[:, self.ndim : 2 * self.ndim].clamp(-self.MAX_LOG_SIGMA, self.MAX_LOG_SIGMA)
        sigma = log_sigma.exp() * (self.radius / 2)
        seediness = raw[:, 2 * self.ndim : 2 * self.ndim + 1].sigmoid()
        return torch.cat([offset, sigma, seediness], 1)
