"""Write objects as outlines along pixel edges: Fiji ROI sets and QuPath GeoJSON."""

import json
import zipfile
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import shapely
import xarray as xr
from roifile import ROI_TYPE, ImagejRoi

from embedseg_zoo.errors import InputError
from embedseg_zoo.storage.atomic import replacing
from embedseg_zoo.writers.table import Objects

_MAX_ROI_COORDINATE = 32767


@dataclass(frozen=True)
class Outline:
    """One object in one plane."""

    id: int
    plane: dict[str, int]  # along t and z, where the image has them
    shape: Any  # a shapely polygon or multipolygon, in x and y


def outlines(labels: xr.DataArray, axes: str, objects: Objects) -> Iterator[Outline]:
    """`labels` may be unread, and lack the axes of length 1: only each object's box is read."""
    for number, (start, stop) in enumerate(zip(objects.start.T, objects.stop.T, strict=True), 1):
        box = {axis: slice(a, b) for axis, a, b in zip(axes, start, stop, strict=True) if axis in labels.dims}
        mask = labels.variable.isel(box).values.reshape(stop - start) == number
        for index in np.ndindex(mask.shape[:-2]):
            rows, columns = np.nonzero(np.diff(mask[index], axis=1, prepend=False, append=False))
            if len(rows):
                y, x = rows[::2] + start[-2], columns + start[-1]
                shape = shapely.union_all(shapely.box(x[::2], y, x[1::2], y + 1)).simplify(0)
                yield Outline(number, {axis: int(i + a) for axis, i, a in zip(axes, index, start, strict=False)}, shape)


def write_geojson(path: Path, found: Iterable[Outline]) -> None:
    with replacing(path) as temporary, temporary.open("w", encoding="utf-8") as file:
        file.write('{"type": "FeatureCollection", "features": [')
        for i, outline in enumerate(found):
            geometry = shapely.geometry.mapping(outline.shape)
            if outline.plane:
                geometry["plane"] = {"c": -1, "z": 0, "t": 0} | outline.plane
            properties = {"objectType": "detection", "name": str(outline.id)}
            file.write(",\n"[not i :] + json.dumps({"type": "Feature", "geometry": geometry, "properties": properties}))
        file.write("\n]}\n")


def write_rois(path: Path, found: Iterable[Outline]) -> None:
    """The slices of a 3D object share its id as their name."""
    with replacing(path) as temporary, zipfile.ZipFile(temporary, "w", zipfile.ZIP_DEFLATED) as archive:
        for outline in found:
            if max(outline.shape.bounds) > _MAX_ROI_COORDINATE:
                raise InputError(f"{path}: ROI files reach only to pixel {_MAX_ROI_COORDINATE}. Use --also geojson.")
            name = "-".join([f"{outline.id:05}", *(f"{axis}{at + 1}" for axis, at in outline.plane.items())])
            archive.writestr(f"{name}.roi", _roi(outline).tobytes())


def _roi(outline: Outline) -> ImagejRoi:
    rings = [np.array(ring.coords[:-1], np.int32) for ring in shapely.get_rings(shapely.get_parts(outline.shape))]
    left, top, right, bottom = map(int, outline.shape.bounds)
    roi = ImagejRoi(name=str(outline.id), left=left, top=top, right=right, bottom=bottom)
    if len(rings) == 1:
        roi.roitype, roi.n_coordinates = ROI_TYPE.TRACED, len(rings[0])
        roi.integer_coordinates = rings[0] - np.array([left, top], np.int32)
    else:
        # Holes and separate parts need a path of move (0), line (1) and close (4) segments.
        segments = [[*np.column_stack([np.arange(len(ring)) > 0, ring]).ravel(), 4] for ring in rings]
        roi.roitype, roi.multi_coordinates = ROI_TYPE.RECT, np.concatenate(segments).astype(np.float32)
        roi.shape_roi_size = len(roi.multi_coordinates)
    if len(outline.plane) == 1:
        roi.position = next(iter(outline.plane.values())) + 1
    elif outline.plane:
        roi.z_position, roi.t_position = outline.plane["z"] + 1, outline.plane["t"] + 1
    return roi
