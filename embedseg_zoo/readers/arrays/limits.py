"""Limits on what a file may claim, checked before anything is allocated."""

import math
from collections.abc import Sequence

from embedseg_zoo.errors import InputError

MAX_SIDE = 500_000
MAX_VALUES = 2**42
MAX_BYTES_AT_ONCE = 2**32
MAX_SERIES = 100_000  # a plate of 1,536 wells with 64 fields each
MAX_VALUES_PER_BYTE = 100_000  # beyond what an empty mask compresses to
_SMALLEST_FILE = 1000  # bytes; a file that is nearly all header says nothing about its compression


def check_claim(source: object, shape: Sequence[int], stored_bytes: int | None = None) -> None:
    """Refuse a header's shape that is beyond the limits, or beyond what the file could hold."""
    values = math.prod(shape)
    if max(shape, default=0) > MAX_SIDE or values > MAX_VALUES:
        raise InputError(
            f"{source}: claims the shape {tuple(shape)}. The limit is {MAX_SIDE:,} pixels along an axis "
            f"and {MAX_VALUES:,} in all."
        )
    if stored_bytes is not None and values > MAX_VALUES_PER_BYTE * max(stored_bytes, _SMALLEST_FILE):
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


def check_series_count(source: object, count: int) -> None:
    """Refuse a file that claims more images than a microscope makes."""
    if count > MAX_SERIES:
        raise InputError(f"{source}: claims {count:,} images. The limit is {MAX_SERIES:,} in one file.")
