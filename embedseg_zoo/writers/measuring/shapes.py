"""The size, place and shape of whole objects. `step` is always the length of a pixel along y and x."""

import itertools
import math

import numpy as np
import scipy  # which loads its parts, slow as they are to import, on first use
from numpy.typing import NDArray

from embedseg_zoo.writers.runs import Integers, Runs, group_starts, ranges

Floats = NDArray[np.float64]

_ROUNDING = 1e-7  # pixels; a pixel's centre this close to a hull lies on it

# The length of outline that a border pixel stands for, by its border neighbours across sides and across corners.
# These are the weights of Benkrid and Crookes, which scikit-image uses.
_BORDER_LENGTH = np.zeros((5, 5))
_BORDER_LENGTH[2:4, :3] = 1
_BORDER_LENGTH[0, 2] = _BORDER_LENGTH[1, 3] = math.sqrt(2)
_BORDER_LENGTH[1, 1:3] = (1 + math.sqrt(2)) / 2


def sizes(runs: Runs) -> Integers:
    """The number of pixels."""
    return runs.sum(runs.lengths)


def centres(runs: Runs) -> Floats:
    """(axes, K), in pixels."""
    return np.asarray(runs.sum(_middles(runs) * runs.lengths) / sizes(runs))


def touch_edge(runs: Runs, ndim: int) -> NDArray[np.bool_]:
    """Whether a pixel lies at either end of one of the last `ndim` axes. A volume of one slice has no top or bottom."""
    last = runs.positions.copy()
    last[-1] += runs.lengths - 1
    ends = np.array(runs.padded_shape)[:, None] - 2
    at_end = ((runs.positions == 0) | (last == ends))[-ndim:]
    if ndim == 3 and ends[-3] == 0:
        at_end = at_end[1:]
    return np.logical_or.reduceat(at_end.any(axis=0), runs.firsts)


def axis_lengths(runs: Runs, step: tuple[float, float]) -> tuple[Floats, Floats]:
    """The major and minor axis of the ellipse with the same second moments: 4 √λ of their eigenvalues λ."""
    y, x = (_middles(runs) - centres(runs)[:, runs.owners])[-2:] * np.array(step)[:, None]
    within_run = (runs.lengths**2 - 1) / 12 * step[1] ** 2  # the variance of consecutive whole numbers
    yy, xx, xy = runs.sum(np.array([y * y, x * x + within_run, x * y]) * runs.lengths) / sizes(runs)
    mean, half_gap = (yy + xx) / 2, np.hypot((yy - xx) / 2, xy)
    return 4 * np.sqrt(mean + half_gap), 4 * np.sqrt(np.maximum(mean - half_gap, 0))


def perimeters(runs: Runs, step: tuple[float, float]) -> Floats:
    """The length of a line through the centres of the border pixels, around holes too.

    scikit-image takes only square pixels. With others, each pixel's share is stretched as the links to its
    neighbours are.
    """
    border, row = _border_pixels(runs), runs.row_stride
    along_y, along_x = _neighbours(border, row), _neighbours(border, 1)
    diagonal = _neighbours(border, row - 1) + _neighbours(border, row + 1)
    links = along_y + along_x + diagonal * math.sqrt(2)
    stretched_links = along_y * step[0] + along_x * step[1] + diagonal * math.hypot(*step)
    lengths = _BORDER_LENGTH[along_y + along_x, diagonal] * stretched_links / np.maximum(links, 1)
    return np.bincount(runs.owners_of(border), lengths).astype(float)


def solidities(runs: Runs) -> Floats:
    """The share that the object fills of the pixels in its convex hull."""
    y, x = runs.positions[-2:]
    top = y[runs.firsts]
    heights = np.maximum.reduceat(y, runs.firsts) - top + 1
    first_rows = np.cumsum(heights) - heights
    rows = y + (first_rows - top)[runs.owners]  # of all objects, one below the other
    is_first_row = np.zeros(heights.sum(), bool)
    is_first_row[first_rows] = True

    row_starts = group_starts(rows)
    leftmost, rightmost = x[row_starts], np.maximum.reduceat(x + runs.lengths - 1, row_starts)
    left = _left_of_hulls(rows[row_starts], leftmost, is_first_row)
    right = -_left_of_hulls(rows[row_starts], -rightmost, is_first_row)
    return np.asarray(sizes(runs) / np.add.reduceat(right - left + 1, first_rows))


def piece_counts(runs: Runs) -> Integers:
    """The number of connected pieces. Pixels that share a corner are connected."""
    ndim, count = len(runs.padded_shape), len(runs.starts)
    strides = [math.prod(runs.padded_shape[axis + 1 :]) for axis in range(ndim - 1)]
    shifts = {int(np.dot(steps, strides)) for steps in itertools.product((-1, 0, 1), repeat=ndim - 1)}
    sources, targets = [], []
    for shift in (shift for shift in shifts if shift > 0):
        first = np.searchsorted(runs.stops, runs.starts + shift)
        touching = np.searchsorted(runs.starts, runs.stops + shift, "right") - first
        sources.append(np.repeat(np.arange(count), touching))
        targets.append(ranges(first, touching))
    links = np.concatenate(sources), np.concatenate(targets)
    graph = scipy.sparse.coo_array((np.ones(len(links[0]), bool), links), (count, count))
    _, piece_of_run = scipy.sparse.csgraph.connected_components(graph, directed=False)
    _, one_run_of_each = np.unique(piece_of_run, return_index=True)
    return np.bincount(runs.owners[one_run_of_each])


def _middles(runs: Runs) -> Floats:
    middles = runs.positions.astype(float)
    middles[-1] += (runs.lengths - 1) / 2
    return middles


def _border_pixels(runs: Runs) -> Integers:
    """The places of the pixels that lack one of their four neighbours, in rising order."""
    starts, stops, row = runs.starts, runs.stops, runs.row_stride
    long = runs.lengths > 2
    # An inner pixel lies in three runs: its own without the ends, and those above and below, moved onto its row.
    opening = np.concatenate([starts[long] + 1, starts + row, starts - row])
    closing = np.concatenate([stops[long] - 1, stops + row, stops - row])
    events = np.sort(np.concatenate([2 * opening + 1, 2 * closing]))  # the last bit says which it is
    inner = np.flatnonzero(np.cumsum(2 * (events & 1) - 1) == 3)
    ends = np.sort(np.concatenate([starts, stops, events[inner] >> 1, events[inner + 1] >> 1]))
    return ranges(ends[::2], ends[1::2] - ends[::2])


def _neighbours(places: Integers, stride: int) -> Integers:
    """How many of the two places at this distance from each of the rising `places` are among them."""
    nearest = np.searchsorted(places, places + stride)
    found = places.take(nearest, mode="clip") == places + stride
    counts: Integers = found.astype(np.int64)
    counts[nearest[found]] += 1
    return counts


def _left_of_hulls(rows: Integers, x: Integers, is_first_row: NDArray[np.bool_]) -> Floats:
    """For every row, the first pixel within the convex hull, from the first pixel `x` of the `rows` that have any."""
    is_last_row = np.roll(is_first_row, -1)
    is_end = is_first_row | is_last_row
    while True:  # drop every point at which the line does not bend outwards, until none is left
        down, across = np.diff(rows), np.diff(x)
        corner = is_end[rows]
        corner[1:-1] |= across[:-1] * down[1:] < across[1:] * down[:-1]
        if corner.all():
            break
        rows, x = rows[corner], x[corner]
    line = np.interp(np.arange(len(is_end)), rows, x)
    # scikit-image's hull is that of the middles of the pixels' sides, which lie half a pixel out.
    halfway = (line + np.roll(line, -1)) / 2
    halfway[is_last_row] = np.inf
    return np.asarray(np.ceil(np.minimum(line - 0.5, np.minimum(halfway, np.roll(halfway, 1))) - _ROUNDING))
