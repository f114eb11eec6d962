"""Trace objects along the edges of their pixels."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import shapely
from numpy.typing import NDArray

from embedseg_zoo.writers.layout import Layout, Parts
from embedseg_zoo.writers.runs import Integers, Runs, whole_objects

Ring = NDArray[np.int64]  # (corners, 2), as x and y; the first corner is not repeated at the end
Polygon = list[Ring]  # the outer ring, and then one for each hole


@dataclass(frozen=True)
class Outline:
    """One object in one plane."""

    id: int
    plane: dict[str, int]  # the index along t and z, where the image has them
    polygons: list[Polygon]  # pieces that touch only at a corner are separate, and no ring touches itself


def trace(layout: Layout, labels: Parts) -> Iterator[Outline]:
    """The outlines of all objects, by rising id and then plane by plane."""
    for runs in whole_objects(layout.shape, labels):
        rings = _rings(runs)
        for (object_id, *plane), group in itertools.groupby(rings, key=lambda ring: ring[0]):
            polygons = _polygons([ring for _, ring in group])
            yield Outline(object_id, dict(zip(layout.axes[:-2], plane, strict=True)), polygons)


def _rings(runs: Runs) -> Iterator[tuple[list[int], Ring]]:
    """Each closed line, with its object's id and its plane.

    A run has two upright sides. A ring goes down the left ones and up the right ones, and level lines join them.
    Side 2r is the left one of run r, and side 2r + 1 its right one.
    """
    sides = np.column_stack([runs.starts, runs.stops]).ravel()
    is_left = np.arange(len(sides)) % 2 == 0
    entries, exits = sides + runs.row_stride * ~is_left, sides + runs.row_stride * is_left
    successors = _successors(entries, exits, is_left)
    order, ring_starts = _cycles(successors)

    turns = exits[order] != entries[successors[order]]
    turning = order[turns]
    places = np.column_stack([exits[turning], entries[successors[turning]]]).ravel()
    rows, x = np.divmod(places, runs.row_stride)
    corners = np.column_stack([x, rows % runs.padded_shape[-2]])
    corner_counts = 2 * np.add.reduceat(turns, ring_starts)

    in_order = np.sort(places)
    touching = np.isin(places, in_order[1:][in_order[1:] == in_order[:-1]])
    bounds = np.append(0, np.cumsum(corner_counts))
    may_touch_itself = np.logical_or.reduceat(touching, bounds[:-1]).tolist()
    first_runs = order[ring_starts] // 2
    owners = np.vstack([runs.ids[runs.owners[first_runs]], runs.positions[:-2, first_runs]]).T.tolist()
    for owner, (start, stop), touches in zip(
        owners, itertools.pairwise(bounds.tolist()), may_touch_itself, strict=True
    ):
        for ring in _loops(corners[start:stop]) if touches else [corners[start:stop]]:
            yield owner, ring


def _successors(entries: Integers, exits: Integers, is_left: NDArray[np.bool_]) -> Integers:
    """The side that follows each side.

    Along a line between two rows, the sides' ends pair up from left to right, each exit with an entry. Where two
    pixels share only a corner, the right side comes first, which keeps them apart.
    """
    successors = np.empty(len(exits), np.int64)
    successors[np.argsort(2 * exits + is_left, kind="stable")] = np.argsort(2 * entries + is_left, kind="stable")
    return successors


def _cycles(successors: Integers) -> tuple[Integers, Integers]:
    """All elements, cycle after cycle, and where each cycle starts among them."""
    following: list[int | None] = successors.tolist()
    order: list[int] = []
    starts = []
    for element in range(len(following)):
        if following[element] is not None:
            starts.append(len(order))
        while (successor := following[element]) is not None:
            order.append(element)
            following[element] = None
            element = successor
    return np.array(order), np.array(starts)


def _loops(ring: Ring) -> Iterator[Ring]:
    """Cut a ring wherever it comes back to one of its corners, which a valid polygon's must not."""
    path: dict[tuple[int, int], None] = {}
    for x, y in ring.tolist():
        if (x, y) in path:
            loop = [path.popitem()[0]]
            while loop[-1] != (x, y):
                loop.append(path.popitem()[0])
            yield np.array(loop[::-1])
        path[x, y] = None
    yield np.array(list(path))


def _polygons(rings: list[Ring]) -> list[Polygon]:
    """Give each hole to the smallest outer ring around it."""
    if len(rings) == 1:
        return [rings]
    areas = list(map(_signed_area, rings))
    polygons = [[rings[number]] for number in np.argsort(areas)[::-1] if areas[number] < 0]
    holes = [ring for ring, area in zip(rings, areas, strict=True) if area > 0]
    if len(polygons) == 1:
        return [polygons[0] + holes]
    if holes:
        tree = shapely.STRtree([shapely.Polygon(outer) for (outer,) in polygons])
        for hole in holes:
            polygons[tree.query(shapely.Polygon(hole), "within").min()].append(hole)
    return polygons


def _signed_area(ring: Ring) -> int:
    """Positive for a hole, and negative for an outer ring."""
    x, y = ring.T
    return int(np.dot(np.roll(y, -1) - y, x))
