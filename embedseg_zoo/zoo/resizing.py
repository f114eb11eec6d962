"""Resize inside a package, so that objects reach the network at the size that it knows.

Only indexing and arithmetic are used: the engines' own resizing differs, and an old torch cannot load ours.
"""

import math

import torch
from torch import Tensor, nn

# Sizes are worked out in whole numbers, which an ONNX trace keeps free. The factor is a fraction over this.
DENOMINATOR = 1024


def resample(x: Tensor, axis: int, length: int, step: float) -> Tensor:
    """`length` pixels along `axis`, each `step` of the old ones wide.

    Each is the mean of enough linear samples that no old pixel is skipped.
    """
    last = x.size(axis) - 1
    shape = [-1] + [1] * (x.dim() - axis - 1)
    pixel = torch.arange(length, device=x.device).float()
    samples = math.ceil(step)
    parts: list[Tensor] = []
    for sample in range(samples):
        position = ((pixel + (sample + 0.5) / samples) * step - 0.5).clamp(min=0.0)
        left = position.floor()
        share = (position - left).view(shape)
        before = x.index_select(axis, _at_most(left.long(), last))
        after = x.index_select(axis, _at_most(left.long() + 1, last))
        parts.append(before + (after - before) * share)
    return torch.stack(parts).mean(0)


def _at_most(index: Tensor, last: int) -> Tensor:
    # `clamp(max=last)` would freeze the image's size in an ONNX trace.
    return index - (index - last).clamp(min=0)


class Resized(nn.Module):
    """Run `field_net` on the image resized by `scale`, and give its fields in the image's own pixels."""

    def __init__(self, field_net: nn.Module, ndim: int, scale: float) -> None:
        super().__init__()
        self.field_net = field_net
        self.ndim = ndim
        self.numerator, self.denominator = round(scale * DENOMINATOR), DENOMINATOR
        self.scale = self.numerator / self.denominator

    def forward(self, image: Tensor) -> Tensor:
        resized = image
        for axis in range(2, 2 + self.ndim):
            length = (image.size(axis) * self.numerator + self.denominator - 1) // self.denominator
            resized = resample(resized, axis, length, 1 / self.scale)

        fields: Tensor = self.field_net(resized)
        for axis in range(2, 2 + self.ndim):
            fields = resample(fields, axis, image.size(axis), self.scale)
        lengths, seediness = fields[:, :-1], fields[:, -1:]
        return torch.cat([lengths / self.scale, seediness], 1)


class BetterOfTwoSizes(nn.Module):
    """The fields of each image as it is or, if the network is surer of more pixels then, shrunk to a third.

    Objects that are too large for the network get seediness only in their middles. The second pass costs a ninth.
    """

    def __init__(self, field_net: nn.Module, ndim: int) -> None:
        super().__init__()
        self.shrunk = Resized(field_net, ndim, 1 / 3)
        self.shape = [-1] + [1] * (ndim + 1)

    def _sureness(self, fields: Tensor) -> Tensor:
        """The fourth power leaves little of a seediness that is not near 1."""
        return fields[:, -1].pow(4).flatten(1).mean(1).view(self.shape)

    def forward(self, image: Tensor) -> Tensor:
        plain: Tensor = self.shrunk.field_net(image)
        shrunk: Tensor = self.shrunk(image)
        return torch.where(self._sureness(shrunk) > self._sureness(plain), shrunk, plain)
