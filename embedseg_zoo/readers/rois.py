"""Read Fiji's ROI sets as objects."""

from collections import defaultdict
from pathlib import Path, PurePosixPath
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from roifile import ImagejRoi

from embedseg_zoo.errors import InputError, reading
from embedseg_zoo.objects.instances import Box, Layers, from_masks
from embedseg_zoo.readers import polygons, roi_shapes
from embedseg_zoo.storage.archives import open_zip

MAX_UNPACKED_BYTES = 2**30


class Patch(NamedTuple):
    """An object, or a part of one: its pixels within a box of the image."""

    box: Box
    mask: NDArray[np.bool_]


def read_rois(path: Path, shape: tuple[int, ...]) -> Layers:
    """One object for each ROI. In a stack, ROIs on different slices that share a name are one object."""
    is_stack = len(shape) > 2
    objects: dict[str | int, list[Patch]] = defaultdict(list)
    with reading(path):
        for number, roi in enumerate(_load(path)):
            identity = roi.name if is_stack and roi.name else number
            objects[identity].append(_patch(roi, shape, path))
        return from_masks(map(joined, objects.values()), shape)


def joined(parts: list[Patch]) -> Patch:
    """The union of the parts, in the box that holds them all."""
    starts = np.min([[side.start for side in part.box] for part in parts], axis=0)
    stops = np.max([[side.stop for side in part.box] for part in parts], axis=0)
    whole = np.zeros(stops - starts, bool)
    for box, mask in parts:
        within = tuple(slice(side.start - start, side.stop - start) for side, start in zip(box, starts, strict=True))
        whole[within] |= mask
    return Patch(tuple(map(slice, starts, stops)), whole)


def _load(path: Path) -> list[ImagejRoi]:
    if path.suffix.lower() == ".roi":
        return [ImagejRoi.frombytes(path.read_bytes())]
    with open_zip(path, MAX_UNPACKED_BYTES) as archive:
        names = [name for name in archive.namelist() if name.lower().endswith(".roi")]
        if archive.namelist() and not names:
            raise InputError(f"{path}: holds no ROI. Save it from Fiji's ROI Manager.")
        visible = [name for name in names if not PurePosixPath(name).name.startswith(".")]
        return [ImagejRoi.frombytes(archive.read(name)) for name in visible]


def _patch(roi: ImagejRoi, shape: tuple[int, ...], path: Path) -> Patch:
    if roi.roitype not in roi_shapes.AREA_TYPES:
        raise InputError(f"{path}: the ROI {roi.name!r} is a line or point, not an outline. Delete it.")
    box, mask = polygons.fill(roi_shapes.rings(roi), shape[-2:])
    if not mask.size:
        raise InputError(f"{path}: the ROI {roi.name!r} lies outside its image of shape {shape}.")
    plane = _plane(roi, shape[:-2], path)
    return Patch((*plane, *box), mask.reshape((1,) * len(plane) + mask.shape))


def _plane(roi: ImagejRoi, stack_shape: tuple[int, ...], path: Path) -> Box:
    """Where the ROI lies along the axes before y and x. ImageJ counts from 1, and 0 means no position."""
    if not stack_shape:
        return ()
    positions = [roi.t_position, roi.z_position]
    if len(stack_shape) == 1:
        positions = [max(positions) or roi.position]
    if not all(1 <= position <= length for position, length in zip(positions, stack_shape, strict=True)):
        raise InputError(f"{path}: the ROI {roi.name!r} is on no slice of its stack. Set its position in Fiji.")
    return tuple(slice(position - 1, position) for position in positions)
