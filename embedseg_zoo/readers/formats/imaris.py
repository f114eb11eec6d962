"""Imaris 5.5 and later (`.ims`): HDF5 with one volume for each resolution, time point and channel."""

import re
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from embedseg_zoo.readers.arrays.access import read_by_parts
from embedseg_zoo.readers.arrays.stored import Entry, Region, Stored, attempt
from embedseg_zoo.readers.formats.hdf5 import check_dataset, hdf5_file
from embedseg_zoo.readers.metadata.units import microns, seconds


def open_imaris(path: Path) -> list[Entry]:
    """Each image at its finest resolution. They lie in the groups DataSet, DataSet1 and so on."""
    with hdf5_file(path) as file:
        matches = filter(None, (re.fullmatch(r"DataSet(\d*)", name) for name in file))
        numbers = sorted((match[1] for match in matches), key=lambda number: int(number or 0))
        return [attempt(path, f"DataSet{number}", partial(_describe, path, file, number)) for number in numbers]


def _describe(path: Path, file: Any, number: str) -> Stored:
    level = file[f"DataSet{number}/ResolutionLevel 0"]
    info = file.get(f"DataSetInfo{number}", {})
    frames, channels = _count(level, "TimePoint"), _count(level["TimePoint 0"], "Channel")
    first = level["TimePoint 0/Channel 0"]
    data, image = first["Data"], info.get("Image")
    check_dataset(path, data)

    # The data is padded to whole chunks; the attributes hold its true size.
    sizes = {
        axis: int(_text(first, f"ImageSize{axis.upper()}") or _text(image, axis.upper()) or padded)
        for axis, padded in zip("zyx", data.shape, strict=True)
    }
    if any(not 0 < size <= padded for size, padded in zip(sizes.values(), data.shape, strict=True)):
        raise ValueError(f"its size {tuple(sizes.values())} does not fit its pixels {data.shape}")
    return Stored(
        (frames, channels, *sizes.values()),
        data.dtype,
        ("t", "c", "z", "y", "x"),
        partial(_read, path, level.name, data.dtype),
        name=_text(image, "Name"),
        spacing=_spacing(image, sizes),
        frame_interval=_frame_interval(info.get("TimeInfo"), frames),
        channel_names=tuple(_text(info.get(f"Channel {channel}"), "Name") for channel in range(channels)),
    )


def _count(group: Any, kind: str) -> int:
    return sum(name.startswith(kind) for name in group)


def _text(group: Any, key: str) -> str:
    """An attribute, which Imaris stores as an array of single characters. Empty if it is absent or a placeholder."""
    parts = np.ravel(group.attrs.get(key, []) if group is not None else [])
    raw = b"".join(part if isinstance(part, bytes) else str(part).encode() for part in parts)
    try:
        text = raw.decode()
    except UnicodeDecodeError:
        text = raw.decode("latin-1")
    return "" if text == "(name not specified)" else text.strip()


def _spacing(image: Any, sizes: dict[str, int]) -> dict[str, float]:
    """From the extents, which run from the outer edge of the first pixel to that of the last."""
    steps = {}
    for number, axis in enumerate("xyz"):
        low, high = _text(image, f"ExtMin{number}"), _text(image, f"ExtMax{number}")
        if low and high:
            steps[axis] = ((float(high) - float(low)) / sizes[axis], _text(image, "Unit") or "um")
    return microns(steps)


def _frame_interval(times: Any, frames: int) -> float | None:
    try:
        first, last = (datetime.fromisoformat(_text(times, f"TimePoint{frame}")) for frame in (1, frames))
    except ValueError:
        return None
    return seconds((last - first).total_seconds() / max(frames - 1, 1), "s")


def _read(path: Path, level: str, dtype: np.dtype[Any], region: Region) -> NDArray[Any]:
    with hdf5_file(path) as file:

        def volume(index: tuple[int, ...], within: Region) -> NDArray[Any]:
            frame, channel = index
            data = file[f"{level}/TimePoint {frame}/Channel {channel}/Data"]
            check_dataset(path, data)
            return np.asarray(data[within])

        return read_by_parts(region, 2, dtype, volume)
