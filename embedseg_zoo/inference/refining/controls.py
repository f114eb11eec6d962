"""What the user asked to be done with the objects once they are found: drop them by size or place, and grow them."""

import logging
from dataclasses import dataclass
from typing import Self

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from embedseg_zoo.errors import InputError
from embedseg_zoo.inference.options import Options
from embedseg_zoo.inference.refining.expanding import expand
from embedseg_zoo.inference.segment import Segmentation
from embedseg_zoo.inference.tiling.tile_folder import TileFolder

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Controls:
    """The user's options in one image's pixels, for objects with `ndim` dimensions."""

    source: str
    ndim: int
    least_size: float
    greatest_size: float
    drop_edge: bool
    reach: NDArray[np.float64] | None  # how many pixels the objects grow along each axis

    @classmethod
    def of(cls, options: Options, image: xr.DataArray, ndim: int) -> Self:
        """Raise InputError if a length does not fit the image."""
        source = image.attrs["source"]
        least, greatest = options.length("min_diameter"), options.length("max_diameter")
        least_size = least.ball_size(image, ndim) if least else 0
        greatest_size = greatest.ball_size(image, ndim) if greatest else np.inf
        if least_size > greatest_size:
            raise InputError(f"{source}: {least} is above {greatest}, so no object could be kept.")
        growth = options.length("expand")
        reach = growth.amount / growth.steps(image, ndim) if growth else None
        return cls(source, ndim, least_size, greatest_size, options.drop_edge, reach)

    def apply(self, labels: Segmentation, folder: TileFolder | None) -> tuple[Segmentation, Segmentation | None]:
        """The objects that are kept and, if they have grown, the same objects as they were before.

        Sizes are judged before growing, and the edge after it, so that an object at the edge still holds its ground.
        """
        sizes = labels.findings.sizes
        fits = (sizes >= self.least_size) & (sizes <= self.greatest_size)
        self._report(fits, "for their diameter")
        labels, cores = labels.keeping(fits), None
        if self.reach is not None:
            grown = expand(labels, self.reach, folder and folder / "grown")
            labels, cores = grown, labels.redrawn(grown.boxes, labels.region, folder and folder / "cores")
        if self.drop_edge:
            inside = ~touches_edge(labels, self.ndim)
            self._report(inside, "because they touch the edge")
            labels, cores = labels.keeping(inside), cores and cores.keeping(inside)
        return labels, cores

    def _report(self, kept: NDArray[np.bool_], reason: str) -> None:
        if not kept.all():
            level = logging.INFO if kept.any() else logging.WARNING
            log.log(level, "%s: %d of %d objects were dropped %s.", self.source, int(np.sum(~kept)), len(kept), reason)


def touches_edge(labels: Segmentation, ndim: int) -> NDArray[np.bool_]:
    """For each object, whether it reaches an end of one of the last `ndim` axes. A lone slice has no top or bottom."""
    touches = np.zeros(labels.count + 1, bool)
    axes = [axis for axis in range(-ndim, 0) if labels.axes[axis] != "z" or labels.shape[axis] > 1]
    for number, box in enumerate(labels.boxes):
        faces = [(axis, 0) for axis in axes if box[axis].start == 0]
        faces += [(axis, -1) for axis in axes if box[axis].stop == labels.shape[axis]]
        if faces:
            part = labels.part(number)
            for axis, end in faces:
                touches[part.take(end, axis)] = True
    return touches[1:]
