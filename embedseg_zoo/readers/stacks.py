"""Read files of slices, frames or channels as one image."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from decimal import Decimal
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from embedseg_zoo.errors import InputError
from embedseg_zoo.readers.access import read_by_parts
from embedseg_zoo.readers.axes import axis_letters
from embedseg_zoo.readers.listing import counting_keys
from embedseg_zoo.readers.series import Series, choose_series, list_series
from embedseg_zoo.readers.stored import Region, axis_names

log = logging.getLogger(__name__)


def stack_series(folder: Path, files: Sequence[Path], axis: str, axes: str | None = None) -> Series:
    """The `files` of `folder`, in natural order, as one image along `axis`. `axes` names those of each file."""
    ordered = [path for _, path in sorted(zip(counting_keys([path.name for path in files]), files, strict=True))]
    first = _part(ordered[0], axes)
    if axis in first.dims:
        raise InputError(f"{ordered[0]}: has the axis {axis.upper()} already, so --stack {axis} cannot add it.")
    for path in ordered[1:]:
        if _form(part := _part(path, axes)) != _form(first):
            raise InputError(
                f"{path}: is {_form(part)}, but {ordered[0].name} is {_form(first)}. "
                "The files of a stack must be alike; move the others out of the folder."
            )
    _warn_of_odd_names(folder, ordered)
    stored = replace(
        choose_series(list_series(ordered[0]), None).stored,
        shape=(len(ordered), *first.shape),
        axes=(axis, *axis_names(first.dims)),
        read=partial(_read, [path.absolute() for path in ordered], axes, first.dtype),
        name="",
        files=frozenset(ordered),
    )
    return Series(folder, 0, 1, stored)


def channel_series(path: Path, files: Sequence[Path], names: Sequence[str], axes: str | None = None) -> Series:
    """The `files`, in their order, as the channels of one image that goes by `path`. Their types may differ."""
    parts = [_part(file, axes) for file in files]
    forms = [{axis: size for axis, size in part.sizes.items() if axis != "c"} for part in parts]
    for file, part, form in zip(files, parts, forms, strict=True):
        if "c" in part.dims and not part.attrs["colour"]:
            raise InputError(f"{file}: has several channels already, so --stack c cannot add them.")
        if list(form.items()) != list(forms[0].items()):
            raise InputError(f"{file}: is {_form(part)}, but {files[0].name}, its other channel, is {_form(parts[0])}.")
    dtype = np.result_type(*(part.dtype for part in parts))
    stored = replace(
        choose_series(list_series(files[0]), None).stored,
        shape=(len(files), *forms[0].values()),
        dtype=dtype,
        axes=("c", *axis_names(forms[0])),
        read=partial(_read_channels, [file.absolute() for file in files], axes, dtype),
        name="",
        channel_names=tuple(names),
        colour=False,
        files=frozenset(files),
    )
    return Series(path, 0, 1, stored)


def _read_channels(files: list[Path], axes: str | None, dtype: np.dtype[Any], region: Region) -> NDArray[Any]:
    def read_channel(index: tuple[int, ...], within: Region) -> NDArray[Any]:
        part = _part(files[index[0]], axes)
        piece = part.variable.isel(
            dict(zip((axis for axis in part.dims if axis != "c"), within, strict=True))
        ).compute()
        if "c" not in part.dims:
            return piece.values
        # A channel that was saved as a picture is grey or in a false colour, whose brightest part has its values.
        colours = len("rgb") if part.sizes["c"] >= len("rgb") else 1
        return np.asarray(piece.isel(c=slice(colours)).max("c").values)

    return read_by_parts(region, 1, dtype, read_channel)


def _part(path: Path, axes: str | None) -> xr.DataArray:
    return choose_series(list_series(path), None).image(axes, lazy=True)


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


def _read(files: list[Path], axes: str | None, dtype: np.dtype[Any], region: Region) -> NDArray[Any]:
    return read_by_parts(region, 1, dtype, lambda index, within: _part(files[index[0]], axes).variable[within].values)
