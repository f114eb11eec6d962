"""Read files of slices, frames or channels as one image."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from embedseg_zoo.errors import InputError
from embedseg_zoo.readers.arrays.access import read_by_parts
from embedseg_zoo.readers.arrays.stored import Region, axis_names
from embedseg_zoo.readers.finding.listing import counting_keys
from embedseg_zoo.readers.metadata.axes import axis_letters
from embedseg_zoo.readers.series.opening import Series, choose_series, list_series

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class _Member:
    """One file of a stack. It pickles, as the stack's `read` must."""

    path: Path
    axes: str | None
    series: Series | None  # None for a plane, which is quick to open again, and whose series may hold its pixels

    @classmethod
    def opened(cls, path: Path, axes: str | None) -> tuple["_Member", xr.DataArray]:
        """With its image, which is not read yet."""
        series = _only_series(path)
        image = series.image(axes, lazy=True)
        is_plane = image.ndim - ("c" in image.dims) == len("yx")
        return cls(path.absolute(), axes, None if is_plane else series), image

    def image(self) -> xr.DataArray:
        return (self.series or _only_series(self.path)).image(self.axes, lazy=True)


def stack_series(folder: Path, files: Sequence[Path], axis: str, axes: str | None = None) -> Series:
    """The `files` of `folder`, in natural order, as one image along `axis`. `axes` names those of each file."""
    ordered = [path for _, path in sorted(zip(counting_keys([path.name for path in files]), files, strict=True))]
    member, first = _Member.opened(ordered[0], axes)
    if axis in first.dims:
        raise InputError(f"{ordered[0]}: has the axis {axis.upper()} already, so --stack {axis} cannot add it.")
    members = [member]
    for path in ordered[1:]:
        member, part = _Member.opened(path, axes)
        members.append(member)
        if _form(part) != _form(first):
            raise InputError(
                f"{path}: is {_form(part)}, but {ordered[0].name} is {_form(first)}. "
                "The files of a stack must be alike; move the others out of the folder."
            )
    _warn_of_odd_names(folder, ordered)
    stored = replace(
        _only_series(ordered[0]).stored,
        shape=(len(ordered), *first.shape),
        axes=(axis, *axis_names(first.dims)),
        read=partial(_read, members, first.dtype),
        name="",
        files=frozenset(ordered),
    )
    return Series(folder, 0, 1, stored)


def channel_series(path: Path, files: Sequence[Path], names: Sequence[str], axes: str | None = None) -> Series:
    """The `files`, in their order, as the channels of one image that goes by `path`. Their types may differ."""
    members, parts = zip(*(_Member.opened(file, axes) for file in files), strict=True)
    sizes = [{axis: size for axis, size in part.sizes.items() if axis != "c"} for part in parts]
    for file, part, size in zip(files, parts, sizes, strict=True):
        if "c" in part.dims and not part.attrs["colour"]:
            raise InputError(f"{file}: has several channels already, so --stack c cannot add them.")
        if list(size.items()) != list(sizes[0].items()):
            raise InputError(f"{file}: is {_form(part)}, but {files[0].name}, its other channel, is {_form(parts[0])}.")
    dtype = np.result_type(*(part.dtype for part in parts))
    stored = replace(
        _only_series(files[0]).stored,
        shape=(len(files), *sizes[0].values()),
        dtype=dtype,
        axes=("c", *axis_names(sizes[0])),
        read=partial(_read_channels, members, dtype),
        name="",
        channel_names=tuple(names),
        colour=False,
        files=frozenset(files),
    )
    return Series(path, 0, 1, stored)


def _only_series(path: Path) -> Series:
    return choose_series(list_series(path), None)


def _form(image: xr.DataArray) -> str:
    return f"{axis_letters(image)} {image.shape} of {image.dtype.name}"


def _warn_of_odd_names(folder: Path, ordered: list[Path]) -> None:
    """One number should count through the names. Otherwise channels may be mixed in, or a file missing."""
    split = counting_keys([path.name for path in ordered])
    varying = [parts for parts in zip(*split, strict=False) if len(set(parts)) > 1]
    if not varying:
        return
    numbers = [part for part in varying[0] if isinstance(part, Decimal)]
    if len(varying) > 1 or not numbers:
        log.warning(
            "%s: the names differ in more than one number, so check that they are all one channel and position. "
            "They are stacked in the order %s, ...",
            folder,
            ", ".join(path.name for path in ordered[:3]),
        )
    elif len({after - before for before, after in pairwise(numbers)}) > 1:
        log.warning("%s: the files' numbers have a gap, which the stack leaves out. Is a file missing?", folder)


def _read(members: Sequence[_Member], dtype: np.dtype[Any], region: Region) -> NDArray[Any]:
    return read_by_parts(region, 1, dtype, lambda index, within: members[index[0]].image().variable[within].values)


def _read_channels(members: Sequence[_Member], dtype: np.dtype[Any], region: Region) -> NDArray[Any]:
    def read_channel(index: tuple[int, ...], within: Region) -> NDArray[Any]:
        part = members[index[0]].image().variable
        piece = part.isel(dict(zip((axis for axis in part.dims if axis != "c"), within, strict=True))).compute()
        if "c" in piece.dims:
            # A channel that was saved as a picture is grey or in a false colour, whose brightest part has its values.
            colours = len("rgb") if piece.sizes["c"] >= len("rgb") else 1
            piece = piece.isel(c=slice(colours)).max("c")
        return np.asarray(piece.values)

    return read_by_parts(region, 1, dtype, read_channel)
