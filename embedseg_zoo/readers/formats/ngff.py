"""Zarr arrays, and OME-Zarr (NGFF 0.4 and 0.5): images, wells, plates and bioformats2raw's collections."""

import logging
from collections.abc import Iterator
from functools import partial
from itertools import count, takewhile
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from embedseg_zoo.errors import InputError
from embedseg_zoo.readers.arrays.limits import check_at_once, check_series_count
from embedseg_zoo.readers.arrays.stored import IMAGE_AXES, Entry, Region, Stored, attempt, axis_names, unnamed_axes
from embedseg_zoo.readers.formats.slides import is_accessory
from embedseg_zoo.readers.metadata.units import microns, seconds

log = logging.getLogger(__name__)

_AXIS_OF_TYPE = {"time": "t", "channel": "c"}


class _Place(NamedTuple):
    """Where an image lies within the store, and its well."""

    key: str
    well: str = ""


def open_zarr(path: Path) -> list[Entry]:
    """The array, or each OME-Zarr image at its finest resolution."""
    import zarr

    root: Any = zarr.open(path, mode="r")
    if isinstance(root, zarr.Array):
        names = getattr(root.metadata, "dimension_names", None) or root.attrs.get("_ARRAY_DIMENSIONS")
        axes = axis_names(names) if isinstance(names, list | tuple) else unnamed_axes(root.ndim)
        _check(path, root, axes)
        return [Stored(root.shape, root.dtype, axes, partial(_read, root))]
    entries = [attempt(path, place.key, partial(_describe, path, root, place)) for place in _places(path, root)]
    return [entry for entry in entries if not is_accessory(entry.name)] or entries


def _ome(group: Any) -> Any:
    """NGFF 0.5 keeps its metadata under one key, and 0.4 at the top."""
    return group.attrs.get("ome", group.attrs)


def _places(path: Path, root: Any) -> list[_Place]:
    metadata = _ome(root)
    if metadata.get("multiscales"):
        return [_Place("")]
    if "plate" in metadata:
        check_series_count(path, len(metadata["plate"]["wells"]))
        places = list(_fields_of_plate(root))
    elif "well" in metadata:
        places = [_Place(image["path"], path.parent.name + path.name) for image in metadata["well"]["images"]]
    elif "bioformats2raw.layout" in metadata:
        places = [_Place(key) for key in _keys_of_collection(path, root)]
    else:
        raise InputError(f"{path}: a Zarr group, but no OME-Zarr image or plate. Give the path of an image in it.")
    check_series_count(path, len(places))
    return places


def _keys_of_collection(path: Path, root: Any) -> list[str]:
    """Those that the group `OME` lists or, without a list, 0, 1 and so on."""
    listed = _ome(root["OME"]).get("series") if "OME" in root else None
    if not listed:
        return list(takewhile(root.__contains__, map(str, count())))
    keys = [str(key) for key in listed]
    if keys != [str(number) for number in range(len(keys))]:
        log.info("%s: its series are numbered in the order of the list in OME/series, from %r on.", path, keys[0])
    return keys


def _fields_of_plate(plate: Any) -> Iterator[_Place]:
    for key in dict.fromkeys(well["path"] for well in _ome(plate)["plate"]["wells"]):  # such as "B/7"
        name = key.replace("/", "")
        if key not in plate:
            yield _Place(key, name)  # to be reported as missing, while the other wells are read
            continue
        for image in _ome(plate[key])["well"]["images"]:
            yield _Place(f"{key}/{image['path']}", name)


def _describe(path: Path, root: Any, place: _Place) -> Stored:
    if place.key and place.key not in root:
        raise InputError(f"{path}: lists {place.key}, but does not hold it. Copy the whole folder again.")
    group = root[place.key] if place.key else root
    image = _ome(group)["multiscales"][0]
    finest = image["datasets"][0]
    array = group[finest["path"]]
    described = [axis if isinstance(axis, dict) else {"name": axis} for axis in image.get("axes", IMAGE_AXES)]
    axes = axis_names(_AXIS_OF_TYPE.get(axis.get("type", ""), axis["name"]) for axis in described)
    _check(path, array, axes)

    steps = finest.get("coordinateTransformations", []) + image.get("coordinateTransformations", [])
    scale, shift = _composed(steps, axes)
    unit = {name: axis.get("unit") for name, axis in zip(axes, described, strict=True)}
    spacing = microns({axis: (scale[axis], unit[axis]) for axis in axes})
    return Stored(
        array.shape,
        array.dtype,
        axes,
        partial(_read, array),
        name=place.key if place.well else str(image.get("name") or place.key),
        well=place.well,
        spacing=spacing,
        origin={axis: shift[axis] / scale[axis] * size for axis, size in spacing.items()},
        frame_interval=seconds(scale.get("t"), unit.get("t")),
        channel_names=tuple(channel.get("label", "") for channel in _ome(group).get("omero", {}).get("channels", [])),
        metadata_in=(path / group.path, path / array.path),
    )


def _composed(steps: list[dict[str, Any]], axes: tuple[str, ...]) -> tuple[dict[str, float], dict[str, float]]:
    """The scale and the shift along each axis, after all the transformations."""
    scale, shift = np.ones(len(axes)), np.zeros(len(axes))
    for step in steps:
        scale = scale * step.get("scale", 1)
        shift = shift * step.get("scale", 1) + step.get("translation", 0)
    return dict(zip(axes, scale.tolist(), strict=True)), dict(zip(axes, shift.tolist(), strict=True))


def _check(path: Path, array: Any, axes: tuple[str, ...]) -> None:
    if len(axes) != array.ndim:
        raise ValueError(f"it names {len(axes)} axes, but has {array.ndim}")
    check_at_once(path, array.chunks, array.dtype.itemsize)


def _read(array: Any, region: Region) -> NDArray[Any]:
    return np.asarray(array[region])
