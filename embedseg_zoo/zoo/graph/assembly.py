"""What a package computes: from a stretched image of any size to its output."""

import torch
from torch import Tensor, nn

from embedseg_zoo.inference.refining.specks import SPECK_SHARE
from embedseg_zoo.network.erfnet import ErfNet
from embedseg_zoo.network.pipeline import field_graph
from embedseg_zoo.zoo.export_config import ExportConfig
from embedseg_zoo.zoo.graph.clustering import cluster_in_graph
from embedseg_zoo.zoo.graph.gaps import GappedMask, MaskAndIds


def cluster_batch(
    fields: Tensor,
    ndim: int,
    foreground: float,
    seed: float,
    min_size: int,
    min_relative_size: float,
    speck_share: float,
) -> Tensor:
    labels = fields[:0, 0]
    for i in range(fields.size(0)):
        found = cluster_in_graph(fields[i], ndim, foreground, seed, min_size, min_relative_size, speck_share)
        labels = torch.cat([labels, found.float().unsqueeze(0)])
    return labels.unsqueeze(1)


class Labels(nn.Module):
    """Fields (B, 2D + 1, *spatial) to ids (B, 1, *spatial)."""

    def __init__(
        self,
        ndim: int,
        foreground: float,
        seed: float,
        min_size: int,
        min_relative_size: float = 0,
        drops_specks: bool = False,
    ) -> None:
        super().__init__()
        self.ndim = ndim
        self.foreground = float(foreground)
        self.seed = float(seed)
        self.min_size = min_size
        self.min_relative_size = float(min_relative_size)
        self.speck_share = SPECK_SHARE if drops_specks else 0.0

    def forward(self, fields: Tensor) -> Tensor:
        return cluster_batch(
            fields, self.ndim, self.foreground, self.seed, self.min_size, self.min_relative_size, self.speck_share
        )


def steps_to_fields(network: ErfNet, export_config: ExportConfig) -> nn.Sequential:
    return field_graph(network, **export_config.preprocessing.as_arguments())


def assemble(network: ErfNet, export_config: ExportConfig) -> nn.Sequential:
    """The whole graph. For `custom-op` it ends at the fields, and the consumer clusters them."""
    steps, output = steps_to_fields(network, export_config), export_config.output
    if not output.has_fields:
        thresholds = export_config.thresholds.model_dump()
        steps.append(Labels(network.ndim, **thresholds, drops_specks=export_config.spec.drops_specks))
    if output.has_mask:
        steps.append(MaskAndIds(network.ndim) if output.has_ids else GappedMask(network.ndim))
    return steps.eval()
