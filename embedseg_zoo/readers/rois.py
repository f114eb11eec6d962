"""Read Fiji's ROI sets as objects."""

from collections import defaultdict
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np
from numpy.typing import NDArray
from roifile import ROI_TYPE, ImagejRoi

from embedseg_zoo.errors import InputError, reading
from embedseg_zoo.objects.instances import Box, Layers, from_masks
from embedseg_zoo.storage.archives import open_zip

_AREAS = (ROI_TYPE.POLYGON, ROI_TYPE.FREEHAND, ROI_TYPE.TRACED, ROI_TYPE.RECT, ROI_TYPE.OVAL)


def read_rois(path: Path, shape: tuple[int, ...]) -> Layers:
    """One object for each ROI. In a stack, ROIs on different slices that share a name are one object."""
    with reading(path):
        if path.suffix.lower() == ".roi":
            rois = [ImagejRoi.frombytes(path.read_bytes())]
        else:
            with open_zip(path, 2**30) as archive:
                names = [n for n in archive.namelist() if n.lower().endswith(".roi")]
                if not names and archive.namelist():
                    raise InputError(f"{path}: holds no ROI. Save it from Fiji's ROI Manager.")
                rois = [ImagejRoi.frombytes(archive.read(n)) for n in names if PurePosixPath(n).name[0] != "."]
        objects: dict[Any, list[tuple[Box, NDArray[np.bool_]]]] = defaultdict(list)
        for number, roi in enumerate(rois):
            if roi.roitype not in _AREAS:
                raise InputError(f"{path}: the ROI {roi.name!r} is a line or point, not an outline. Delete it.")
            box, mask = _fill(roi, shape[-2:])
            if not mask.size:
                raise InputError(f"{path}: the ROI {roi.name!r} lies outside its image of shape {shape}.")
            plane = _plane(roi, shape[:-2], path)
            key = roi.name if plane and roi.name else number
            objects[key].append(((*plane, *box), mask.reshape((1,) * len(plane) + mask.shape)))
        return from_masks(map(_joined, objects.values()), shape)


def _plane(roi: ImagejRoi, outer: tuple[int, ...], path: Path) -> Box:
    positions = [roi.t_position, roi.z_position]
    if len(outer) < 2:
        positions = [max(positions) or roi.position][: len(outer)]
    if not all(1 <= at <= n for at, n in zip(positions, outer, strict=True)):
        raise InputError(f"{path}: the ROI {roi.name!r} is on no slice of its stack. Set its position in Fiji.")
    return tuple(slice(at - 1, at) for at in positions)


def _joined(parts: list[tuple[Box, NDArray[np.bool_]]]) -> tuple[Box, NDArray[np.bool_]]:
    low = np.min([[s.start for s in box] for box, _ in parts], 0)
    high = np.max([[s.stop for s in box] for box, _ in parts], 0)
    whole = np.zeros(high - low, bool)
    for box, mask in parts:
        whole[tuple(slice(s.start - a, s.stop - a) for s, a in zip(box, low, strict=True))] |= mask
    return tuple(map(slice, low, high)), whole


def _fill(roi: ImagejRoi, shape: tuple[int, ...]) -> tuple[Box, NDArray[np.bool_]]:
    """The pixels whose centres lie inside, by the even-odd rule, as Fiji fills them."""
    left, top, right, bottom = roi.left, roi.top, roi.right, roi.bottom
    if roi.composite:
        rings = roi.coordinates(multi=True)
    elif roi.roitype == ROI_TYPE.RECT:
        rings = [np.array([[left, top], [right, top], [right, bottom], [left, bottom]])]
    elif roi.roitype == ROI_TYPE.OVAL:
        angle = np.linspace(0, 2 * np.pi, 720)
        unit = np.stack([np.cos(angle), np.sin(angle)], 1)
        rings = [(unit + 1) / 2 * [right - left, bottom - top] + [left, top]]
    else:
        rings = roi.coordinates(multi=True)
    start = np.concatenate(rings).astype(float)[:, ::-1]
    stop = np.concatenate([np.roll(ring, 1, 0) for ring in rings]).astype(float)[:, ::-1]
    low = np.clip(np.floor(start.min(0)), 0, shape).astype(int)
    high = np.clip(np.ceil(start.max(0)), 0, shape).astype(int)
    y = np.arange(low[0], high[0])[:, None] + 0.5
    row, edge = np.nonzero((start[:, 0] < y) != (stop[:, 0] < y))
    a, b = start[edge], stop[edge]
    x = a[:, 1] + (y[row, 0] - a[:, 0]) / (b[:, 0] - a[:, 0]) * (b[:, 1] - a[:, 1])
    crossings = np.zeros(high - low + (0, 1), int)
    np.add.at(crossings, (row, np.clip(np.floor(x + 0.5), low[1], high[1]).astype(int) - low[1]), 1)
    return tuple(map(slice, low, high)), crossings.cumsum(1)[:, :-1] % 2 == 1
