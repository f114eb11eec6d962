"""Zeiss CZI, read a rectangle at a time. The library joins the tiles of a mosaic into their scene."""

import importlib.util
import math
import platform
import re
import sys
from collections import defaultdict
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree import ElementTree

import numpy as np
from numpy.typing import NDArray

from embedseg_zoo.errors import InputError, optional
from embedseg_zoo.readers.arrays.access import read_by_parts
from embedseg_zoo.readers.arrays.header_cache import parsed
from embedseg_zoo.readers.arrays.limits import check_at_once, check_claim, check_series_count
from embedseg_zoo.readers.arrays.stored import Entry, Region, Stored, attempt, indices, region_shape
from embedseg_zoo.readers.formats.czi_planes import Plane, PlaneKey, plane_key, whole_planes
from embedseg_zoo.readers.metadata.units import microns, seconds

# The file is made of sub-blocks, each a rectangle of one plane, with an index along some of these dimensions.
_SERIES_DIMENSIONS = {"S": "scene", "B": "block", "V": "view", "R": "rotation", "I": "illumination"}
_PLANE_DIMENSIONS = {"H": "phase", "T": "t", "Z": "z", "C": "c"}
_DTYPES = {"Gray8": "u1", "Gray16": "u2", "Gray32Float": "f4", "Bgr24": "u1", "Bgr48": "u2", "Bgr96Float": "f4"}
_BGR = 3
_PIXELS_PER_BAND = 2**25
# pylibCZIrw has no wheel for these. Keep in step with its markers in pyproject.toml.
_FIRST_PYTHON_WITHOUT_WHEEL = (3, 14)
_MACHINES_WITHOUT_WHEEL = (("win32", "ARM64"), ("darwin", "x86_64"))


class _Calibration(NamedTuple):
    """What the metadata says of all series."""

    spacing: dict[str, float]
    frame_interval: float | None
    channel_names: dict[int, str]


class _File(NamedTuple):
    library: Any  # pylibCZIrw's reader
    planes: dict[PlaneKey, Plane]


class _SubBlock(NamedTuple):
    indices: dict[str, int]
    left: int
    top: int
    right: int
    bottom: int
    pixel_type: str


@dataclass(frozen=True)
class _Reader:
    """Reads regions of one series. `along` lists the file's indices along each of `_PLANE_DIMENSIONS`."""

    path: Path
    series: dict[str, int]
    along: dict[str, list[int]]
    left: int
    top: int
    size: tuple[int, int]
    dtype: np.dtype[Any]

    def __call__(self, region: Region) -> NDArray[Any]:
        with parsed(self.path, _czi_file) as file:
            return read_by_parts(region, len(self.along), self.dtype, partial(self._rectangle, file))

    def _rectangle(self, file: _File, index: tuple[int, ...], within: Region) -> NDArray[Any]:
        rows, columns, samples = within
        plane = {name: values[place] for (name, values), place in zip(self.along.items(), index, strict=True)}
        result = np.empty(region_shape(within), self.dtype)
        if not result.size:
            return result
        whole = file.planes.get(plane_key(self.series | plane))
        if whole and (whole.left, whole.top, whole.shape[:2]) == (self.left, self.top, self.size):
            result[...] = whole.pixels(self.path)[..., ::-1][within]
            return result
        # In bands, so that a thinned-out view of a whole slide never has the slide in memory.
        width = columns.stop - columns.start
        rows_per_band = math.ceil(_PIXELS_PER_BAND / (width * rows.step))
        for first in range(0, len(result), rows_per_band):
            band = indices(rows)[first : first + rows_per_band]
            rectangle = (self.left + columns.start, self.top + band[0], width, band[-1] - band[0] + 1)
            pixels = file.library.read(rectangle, plane=self.series | plane, scene=self.series.get("S"))
            red_first = pixels[:: rows.step, :: columns.step, ::-1]
            result[first : first + len(band)] = red_first[..., samples]
        return result


def open_czi(path: Path) -> list[Entry]:
    """One image for each scene, block, view, rotation and illumination that was recorded."""
    with parsed(path, _czi_file, anew=True) as file:
        groups = _sub_blocks_by_series(file.library)
        metadata = ElementTree.fromstring(file.library.raw_metadata or "<none/>")
    check_series_count(path, len(groups))
    every = [dict(key) for key in groups]
    varying = [name for name in _SERIES_DIMENSIONS if len({series.get(name) for series in every}) > 1]
    scenes = {scene.get("Index"): scene for scene in metadata.iterfind(".//Dimensions/S/Scenes/Scene")}
    calibration = _calibration(metadata)
    entries = []
    for series, blocks in zip(every, groups.values(), strict=True):
        scene = scenes.get(str(series.get("S")), ElementTree.Element("Scene"))
        name = _name(series, varying, scene)
        entries.append(attempt(path, name, partial(_describe, path, series, blocks, calibration, name, _well(scene))))
    return entries


def _czi_file(path: Path) -> _File:
    """The library cannot close a file and keep its directory, so the file is open until its reader is dropped."""
    machine = (sys.platform, platform.machine())
    no_wheel = sys.version_info >= _FIRST_PYTHON_WITHOUT_WHEEL or machine in _MACHINES_WITHOUT_WHEEL
    if no_wheel and importlib.util.find_spec("pylibCZIrw") is None:
        raise InputError(
            f"{path}: reading CZI needs the package pylibCZIrw, which is built only for Python up to 3.13, and not for "
            "Intel Macs or Windows on ARM. Use such a Python, or export the image as OME-TIFF from ZEN or Fiji."
        )
    library = optional("pylibCZIrw.czi", "microscopes", f"Reading {path}").CziReader(str(path))
    return _File(library, whole_planes(path))


def _sub_blocks_by_series(file: Any) -> dict[tuple[tuple[str, int], ...], list[_SubBlock]]:
    """Those of full resolution. The library's own bounds assume that every combination of indices exists."""
    groups = defaultdict(list)

    def note(_: int, block: Any) -> bool:
        index, box = block.coordinate.to_dict(), block.logicalRect
        series = tuple((name, index[name]) for name in _SERIES_DIMENSIONS if name in index)
        groups[series].append(_SubBlock(index, box.x, box.y, box.x + box.w, box.y + box.h, block.pixelType.name))
        return True

    file.enumerate_subblocks_subset(note, only_layer0=True)
    return dict(sorted(groups.items()))


def _calibration(metadata: ElementTree.Element) -> _Calibration:
    distances = {each.get("Id"): each.findtext("Value") for each in metadata.iterfind(".//Scaling//Distance")}
    channels = metadata.iterfind(".//Image/Dimensions/Channels/Channel")
    return _Calibration(
        microns({axis: (distances.get(axis.upper()), "m") for axis in "zyx"}),
        seconds(metadata.findtext(".//Dimensions/T/Positions/Interval/Increment"), "s"),
        {index: channel.get("Name", "") for index, channel in enumerate(channels)},
    )


def _name(series: dict[str, int], varying: list[str], scene: ElementTree.Element) -> str:
    parts = {name: f"{_SERIES_DIMENSIONS[name]} {series.get(name, 0)}" for name in varying}
    if scene.get("Name"):
        parts["S"] = scene.attrib["Name"]
    return ", ".join(parts[name] for name in _SERIES_DIMENSIONS if name in parts)


def _well(scene: ElementTree.Element) -> str:
    shape = scene.find("Shape")
    name = "" if shape is None else shape.get("Name", "")
    return name if re.fullmatch(r"[A-Z]{1,2}\d+", name) else ""


def _describe(
    path: Path, series: dict[str, int], blocks: list[_SubBlock], calibration: _Calibration, name: str, well: str
) -> Stored:
    along = {key: sorted({block.indices.get(key, 0) for block in blocks}) for key in _PLANE_DIMENSIONS}
    left, top = min(block.left for block in blocks), min(block.top for block in blocks)
    width, height = max(block.right for block in blocks) - left, max(block.bottom for block in blocks) - top
    pixel_types = {block.pixel_type for block in blocks}
    if not pixel_types <= set(_DTYPES):
        raise InputError(f"{path}: has pixels of the type {', '.join(sorted(pixel_types))}. Export it as OME-TIFF.")
    dtype = np.result_type(*(_DTYPES[pixel_type] for pixel_type in pixel_types))
    colour = any(pixel_type.startswith("Bgr") for pixel_type in pixel_types)
    shape = (*map(len, along.values()), height, width, _BGR if colour else 1)
    check_claim(path, shape, path.stat().st_size)
    for block in blocks:
        check_at_once(path, (block.bottom - block.top, block.right - block.left, shape[-1]), dtype.itemsize)

    names = calibration.channel_names
    return Stored(
        shape,
        dtype,
        (*_PLANE_DIMENSIONS.values(), "y", "x", "c"),
        _Reader(path, series, along, left, top, (height, width), dtype),
        name=name,
        well=well,
        spacing=calibration.spacing,
        frame_interval=calibration.frame_interval,
        channel_names=tuple(names[index] for index in along["C"] if index in names),
        colour=colour,
    )
