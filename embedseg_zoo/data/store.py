"""Training examples on disk, so that memory does not grow with the data."""

import io
import mmap
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from embedseg_zoo import instances
from embedseg_zoo.data.examples import Example
from embedseg_zoo.inference.normalise import normalise
from embedseg_zoo.io.atomic import writing


@dataclass(frozen=True)
class _Place:
    offset: int
    shape: tuple[int, ...]
    dtype: np.dtype[Any]


class Store:
    """Normalised images and their layers, in a scratch file. The system's cache keeps it fast."""

    def __init__(self, examples: Iterable[Example], file: io.BufferedRandom, folder: Path) -> None:
        self.file = file
        self.places: list[tuple[_Place, _Place]] = []
        self.middles: list[NDArray[np.float64]] = []
        for example in examples:
            layers = example.layers.astype(np.int16 if example.layers.max() < 2**15 else np.int32)
            with writing(folder):
                self.places.append((self._append(normalise(example.image)), self._append(layers)))
            self.middles.append(instances.boxes(example.layers).mean(1))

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
