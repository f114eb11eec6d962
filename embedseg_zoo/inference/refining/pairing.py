"""Give each nucleus to its cell."""

import logging
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from embedseg_zoo.inference.segment import Segmentation
from embedseg_zoo.inference.tiling.tile_folder import TileFolder
from embedseg_zoo.objects.instances import Box, shared_pixels

log = logging.getLogger(__name__)


class Paired(NamedTuple):
    """The nuclei that lie in cells."""

    nuclei: Segmentation  # in the cells' boxes, with their ids
    counts: NDArray[np.intp]  # of nuclei, for each cell


def pair_nuclei(cells: Segmentation, nuclei: Segmentation, folder: TileFolder | None = None) -> Paired:
    """Each nucleus goes to the cell that covers most of it, and is cut to that cell's outline.

    A nucleus that lies more on the background than on any one cell is left out. Nuclei in one cell share its id.
    """
    cell_of_nucleus = _cell_of_each(cells, nuclei)

    def nuclei_in(box: Box) -> NDArray[np.int32]:
        ids = cell_of_nucleus[nuclei.region(box)]
        return np.where(ids == cells.region(box), ids, 0)

    counts = np.bincount(cell_of_nucleus, minlength=cells.count + 1)[1:]
    return Paired(cells.redrawn(cells.boxes, nuclei_in, folder), counts)


def report_pairs(source: str, counts: NDArray[np.intp], nuclei_found: int) -> None:
    """Say what did not pair up. It is a warning if most cells have no nucleus."""
    without, with_several = np.sum(counts == 0), np.sum(counts > 1)
    summary = (
        f"{source}: of {len(counts)} cells, {without} have no nucleus and {with_several} have several. "
        f"{nuclei_found - counts.sum()} of {nuclei_found} nuclei lie in no cell, and are left out."
    )
    if 2 * without > len(counts):
        log.warning("%s Is the last of --channels the nuclear one?", summary)
    else:
        log.info("%s", summary)


def _cell_of_each(cells: Segmentation, nuclei: Segmentation) -> NDArray[np.int32]:
    """A table from the id of a nucleus to that of its cell, or to 0."""
    # With 1 added to the cells' ids, the background competes as a cell does.
    by_box = [shared_pixels(nuclei.region(box), part + 1) for box, part in cells]
    overlaps = np.concatenate(by_box, axis=1)
    (nucleus, cell), pair = np.unique(overlaps[:2], axis=1, return_inverse=True)
    pixels = np.bincount(pair.ravel(), overlaps[2])
    best_first = np.argsort(-pixels, kind="stable")
    ids, first = np.unique(nucleus[best_first], return_index=True)
    table = np.zeros(nuclei.count + 1, np.int32)
    table[ids] = cell[best_first[first]] - 1
    return table
