"""Read labels with any ids a block at a time, as the parts of a label image whose ids run from 1."""

import itertools
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from embedseg_zoo.errors import InputError
from embedseg_zoo.objects.instances import UNLABELLED, Box
from embedseg_zoo.readers.metadata.axes import spatial_shape
from embedseg_zoo.writers.runs import group_starts

BLOCK_SIDE = 2048  # a block has at most as many pixels as a square of this side

Index = tuple[int, ...]  # along t and z, where there are such axes


@dataclass(frozen=True)
class Renumbered:
    """An id that comes in several frames is another object in each, with a number of its own."""

    labels: xr.DataArray
    ndim: int  # of the objects
    ids: dict[Index, NDArray[np.int64]]  # the rising ids of each frame, in the order of the frames

    @classmethod
    def of(cls, labels: xr.DataArray, ndim: int | None) -> Self:
        """Without `ndim`, a stack holds volumes, unless each of its objects lies in one slice."""
        found = defaultdict(list)
        for box, block in _blocks(labels):
            for index, plane in _planes(box, block):
                found[index].append(_ids_in(plane, labels.attrs["source"]))
        of_planes = {index: np.unique(np.concatenate(found[index])) for index in sorted(found)}
        if ndim == 2 or "z" not in labels.dims:
            return cls(labels, 2, of_planes)
        volumes = itertools.groupby(of_planes, key=lambda index: index[:-1])
        of_volumes = {time: np.unique(np.concatenate([of_planes[index] for index in group])) for time, group in volumes}
        all_flat = 0 < sum(map(len, of_planes.values())) == sum(map(len, of_volumes.values()))
        return cls(labels, 2, of_planes) if ndim is None and all_flat else cls(labels, 3, of_volumes)

    @property
    def axes(self) -> str:
        return _axes(self.labels)

    @property
    def original_ids(self) -> NDArray[np.int64]:
        """The id that each object had."""
        return np.concatenate(list(self.ids.values()))

    def __iter__(self) -> Iterator[tuple[Box, NDArray[np.int32]]]:
        """Each block with its new numbers. An id that is not in `ids` becomes background."""
        before = dict(zip(self.ids, itertools.accumulate(map(len, self.ids.values()), initial=0), strict=False))
        for box, block in _blocks(self.labels):
            numbers = []
            for index, plane in _planes(box, block):
                frame = index[: len(box) - self.ndim]
                starts = group_starts(plane)
                ids, values = self.ids[frame], plane[starts].astype(np.int64)
                new = np.where(np.isin(values, ids), np.searchsorted(ids, values) + before[frame] + 1, 0)
                numbers.append(np.repeat(new.astype(np.int32), np.diff(starts, append=len(plane))))
            yield box, np.concatenate(numbers).reshape(block.shape)


def _axes(labels: xr.DataArray) -> str:
    return "".join(axis for axis in "tzyx" if axis in labels.dims)


def _blocks(labels: xr.DataArray) -> Iterator[tuple[Box, NDArray[Any]]]:
    axes = _axes(labels)
    height, width = (min(length, BLOCK_SIDE) for length in spatial_shape(labels, "yx"))
    sides = {"t": 1, "z": BLOCK_SIDE**2 // (height * width), "y": height, "x": width}
    spans = [
        [slice(start, min(start + sides[axis], length)) for start in range(0, length, sides[axis])]
        for axis, length in zip(axes, spatial_shape(labels, axes), strict=True)
    ]
    for box in itertools.product(*spans):
        yield box, labels.variable.isel(dict(zip(axes, box, strict=True))).compute().transpose(*axes).values


def _planes(box: Box, block: NDArray[Any]) -> Iterator[tuple[Index, NDArray[Any]]]:
    """Each plane of a block, flattened, with its index in the whole image."""
    for index in np.ndindex(block.shape[:-2]):
        yield tuple(span.start + step for span, step in zip(box, index, strict=False)), block[index].ravel()


def _ids_in(plane: NDArray[Any], source: str) -> NDArray[np.int64]:
    values = np.unique(plane[group_starts(plane)])
    with np.errstate(invalid="ignore"):
        ids = values.astype(np.int64)
    faulty = values[(ids != values) | (ids < UNLABELLED)]
    if len(faulty):
        raise InputError(
            f"{source}: has the value {faulty[0]}, so it is no label image. Labels are 0 for the background and a "
            "whole positive number for each object. Resize them with nearest-neighbour interpolation only."
        )
    return ids[ids > 0]
