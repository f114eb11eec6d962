"""Turn EmbedSeg's fields into objects (Lalit, Tomancak and Jug 2021).

This file needs NumPy alone, and travels unchanged inside model packages.
"""

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

# phi = exp(-d^2 / 2) is above 0.5 where the squared Mahalanobis distance d^2 is below this.
_LIMIT = np.float32(2 * math.log(2))
# Slightly over sqrt(_LIMIT), so that rounding never hides a member from the index.
_REACH = 1.18
_FEW = 500


def cluster(fields: NDArray[Any], foreground: float = 0.5, seed: float = 0.9, min_size: int = 0) -> NDArray[np.int32]:
    """Return labels (*spatial) for fields (2D + 1, *spatial), where D is 2 or 3.

    The fields are D offsets in pixels, in the order (z,) y, x; D sigmas in pixels; and
    seediness. Pixels with seediness above `foreground` start out free. The free pixel of
    highest seediness, if that is above `seed`, gives a new id to every free pixel whose
    embedding has phi > 0.5 under its own embedding and sigma, and so on. Ties go to the
    earlier pixel. Objects under `min_size` pixels are then dropped; ids run from 1 without gaps.
    """
    fields = np.asarray(fields, np.float32)
    ndim = fields.ndim - 1
    if ndim not in (2, 3) or len(fields) != 2 * ndim + 1:
        raise ValueError(f"fields must have the shape (5, Y, X) or (7, Z, Y, X), not {fields.shape}")
    pixels = np.flatnonzero(fields[-1] > foreground)
    values = np.stack([channel.reshape(-1).take(pixels) for channel in fields])
    labels, sizes, _ = cluster_foreground(pixels, values, fields.shape[1:], seed)
    keep = np.concatenate([[False], sizes >= min_size])
    if not keep[1:].all():
        flat = labels.reshape(-1)
        flat[pixels] = (np.cumsum(keep) * keep).take(flat[pixels])
    return labels


def cluster_foreground(
    pixels: NDArray[np.intp], values: NDArray[np.float32], shape: tuple[int, ...], seed: float
) -> tuple[NDArray[np.int32], NDArray[np.intp], NDArray[np.float32]]:
    """Cluster the foreground, given as rising flat indices and their fields (2D + 1, N), which it overwrites.

    Return the labels, each object's size, and each seed's embedding, sigma and seediness (2D + 1, K).
    """
    ndim = len(shape)
    if not np.isfinite(values).all():
        usable = np.isfinite(values).all(0)
        pixels, values = pixels[usable], values[:, usable]
    rest = pixels.astype(np.int32) if math.prod(shape) < 2**31 else pixels
    for axis in reversed(range(ndim)):
        outer = rest // shape[axis]
        values[axis] += (rest - outer * shape[axis]).astype(np.float32)
        rest = outer
    ids, seeds = cluster_points(values[:ndim], values[ndim:-1], values[-1], seed)
    labels = np.zeros(math.prod(shape), np.int32)
    labels[pixels] = ids
    return labels.reshape(shape), np.bincount(ids, minlength=1)[1:], values[:, seeds]


def cluster_points(
    embedding: NDArray[Any], sigma: NDArray[Any], seediness: NDArray[np.float32], seed: float
) -> tuple[NDArray[np.int32], NDArray[np.intp]]:
    """Cluster N points, given as (D, N), (D, N) and (N,). Return their ids and the seeds."""
    candidates = np.flatnonzero(seediness > seed)
    if not len(candidates):
        return np.zeros(len(seediness), np.int32), candidates
    grid = _Grid(embedding, np.median(np.abs(sigma[:, candidates[:: len(candidates) // 999 + 1]]), axis=1))
    points = embedding.take(grid.order, axis=1)
    place = np.empty_like(grid.order)
    place[grid.order] = np.arange(len(place))

    ids = np.zeros(len(place), np.int32)
    seeds: list[int] = []
    with np.errstate(all="ignore"):
        for at in _free_by_rank(place.take(candidates), seediness.take(candidates), ids):
            seeds.append(grid.order[at])
            ids[at] = number = len(seeds)
            centre, width = points[:, at, None], sigma[:, seeds[-1], None]
            for span in grid.spans(centre.ravel().tolist(), width.ravel().tolist()):
                distance = points[:, span] - centre
                distance /= width
                distance *= distance
                total = distance[0]
                for axis in range(1, len(distance)):
                    total += distance[axis]
                part = ids[span]
                # True is above no id but 0.
                np.putmask(part, (total < _LIMIT) > part, number)
    return ids.take(place), np.array(seeds, np.intp)


def _free_by_rank(places: NDArray[np.intp], scores: NDArray[np.float32], ids: NDArray[np.int32]) -> Iterator[int]:
    """The places that have no id when their turn comes, by falling score.

    Most are taken before their turn, so only the best of those still free are sorted at a time.
    """
    while len(places):
        some = np.sort(scores[:: len(scores) // 99 + 1])
        best = np.flatnonzero(scores >= some[len(some) * 7 // 8 if len(scores) > _FEW else 0])
        queue = places.take(best.take(_descending(scores.take(best))))
        for start in range(0, len(queue), 128):
            waiting = queue[start : start + 128]
            for at in waiting[ids.take(waiting) == 0].tolist():
                if not ids[at]:
                    yield at
        free = np.flatnonzero(ids.take(places) == 0)
        places, scores = places.take(free), scores.take(free)


def _stable_order(keys: NDArray[Any]) -> NDArray[np.intp]:
    """A stable argsort of keys under 2^32, as a plain sort, which NumPy does far faster."""
    packed = (keys.astype(np.uint64) << np.uint64(32)) | np.arange(len(keys), dtype=np.uint64)
    packed.sort()
    return (packed & np.uint64(0xFFFFFFFF)).astype(np.intp)


def _descending(values: NDArray[np.float32]) -> NDArray[np.intp]:
    # The bits of a positive float rise with its value, and those of a negative one fall.
    bits = (values + np.float32(0)).view(np.uint32)
    return _stable_order(np.where(values < 0, bits, np.uint32(0x7FFFFFFF) - bits))


class _Grid:
    """Points sorted by grid cell, so that those near a seed are a few slices."""

    def __init__(self, points: NDArray[Any], sigma: NDArray[Any]) -> None:
        # Outliers share the outermost cells instead of stretching the grid.
        some = points[:, :: points.shape[1] // 9999 + 1].astype(np.float64)
        low, high = np.quantile(some, [0.001, 0.999], axis=1)
        size = np.maximum(sigma.astype(np.float64), 1e-3) * ([4] * (len(points) - 1) + [1])
        while np.prod((high - low) // size + 1) > points.shape[1]:
            size *= 1.5
        self.axes = [(float(a), float(s), int((b - a) // s)) for a, b, s in zip(low, high, size)]  # noqa: B905
        cell = np.zeros(points.shape[1], np.int64)
        for along, (origin, step, last) in zip(points, self.axes):  # noqa: B905
            cell *= last + 1
            cell += np.clip((along.astype(np.float64) - origin) / step, 0, last).astype(np.int64)
        self.order = _stable_order(cell)
        counts = np.bincount(cell, minlength=math.prod(last + 1 for _, _, last in self.axes))
        self.starts = np.concatenate([[0], np.cumsum(counts)])

    def spans(self, centre: list[float], sigma: list[float]) -> Iterator[slice]:
        """Slices of the sorted points that hold every point within a seed's reach."""
        rows, first, final = [0], 0, 0
        for (origin, step, last), middle, width in zip(self.axes, centre, sigma):  # noqa: B905
            rows = [(row + cell) * (last + 1) for row in rows for cell in range(first, final + 1)]
            reach = _REACH * abs(width)
            low, high = (middle - reach - origin) / step, (middle + reach - origin) / step
            first = 0 if low < 0 else last if low > last else int(low)
            final = 0 if high < 0 else last if high > last else int(high)
        for row in rows:
            start, stop = self.starts.item(row + first), self.starts.item(row + final + 1)
            if start < stop:
                yield slice(start, stop)


def labels_in_channel_zero(
    foreground: float, seed: float, min_size: int
) -> Callable[[NDArray[Any]], NDArray[np.float32]]:
    """A bioimage.io `custom` step for batches of fields. Such a step must keep the shape."""

    def run(batch: NDArray[Any]) -> NDArray[np.float32]:
        result = np.array(batch, np.float32)
        for fields in result:
            fields[0] = cluster(fields, foreground, seed, min_size)
        return result

    return run
