"""Training examples on disk, so that memory does not grow with the data."""

import io
import mmap
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from skimage.transform import downscale_local_mean

from embedseg_zoo.dataset.examples import Example
from embedseg_zoo.network.normalise import normalise
from embedseg_zoo.objects import instances
from embedseg_zoo.storage.atomic import writing


@dataclass(frozen=True)
class _Place:
    offset: int
    shape: tuple[int, ...]
    dtype: np.dtype[Any]


def _binned(image: NDArray[Any], layers: NDArray[Any], shrink: tuple[int, ...]) -> tuple[NDArray[Any], NDArray[Any]]:
    """Each bin's mean, and the labels at its middle."""
    if max(shrink, default=1) == 1:
        return image, layers
    padding = [(0, 0), *((0, -n % by) for n, by in zip(image.shape[1:], shrink, strict=True))]
    # An even bin has no middle pixel. Taking the two beside it by turns leaves outlines where they were.
    places = np.ogrid[tuple(slice(-(-n // by)) for n, by in zip(image.shape[1:], shrink, strict=True))]
    turn = sum(places) % 2
    middles = (
        np.minimum(at * by + (by - turn) // 2, n - 1) for at, by, n in zip(places, shrink, image.shape[1:], strict=True)
    )
    return downscale_local_mean(np.pad(image, padding, "edge"), (1, *shrink)), instances.renumber(layers[:, *middles])


class Store:
    """Normalised and binned images with their layers, in a scratch file. The system's cache keeps it fast."""

    def __init__(
        self, examples: Iterable[Example], file: io.BufferedRandom, folder: Path, shrink: tuple[int, ...] = ()
    ) -> None:
        self.file = file
        self.places: list[tuple[_Place, _Place]] = []
        self.boxes: list[NDArray[np.intp]] = []
        for example in examples:
            image, layers = _binned(normalise(example.image), example.layers, shrink)
            layers = layers.astype(np.int16 if layers.max() < 2**15 else np.int32)
            with writing(folder):
                self.places.append((self._append(image), self._append(layers)))
            self.boxes.append(instances.boxes(layers))

    def _append(self, array: NDArray[Any]) -> _Place:
        place = _Place(self.file.tell(), array.shape, array.dtype)
        self.file.write(np.ascontiguousarray(array).data)
        self.file.flush()
        return place

    def shape(self, index: int) -> tuple[int, ...]:
        return self.places[index][0].shape[1:]

    def window(self, index: int, start: list[int], size: list[int]) -> tuple[NDArray[Any], NDArray[Any]]:
        """Image and layers in a box. Beyond the edge the image is 0 and unlabelled."""
        inner = [slice(max(a, 0), min(a + n, end)) for a, n, end in zip(start, size, self.shape(index), strict=True)]
        target = (slice(None), *(slice(s.start - a, s.stop - a) for s, a in zip(inner, start, strict=True)))
        image, layers = (np.zeros((place.shape[0], *size), place.dtype) for place in self.places[index])
        layers[0] = instances.UNLABELLED
        for out, place in zip((image, layers), self.places[index], strict=True):
            # Mapped for a moment only, so that the pages read do not pile up in this process.
            with mmap.mmap(self.file.fileno(), 0, access=mmap.ACCESS_READ) as mapped:
                out[target] = np.ndarray(place.shape, place.dtype, mapped, place.offset)[(slice(None), *inner)]
        return image, layers
