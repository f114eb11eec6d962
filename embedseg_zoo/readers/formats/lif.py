"""Leica LIF. Its pixels are never compressed, so they are mapped where the library says they lie."""

import math
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from types import ModuleType
from typing import Any

from numpy.typing import NDArray

from embedseg_zoo.errors import InputError, optional
from embedseg_zoo.readers.arrays.access import Mapped
from embedseg_zoo.readers.arrays.limits import check_claim
from embedseg_zoo.readers.arrays.stored import Entry, Region, Stored, attempt
from embedseg_zoo.readers.metadata.units import microns, seconds

_AXES = {
    "T": "t", "Z": "z", "Y": "y", "X": "x", "C": "c", "S": "c", "λ": "c", "Λ": "c",
    "M": "tile", "A": "view", "N": "xt slices", "Q": "t slices", "L": "loop", "?": "unknown",
}  # fmt: skip
_DESCRIPTION = "Data/Image/ImageDescription"
_AXIS_OF_ID = {"3": "z", "2": "y", "1": "x", "4": "t"}
_BLUE_TAG = "3"


def open_lif(path: Path) -> list[Entry]:
    """Each image of the project, in the order in which LAS X shows them."""
    library = optional("liffile", "microscopes", f"Reading {path}")
    with library.LifFile(path) as file:
        return [attempt(path, image.path, partial(_describe, path, image)) for image in _images(library, file)]


def _images(library: ModuleType, file: Any) -> Iterator[Any]:
    """The library lists only the last of the images that share a name, so the others are added."""
    listed = {image.xml_element: image for image in file.images}
    for element in file.xml_element.iter("Element"):
        if element in listed:
            yield listed[element]
        elif element.find(_DESCRIPTION) is not None:
            yield library.LifImage(file, element, element.get("Name", ""))


def _describe(path: Path, image: Any) -> Stored:
    if image.is_flim:
        raise InputError(f"{path}: holds raw FLIM photons, which cannot be decoded. Export their intensity image.")
    shape = tuple(image.sizes.values())
    check_claim(path, shape, path.stat().st_size)
    dimensions = {
        _AXIS_OF_ID[dimension.get("DimID")]: dimension.attrib
        for dimension in image.xml_element.iterfind(f"{_DESCRIPTION}/Dimensions/DimensionDescription")
        if dimension.get("DimID") in _AXIS_OF_ID
    }
    steps = {axis: _step(dimensions.get(axis, {})) for axis in _AXIS_OF_ID.values()}
    colour = "S" in image.sizes
    mapped = _mapped(path, image, int(dimensions["y"]["BytesInc"]) if colour else None)
    return Stored(
        shape,
        image.dtype,
        tuple(_AXES[label[0]] for label in image.sizes),  # the library numbers an axis that comes twice
        partial(_read_reversed_samples, mapped) if colour and _starts_with_blue(image) else mapped,
        name=image.path,
        spacing=microns(steps),
        frame_interval=seconds(*steps["t"]),
        channel_names=() if colour else _channel_names(image),
        colour=colour,
    )


def _step(dimension: dict[str, str]) -> tuple[float | None, str | None]:
    """The distance between elements, and its unit. `Length` runs from the first one's centre to the last one's."""
    gaps = int(dimension.get("NumberOfElements", 1)) - 1
    return float(dimension["Length"]) / gaps if gaps > 0 else None, dimension.get("Unit")


def _mapped(path: Path, image: Any, colour_row_bytes: int | None) -> Mapped:
    sizes, block = dict(image.sizes), image.memory_block
    if colour_row_bytes is not None:  # rows of colour pixels may be padded
        sizes["X"] = colour_row_bytes // (sizes["S"] * image.dtype.itemsize)
    if block.offset < 0 or block.size < math.prod(sizes.values()) * image.dtype.itemsize:
        raise InputError(f"{path}: holds only part of this image's pixels. Was its acquisition stopped early?")
    return Mapped(path, block.offset, tuple(sizes.values()), image.dtype)


def _channels(image: Any) -> list[Any]:
    found = image.xml_element.iterfind(f"{_DESCRIPTION}/Channels/ChannelDescription")
    return sorted(found, key=lambda channel: int(channel.get("BytesInc")))


def _starts_with_blue(image: Any) -> bool:
    return bool(_channels(image)[0].get("ChannelTag") == _BLUE_TAG)


def _channel_names(image: Any) -> tuple[str, ...]:
    """The dyes, where LAS X stored them, or else the colours in which it shows the channels."""
    names = []
    for channel in _channels(image):
        properties = {each.findtext("Key"): each.findtext("Value") for each in channel.iterfind("ChannelProperty")}
        names.append((properties.get("DyeName") or channel.get("LUTName", "")).removeprefix("Leica/"))
    return tuple(names)


def _read_reversed_samples(mapped: Mapped, region: Region) -> NDArray[Any]:
    *pixels, samples = region
    return mapped((*pixels, slice(None)))[..., ::-1][..., samples]
