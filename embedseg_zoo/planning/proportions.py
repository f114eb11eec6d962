"""How large the training objects are."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from embedseg_zoo.dataset.stats.dataset_stats import DatasetStats
from embedseg_zoo.objects.sizes import UNIT_BALL_VOLUME

LARGE_OBJECT_PERCENTILE = 90


@dataclass(frozen=True)
class Proportions:
    """In pixels, in the order (z,) y, x. Objects may lie in any direction, so y and x have the same values.

    Attributes:
        radius: The radii of an ellipsoid as large as the typical object.
        width: The typical object's mean breadth in y and x, which is small for a worm however long it is.
        large_extent: The sides of the box around a large object.
    """

    radius: tuple[float, ...]
    width: float
    large_extent: tuple[float, ...]

    @classmethod
    def of(cls, data: DatasetStats) -> Self:
        sizes, extents = data.whole_sizes, data.whole_extents
        large_extent = np.percentile(extents, LARGE_OBJECT_PERCENTILE, axis=0)
        large_extent[-2:] = large_extent[-2:].max()
        share_of_box = sizes / extents.prod(axis=1)
        shorter_side = extents[:, -2:].min(axis=1)
        width = np.median(share_of_box * shorter_side)
        return cls(_radius(sizes, extents), float(width), tuple(large_extent.tolist()))

    def resized_to(self, radius: float) -> Self:
        """The same objects, at this radius along x."""
        zoom = radius / self.radius[-1]
        radii = tuple(max(round(length * zoom, 1), 1) for length in self.radius)
        return type(self)(radii, self.width * zoom, tuple(side * zoom for side in self.large_extent))


def _radius(sizes: NDArray[np.float64], extents: NDArray[np.float64]) -> tuple[float, ...]:
    """Scale the median bounding box until an ellipsoid with these radii has the median size."""
    box = np.median(extents, axis=0)
    box[-2:] = box[-2:].mean()
    ndim = len(box)
    scale = (np.median(sizes) / UNIT_BALL_VOLUME[ndim] / box.prod()) ** (1 / ndim)
    return tuple((box * scale).clip(min=1).round(1).tolist())
