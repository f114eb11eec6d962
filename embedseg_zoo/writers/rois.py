"""Write outlines as a set of ROIs for Fiji's ROI Manager."""

import zipfile
from collections.abc import Iterable
from pathlib import Path

import numpy as np
import shapely
from numpy.typing import NDArray
from roifile import ROI_TYPE, ImagejRoi

from embedseg_zoo.errors import InputError
from embedseg_zoo.storage.atomic import replacing
from embedseg_zoo.writers.outlines import Outline

_MAX_COORDINATE = np.iinfo(np.int16).max
_MOVE, _LINE, _CLOSE = 0, 1, 4  # the steps of a Java path


def write_rois(path: Path, outlines: Iterable[Outline]) -> None:
    """The slices of a 3D object share its id as their name."""
    with replacing(path) as temporary, zipfile.ZipFile(temporary, "w", zipfile.ZIP_DEFLATED) as archive:
        for outline in outlines:
            if max(outline.shape.bounds) > _MAX_COORDINATE:
                raise InputError(f"{path}: ROI files reach only to pixel {_MAX_COORDINATE}. Use --also geojson.")
            position = "".join(f"-{axis}{index + 1}" for axis, index in outline.plane.items())
            archive.writestr(f"{outline.id:05}{position}.roi", _roi(outline).tobytes())


def _roi(outline: Outline) -> ImagejRoi:
    rings = [np.array(ring.coords[:-1], np.int32) for ring in shapely.get_rings(shapely.get_parts(outline.shape))]
    left, top, right, bottom = map(int, outline.shape.bounds)
    roi = ImagejRoi(name=str(outline.id), left=left, top=top, right=right, bottom=bottom)
    if len(rings) == 1:
        roi.roitype, roi.n_coordinates = ROI_TYPE.TRACED, len(rings[0])
        roi.integer_coordinates = rings[0] - np.array([left, top], np.int32)
    else:  # holes and separate parts need a composite ROI
        roi.roitype, roi.multi_coordinates = ROI_TYPE.RECT, _path(rings)
        roi.shape_roi_size = len(roi.multi_coordinates)
    positions = [index + 1 for index in outline.plane.values()]  # ImageJ counts from 1
    if len(positions) == 1:
        (roi.position,) = positions
    elif positions:
        roi.t_position, roi.z_position = positions
    return roi


def _path(rings: list[NDArray[np.int32]]) -> NDArray[np.float32]:
    numbers = []
    for first, *others in rings:
        numbers += [_MOVE, *first]
        for corner in others:
            numbers += [_LINE, *corner]
        numbers.append(_CLOSE)
    return np.array(numbers, np.float32)
