"""NIfTI 1 and 2, plain or gzipped. The voxels are taken as they are stored, whatever the orientation says."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from embedseg_zoo.readers.arrays.access import DecodedOnce
from embedseg_zoo.readers.arrays.limits import check_at_once, check_claim
from embedseg_zoo.readers.arrays.stored import Region, Stored
from embedseg_zoo.readers.metadata.units import microns, seconds

# In NIfTI's order, which is the reverse of NumPy's.
_AXES = ("x", "y", "z", "t", "c", "sixth", "seventh")
_MOST_GZIP_RATIO = 1032  # the best that deflate can do


def open_nifti(path: Path) -> list[Stored]:
    """The one image in the file."""
    image = _load(path)
    voxels, size = image.dataobj, path.stat().st_size
    shape, axes = tuple(map(int, voxels.shape[::-1])), _AXES[: voxels.ndim]
    check_claim(path, shape, size)
    zipped = path.suffix.lower() == ".gz"
    if np.prod(shape, dtype=object) * voxels.dtype.itemsize > size * (_MOST_GZIP_RATIO if zipped else 1):
        raise ValueError("the file ends before its pixels do")

    dtype = np.asarray(voxels[(slice(0, 1),) * voxels.ndim]).dtype  # floats, if the header scales the values
    read: Callable[[Region], NDArray[Any]] = partial(_read, path)
    if zipped:
        check_at_once(path, shape, dtype.itemsize)
        read = DecodedOnce(partial(_read, path, (slice(None),) * len(shape)))
    steps = dict(zip(axes, map(_as_typed, image.header.get_zooms()), strict=True))
    length_unit, time_unit = image.header.get_xyzt_units()
    spacing = microns({axis: (steps[axis], length_unit) for axis in axes[::-1]})
    return [Stored(shape, dtype, axes[::-1], read, spacing=spacing, frame_interval=seconds(steps.get("t"), time_unit))]


def _as_typed(step: np.float32) -> float:
    """0.2 rather than 0.20000000298."""
    return float(str(step))


def _load(path: Path) -> Any:
    import nibabel

    return nibabel.load(path, mmap=False)


def _read(path: Path, region: Region) -> NDArray[Any]:
    return np.array(_load(path).dataobj[region[::-1]]).T
