"""The centres of many objects at once. Points are (D, N), sorted by object; `sizes` counts each's."""

import numpy as np
from numpy.typing import NDArray


def centroids(points: NDArray[np.float32], sizes: NDArray[np.intp]) -> NDArray[np.float32]:
    sums = np.add.reduceat(points, np.cumsum(sizes) - sizes, axis=1, dtype=np.float64)
    return (sums / sizes).astype(np.float32)


def medoids(points: NDArray[np.float32], sizes: NDArray[np.intp]) -> NDArray[np.float32]:
    """Each object's pixel with the least summed distance f to its others, in linear memory.

    f is convex, so its tangent plane at one pixel bounds it from below at all. Trying a pixel
    rules out those whose bound is no better than the best so far; a few tries rule out all.
    """
    result = centroids(points, sizes)
    goal, best = result.copy(), np.full(len(sizes), np.inf, np.float32)
    active = np.arange(len(sizes))
    # The pixels not yet ruled out, each with its object and its bound.
    open_points, owner, bound = points, np.repeat(active, sizes), np.zeros(points.shape[1], np.float32)
    counts = sizes
    while len(active):
        # Try the open pixel nearest to where Weiszfeld's iteration expects the geometric median.
        away = np.square(open_points - np.repeat(goal, counts, axis=1)).sum(0)
        packed = away.view(np.int32).astype(np.int64) << 32 | np.arange(len(away))
        chosen = np.minimum.reduceat(packed, np.cumsum(counts) - counts) & 0xFFFFFFFF
        tried = open_points[:, chosen]

        starts = np.cumsum(sizes) - sizes
        arrows = np.repeat(tried, sizes, axis=1) - points
        distance = np.sqrt(np.square(arrows).sum(0))
        total = np.add.reduceat(distance, starts)
        weight = 1 / np.maximum(distance, 1)
        slope = np.add.reduceat(arrows * weight, starts, axis=1)
        goal[:] = tried - slope / np.add.reduceat(weight, starts)

        better = total < best[active]
        best[active[better]], result[:, active[better]] = total[better], tried[:, better]
        rise = ((open_points - np.repeat(tried, counts, axis=1)) * np.repeat(slope, counts, axis=1)).sum(0)
        np.maximum(bound, np.repeat(total, counts) + rise, out=bound)
        keep = np.flatnonzero(bound < np.repeat(best[active], counts))
        open_points, owner, bound = open_points.take(keep, axis=1), owner[keep], bound[keep]

        counts = np.bincount(owner, minlength=len(best))[active]
        going = counts > 0
        if not going.all():
            points = points.compress(np.repeat(going, sizes), axis=1)
            active, sizes, counts, goal = active[going], sizes[going], counts[going], goal[:, going]
    return result
