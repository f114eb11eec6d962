"""From ids to a mask whose connected components are the objects, in operations that every engine has."""

import torch
from torch import Tensor, nn

from embedseg_zoo.zoo.graph.components import in_largest_piece

# How far below 0 the pixels between two objects lie.
GAP_DEPTH = 1.0


def neighbours(x: Tensor, ndim: int) -> list[Tensor]:
    """The 3^D shifts of x (B, C, *spatial), in raster order of their offsets. Beyond the edge lie zeros."""
    for axis in range(2, 2 + ndim):
        edge = torch.zeros_like(x.narrow(axis, 0, 1))
        x = torch.cat([edge, x, edge], axis)
    views = [x]
    for axis in range(2, 2 + ndim):
        shifted: list[Tensor] = []
        for view in views:
            for start in range(3):
                shifted.append(view.narrow(axis, start, x.size(axis) - 2))
        views = shifted
    return views


class GappedMask(nn.Module):
    """Ids (B, 1, *spatial) to a mask of 0 and 1 with one piece for each object. No two touch, not even at a corner."""

    def __init__(self, ndim: int) -> None:
        super().__init__()
        self.ndim = ndim

    def forward(self, labels: Tensor) -> Tensor:
        # Of two pixels that touch, the earlier gives way: unlike their ids, that is the same in every tile.
        around = neighbours(labels, self.ndim)
        keep = labels > 0
        for later in around[len(around) // 2 + 1 :]:
            keep = keep & ((later == labels) | (later == 0))
        # Any other piece would count as an object.
        mask: Tensor = in_largest_piece(labels * keep.float(), self.ndim)
        return mask.float()


class MaskAndIds(nn.Module):
    """Ids (B, 1, *spatial) to (B, 2, *spatial): the gapped mask, negative between objects, and the ids.

    ilastik blurs a mask before its threshold, which would close a gap of plain zeros.
    """

    def __init__(self, ndim: int) -> None:
        super().__init__()
        self.ndim = ndim
        self.gapped = GappedMask(ndim)
        self.depth = GAP_DEPTH

    def forward(self, labels: Tensor) -> Tensor:
        around = neighbours(labels, self.ndim)
        highest = labels
        for view in around:
            highest = torch.maximum(highest, view)
        two_objects = labels < 0
        for view in around:
            two_objects = two_objects | ((view > 0) & (view < highest))

        mask = self.gapped(labels)
        between = two_objects & (mask == 0)
        return torch.cat([mask - self.depth * between.float(), labels], 1)
