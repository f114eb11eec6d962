"""The centres of many objects at once, at which their pixels learn to aim.

`points` (D, N) are the coordinates of the objects' pixels, object after object, and `sizes` (K,) says how many
each has. A result is (D, K). All are in pixels.
"""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float32]
Integers = NDArray[np.intp]


def centroids(points: Floats, sizes: Integers) -> Floats:
    """The mean of each object's pixels. For a curved object, it may lie outside."""
    sums = np.add.reduceat(points, _starts(sizes), axis=1, dtype=np.float64)
    return (sums / sizes).astype(np.float32)


def medoids(points: Floats, sizes: Integers) -> Floats:
    """The medoid of each object S, as the paper's "Related Work and Proposed Method" defines it:

        medoid(S) = the y in S with the least f(y) = Σ_{x in S} ‖x − y‖

    Computing f at every pixel would take |S|² distances. But f is convex, so the tangent plane at one
    pixel t bounds it from below everywhere: f(y) ≥ f(t) + ∇f(t) · (y − t). Each round tries one pixel of each
    object, and rules out the candidates whose bound is no better than the best so far. A few rounds rule
    out all, so the result is exact, and memory is linear in N.
    """
    best = centroids(points, sizes)  # any pixel replaces it in the first round
    best_sum = np.full(len(sizes), np.inf, np.float32)

    # For each object that still has candidates: its number, how many it has, and where its best is expected.
    active, counts, expected = np.arange(len(sizes)), sizes, best.copy()
    # For each candidate: its coordinates, its object's number, and the highest lower bound on its f.
    candidates, owner, bound = points, np.repeat(active, sizes), np.zeros(points.shape[1], np.float32)

    while len(active):
        tried = _nearest(candidates, counts, expected)
        distance_sum, gradient, expected = _evaluate(points, sizes, tried)

        better = distance_sum < best_sum[active]
        best_sum[active[better]] = distance_sum[better]
        best[:, active[better]] = tried[:, better]

        from_tried = candidates - np.repeat(tried, counts, axis=1)
        tangent = np.repeat(distance_sum, counts) + (from_tried * np.repeat(gradient, counts, axis=1)).sum(0)
        np.maximum(bound, tangent, out=bound)
        kept = np.flatnonzero(bound < np.repeat(best_sum[active], counts))
        candidates, owner, bound = candidates.take(kept, axis=1), owner[kept], bound[kept]

        counts = np.bincount(owner, minlength=len(best_sum))[active]
        still_open = counts > 0
        if not still_open.all():
            points = points.compress(np.repeat(still_open, sizes), axis=1)
            active, sizes, counts = active[still_open], sizes[still_open], counts[still_open]
            expected = expected[:, still_open]
    return best


def _nearest(points: Floats, sizes: Integers, targets: Floats) -> Floats:
    """Of each object's points, the one nearest to its target."""
    squared_distance = np.square(points - np.repeat(targets, sizes, axis=1)).sum(0)
    # NumPy has no argmin by groups. But floats from 0 up sort as their bits do, so the least key
    # with the bits [distance | index] holds the index of the least distance.
    index_bits = 32
    keys = squared_distance.view(np.int32).astype(np.int64) << index_bits | np.arange(len(squared_distance))
    nearest = np.minimum.reduceat(keys, _starts(sizes)) & (2**index_bits - 1)
    return points[:, nearest]


def _evaluate(points: Floats, sizes: Integers, tried: Floats) -> tuple[Floats, Floats, Floats]:
    """At each object's pixel `tried`: f (K,), ∇f (D, K), and Weiszfeld's next guess (D, K) at where f is least."""
    starts = _starts(sizes)
    arrows = np.repeat(tried, sizes, axis=1) - points
    distance = np.sqrt(np.square(arrows).sum(0))
    inverse_distance = 1 / np.maximum(distance, 1)  # only the tried pixel itself is nearer than 1, and its arrow is 0
    gradient = np.add.reduceat(arrows * inverse_distance, starts, axis=1)
    guess = np.subtract(tried, gradient / np.add.reduceat(inverse_distance, starts), dtype=np.float32)
    return np.add.reduceat(distance, starts), gradient, guess


def _starts(sizes: Integers) -> Integers:
    """The index of each object's first point."""
    return np.cumsum(sizes) - sizes
