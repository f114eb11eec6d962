"""What every writer must know of a label image before it gets the pixels."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from embedseg_zoo.objects.instances import Box

# A label image in pieces, each with its place, in any order.
Parts = Iterable[tuple[Box, NDArray[Any]]]


@dataclass(frozen=True)
class Layout:
    """The form of a label image whose ids run from 1 to `count`."""

    axes: str  # a subsequence of tzyx
    shape: tuple[int, ...]
    count: int
    spacing: dict[str, float]  # µm, where known
    origin: dict[str, float]  # µm, where known
    frame_interval: float | None = None  # seconds
    plane: str = "yx"  # what y and x are in the specimen: "zx" for an XZ scan

    @property
    def dtype(self) -> np.dtype[Any]:
        """The smaller of the two types that ImageJ reads and that hold every id."""
        return np.dtype("<u2" if self.count <= np.iinfo(np.uint16).max else "<u4")

    @property
    def specimen_axes(self) -> str:
        """`axes`, by the names that they have in the specimen."""
        return self.axes.removesuffix("yx") + self.plane
