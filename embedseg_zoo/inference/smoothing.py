"""Show a 2D model each slice together with a little of its neighbours, which holds the same objects and other noise."""

from functools import partial

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from embedseg_zoo.readers.arrays.lazy import lazy_variable
from embedseg_zoo.readers.arrays.stored import Region, Stored, indices
from embedseg_zoo.readers.series.opening import LAZY_BYTES

# Of each of the two neighbours in a slice.
NEIGHBOUR_SHARE = 0.25


def smoothed_along_z(image: xr.DataArray) -> xr.DataArray:
    """The image as float32. A large one is read and smoothed only as it is indexed."""
    axes = tuple(map(str, image.dims))
    stored = Stored(image.shape, np.dtype(np.float32), axes, partial(_read, image.variable))
    variable = lazy_variable(image.attrs["source"], stored)
    variable.dims = axes
    smoothed = xr.DataArray(variable, attrs=image.attrs)
    return smoothed.compute() if image.nbytes <= LAZY_BYTES else smoothed


def _read(variable: xr.Variable, region: Region) -> NDArray[np.float32]:
    axis, depth = variable.dims.index("z"), variable.sizes["z"]
    wanted = np.array(indices(region[axis]))
    first, last = max(wanted[0] - 1, 0), min(wanted[-1] + 1, depth - 1)
    slab = variable[*region[:axis], first : last + 1, *region[axis + 1 :]].values.astype(np.float32)
    above, own, below = (slab.take((wanted + step).clip(first, last) - first, axis) for step in (-1, 0, 1))
    smoothed: NDArray[np.float32] = NEIGHBOUR_SHARE * (above + below) + (1 - 2 * NEIGHBOUR_SHARE) * own
    return smoothed
