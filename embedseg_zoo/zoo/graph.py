"""What a package computes: from a stretched image of any size to labels, a mask or fields."""

from typing import Any

import torch
from torch import Tensor, nn

from embedseg_zoo.network.erfnet import ErfNet
from embedseg_zoo.network.fields import field_graph
from embedseg_zoo.zoo.graph_clustering import cluster_in_graph


def cluster_batch(fields: Tensor, ndim: int, foreground: float, seed: float, min_size: int) -> Tensor:
    labels = fields[:0, 0]
    for i in range(fields.size(0)):
        found = cluster_in_graph(fields[i], ndim, foreground, seed, min_size)
        labels = torch.cat([labels, found.float().unsqueeze(0)])
    return labels.unsqueeze(1)


class Labels(nn.Module):
    """Fields (B, 2D + 1, *spatial) to ids (B, 1, *spatial)."""

    def __init__(self, ndim: int, foreground: float, seed: float, min_size: int) -> None:
        super().__init__()
        self.ndim, self.foreground, self.seed, self.min_size = ndim, float(foreground), float(seed), min_size

    def forward(self, fields: Tensor) -> Tensor:
        return cluster_batch(fields, self.ndim, self.foreground, self.seed, self.min_size)


class Gaps(nn.Module):
    """Ids to a mask in which no two objects touch, not even at a corner."""

    def __init__(self, ndim: int) -> None:
        super().__init__()
        self.ndim = ndim

    def _around(self, x: Tensor) -> list[Tensor]:
        """The 3^D shifts of x, in raster order of their offsets."""
        for axis in range(self.ndim):
            edge = torch.zeros_like(x.narrow(axis + 2, 0, 1))
            x = torch.cat([edge, x, edge], axis + 2)
        views: list[Tensor] = []
        for shift in range(27 if self.ndim == 3 else 9):
            view, rest = x, shift
            for back in range(self.ndim):
                axis = self.ndim + 1 - back
                view, rest = view.narrow(axis, rest % 3, x.size(axis) - 2), rest // 3
            views.append(view)
        return views

    def forward(self, labels: Tensor) -> Tensor:
        # Of two pixels that touch, the earlier gives way: unlike their ids, that is the same in every tile.
        views = self._around(labels)
        keep = labels > 0
        for view in views[len(views) // 2 + 1 :]:
            keep = keep & ((view == labels) | (view == 0))
        # A speck would count as an object. Keep the pixels with three neighbours, and those beside them.
        mask = keep.float()
        solid = mask * (torch.stack(self._around(mask)).sum(0) > 3).float()
        return mask * (torch.stack(self._around(solid)).sum(0) > 0).float()


def assemble(network: ErfNet, output: str, thresholds: dict[str, Any]) -> nn.Sequential:
    steps = field_graph(network)
    if output in ("labels", "mask"):
        steps.append(Labels(network.ndim, **thresholds))
    if output == "mask":
        steps.append(Gaps(network.ndim))
    return steps.eval()
