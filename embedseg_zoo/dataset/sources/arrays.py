"""Pairs that the caller holds in memory, as NumPy or xarray arrays."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import xarray as xr
from numpy.typing import NDArray

from embedseg_zoo.dataset.masks.alignment import align
from embedseg_zoo.dataset.pairs import Dataset, LabelledImage, PairNames, shuffle_key
from embedseg_zoo.errors import InputError
from embedseg_zoo.readers.images import as_image

Array = NDArray[Any] | xr.DataArray

_ADVICE = "Give a folder, or a list of pairs: [(image, mask), ...]."


@dataclass(frozen=True, eq=False)
class ArrayPair:
    """A `Pair` in memory. `index` is its place in the caller's list, from 0."""

    index: int
    image: Array
    mask: Array

    @property
    def names(self) -> PairNames:
        short = f"pair {self.index}"
        return PairNames(short=short, image=f"the image of {short}", mask=f"the mask of {short}")

    def read(self, axes: str | None) -> LabelledImage:
        image = _as_image_called(self.names.image, self.image, axes)
        mask = _as_image_called(self.names.mask, self.mask, None)
        return align(image.compute(), mask)


def array_dataset(arrays: Iterable[tuple[Array, Array]]) -> Dataset:
    """The pairs in the order of a folder whose files are named 0, 1, 2 and so on. The arrays are never changed."""
    if not isinstance(arrays, Iterable) or isinstance(arrays, Mapping):
        raise InputError(f"data is of the type {type(arrays).__name__}. {_ADVICE}")
    pairs = []
    for index, item in enumerate(arrays):
        if not isinstance(item, tuple | list) or len(item) != 2:
            raise InputError(f"item {index} of the data is not a pair of an image and its mask. {_ADVICE}")
        pairs.append(ArrayPair(index, *item))
    if not pairs:
        raise InputError(f"the data holds no images. {_ADVICE}")
    pairs.sort(key=lambda pair: shuffle_key(str(pair.index)))
    return Dataset("the data", pairs)


def _as_image_called(name: str, array: Array, axes: str | None) -> xr.DataArray:
    """`as_image`, with messages that say which of the caller's arrays is meant."""
    try:
        image = as_image(array, axes)
    except ValueError as error:  # an InputError, or NumPy's complaint about a ragged list
        raise InputError(f"{name}: {str(error).removeprefix('the image: ')}") from error
    return image.assign_attrs(source=name)
