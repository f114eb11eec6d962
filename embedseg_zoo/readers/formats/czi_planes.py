"""Go straight to a plane that a CZI stores in one piece.

pylibCZIrw searches the whole directory at each read, so its time grows with the square of the frames or scenes.
It still reads everything else: mosaics, pyramids and JPEG XR.
"""

import math
import struct
from collections import Counter
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np
from numpy.typing import NDArray

# The layouts of Zeiss's specification, with only the fields that are needed.
_FILE_HEADER = struct.Struct("<84x q")  # the directory's position
_DIRECTORY_HEADER = struct.Struct("<32x i 124x")  # the number of entries
_ENTRY = struct.Struct("<2x i q 4x i 6x i")  # pixel type, position, compression, the number of dimensions
_DIMENSION = struct.Struct("<c 3x i i 4x i")  # name, start, size, stored size
_BLOCK_HEADER = struct.Struct("<14s 18x i 4x q")  # the signature, and the bytes of metadata and of pixels
_BLOCK_SIGNATURE = b"ZISRAWSUBBLOCK"
_LEAST_BLOCK_HEADER = 288  # bytes, with the copy of its entry
_PIXEL_TYPES = {0: ("u1", 1), 1: ("<u2", 1), 2: ("<f4", 1), 3: ("u1", 3), 4: ("<u2", 3)}  # dtype and samples
_UNCOMPRESSED, _ZSTD, _ZSTD_WITH_HEADER = 0, 5, 6
_BYTES_APART = b"\x03\x01\x01"  # a header which says that all low bytes come first, and then all high ones

PlaneKey = frozenset[tuple[str, int]]


class Plane(NamedTuple):
    """A sub-block. `left` and `top` are its place on the stage, and `position` that in the file."""

    left: int
    top: int
    shape: tuple[int, int, int]
    dtype: str
    compression: int
    position: int
    header_size: int

    def pixels(self, path: Path) -> NDArray[Any]:
        """(Y, X, samples), with blue first."""
        import imagecodecs

        unpacked_size = math.prod(self.shape) * np.dtype(self.dtype).itemsize
        with path.open("rb") as file:
            file.seek(self.position)
            signature, metadata_size, size = _next(file, _BLOCK_HEADER)
            if signature != _BLOCK_SIGNATURE or (self.compression == _UNCOMPRESSED and size < unpacked_size):
                raise ValueError("a plane is not where the file's directory says")
            start = self.position + self.header_size + metadata_size
            if self.compression == _UNCOMPRESSED:
                return np.memmap(file, self.dtype, "r", start, self.shape)
            file.seek(start)
            data = file.read(size)
        header = data[: data[0]] if self.compression == _ZSTD_WITH_HEADER else b""
        decoded = np.frombuffer(imagecodecs.zstd_decode(data[len(header) :], out=unpacked_size), np.uint8)
        if header == _BYTES_APART:
            decoded = decoded.reshape(2, -1).T.ravel()
        return decoded.view(self.dtype).reshape(self.shape)


def plane_key(indices: Mapping[str, int]) -> PlaneKey:
    """An index that is not stated is 0."""
    return frozenset((name, index) for name, index in indices.items() if index and name not in "XYM")


def whole_planes(path: Path) -> dict[PlaneKey, Plane]:
    with path.open("rb") as file:
        entries = list(_directory(file))
    pieces = Counter(key for key, _ in entries)
    return {key: plane for key, plane in entries if plane and pieces[key] == 1}


def _directory(file: BinaryIO) -> Iterator[tuple[PlaneKey, Plane | None]]:
    """None stands for a sub-block that is left to the library."""
    file.seek(*_next(file, _FILE_HEADER))
    (count,) = _next(file, _DIRECTORY_HEADER)
    for _ in range(count):
        pixel_type, position, compression, dimension_count = _next(file, _ENTRY)
        starts, sizes, is_resized = {}, {}, False
        for _ in range(dimension_count):
            name, start, size, stored_size = _next(file, _DIMENSION)
            starts[name.decode()], sizes[name.decode()] = start, size
            is_resized |= name in b"XY" and stored_size != size
        plane = None
        if pixel_type in _PIXEL_TYPES and compression in (_UNCOMPRESSED, _ZSTD, _ZSTD_WITH_HEADER) and not is_resized:
            dtype, samples = _PIXEL_TYPES[pixel_type]
            shape = (sizes["Y"], sizes["X"], samples)
            header_size = max(_BLOCK_HEADER.size + _ENTRY.size + dimension_count * _DIMENSION.size, _LEAST_BLOCK_HEADER)
            plane = Plane(starts["X"], starts["Y"], shape, dtype, compression, position, header_size)
        yield plane_key(starts), plane


def _next(file: BinaryIO, layout: struct.Struct) -> tuple[Any, ...]:
    return layout.unpack(file.read(layout.size))
