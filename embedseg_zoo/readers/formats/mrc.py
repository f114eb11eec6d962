"""MRC, the format of electron microscopy."""

import logging
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from embedseg_zoo.readers.arrays.access import Mapped
from embedseg_zoo.readers.arrays.limits import check_claim
from embedseg_zoo.readers.arrays.stored import UNNAMED, Stored
from embedseg_zoo.readers.metadata.units import microns

log = logging.getLogger(__name__)

_STAMP, _STAMP_AT = b"MAP", 208
_AXIS_OF_CODE = {1: "x", 2: "y", 3: "z"}
_IMAGE_STACK = 0  # the space group of a stack of pictures; IMOD gives it to volumes as well
_IMOD_STAMP, _IMOD_STAMP_AT, _IMOD_SIGNED_BYTES = 1146047817, 152, 1


def has_stamp(path: Path) -> bool:
    """Whether the file says that it is MRC. Old ones do not."""
    try:
        with path.open("rb") as file:
            file.seek(_STAMP_AT)
            return file.read(len(_STAMP)) == _STAMP
    except OSError:
        return False


def open_map(path: Path) -> list[Stored]:
    """A `.map`, which is MRC under the name that the EMDB gives it."""
    stored = open_mrc(path)
    log.info("%s: is read as MRC.", path)
    return stored


def open_mrc(path: Path) -> list[Stored]:
    """The one array in the file."""
    import mrcfile
    from mrcfile.utils import data_dtype_from_header, data_shape_from_header

    # Many programs write headers that break the standard harmlessly; what matters is checked below.
    with warnings.catch_warnings(action="ignore"), mrcfile.mmap(path, permissive=True) as file:
        header, voxel_size = file.header.copy(), file.voxel_size
    shape = tuple(map(int, data_shape_from_header(header)))
    if min(shape) < 1:
        raise ValueError(f"its header gives the shape {shape}")
    check_claim(path, shape, path.stat().st_size)
    dtype = np.dtype(np.uint8) if _has_unsigned_bytes(header) else data_dtype_from_header(header)
    read = Mapped(path, header.nbytes + int(header.nsymbt), shape, dtype)
    spacing = microns({axis: (str(voxel_size[axis]), "angstrom") for axis in "zyx"})
    return [Stored(shape, dtype.newbyteorder("="), _axes(header)[-len(shape) :], read, spacing=spacing)]


def _axes(header: Any) -> tuple[str, ...]:
    codes = [int(header.maps), int(header.mapr), int(header.mapc)]
    if header.ispg == _IMAGE_STACK:
        return (UNNAMED, "y", "x")
    if sorted(codes) != sorted(_AXIS_OF_CODE):
        return ("volume", "z", "y", "x")
    return ("volume", *(_AXIS_OF_CODE[code] for code in codes))


def _has_unsigned_bytes(header: Any) -> bool:
    """The standard's bytes are signed. IMOD's are not, unless a flag after its stamp says so."""
    stamp, flags = np.frombuffer(header.tobytes(), header.mode.dtype, count=2, offset=_IMOD_STAMP_AT)
    return bool(header.mode == 0 and stamp == _IMOD_STAMP and not flags & _IMOD_SIGNED_BYTES)
