"""What every file format is opened into, and the limits on its size."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from embedseg_zoo.errors import InputError

MAX_SIDE = 500_000
MAX_VALUES = 2**42
MAX_BYTES_AT_ONCE = 2**32
MAX_COMPRESSION = 100_000

_MICRONS = {
    "um": 1, "µm": 1, "μm": 1, "\\u00b5m": 1, "micron": 1, "micrometer": 1, "micrometre": 1,
    "nm": 1e-3, "nanometer": 1e-3, "å": 1e-4, "angstrom": 1e-4,
    "mm": 1e3, "millimeter": 1e3, "cm": 1e4, "centimeter": 1e4, "m": 1e6, "meter": 1e6,
}  # fmt: skip


@dataclass
class Stored:
    """An array as its file has it, not yet read."""

    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    axes: str  # of t, z, c, y, x; ? where the file does not say
    read: Callable[[tuple[Any, ...]], NDArray[Any]]  # takes an int or a slice for each axis
    spacing: dict[str, float] = field(default_factory=dict)  # µm
    colour: bool = False  # saved as RGB, RGBA or grey with alpha
    origin: dict[str, float] = field(default_factory=dict)  # µm
    channel_names: tuple[str, ...] = ()  # one for each channel, or none


def in_memory(array: NDArray[Any], axes: str, **more: Any) -> Stored:
    return Stored(array.shape, array.dtype, axes, array.__getitem__, **more)


def axis_letters(names: Sequence[str]) -> str:
    """Our letters for a library's axis names. S, the samples of a colour pixel, counts as channel."""
    letters = [{"s": "c", "channel": "c", "time": "t"}.get(name.lower(), name.lower()) for name in names]
    return "".join(letter if letter in set("tzcyx") else "?" for letter in letters)


def microns(sizes: dict[str, tuple[Any, Any]]) -> dict[str, float]:
    """Each axis's (value, unit) in µm, without those that are no usable length."""
    found = {}
    for axis, (value, unit) in sizes.items():
        factor = _MICRONS.get(str(unit).strip().lower().removesuffix("s"))
        if axis in "zyx" and factor and value is not None and 0 < abs(float(value)) < math.inf:
            found[axis] = abs(float(value)) * factor
    return found


def check_claim(source: object, shape: Sequence[int], stored_bytes: int | None = None) -> None:
    """Refuse a header's shape that is beyond the limits, or beyond what the file could hold."""
    values = math.prod(shape)
    if max(shape, default=0) > MAX_SIDE or values > MAX_VALUES:
        raise InputError(
            f"{source}: claims the shape {tuple(shape)}. The limit is {MAX_SIDE:,} pixels along an axis "
            f"and {MAX_VALUES:,} in all."
        )
    if stored_bytes is not None and values > MAX_COMPRESSION * max(stored_bytes, 1000):
        raise InputError(
            f"{source}: claims the shape {tuple(shape)}, beyond the limit for its {stored_bytes:,} bytes. "
            "It is probably damaged."
        )


def check_at_once(source: object, shape: Sequence[int], itemsize: int) -> None:
    """Refuse to decode a piece that would not fit in memory."""
    if math.prod(shape) * itemsize > MAX_BYTES_AT_ONCE:
        raise InputError(
            f"{source}: {tuple(shape)} pixels would be read at once, over the limit of "
            f"{MAX_BYTES_AT_ONCE >> 30} GiB. Cut it up; for prediction, save it as tiled TIFF or OME-Zarr."
        )
