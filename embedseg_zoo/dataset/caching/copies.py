"""Read each pair once. Training needs it twice: to plan, and then to learn, and decoding a file is slow."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from embedseg_zoo.dataset.caching.scratch import ArrayOnDisk, Scratch
from embedseg_zoo.dataset.pairs import Dataset, LabelledImage, Pair, PairNames


@dataclass(frozen=True)
class _Copy:
    pixels: ArrayOnDisk
    dims: tuple[Hashable, ...]
    attrs: dict[Any, Any]
    layers: ArrayOnDisk


class _CopiedPair:
    """A `Pair` that reads another the first time, and its own plain copy from then on."""

    def __init__(self, original: Pair, scratch: Scratch) -> None:
        self._original = original
        self._scratch = scratch
        self._copies: dict[str | None, _Copy] = {}

    @property
    def names(self) -> PairNames:
        return self._original.names

    def read(self, axes: str | None) -> LabelledImage:
        if copy := self._copies.get(axes):
            image = xr.DataArray(copy.pixels.read(), dims=copy.dims, attrs=copy.attrs)
            return LabelledImage(image, copy.layers.read().astype(np.int32, copy=False))
        image, layers = self._original.read(axes)
        pixels = self._scratch.add(image.values)
        self._copies[axes] = _Copy(pixels, image.dims, dict(image.attrs), self._scratch.add_layers(layers))
        return LabelledImage(image, layers)


def read_once(dataset: Dataset, scratch: Scratch) -> Dataset:
    """The same pairs, each of which leaves a copy in `scratch` when it is first read."""
    return replace(
        dataset,
        train=[_CopiedPair(pair, scratch) for pair in dataset.train],
        val=[_CopiedPair(pair, scratch) for pair in dataset.val],
    )
