"""Resize an image for the network, and its fields back.

Only indexing and arithmetic are used: the engines' own resizing differs, and an old torch cannot load ours.
Packages carry this file as part of their architecture; see `erfnet.py`.
"""

import math
from collections.abc import Sequence
from typing import Final

import torch
from torch import Tensor, nn

from embedseg_zoo.network.fields import at_most, unweighted, weighted


def resample(x: Tensor, axis: int, length: int, step: float, antialias: bool = True) -> Tensor:
    """`length` pixels along `axis`, each `step` of the old ones wide.

    With `antialias`, each is the mean of enough linear samples that no old pixel is skipped.
    """
    if step == 1.0:
        return x
    last = x.size(axis) - 1
    shape = [-1] + [1] * (x.dim() - axis - 1)
    pixel = torch.arange(length, device=x.device).float()
    samples = math.ceil(step) if antialias else 1
    parts: list[Tensor] = []
    for sample in range(samples):
        position = ((pixel + (sample + 0.5) / samples) * step - 0.5).clamp(min=0.0)
        left = position.floor()
        share = (position - left).view(shape)
        before = x.index_select(axis, at_most(left.long(), last))
        after = x.index_select(axis, at_most(left.long() + 1, last))
        parts.append(before + (after - before) * share)
    return parts[0] if samples == 1 else torch.stack(parts).mean(0)


class Resized(nn.Module):
    """Run `to_fields` on the image resized by `scale` along each axis, and give the fields in its own pixels."""

    # Sizes are worked out in whole numbers, which an ONNX trace keeps free. A factor is a fraction over this.
    DENOMINATOR: Final[int] = 1024

    def __init__(self, to_fields: nn.Module, scale: Sequence[float]) -> None:
        super().__init__()
        self.to_fields = to_fields
        self.numerators = [round(factor * self.DENOMINATOR) for factor in scale]
        self.scale = [numerator / self.DENOMINATOR for numerator in self.numerators]
        self.pixel_size: Tensor  # for the offsets, and again for the sigmas
        pixel_size = 1 / torch.tensor(self.scale * 2).view([1, -1] + [1] * len(scale))
        self.register_buffer("pixel_size", pixel_size, persistent=False)

    def forward(self, images: Tensor) -> Tensor:
        resized = images
        for axis, numerator in enumerate(self.numerators):
            length = (images.size(axis + 2) * numerator + self.DENOMINATOR - 1) // self.DENOMINATOR
            resized = resample(resized, axis + 2, length, 1 / self.scale[axis])

        # A mean would mix the fields of neighbouring objects, and flatten the peaks of seediness.
        fields = weighted(self.to_fields(resized), self.pixel_size)
        for axis in range(len(self.scale) - 1, -1, -1):  # x is the slowest, so it goes while there are few rows
            fields = resample(fields, axis + 2, images.size(axis + 2), self.scale[axis], antialias=False)
        return unweighted(fields)
