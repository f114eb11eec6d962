"""An array on disk as an xarray variable, which reads only what is indexed."""

from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from embedseg_zoo.errors import reading
from embedseg_zoo.readers.arrays.limits import check_at_once
from embedseg_zoo.readers.arrays.stored import Stored, region_shape

_Index = int | slice | NDArray[np.integer[Any]]


def lazy_variable(source: str, stored: Stored) -> xr.Variable:
    """Its axes are named by their numbers. Messages call it `source`."""
    on_disk = xr.Variable([str(number) for number in range(len(stored.shape))], _OnDisk(source, stored))
    # There is nothing to decode, but this is the public way to have xarray put off indexing until values are needed.
    deferred = xr.decode_cf(xr.Dataset({"pixels": on_disk}), mask_and_scale=False, decode_times=False)
    variable: xr.Variable = deferred.variables["pixels"]
    variable.encoding = {}
    return variable


class _OnDisk:
    """Takes NumPy's indices, and reads the smallest region that holds them."""

    def __init__(self, source: str, stored: Stored) -> None:
        self.source, self.stored = source, stored
        self.shape, self.ndim, self.dtype = stored.shape, len(stored.shape), stored.dtype

    def __array_function__(self, *_: Any) -> Any:
        """By this method xarray knows an array that it need not convert."""
        return NotImplemented

    def __getitem__(self, key: tuple[Any, ...]) -> NDArray[Any]:
        indices = [index for index in key if index is not Ellipsis]  # xarray gives one for each axis
        region, within = zip(*map(_side_and_rest, indices, self.shape), strict=True)
        shape = region_shape(region)
        check_at_once(self.source, shape, self.dtype.itemsize)
        with reading(self.source):
            pixels = self.stored.read(region) if all(shape) else np.empty(shape, self.dtype)
        return np.asarray(pixels[within])


def _side_and_rest(index: _Index, length: int) -> tuple[slice, _Index]:
    """The side of a region to read along one axis, and the index to take from what was read."""
    if isinstance(index, slice):
        wanted = range(length)[index]
        direction = 1 if wanted.step > 0 else -1
        rising = wanted[::direction]
        side = slice(rising[0], rising[-1] + 1, rising.step) if rising else slice(0, 0, 1)
        return side, slice(None, None, direction)
    places = np.arange(length)[index] if isinstance(index, np.ndarray) else np.array(range(length)[index])
    if not places.size:
        return slice(0, 0, 1), places
    first = int(places.min())
    return slice(first, int(places.max()) + 1, 1), places - first if places.ndim else 0
