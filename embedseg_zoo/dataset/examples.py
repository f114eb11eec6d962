"""The planes or volumes that a model learns from."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from embedseg_zoo.objects.instances import UNLABELLED, LabelStack, renumber
from embedseg_zoo.readers.metadata.axes import frames, pixels


@dataclass(frozen=True)
class Example:
    """One plane or volume (C, *spatial) with its objects (L, *spatial)."""

    name: str
    image: NDArray[Any]
    layers: LabelStack
    folder: int = 0  # which of several data folders it is from

    @property
    def pixel_count(self) -> int:
        return int(self.image[0].size)

    @property
    def object_count(self) -> int:
        return max(int(self.layers.max()), 0)


def split_into_examples(name: str, image: xr.DataArray, layers: LabelStack, ndim: int) -> Iterator[Example]:
    """One example for each time point and, in 2D, each slice. Those with no labelled pixel are left out."""
    for index, frame in frames(image, ndim):
        frame_layers = np.moveaxis(layers, 0, len(index))[index]
        if (frame_layers[0] == UNLABELLED).all():
            continue
        if index:
            yield Example(f"{name} {list(index)}", pixels(frame), renumber(frame_layers))
        else:
            yield Example(name, pixels(frame), layers)


def resampled(example: Example, zoom: NDArray[np.float64]) -> Example:
    """Resized along each axis. The image is resampled as in a prediction, and labels take the nearest."""
    if (zoom == 1).all():
        return example
    import torch  # only now, so that `inspect` starts without it

    from embedseg_zoo.network.resizing import resample

    image, layers = torch.from_numpy(example.image.astype(np.float32)), example.layers
    for axis, factor in enumerate(zoom.tolist(), start=1):
        length = math.ceil(layers.shape[axis] * factor)
        image = resample(image, axis, length, 1 / factor)
        layers = layers.take(((np.arange(length) + 0.5) / factor).astype(int), axis, mode="clip")
    return replace(example, image=image.numpy(), layers=renumber(layers))
