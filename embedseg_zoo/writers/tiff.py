"""Write labels, piece by piece, as a TIFF that Fiji opens with its axes, calibration and colours."""

import logging
import math
import shutil
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import tifffile
from numpy.typing import NDArray

from embedseg_zoo.objects.instances import Box
from embedseg_zoo.storage.atomic import DiskFullError, replacing
from embedseg_zoo.writers.colours import TABLE_SIZE, colour_table
from embedseg_zoo.writers.layout import Layout, Parts

log = logging.getLogger(__name__)

CLASSIC_TIFF_BYTES = 2**32 - 2**16  # what 32-bit offsets reach, less the header
_DIRECTORY_BYTES = 256  # at most, for each plane
_IMAGEJ_PLANE_BYTES = 2**31  # ImageJ counts a plane's bytes in a signed 32-bit integer
_COLOUR_MAP_TAG = 320


def write_tiff(path: Path, layout: Layout, parts: Parts) -> None:
    """Uncompressed and contiguous, which ImageJ opens fastest, and which can be filled in any order."""
    size = math.prod(layout.shape) * layout.dtype.itemsize
    with replacing(path) as temporary:
        if size > shutil.disk_usage(path.parent).free:
            raise DiskFullError(f"{path}: needs {size:,} bytes, but the disk is full. Free some space.")
        start = _write_header(temporary, layout)
        with temporary.open("rb+") as file:
            if temporary.stat().st_size < start + size:
                file.truncate(start + size)
            for box, part in parts:
                _write_part(file, start, layout.shape, box, np.ascontiguousarray(part, layout.dtype))
    if _plane_bytes(layout) >= _IMAGEJ_PLANE_BYTES:
        log.warning(
            "%s: a plane of over 2 GiB is too large for ImageJ's File > Open. Open it in QuPath or napari, "
            "or a part of it with Fiji's Bio-Formats Importer and its option 'Crop on import'.",
            path,
        )


def _plane_bytes(layout: Layout) -> int:
    return math.prod(layout.shape[-2:]) * layout.dtype.itemsize


def _write_header(path: Path, layout: Layout) -> int:
    """Write all but the pixels, and return where they start.

    ImageJ cannot read BigTIFF. It stores a stack beyond 4 GiB as a TIFF of the first plane, whose description
    counts the planes that follow that one's pixels. So do we.
    """
    planes = math.prod(layout.shape[:-2])
    fits = planes * (_plane_bytes(layout) + _DIRECTORY_BYTES) <= CLASSIC_TIFF_BYTES
    bigtiff = _plane_bytes(layout) > CLASSIC_TIFF_BYTES
    calibrated = {"y", "x"} <= set(layout.spacing)
    colour_map = colour_table().T.ravel().astype(np.uint16) * 257  # all reds, greens and blues, in 16 bits
    # tifffile's own ImageJ mode refuses 32-bit integers, which ImageJ does read.
    start, _ = tifffile.imwrite(
        path,
        shape=layout.shape if fits or bigtiff else layout.shape[-2:],
        dtype=layout.dtype,
        byteorder="<",
        bigtiff=bigtiff,
        photometric="minisblack",
        description=_description(layout, calibrated),
        metadata=None,
        resolution=(1 / layout.spacing["x"], 1 / layout.spacing["y"]) if calibrated else None,
        resolutionunit="NONE",
        extratags=[(_COLOUR_MAP_TAG, "H", len(colour_map), colour_map, True)],
        returnoffset=True,
    )
    return int(start)


def _description(layout: Layout, calibrated: bool) -> str:
    # ImageJ spreads the colour table over this range, so up to 255 objects each have an entry to themselves.
    entries: dict[str, Any] = {"min": 0, "max": max(layout.count, TABLE_SIZE - 1)}
    if calibrated:
        entries["unit"] = "um"
        if "z" in layout.axes:
            entries |= {"spacing": layout.spacing["z"]} if "z" in layout.spacing else {"zunit": "pixel"}
    if layout.frame_interval:
        entries["finterval"] = layout.frame_interval
    return str(tifffile.imagej_description(layout.shape, axes=layout.axes.upper(), **entries))


def _write_part(file: BinaryIO, start: int, shape: tuple[int, ...], box: Box, part: NDArray[Any]) -> None:
    """Write each stretch that is contiguous in the file: a row of the part, or a plane if it has the full width."""
    leading = part.ndim - (2 if part.shape[-1] == shape[-1] else 1)
    corner = int(np.ravel_multi_index([side.start for side in box], shape))
    strides = [math.prod(shape[axis + 1 :]) for axis in range(leading)]
    for index in np.ndindex(part.shape[:leading]):
        first_pixel = corner + sum(steps * stride for steps, stride in zip(index, strides, strict=True))
        file.seek(start + first_pixel * part.itemsize)
        file.write(part[index].data)
