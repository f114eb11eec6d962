"""Grow objects until they meet their neighbours, one tile at a time."""

import itertools
import math

import numpy as np
import scipy  # which loads its parts, slow as they are to import, on first use
from numpy.typing import NDArray

from embedseg_zoo.inference.segment import Segmentation
from embedseg_zoo.inference.tiling.tile_folder import TileFolder
from embedseg_zoo.objects.instances import Box

# By dimensions. The search for the nearest object takes about 20 bytes a pixel.
GROWING_TILE = {2: (2048, 2048), 3: (64, 256, 256)}
# Three steps of 0.1 µm must count as 0.3 µm, whatever the rounding.
TOLERANCE = 1 + 1e-6


def expand(labels: Segmentation, reach: NDArray[np.float64], folder: TileFolder | None = None) -> Segmentation:
    """Give each pixel of the background to the nearest object, if that is within reach.

    Args:
        labels: The objects.
        reach: One length, counted in the pixels of each of the objects' axes. They do not grow along the other axes.
        folder: Where the tiles of a large result wait.
    """
    if not reach.all():
        return labels
    frame_axes = len(labels.shape) - len(reach)
    margins = [0] * frame_axes + [math.floor(pixels * TOLERANCE) for pixels in reach]

    def grown_in(tile: Box) -> NDArray[np.int32]:
        outer = tuple(
            slice(max(span.start - margin, 0), min(span.stop + margin, size))
            for span, margin, size in zip(tile, margins, labels.shape, strict=True)
        )
        around = labels.region(outer)[(0,) * frame_axes]
        core = tuple(slice(a.start - b.start, a.stop - b.start) for a, b in zip(tile, outer, strict=True))
        return _grown(around, core[frame_axes:], reach)

    tile_shape = (1,) * frame_axes + GROWING_TILE[len(reach)]
    return labels.redrawn(_tiles(labels.shape, tile_shape), grown_in, folder)


def _grown(labels: NDArray[np.int32], core: Box, reach: NDArray[np.float64]) -> NDArray[np.int32]:
    """The `core` of the labels, once they have grown."""
    if not labels.any():
        return labels[core]
    steps = reach[-1] / reach
    nearest = scipy.ndimage.distance_transform_edt(labels == 0, steps, return_distances=False, return_indices=True)
    nearest = nearest[:, *core]
    squared_distance = np.zeros(nearest.shape[1:])
    for theirs, own, step in zip(nearest, np.ogrid[core], steps, strict=True):
        squared_distance += np.square((theirs - own) * step)
    return np.where(squared_distance <= (reach[-1] * TOLERANCE) ** 2, labels[*nearest], 0)


def _tiles(shape: tuple[int, ...], tile_shape: tuple[int, ...]) -> list[Box]:
    spans = [
        [slice(start, min(start + edge, size)) for start in range(0, size, edge)]
        for size, edge in zip(shape, tile_shape, strict=True)
    ]
    return list(itertools.product(*spans))
