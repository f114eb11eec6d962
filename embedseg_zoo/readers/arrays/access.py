"""Ways to read a region, which the formats share."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from embedseg_zoo.readers.arrays.stored import Region, indices, region_shape


@dataclass(frozen=True)
class Mapped:
    """Reads from pixels that lie uncompressed in a file, from the byte `offset` on."""

    path: Path
    offset: int
    shape: tuple[int, ...]
    dtype: np.dtype[Any]

    def __post_init__(self) -> None:
        if self.offset + np.prod(self.shape, dtype=object) * self.dtype.itemsize > self.path.stat().st_size:
            raise ValueError("the file ends before its pixels do")

    def __call__(self, region: Region) -> NDArray[Any]:
        pixels = np.memmap(self.path, self.dtype, "r", self.offset, self.shape)
        return np.array(pixels[region], self.dtype.newbyteorder("="))


@dataclass
class DecodedOnce:
    """Reads from a file that can only be decoded whole. It pickles without its pixels."""

    decode: Callable[[], NDArray[Any]]
    pixels: NDArray[Any] | None = None

    def __call__(self, region: Region) -> NDArray[Any]:
        if self.pixels is None:
            self.pixels = self.decode()
        return self.pixels[region]

    def __getstate__(self) -> dict[str, Any]:
        return {"decode": self.decode, "pixels": None}


def read_by_parts(
    region: Region, leading: int, dtype: np.dtype[Any], read_part: Callable[[tuple[int, ...], Region], NDArray[Any]]
) -> NDArray[Any]:
    """Fill `region`, calling `read_part` with each index along its `leading` axes and the rest of the region."""
    result = np.empty(region_shape(region), dtype)
    for place in np.ndindex(result.shape[:leading]):
        index = tuple(indices(side)[step] for side, step in zip(region, place, strict=False))
        result[place] = read_part(index, region[leading:])
    return result
