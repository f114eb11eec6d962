"""Write outlines as a set of ROIs for Fiji's ROI Manager."""

import zipfile
from collections.abc import Iterable
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from roifile import ROI_TYPE, ImagejRoi

from embedseg_zoo.errors import InputError
from embedseg_zoo.storage.atomic import replacing
from embedseg_zoo.writers.outlines import Outline, Ring

_MAX_COORDINATE = np.iinfo(np.int16).max
_MOVE, _LINE, _CLOSE = 0, 1, 4  # the steps of a Java path


def write_rois(path: Path, outlines: Iterable[Outline]) -> None:
    """The slices of a 3D object share its id as their name."""
    # Not compressed: a ROI is so small that it would save little, and take longer than all the rest.
    with replacing(path) as temporary, zipfile.ZipFile(temporary, "w") as archive:
        for outline in outlines:
            roi = _roi(outline)
            if max(roi.right, roi.bottom) > _MAX_COORDINATE:
                raise InputError(f"{path}: ROI files reach only to pixel {_MAX_COORDINATE}. Use --also geojson.")
            position = "".join(f"-{axis}{index + 1}" for axis, index in outline.plane.items())
            archive.writestr(f"{outline.id:05}{position}.roi", roi.tobytes())


def _roi(outline: Outline) -> ImagejRoi:
    rings = [ring for polygon in outline.polygons for ring in polygon]
    corners = np.concatenate(rings, dtype=np.int32)
    origin = corners.min(axis=0)
    (left, top), (right, bottom) = origin.tolist(), corners.max(axis=0).tolist()
    roi = ImagejRoi(name=str(outline.id), left=left, top=top, right=right, bottom=bottom)
    if len(rings) == 1:
        roi.roitype, roi.n_coordinates = ROI_TYPE.TRACED, len(rings[0])
        roi.integer_coordinates = corners - origin
    else:  # holes and separate parts need a composite ROI
        roi.roitype, roi.multi_coordinates = ROI_TYPE.RECT, _path(rings)
        roi.shape_roi_size = len(roi.multi_coordinates)
    positions = [index + 1 for index in outline.plane.values()]  # ImageJ counts from 1
    if len(positions) == 1:
        (roi.position,) = positions
    elif positions:
        roi.t_position, roi.z_position = positions
    return roi


def _path(rings: list[Ring]) -> NDArray[np.float32]:
    numbers = []
    for first, *others in (ring.tolist() for ring in rings):
        numbers += [_MOVE, *first]
        for corner in others:
            numbers += [_LINE, *corner]
        numbers.append(_CLOSE)
    return np.array(numbers, np.float32)
