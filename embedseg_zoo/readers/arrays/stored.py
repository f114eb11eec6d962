"""What every file format is opened into."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from embedseg_zoo.errors import InputError, reading

# One slice for each axis, with its start, stop and positive step filled in.
Region = tuple[slice, ...]

UNNAMED = "?"
UPRIGHT = 1  # the EXIF orientation of an image that is shown as it is stored
IMAGE_AXES = ("t", "z", "c", "y", "x")
# Each index along one of these is an image of its own.
SERIES_AXES = ("position", "tile", "view", "illumination", "block", "volume")

_SYNONYMS = {
    "t": ("time", "timepoint", "frame"),
    "z": ("depth", "slice", "plane"),
    "c": ("s", "ch", "channel", "sample", "rgb", "band", "wavelength", "lambda", "λ"),
    "y": ("height",),
    "x": ("width",),
    "position": ("p", "pos", "scene", "series", "field", "fov", "site", "well"),
    "tile": ("m", "mosaic"),
    "view": ("v", "angle", "rotation"),
    UNNAMED: ("", "none", "q", "i"),
}
_OUR_NAME = {synonym: name for name, synonyms in _SYNONYMS.items() for synonym in (name, *synonyms)}


@dataclass(frozen=True)
class Stored:
    """An array as its file has it, not yet read.

    Each of `axes` is one of `IMAGE_AXES` or `SERIES_AXES`, or `UNNAMED`, or else the file's own word
    for an axis that we cannot segment along. `read` must pickle, so that a Dask worker can call it.
    """

    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    axes: tuple[str, ...]
    read: Callable[[Region], NDArray[Any]]
    name: str = ""
    well: str = ""  # of a plate, such as "B7"
    spacing: dict[str, float] = field(default_factory=dict)  # µm
    origin: dict[str, float] = field(default_factory=dict)  # µm
    frame_interval: float | None = None  # seconds
    channel_names: tuple[str, ...] = ()
    position_names: tuple[str, ...] = ()
    colour: bool = False  # saved as RGB, RGBA or grey with alpha
    lossy: bool = False  # compressed so that a colour leaks into the others
    files: frozenset[Path] = frozenset()  # those that hold the pixels, where that is not just the one opened
    metadata_in: tuple[Path, ...] = ()  # the folders within a Zarr that describe this image
    orientation: int = UPRIGHT  # how viewers are asked to turn it, by EXIF's code; we never do


@dataclass(frozen=True)
class Unreadable:
    """An image that cannot be read. It keeps its place among the others of its file."""

    name: str
    fault: str


Entry = Stored | Unreadable


def attempt(path: Path, name: str, describe: Callable[[], Stored]) -> Entry:
    """What `describe` returns or, if it fails, the reason."""
    try:
        with reading(path):
            return describe()
    except InputError as error:
        return Unreadable(name, str(error))


def axis_names(names: Iterable[object]) -> tuple[str, ...]:
    """Our names for those that a file or a library gives. One that we do not know stays as it is."""
    return tuple(map(_axis_name, names))


def _axis_name(name: object) -> str:
    word = str(name).strip().lower()
    if word.startswith((UNNAMED, "dim_", "phony_dim_")):  # placeholders of ours, xarray's and netCDF's
        return UNNAMED
    return _OUR_NAME.get(word) or _OUR_NAME.get(word.removesuffix("s"), word)


def unnamed_axes(count: int) -> tuple[str, ...]:
    """The axes of an array whose file says nothing about them."""
    return (UNNAMED,) * count


def whole(shape: Iterable[int]) -> Region:
    """The region that covers an array."""
    return tuple(slice(0, length, 1) for length in shape)


def indices(side: slice) -> range:
    """The indices that one side of a region covers."""
    return range(side.start, side.stop, side.step)


def region_shape(region: Region) -> tuple[int, ...]:
    """The shape of what reading `region` gives."""
    return tuple(len(indices(side)) for side in region)
