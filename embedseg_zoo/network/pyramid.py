"""Find objects of any size: run the network on the image at 1, 1/2, 1/4 and 1/8, and blend the levels' fields.

The network has learned to segment only objects of about its own size, and to say how large each is. A level's
*evidence* is high where it is sure of objects that have this size. Each region takes the levels with the most
evidence around it, so one image may hold several sizes, and a tile needs to know nothing of the whole.

Packages carry this file as part of their architecture; see `erfnet.py`.
"""

from typing import Final

import torch
from torch import Tensor, nn

from embedseg_zoo.network.erfnet import layer
from embedseg_zoo.network.fields import FieldNet, cropped, padded_to_multiple, unweighted, weighted, with_rim


def pyramid_levels(ndim: int) -> int:
    """In a volume, objects are seldom as many pixels across as in a plane, and wide margins cost far more."""
    return {2: 4, 3: 3}[ndim]


def doubled(x: Tensor, ndim: int) -> Tensor:
    """Linear interpolation. A volume goes plane by plane and then along z, which takes a third of the time."""
    planes: Tensor = torch.ops.aten.upsample_bilinear2d(x.flatten(1, ndim - 1), None, False, [2.0, 2.0])
    if ndim == 2:
        return planes
    slices = planes.reshape(x.size(0), x.size(1), x.size(2), -1)
    volume: Tensor = torch.ops.aten.upsample_bilinear2d(slices, None, False, [2.0, 1.0])
    return volume.reshape(x.size(0), x.size(1), -1, planes.size(2), planes.size(3))


class Pyramid(nn.Module):
    """Normalised images (B, C, *spatial) to fields (B, 2D + 1, *spatial), as `FieldNet`."""

    # Evidence is gathered on a grid one level coarser still, and smoothed twice over so many cells to each side.
    REACH: Final[int] = 3
    SEEDINESS_POWER: Final[float] = 16.0  # leaves little of a seediness that is not near 1
    SIZE_SIGMA: Final[float] = 0.9  # in octaves
    DISCOUNT: Final[float] = 0.5  # for each coarser level, because a colony seen from afar looks like an object
    SHARPNESS: Final[float] = 2.0  # a level's weight is its evidence to this power
    TINY: Final[float] = 1e-6
    LEAST_LOG_EVIDENCE: Final[float] = -40.0  # a CPU is slow with numbers that are nearly too small for a float

    def __init__(self, field_net: FieldNet) -> None:
        super().__init__()
        self.field_net = field_net
        self.ndim = field_net.ndim
        self.levels = pyramid_levels(self.ndim)
        self.cell = 2**self.levels
        self.halve = layer("AvgPool", self.ndim, 2)
        self.box_filter = layer("AvgPool", self.ndim, 2 * self.REACH + 1, stride=1)

    def forward(self, images: Tensor) -> Tensor:
        level = images
        for axis in range(2, 2 + self.ndim):
            level = padded_to_multiple(level, axis, self.cell)
        raws: list[Tensor] = []
        for _ in range(self.levels):
            raws.append(self.field_net.raw(level).contiguous())  # the channels are taken apart from here on
            level = self.halve(level)
        return cropped(self.blended(raws), images, self.ndim)

    def blended(self, raws: list[Tensor]) -> Tensor:
        """The fields from the network's output at each level, finest first."""
        evidence = torch.cat([self.evidence(raw, level) for level, raw in enumerate(raws)], 1) + self.TINY
        weights = torch.softmax(evidence.log() * self.SHARPNESS, 1)

        # From coarse to fine, so that only the last step works on every pixel.
        total = torch.zeros_like(weights[:, :1])
        for level in range(self.levels - 1, -1, -1):
            weights = doubled(weights[:, : level + 1], self.ndim)
            fields = weighted(self.field_net.decode(raws[level]), torch.tensor(2.0**level))
            total = fields.mul_(weights[:, level:]).add_(doubled(total, self.ndim))
        return unweighted(total)

    def evidence(self, raw: Tensor, level: int) -> Tensor:
        """(B, 1, *grid)."""
        seediness, size = raw[:, -2:-1].sigmoid(), raw[:, -1:]
        if level == 0:  # no other level is better for small objects
            size = size.clamp(min=0.0)
        log_evidence = self.SEEDINESS_POWER * seediness.log() - 0.5 * (size / self.SIZE_SIGMA) ** 2
        evidence = log_evidence.clamp(min=self.LEAST_LOG_EVIDENCE).exp()
        for _ in range(self.levels - level):
            evidence = self.halve(evidence)
        for _ in range(2):
            evidence = self.box_filter(with_rim(evidence, self.REACH, self.ndim))
        discounted: Tensor = evidence * self.DISCOUNT**level
        return discounted
