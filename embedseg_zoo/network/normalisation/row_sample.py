"""A sample of rows along x, on which a large image is measured."""

import math
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from embedseg_zoo.readers.metadata.axes import pixels, spatial_shape

SAMPLE_PIXELS = 2**20
# A frame on disk is read in slabs of so many pixels, and in 3D so many planes, so that few chunks are decoded twice.
SLAB_PIXELS = 2**23
SLAB_PLANES = 16


def rows_of_array(image: NDArray[Any]) -> NDArray[Any]:
    """The sampled rows (C, R, X) of an array (C, *spatial)."""
    rows = image.reshape(len(image), -1, image.shape[-1])
    numbers = _row_numbers(image.shape[1:])
    return rows if len(numbers) == rows.shape[1] else rows[:, numbers]


def row_positions(shape: tuple[int, ...]) -> NDArray[np.intp]:
    """Where the sampled rows lie, as (R, D - 1): their (z and) y."""
    return np.stack(np.unravel_index(_row_numbers(shape), shape[:-1]), axis=1)


def rows_of_frame(frame: xr.DataArray) -> NDArray[Any]:
    """The rows (C, R, X) at `row_positions` of a frame that may not fit in memory."""
    shape = spatial_shape(frame)
    if math.prod(shape) <= SLAB_PIXELS:
        return rows_of_array(pixels(frame))
    positions = row_positions(shape)
    rows_per_slab = SLAB_PIXELS // shape[-1]
    slab_shape = [SLAB_PLANES, rows_per_slab // SLAB_PLANES] if len(shape) == 3 else [rows_per_slab]
    slabs, slab_of_row = np.unique(positions // np.maximum(slab_shape, 1), axis=0, return_inverse=True)

    rows = np.empty((frame.sizes.get("c", 1), len(positions), shape[-1]), frame.dtype.newbyteorder("="))
    for slab in range(len(slabs)):
        in_slab = slab_of_row.ravel() == slab
        wanted = positions[in_slab]
        start, stop = wanted.min(0), wanted.max(0) + 1
        region = pixels(frame, tuple(map(slice, start, stop)))
        rows[:, in_slab] = region[:, *(wanted - start).T]
    return rows


def _row_numbers(shape: tuple[int, ...]) -> NDArray[np.intp]:
    """One row from each band of rows. Its place in the band varies, so that no regular pattern can hide from them."""
    band = math.prod(shape) // SAMPLE_PIXELS // 2 * 2 + 1
    rows = math.prod(shape[:-1])
    starts = np.arange(0, rows, band)
    return starts + np.random.RandomState(0).randint(np.minimum(band, rows - starts))
