"""Measure objects, a piece of the label image at a time."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from embedseg_zoo.writers.layout import Layout, Parts


@dataclass(frozen=True)
class Objects:
    """Measurements in pixels. The last axis of each runs over the K objects, in the order of their ids."""

    size: NDArray[Any]  # (K,)
    centre: NDArray[Any]  # (axes, K)
    start: NDArray[Any]  # (axes, K), of the bounding box
    stop: NDArray[Any]  # (axes, K)
    intensity: NDArray[Any]  # (channels, K), the mean of the finite values


def measure(layout: Layout, parts: Parts, image: xr.DataArray) -> Objects:
    """The objects of the labels `parts`, with their intensities in `image`."""
    per_axis, per_channel = (len(layout.axes), layout.count), (image.sizes.get("c", 1), layout.count)
    size, position_sum = np.zeros(layout.count, np.int64), np.zeros(per_axis)
    start, stop = np.full(per_axis, max(layout.shape)), np.zeros(per_axis, int)
    intensity_sum, finite_pixels = np.zeros(per_channel), np.zeros(per_channel)
    for box, part in parts:
        inside = np.nonzero(part)
        owner = part[inside] - 1
        np.add.at(size, owner, 1)
        for axis, within_part in enumerate(inside):
            position = within_part + box[axis].start
            np.add.at(position_sum[axis], owner, position.astype(float))
            np.minimum.at(start[axis], owner, position)
            np.maximum.at(stop[axis], owner, position + 1)
        region = image.isel(dict(zip(layout.axes, box, strict=True))).compute().transpose(..., *layout.axes)
        for channel, pixels in enumerate(region.values.reshape(-1, *part.shape)):
            values = pixels[inside].astype(float)
            finite = np.isfinite(values)
            np.add.at(intensity_sum[channel], owner[finite], values[finite])
            np.add.at(finite_pixels[channel], owner[finite], 1.0)
    intensity = np.divide(intensity_sum, finite_pixels, out=np.full(per_channel, np.nan), where=finite_pixels > 0)
    return Objects(size, position_sum / size, start, stop, intensity)
