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

# By dimensions. In a volume, objects are seldom as many pixels across as in a plane, and wide margins cost far more.
PYRAMID_LEVELS = {2: 4, 3: 3}


def halved(x: Tensor, ndim: int) -> Tensor:
    """The means of blocks of two pixels along each axis, of even length. torch's own pooling is far slower in 3D."""
    for axis in range(2, 2 + ndim):
        along = x.transpose(0, axis)
        x = (along[::2] + along[1::2]).transpose(0, axis)
    means: Tensor = x / 2**ndim
    return means


def doubled(x: Tensor, ndim: int) -> Tensor:
    """Linear interpolation. A volume goes plane by plane and then along z, which takes a third of the time."""
    planes: Tensor = torch.ops.aten.upsample_bilinear2d(x.flatten(1, ndim - 1), None, False, [2.0, 2.0])
    if ndim == 2:
        return planes
    slices = planes.reshape(x.size(0), x.size(1), x.size(2), -1)
    volume: Tensor = torch.ops.aten.upsample_bilinear2d(slices, None, False, [2.0, 1.0])
    return volume.reshape(x.size(0), x.size(1), -1, planes.size(2), planes.size(3))


def wide_mean(x: Tensor, reach: int, ndim: int) -> Tensor:
    """With weights that fall to 0 at `reach`. So wide a kernel is fastest as a matrix."""
    for axis in range(2, 2 + ndim):
        places = torch.arange(x.size(axis), device=x.device).float()
        distances = (places.unsqueeze(1) - places).abs()
        kernel = (reach - distances).clamp(min=0.0)
        kernel = kernel / kernel.sum(0)
        x = (x.transpose(axis, -1) @ kernel).transpose(axis, -1)
    return x


class Pyramid(nn.Module):
    """Normalised images (B, C, *spatial) to fields (B, 2D + 1, *spatial), as `FieldNet`."""

    # Evidence is gathered on a grid one level coarser still, and smoothed twice over so many cells to each side.
    REACH: Final[int] = 3
    SEEDINESS_POWER: Final[float] = 16.0  # leaves little of a seediness that is not near 1
    SIZE_SIGMA: Final[float] = 0.9  # in octaves
    DISCOUNT: Final[float] = 0.5  # for each coarser level, because a colony seen from afar looks like an object
    SHARPNESS: Final[float] = 2.0  # a level's weight is its evidence to this power
    # Objects within so many cells speak for their level too, up to the evidence of one doubtful object. Otherwise, on
    # empty ground the level that imagines most would win, and each speck between large nuclei would be a small one.
    FAR_REACH: Final[int] = 32
    FAR_GAIN: Final[float] = 3.0
    MOST_FAR_EVIDENCE: Final[float] = 1e-3
    LEAST_LOG_EVIDENCE: Final[float] = -14.0  # of a pixel, so that the weights are steady where there is nothing

    def __init__(self, field_net: FieldNet) -> None:
        super().__init__()
        self.field_net = field_net
        self.ndim = field_net.ndim
        self.levels = PYRAMID_LEVELS[self.ndim]
        self.cell = 2**self.levels
        self.box_filter = layer("AvgPool", self.ndim, 2 * self.REACH + 1, stride=1)

    def forward(self, images: Tensor) -> Tensor:
        raw, weight, coarser = self.parts(images)
        return self.blended(raw.contiguous(), weight, coarser)

    def parts(self, images: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """For each pixel: the finest level's raw output, its weight, and the weighted sum of the coarser levels."""
        seen = images
        for axis in range(2, 2 + self.ndim):
            seen = padded_to_multiple(seen, axis, self.cell)
        raws = [self.field_net.raw(seen)]
        for _ in range(1, self.levels):
            seen = halved(seen, self.ndim)
            raws.append(self.field_net.raw(seen).contiguous())  # the channels are taken apart from here on

        evidence = torch.cat([self.evidence(raw, level) for level, raw in enumerate(raws)], 1)
        far_evidence = self.FAR_GAIN * wide_mean(evidence, self.FAR_REACH, self.ndim)
        evidence = evidence + far_evidence.clamp(max=self.MOST_FAR_EVIDENCE)
        weights = doubled(torch.softmax(evidence.log() * self.SHARPNESS, 1), self.ndim)
        coarser = torch.zeros_like(weights[:, :1])
        for level in range(self.levels - 1, 0, -1):
            coarser = doubled(self.added(raws[level], level, weights[:, level:], coarser), self.ndim)
            weights = doubled(weights[:, :level], self.ndim)
        ndim = self.ndim
        return cropped(raws[0], images, ndim), cropped(weights, images, ndim), cropped(coarser, images, ndim)

    def blended(self, raw: Tensor, weight: Tensor, coarser: Tensor) -> Tensor:
        """The fields from the `parts` of any pixels, so that `predict` can leave out the background."""
        return unweighted(self.added(raw, 0, weight, coarser))

    def seediness(self, raw: Tensor, weight: Tensor, coarser: Tensor) -> Tensor:
        """The last channel of `blended`, without the cost of the others."""
        return raw[:, -2:-1].contiguous().sigmoid() * weight + coarser[:, -1:]

    def added(self, raw: Tensor, level: int, weight: Tensor, coarser: Tensor) -> Tensor:
        """The weighted sum of a level and the coarser ones."""
        return weighted(self.field_net.decode(raw), torch.tensor(2.0**level)).mul_(weight).add_(coarser)

    def evidence(self, raw: Tensor, level: int) -> Tensor:
        """(B, 1, *grid)."""
        seediness, size = raw[:, -2:-1].contiguous().sigmoid(), raw[:, -1:].contiguous()
        if level == 0:  # no other level is better for small objects
            size = size.clamp(min=0.0)
        log_evidence = self.SEEDINESS_POWER * seediness.log() - 0.5 * (size / self.SIZE_SIGMA) ** 2
        evidence = log_evidence.clamp(min=self.LEAST_LOG_EVIDENCE).exp()
        for _ in range(self.levels - level):
            evidence = halved(evidence, self.ndim)
        for _ in range(2):
            evidence = self.box_filter(with_rim(evidence, self.REACH, self.ndim))
        discounted: Tensor = evidence * self.DISCOUNT**level
        return discounted
