"""The planes or volumes that a model learns from."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from embedseg_zoo.objects.instances import UNLABELLED, Layers, renumber
from embedseg_zoo.readers.axes import frames, pixels


@dataclass(frozen=True)
class Example:
    """One plane or volume (C, *spatial) with its objects (L, *spatial)."""

    name: str
    image: NDArray[Any]
    layers: Layers
    folder: int = 0  # which of several data folders it is from

    @property
    def pixel_count(self) -> int:
        return int(self.image[0].size)

    @property
    def object_count(self) -> int:
        return max(int(self.layers.max()), 0)


def split_into_examples(name: str, image: xr.DataArray, layers: Layers, ndim: int) -> Iterator[Example]:
    """One example for each time point and, in 2D, each slice. Those with no labelled pixel are left out."""
    for index, frame in frames(image, ndim):
        frame_layers = np.moveaxis(layers, 0, len(index))[index]
        if (frame_layers[0] == UNLABELLED).all():
            continue
        if index:
            yield Example(f"{name} {list(index)}", pixels(frame), renumber(frame_layers))
        else:
            yield Example(name, pixels(frame), layers)
