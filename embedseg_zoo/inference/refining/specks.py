"""Remove the stray specks of objects that came out in several pieces.

The pieces are found among runs of equal pixels along x. That is several times faster than a library's search among
the pixels, and spares each command the time to import one.
"""

import math

import numpy as np
from numpy.typing import NDArray

# A piece with less than this share of the pixels of its object's largest piece is a speck.
SPECK_SHARE = 0.05

Indices = NDArray[np.intp]


def drop_specks(labels: NDArray[np.int32]) -> None:
    """Turn specks into background, in place. Pixels that meet only at a corner are different pieces."""
    starts, lengths = _runs(labels)
    ids = labels.take(starts)
    piece_of_run = _components(len(starts), _touching_runs(labels, starts))
    size_of_piece = np.bincount(piece_of_run, lengths)[piece_of_run]
    largest = np.zeros(ids.max(initial=0) + 1)
    np.maximum.at(largest, ids, size_of_piece)
    is_speck = size_of_piece < SPECK_SHARE * largest[ids]
    for start, length in zip(starts[is_speck], lengths[is_speck], strict=True):
        labels.flat[start : start + length] = 0


def _runs(labels: NDArray[np.int32]) -> tuple[Indices, Indices]:
    """The flat index at which each run of an object starts, and its length."""
    is_start = np.ones(labels.shape, bool)
    is_start[..., 1:] = labels[..., 1:] != labels[..., :-1]
    starts = np.flatnonzero(is_start)
    lengths = np.diff(starts, append=labels.size)
    in_object = labels.take(starts) > 0
    return starts[in_object], lengths[in_object]


def _touching_runs(labels: NDArray[np.int32], starts: Indices) -> Indices:
    """(2, pairs): runs of one object that lie side by side. One of the two always starts beside the other."""
    pairs = []
    for axis, size in enumerate(labels.shape[:-1]):
        stride = math.prod(labels.shape[axis + 1 :])
        coordinate = starts // stride % size
        for step in (-1, 1):
            runs = np.flatnonzero((coordinate + step >= 0) & (coordinate + step < size))
            beside = starts[runs] + step * stride
            same_object = labels.take(beside) == labels.take(starts[runs])
            pairs.append([runs[same_object], np.searchsorted(starts, beside[same_object], "right") - 1])
    return np.concatenate(pairs, axis=1)


def _components(count: int, pairs: Indices) -> Indices:
    """For each of `count` nodes, the lowest node that `pairs` connect it with."""
    root = np.arange(count)
    while pairs.size:
        np.minimum.at(root, pairs.max(axis=0), pairs.min(axis=0))
        while not np.array_equal(root, higher := root[root]):
            root = higher
        pairs = root[pairs]
        pairs = pairs[:, pairs[0] != pairs[1]]
    return root
