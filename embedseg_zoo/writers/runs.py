"""Labels as runs: stretches of one object's pixels along a row. They are far fewer than the pixels."""

import functools
import io
import math
import tempfile
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from embedseg_zoo.writers.layout import Parts

Integers = NDArray[np.int64]

IDS_IN_A_BATCH = 2048
BYTES_IN_MEMORY = 2**25  # further runs wait in a temporary file


class PartRuns(NamedTuple):
    """The runs in one array of labels, sorted by id and then by place."""

    ids: Integers
    starts: Integers  # in the flattened array
    lengths: Integers


def find_runs(labels: NDArray[Any]) -> PartRuns:
    """The runs of all positive ids."""
    flat = labels.ravel()
    begins = np.empty(flat.size, bool)
    np.not_equal(flat[1:], flat[:-1], out=begins[1:])
    begins[:: labels.shape[-1]] = True
    starts = np.flatnonzero(begins)
    ids, lengths = flat[starts].astype(np.int64), np.diff(starts, append=flat.size)
    inside = np.flatnonzero(ids > 0)
    order = inside[np.argsort(ids[inside], kind="stable")]
    return PartRuns(ids[order], starts[order], lengths[order])


def group_starts(values: NDArray[Any]) -> Integers:
    """Where each stretch of equal values begins."""
    begins = np.ones(len(values), bool)
    begins[1:] = values[1:] != values[:-1]
    return np.flatnonzero(begins)


def ranges(starts: Integers, lengths: Integers) -> Integers:
    """All the numbers in the ranges, one range after another."""
    before = np.cumsum(lengths) - lengths
    return np.asarray(np.repeat(starts - before, lengths) + np.arange(lengths.sum()))


@dataclass(frozen=True)
class Runs:
    """All R runs of K whole objects.

    Each object has its own copy of the image, with a blank pixel after each axis, and the copies are flattened into
    one line. `starts` and `stops` are places on it, in rising order. So a neighbour of any pixel lies a fixed
    stride away, and belongs to the same object or to none.
    """

    ids: Integers  # (K,), rising
    starts: Integers  # (R,)
    stops: Integers  # (R,)
    padded_shape: tuple[int, ...]

    @property
    def row_stride(self) -> int:
        return self.padded_shape[-1]

    def owners_of(self, places: Integers) -> Integers:
        """The index into `ids` of each place on the line."""
        return places // math.prod(self.padded_shape)

    @functools.cached_property
    def owners(self) -> Integers:
        """(R,): each run's index into `ids`."""
        return self.owners_of(self.starts)

    @functools.cached_property
    def lengths(self) -> Integers:
        return self.stops - self.starts

    @functools.cached_property
    def positions(self) -> Integers:
        """(axes, R): each run's first pixel in the image."""
        return np.array(np.unravel_index(self.starts % math.prod(self.padded_shape), self.padded_shape))

    @functools.cached_property
    def firsts(self) -> Integers:
        """(K,): the index of each object's first run."""
        return group_starts(self.owners)

    def sum(self, values: NDArray[Any]) -> NDArray[Any]:
        """Values (..., R), summed for each object."""
        return np.add.reduceat(values, self.firsts, axis=-1)


def whole_objects(shape: tuple[int, ...], parts: Parts) -> Iterator[Runs]:
    """The objects of a label image in batches, by rising id. Each is whole, however many parts it lay in."""
    padded_shape = tuple(length + 1 for length in shape)
    with tempfile.SpooledTemporaryFile(BYTES_IN_MEMORY) as store:
        stored: dict[int, list[tuple[int, int]]] = defaultdict(list)  # each batch's offsets and sizes in `store`
        for box, part in parts:
            ids, starts, lengths = find_runs(part)
            within_part = np.unravel_index(starts, part.shape)
            position = [index + span.start for index, span in zip(within_part, box, strict=True)]
            records = np.column_stack([ids, np.ravel_multi_index(position, padded_shape), lengths])
            for batch in np.split(records, group_starts(ids // IDS_IN_A_BATCH))[1:]:
                stored[batch[0, 0] // IDS_IN_A_BATCH].append((store.tell(), batch.nbytes))
                store.write(batch.tobytes())
        for number in sorted(stored):
            content = io.BytesIO()
            for offset, size in stored[number]:
                store.seek(offset)
                content.write(store.read(size))
            yield _joined(PartRuns(*np.frombuffer(content.getbuffer(), np.int64).reshape(-1, 3).T), padded_shape)


def _joined(runs: PartRuns, padded_shape: tuple[int, ...]) -> Runs:
    """Put the runs on one line, and join those that a seam between parts has cut."""
    ids, owners = np.unique(runs.ids, return_inverse=True)
    places = owners * math.prod(padded_shape) + runs.starts
    starts, stops = np.sort(places), np.sort(places + runs.lengths)
    apart = starts[1:] != stops[:-1]
    return Runs(ids, starts[np.append(True, apart)], stops[np.append(apart, True)], padded_shape)
