"""Nikon ND2, read a frame at a time."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from embedseg_zoo.errors import optional
from embedseg_zoo.readers.arrays.access import read_by_parts
from embedseg_zoo.readers.arrays.header_cache import parsed
from embedseg_zoo.readers.arrays.limits import check_at_once, check_claim
from embedseg_zoo.readers.arrays.stored import Region, Stored
from embedseg_zoo.readers.metadata.units import microns, seconds

_AXES = {"T": "t", "Z": "z", "C": "c", "S": "c", "Y": "y", "X": "x", "P": "position", "U": "custom loop"}
_WITHIN_A_FRAME = ("C", "Y", "X", "S")


def open_nd2(path: Path) -> list[Stored]:
    """The one array in the file, whose stage positions are an axis."""
    with _nd2_file(path, anew=True) as file:
        shape, dtype = tuple(file.sizes.values()), np.dtype(file.dtype)
        loop_count = sum(letter not in _WITHIN_A_FRAME for letter in file.sizes)
        check_claim(path, shape, path.stat().st_size)
        check_at_once(path, shape[loop_count:], dtype.itemsize)
        loops = {loop.type: loop.parameters for loop in file.experiment}
        channels = [] if file.is_legacy else file.metadata.channels or []
        stored = Stored(
            shape,
            dtype,
            tuple(_AXES.get(letter, letter.lower()) for letter in file.sizes),
            partial(_read, path, shape, loop_count),
            spacing=_spacing(file, channels),
            frame_interval=_frame_interval(loops),
            channel_names=tuple(channel.channel.name for channel in channels),
            position_names=tuple(point.name or "" for point in getattr(loops.get("XYPosLoop"), "points", ())),
            colour=file.is_rgb,
        )
    return [stored]


@contextmanager
def _nd2_file(path: Path, *, anew: bool = False) -> Iterator[Any]:
    """The open file. Between uses it is closed, but stays parsed."""
    library = optional("nd2", "microscopes", f"Reading {path}")
    with parsed(path, library.ND2File, anew=anew) as file, file:
        yield file


def _spacing(file: Any, channels: list[Any]) -> dict[str, float]:
    """The library reports 1 µm along an axis that was never calibrated."""
    calibrated = channels[0].volume.axesCalibrated if channels else (file.is_legacy,) * 3
    known = [axis for axis, is_calibrated in zip("xyz", calibrated, strict=True) if is_calibrated]
    size = file.voxel_size()
    return microns({axis: (getattr(size, axis), "um") for axis in reversed(known)})


def _frame_interval(loops: dict[str, Any]) -> float | None:
    """The interval that was asked for or, without one, that which was reached. None if it changes between phases."""
    phases = [loops["TimeLoop"]] if "TimeLoop" in loops else getattr(loops.get("NETimeLoop"), "periods", [])
    intervals = {phase.periodMs or phase.periodDiff.avg for phase in phases}
    return seconds(intervals.pop(), "ms") if len(intervals) == 1 else None


def _read(path: Path, shape: tuple[int, ...], loop_count: int, region: Region) -> NDArray[Any]:
    with _nd2_file(path) as file:

        def frame(index: tuple[int, ...], within: Region) -> NDArray[Any]:
            number = int(np.ravel_multi_index(index, shape[:loop_count])) if index else 0
            # A copy, because the library's frame is a view of a file that is about to close.
            return np.array(file.read_frame(number).reshape(shape[loop_count:])[within])

        return read_by_parts(region, loop_count, file.dtype, frame)
