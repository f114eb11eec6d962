"""Turn EmbedSeg's fields into objects (Lalit, Tomancak and Jug 2021).

For each pixel x_i of an image with D dimensions, the network gives three fields:

- an offset o_i, in pixels, so that the embedding e_i = x_i + o_i lies at the centre of the pixel's object;
- a sigma_i, in pixels along each axis: how far the embeddings of that object scatter;
- a seediness s_i, from 0 to 1: how close e_i is to the centre.

Pixel i belongs to the object of a seed pixel k if, as in the paper's equation 1,

    phi_k(e_i) = exp(-d^2 / 2) > 0.5,  where d^2 = sum over the axes of ((e_i - e_k) / sigma_k)^2.

This file needs NumPy alone, and travels unchanged inside model packages. They may run on Python 3.9,
whose `zip` has no `strict`.
"""

import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

# phi is above 0.5 where d^2 is below this.
_MAX_SQUARED_DISTANCE = np.float32(2 * math.log(2))
# In sigmas. Slightly over the root of the above, so that rounding never hides a member from the grid.
_REACH = 1.18

# The constants below change the speed, and never the result.
_SIGMA_SAMPLE = 999  # seeds whose median sigma sizes the grid's cells
_EXTENT_SAMPLE = 9999  # points that give the grid's extent
_OUTLIER_SHARE = 0.001  # at each end of an axis; these share the outermost cells instead of stretching the grid
_ROW_HEIGHT = 4  # in sigmas: each row of cells within reach costs a step of Python, so rows are thick
_SMALLEST_CELL = 1e-3  # pixels
_CELL_GROWTH = 1.5
_SCORE_SAMPLE = 99  # scores from which the best eighth is estimated
_SORT_ALL_UP_TO = 500
_QUEUE_BATCH = 128


def cluster(
    fields: NDArray[Any], foreground: float = 0.5, seed: float = 0.9, min_size: int = 0, min_relative_size: float = 0
) -> NDArray[np.int32]:
    """Cluster the fields of one image into objects.

    The foreground pixels start out free. The free pixel of highest seediness becomes a seed, and gives a new id
    to every free pixel with phi > 0.5. This repeats until no seed is left. Ties go to the earlier pixel.

    Args:
        fields: An array (2D + 1, *spatial), where D is 2 or 3: D offsets in pixels, in the order (z,) y, x;
            D sigmas in pixels; and seediness.
        foreground: Pixels with seediness above this are foreground (the paper's s_fg).
        seed: Only pixels with seediness above this can be seeds (the paper's s_min).
        min_size: Objects of fewer pixels are dropped at the end.
        min_relative_size: So are those with fewer pixels than this times the product of their seed's sigmas.
            Such an object is a scrap that was left beside a real one, whatever the objects' size.

    Returns:
        Labels (*spatial). The background is 0, and ids run from 1 without gaps.

    Raises:
        ValueError: `fields` has another shape.
    """
    fields = np.asarray(fields, np.float32)
    ndim = fields.ndim - 1
    if ndim not in (2, 3) or len(fields) != 2 * ndim + 1:
        raise ValueError(f"fields must have the shape (5, Y, X) or (7, Z, Y, X), not {fields.shape}")
    pixels = np.flatnonzero(fields[-1] > foreground)
    values = np.stack([channel.reshape(-1).take(pixels) for channel in fields])
    labels, sizes, seeds = cluster_foreground(pixels, values, fields.shape[1:], seed)
    large_enough = sizes >= least_sizes(seeds, min_size, min_relative_size)
    if not large_enough.all():
        new_ids = np.concatenate([[0], np.cumsum(large_enough) * large_enough])
        flat = labels.reshape(-1)
        flat[pixels] = new_ids.take(flat[pixels])
    return labels


def least_sizes(seeds: NDArray[np.float32], min_size: float, min_relative_size: float) -> NDArray[np.float32]:
    """The fewest pixels that the object of each of these seeds (2D + 1, K) may have."""
    sigmas = seeds[len(seeds) // 2 : -1]
    least: NDArray[np.float32] = np.maximum(min_relative_size * sigmas.prod(0), min_size)
    return least


class Clusters(NamedTuple):
    """K objects, with the ids 1 to K."""

    labels: NDArray[np.int32]  # (*spatial)
    sizes: NDArray[np.intp]  # (K,), in pixels
    seeds: NDArray[np.float32]  # (2D + 1, K): each seed's embedding, sigma and seediness


def cluster_foreground(
    pixels: NDArray[np.intp], values: NDArray[np.float32], shape: tuple[int, ...], seed: float
) -> Clusters:
    """Cluster the N foreground pixels of an image of this `shape`.

    `pixels` (N,) are their rising flat indices. `values` (2D + 1, N) are their fields, and are overwritten.
    """
    ndim = len(shape)
    if not np.isfinite(values).all():
        usable = np.isfinite(values).all(0)
        pixels, values = pixels[usable], values[:, usable]
    embedding, sigma, seediness = values[:ndim], values[ndim:-1], values[-1]
    _add_coordinates(embedding, pixels, shape)
    ids, seeds = cluster_points(embedding, sigma, seediness, seed)
    labels = np.zeros(math.prod(shape), np.int32)
    labels[pixels] = ids
    sizes = np.bincount(ids, minlength=1)[1:]
    return Clusters(labels.reshape(shape), sizes, values[:, seeds])


def _add_coordinates(offset: NDArray[np.float32], pixels: NDArray[np.intp], shape: tuple[int, ...]) -> None:
    """Turn offsets (D, N) into embeddings, in place. This is several times faster than `np.unravel_index`."""
    index = pixels.astype(np.int32) if math.prod(shape) <= np.iinfo(np.int32).max else pixels
    for axis in reversed(range(len(shape))):
        outer_index = index // shape[axis]
        coordinate = index - outer_index * shape[axis]
        offset[axis] += coordinate.astype(np.float32)
        index = outer_index


def cluster_points(
    embedding: NDArray[Any], sigma: NDArray[Any], seediness: NDArray[np.float32], seed: float
) -> tuple[NDArray[np.int32], NDArray[np.intp]]:
    """Cluster N points, given as (D, N), (D, N) and (N,). Return their ids (N,), and the indices of the K seeds."""
    candidates = np.flatnonzero(seediness > seed)
    if not len(candidates):
        return np.zeros(len(seediness), np.int32), candidates
    typical_sigma = np.median(np.abs(sigma[:, _thinned(candidates, _SIGMA_SAMPLE)]), axis=1)
    grid = _Grid(embedding, typical_sigma)
    # A point's place is its position in the grid's order. `points` and `ids` are indexed by place.
    points = embedding.take(grid.order, axis=1)
    place_of = np.empty_like(grid.order)
    place_of[grid.order] = np.arange(len(place_of))

    ids = np.zeros(len(place_of), np.int32)
    seeds: list[int] = []
    with np.errstate(all="ignore"):
        for place in _free_by_rank(place_of.take(candidates), seediness.take(candidates), ids):
            seeds.append(grid.order[place])
            new_id = len(seeds)
            ids[place] = new_id
            centre, width = points[:, place, None], sigma[:, seeds[-1], None]
            for span in grid.spans(centre.ravel().tolist(), width.ravel().tolist()):
                close = _squared_distance(points[:, span], centre, width) < _MAX_SQUARED_DISTANCE
                nearby_ids = ids[span]
                # "Close and still free" in one pass: True is greater than no id but 0.
                np.putmask(nearby_ids, close > nearby_ids, new_id)
    return ids.take(place_of), np.array(seeds, np.intp)


def _squared_distance(points: NDArray[Any], centre: NDArray[Any], sigma: NDArray[Any]) -> NDArray[Any]:
    """The d^2 of equation 1 for points (D, N), computed in place for speed."""
    terms = points - centre
    terms /= sigma
    terms *= terms
    total: NDArray[Any] = terms[0]
    for axis in range(1, len(terms)):
        total += terms[axis]
    return total


def _free_by_rank(places: NDArray[np.intp], scores: NDArray[np.float32], ids: NDArray[np.int32]) -> Iterator[int]:
    """The places that have no id when their turn comes, by falling score. The caller fills `ids` meanwhile.

    Most are taken before their turn, so only the best eighth of those still free is sorted at a time.
    """
    while len(places):
        sample = np.sort(_thinned(scores, _SCORE_SAMPLE))
        cutoff = sample[len(sample) * 7 // 8] if len(scores) > _SORT_ALL_UP_TO else sample[0]
        best = np.flatnonzero(scores >= cutoff)
        ranked = best.take(_descending(scores.take(best)))
        queue = places.take(ranked)
        for start in range(0, len(queue), _QUEUE_BATCH):
            batch = queue[start : start + _QUEUE_BATCH]
            for place in batch[ids.take(batch) == 0].tolist():
                if not ids[place]:
                    yield place
        free = np.flatnonzero(ids.take(places) == 0)
        places, scores = places.take(free), scores.take(free)


def _thinned(values: NDArray[Any], count: int) -> NDArray[Any]:
    """At most `count` evenly spaced entries along the last axis."""
    return values[..., :: values.shape[-1] // count + 1]


def _stable_order(keys: NDArray[Any]) -> NDArray[np.intp]:
    """A stable argsort of keys under 2^32. Each is packed with its index, since NumPy sorts values far faster."""
    packed = (keys.astype(np.uint64) << np.uint64(32)) | np.arange(len(keys), dtype=np.uint64)
    packed.sort()
    return (packed & np.uint64(0xFFFFFFFF)).astype(np.intp)


def _descending(values: NDArray[np.float32]) -> NDArray[np.intp]:
    """A stable argsort from the highest value to the lowest."""
    bits = (values + np.float32(0)).view(np.uint32)  # adding 0 turns -0 into 0
    # The bits of a positive float rise with its value, and those of a negative one fall.
    return _stable_order(np.where(values < 0, bits, np.uint32(0x7FFFFFFF) - bits))


class _Axis(NamedTuple):
    """The cells of a grid along one axis."""

    origin: float
    cell_size: float
    cells: int

    def cell_at(self, position: float) -> int:
        cell = (position - self.origin) / self.cell_size
        if cell < 0:
            return 0
        return self.cells - 1 if cell >= self.cells else int(cell)


class _Grid:
    """Points (D, N) sorted by grid cell, so that those near a seed are a few slices."""

    def __init__(self, points: NDArray[Any], sigma: NDArray[Any]) -> None:
        ndim, count = points.shape
        sample = _thinned(points, _EXTENT_SAMPLE).astype(np.float64)
        low, high = np.quantile(sample, [_OUTLIER_SHARE, 1 - _OUTLIER_SHARE], axis=1)
        cell_size = np.maximum(sigma.astype(np.float64), _SMALLEST_CELL)
        cell_size[:-1] *= _ROW_HEIGHT
        while np.prod((high - low) // cell_size + 1) > count:
            cell_size *= _CELL_GROWTH
        cells = (high - low) // cell_size + 1
        self.axes = [_Axis(float(low[d]), float(cell_size[d]), int(cells[d])) for d in range(ndim)]

        flat_cell = np.zeros(count, np.int64)
        for d, axis in enumerate(self.axes):
            cell = (points[d].astype(np.float64) - axis.origin) / axis.cell_size
            flat_cell *= axis.cells
            flat_cell += np.clip(cell, 0, axis.cells - 1).astype(np.int64)
        self.order = _stable_order(flat_cell)
        counts = np.bincount(flat_cell, minlength=math.prod(axis.cells for axis in self.axes))
        self.starts = np.concatenate([[0], np.cumsum(counts)])

    def spans(self, centre: list[float], sigma: list[float]) -> Iterator[slice]:
        """Slices of the sorted points that hold every point within a seed's reach: one for each row of cells."""
        row_starts, first, last = [0], 0, 0
        for d, axis in enumerate(self.axes):
            row_starts = [(row + cell) * axis.cells for row in row_starts for cell in range(first, last + 1)]
            reach = _REACH * abs(sigma[d])
            first, last = axis.cell_at(centre[d] - reach), axis.cell_at(centre[d] + reach)
        for row in row_starts:
            start, stop = self.starts.item(row + first), self.starts.item(row + last + 1)
            if start < stop:
                yield slice(start, stop)


def labels_in_channel_zero(
    foreground: float, seed: float, min_size: int, min_relative_size: float = 0
) -> Callable[[NDArray[Any]], NDArray[np.float32]]:
    """A bioimage.io `custom` step for batches of fields, with the arguments of `cluster`.

    Such a step must keep the shape, so the labels take the place of the first offset.
    """

    def run(batch: NDArray[Any]) -> NDArray[np.float32]:
        result = np.array(batch, np.float32)
        for fields in result:
            fields[0] = cluster(fields, foreground, seed, min_size, min_relative_size)
        return result

    return run
