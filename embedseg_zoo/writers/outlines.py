"""Trace objects along the edges of their pixels."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import shapely
import xarray as xr
from numpy.typing import NDArray

from embedseg_zoo.writers.measurements import Objects


@dataclass(frozen=True)
class Outline:
    """One object in one plane."""

    id: int
    plane: dict[str, int]  # the index along t and z, where the image has them
    shape: Any  # a shapely polygon or multipolygon, in x and y


def outlines(labels: xr.DataArray, axes: str, objects: Objects) -> Iterator[Outline]:
    """`labels` may be unread, and lack those of `axes` that have length 1: only each object's box is read."""
    for number, (start, stop) in enumerate(zip(objects.start.T, objects.stop.T, strict=True), 1):
        box = dict(zip(axes, map(slice, start, stop), strict=True))
        mask = labels.variable.isel(box, missing_dims="ignore").values.reshape(stop - start) == number
        *first_plane, top, left = start.tolist()
        for index in np.ndindex(mask.shape[:-2]):
            if mask[index].any():
                plane = {axis: first + step for axis, first, step in zip(axes[:-2], first_plane, index, strict=True)}
                yield Outline(number, plane, _traced(mask[index], top, left))


def _traced(mask: NDArray[np.bool_], top: int, left: int) -> Any:
    """The union of one rectangle for each run of pixels in a row."""
    rows, edges = np.nonzero(np.diff(mask, axis=1, prepend=False, append=False))
    y, starts, stops = rows[::2] + top, edges[::2] + left, edges[1::2] + left
    return shapely.union_all(shapely.box(starts, y, stops, y + 1)).simplify(0)
