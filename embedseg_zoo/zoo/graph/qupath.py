"""A model as QuPath's InstanSeg extension calls it, and the pixel size to which QuPath resamples a slide for it."""

import logging
import statistics

import torch
from torch import Tensor, nn

from embedseg_zoo.inference.options import Options
from embedseg_zoo.models.sources import load_shipped
from embedseg_zoo.network.folding import folded
from embedseg_zoo.readers.metadata.lengths import parse_pixel_size
from embedseg_zoo.zoo.export_config import ExportConfig
from embedseg_zoo.zoo.graph.assembly import assemble
from embedseg_zoo.zoo.outputs import LABELS
from embedseg_zoo.zoo.verify.samples import own_sample

log = logging.getLogger(__name__)

NUCLEI_MODEL = "nuclei"
# In µm: the diameters that are assumed where nothing links a model to a pixel size.
USUAL_NUCLEUS, USUAL_CELL = 8, 12


def pixel_size_for(export_config: ExportConfig, options: Options) -> float:
    """In µm. A model must state one, because QuPath takes a missing one for 1 µm."""
    pixels_across = statistics.geometric_mean(export_config.diameter)
    diameter = options.length("diameter")
    if options.pixel_size is not None:
        return parse_pixel_size(options.pixel_size)["x"]
    if diameter and diameter.in_microns:
        return diameter.amount / pixels_across
    if export_config.spacing:
        return statistics.fmean(export_config.spacing)
    assumed = USUAL_NUCLEUS if export_config.spec.input.roles == "nuclei" else USUAL_CELL
    log.log(
        logging.INFO if export_config.finds_sizes else logging.WARNING,
        "The model has no pixel size, so QuPath will resample calibrated slides to %.3g µm, which suits objects of "
        "about %g µm. For others, give their size, such as --diameter 20um, or the training images' --pixel-size.",
        assumed / pixels_across,
        assumed,
    )
    return assumed / pixels_across


def with_cell_ids(nuclei: Tensor, cells: Tensor) -> Tensor:
    """One image's nuclei, each with the id of the cell that covers most of it, and cut to it. As `pair_nuclei`."""
    nucleus, cell = nuclei.long().flatten(), cells.long().flatten()
    columns = int(cell.max()) + 1
    shared = torch.zeros([(int(nucleus.max()) + 1) * columns], dtype=torch.long, device=cell.device)
    shared = shared.scatter_add(0, nucleus * columns + cell, torch.ones_like(cell))
    cell_of_nucleus = shared.view(-1, columns).argmax(1)
    is_kept = (nucleus > 0) & (cell_of_nucleus.index_select(0, nucleus) == cell)
    return cells * is_kept.reshape_as(cells).float()


class NucleiAndCells(nn.Module):
    """Stretched images (B, C, Y, X) to (B, 2, Y, X): the nuclei with their cells' ids, and the cells."""

    def __init__(self, nuclei: nn.Module, cells: nn.Module, nuclear_channel: int) -> None:
        super().__init__()
        self.nuclei = nuclei
        self.cells = cells
        self.nuclear_channel = nuclear_channel

    def forward(self, images: Tensor) -> Tensor:
        cells: Tensor = self.cells(images)
        nuclei: Tensor = self.nuclei(images.narrow(1, self.nuclear_channel, 1))
        paired = [with_cell_ids(nuclei[i], cells[i]) for i in range(images.size(0))]
        return torch.cat([torch.stack(paired), cells], 1)


class TickedOutputs(nn.Module):
    """Where the user unticks an output, QuPath passes a flag for each, and expects only the ticked ones."""

    def __init__(self, graph: nn.Module) -> None:
        super().__init__()
        self.graph = graph

    def forward(self, images: Tensor, ticked: Tensor | None = None) -> Tensor:
        outputs: Tensor = self.graph(images)
        if ticked is None:
            return outputs
        return outputs.index_select(1, ticked.nonzero().flatten().to(outputs.device))


def qupath_graph(labels: nn.Module, export_config: ExportConfig) -> nn.Module:
    """`labels` leads from stretched images to ids."""
    if export_config.nuclear_channel is not None:
        labels = NucleiAndCells(_nuclei_graph(), labels, export_config.nuclear_channel)
    return TickedOutputs(labels).eval()


def _nuclei_graph() -> nn.Module:
    bundle = load_shipped(NUCLEI_MODEL)
    sample = own_sample(bundle, Options(), channels=1)
    export_config = ExportConfig(sample.built_into(bundle.spec), LABELS, mix=sample.preprocessing.mix)
    return assemble(folded(bundle.network), export_config)
