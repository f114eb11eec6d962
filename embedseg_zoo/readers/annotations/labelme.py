"""Read LabelMe's JSON: one file for each image, with a list of shapes in pixels."""

import base64
import io
import re
from collections import defaultdict
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

from embedseg_zoo.errors import InputError, reading
from embedseg_zoo.objects.instances import LabelStack
from embedseg_zoo.readers.annotations.json_files import opening, read_json_as
from embedseg_zoo.readers.annotations.notes import Note, note_lines_and_points
from embedseg_zoo.readers.annotations.patches import Patch, as_ring, filled, joined, layers_of
from embedseg_zoo.readers.annotations.polygons import Ring
from embedseg_zoo.readers.arrays.limits import check_at_once

# LabelMe's own labels for what is to be left out, and for a hole in the shapes before it.
IGNORE_LABEL, BACKGROUND_LABEL = "__ignore__", "_background_"

_LABELME_OPENING = re.compile(r'"shapes"\s*:\s*\[|"image(Data|Path)"\s*:')
_LINES_AND_POINTS = ("point", "points", "line", "linestrip")
_CIRCLE_CORNERS = 360


class _Shape(BaseModel):
    model_config = ConfigDict(coerce_numbers_to_str=True)

    label: str | None = None
    points: Any
    group_id: str | None = None
    shape_type: str | None = None  # the first versions had only polygons
    mask: str | None = None  # a PNG in base64


class _File(BaseModel):
    shapes: list[_Shape]
    height: Annotated[int | None, Field(alias="imageHeight")] = None
    width: Annotated[int | None, Field(alias="imageWidth")] = None


def is_labelme(path: Path) -> bool:
    """Whether the file is LabelMe's JSON, by its first words."""
    return path.suffix.lower() == ".json" and bool(_LABELME_OPENING.search(opening(path)))


def read_labelme(path: Path, shape: tuple[int, ...], note: Note) -> LabelStack:
    """One object for each shape, or for each group of shapes with one label."""
    content = read_json_as(_File, path, "LabelMe's JSON", "Save it again.")
    if len(shape) != 2:
        raise InputError(f"{path}: LabelMe describes single planes, but the image has the shape {shape}.")
    stated = (content.height, content.width)
    if all(stated) and stated != shape:
        raise InputError(f"{path}: has the shape {stated}, but its image has {shape}. They must match.")
    areas = {n: each for n, each in enumerate(content.shapes, 1) if each.shape_type not in _LINES_AND_POINTS}
    note("Read as LabelMe's JSON. Each shape or group is one object, whatever its label.")
    skipped = [f"shape {number}" for number in range(1, len(content.shapes) + 1) if number not in areas]
    note_lines_and_points(path, skipped, len(areas), note)
    if any(each.shape_type == "rectangle" and each.label != IGNORE_LABEL for each in areas.values()):
        note("Rectangles are learned as they are drawn. If they are boxes around objects, outline the objects.")

    objects: dict[object, list[Patch]] = defaultdict(list)
    ignored = []
    with reading(path):
        for number, each in areas.items():
            patch = _patch(each, shape, f"{path}: shape {number}")
            if each.label == IGNORE_LABEL:
                ignored.append(patch)
            elif each.label == BACKGROUND_LABEL:
                _erase(patch, [part for parts in objects.values() for part in parts], shape)
            else:
                objects[number if each.group_id is None else (each.label, each.group_id)].append(patch)
        return layers_of(map(joined, objects.values()), shape, ignored)


def _patch(drawn: _Shape, shape: tuple[int, ...], source: str) -> Patch:
    points = as_ring(drawn.points)
    if points is None:
        raise InputError(f"{source} has points that are not pairs of numbers in pixels. Save the file again.")
    if drawn.shape_type == "mask" and drawn.mask:
        patch = _painted(drawn.mask, points, shape, source)
    else:
        patch = filled([[_outline(drawn.shape_type, points, source)]], shape)
    if patch is None:
        raise InputError(f"{source} lies outside its image of shape {shape}.")
    return patch


def _outline(kind: str | None, points: Ring, source: str) -> Ring:
    if kind == "circle" and len(points) == 2:
        centre, on_rim = points
        angles = np.linspace(0, 2 * np.pi, _CIRCLE_CORNERS, endpoint=False)
        return np.asarray(centre + np.linalg.norm(on_rim - centre) * np.stack([np.cos(angles), np.sin(angles)], 1))
    if kind == "rectangle" and len(points) == 2:
        (left, top), (right, bottom) = points
        return np.array([[left, top], [right, top], [right, bottom], [left, bottom]])
    if kind in (None, "polygon", "rectangle", "oriented_rectangle") and len(points) > 2:
        return points
    raise InputError(f"{source} is a {kind or 'polygon'!r} of {len(points)} points, which is no outline. Redraw it.")


def _painted(encoded: str, corners: Ring, shape: tuple[int, ...], source: str) -> Patch | None:
    """A mask whose first pixel lies at the top left of the `corners`. None if it is outside the image."""
    from PIL.PngImagePlugin import PngImageFile

    with PngImageFile(io.BytesIO(base64.b64decode(encoded))) as picture:
        check_at_once(source, picture.size, len(picture.getbands()))
        mask = np.asarray(picture.convert("L")) > 0
    start = corners.min(axis=0)[::-1].astype(int)
    low, high = np.clip([start, start + mask.shape], 0, shape)
    if (high <= low).any():
        return None
    return Patch(tuple(map(slice, low, high)), mask[*map(slice, low - start, high - start)])


def _erase(hole: Patch, parts: list[Patch], shape: tuple[int, ...]) -> None:
    kept = np.ones(shape, bool)
    kept[hole.box] = ~hole.mask
    for part in parts:
        part.mask[...] &= kept[part.box]
