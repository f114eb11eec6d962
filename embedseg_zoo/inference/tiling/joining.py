"""Join the objects that the tiles of one frame found."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from embedseg_postprocessing.seed_clustering import cluster_points, least_sizes
from embedseg_zoo.inference.tiling.tiles import TileResult

ANY_SEEDINESS = -1.0


class Joined(NamedTuple):
    """The objects of one frame."""

    ids: list[NDArray[np.int32]]  # for each tile, a table from its own ids to the final ones
    sizes: NDArray[np.float64]  # of each object that is kept, in pixels
    confidence: NDArray[np.float64]  # likewise: the seediness of its seed
    foreground: int  # see `TileResult`
    unclaimed: int


def join(tile_results: Iterable[TileResult], min_size: float, min_relative_size: float, ids_before: int) -> Joined:
    """Give each object that is large enough one id, counting on from `ids_before`.

    Every part of an object points to the same centre, in whichever tile it lies. So clustering
    the tiles' seeds by the same rule as pixels joins the parts, however far apart they are.
    """
    sizes_by_tile, seeds_by_tile = [], []
    foreground = unclaimed = 0
    for tile_result in tile_results:  # their labels are not kept, as they may fill the memory
        sizes_by_tile.append(tile_result.sizes)
        seeds_by_tile.append(tile_result.seeds)
        foreground += tile_result.foreground
        unclaimed += tile_result.unclaimed
    part_sizes = np.concatenate(sizes_by_tile)
    seeds = np.concatenate(seeds_by_tile, axis=1)
    if len(sizes_by_tile) == 1:
        object_of_part = np.arange(1, len(part_sizes) + 1, dtype=np.int32)
    else:
        object_of_part = _cluster_parts(seeds, part_sizes)

    object_sizes = np.bincount(object_of_part, weights=part_sizes, minlength=1).astype(np.float64)
    best_last = np.argsort(seeds[-1], kind="stable")
    seed_of_object = np.zeros((len(seeds), len(object_sizes)), np.float32)
    seed_of_object[:, object_of_part[best_last]] = seeds[:, best_last]
    kept = object_sizes >= least_sizes(seed_of_object, max(min_size, 1), min_relative_size)
    id_of_object = np.where(kept, ids_before + np.cumsum(kept), 0).astype(np.int32)
    tile_ends = np.cumsum([len(sizes) for sizes in sizes_by_tile])
    ids_by_tile = np.split(id_of_object[object_of_part], tile_ends[:-1])
    confidence = seed_of_object[-1].astype(np.float64)
    tables = [np.insert(ids, 0, 0) for ids in ids_by_tile]
    return Joined(tables, object_sizes[kept], confidence[kept], foreground, unclaimed)


def _cluster_parts(seeds: NDArray[np.float32], sizes: NDArray[np.intp]) -> NDArray[np.int32]:
    """Each part's object, from 1. A part seen only in a tile's margin is its neighbour's to report, and gets 0."""
    ndim = len(seeds) // 2
    in_core = sizes > 0
    seeds = seeds[:, in_core]
    objects = np.zeros(len(sizes), np.int32)
    objects[in_core], _ = cluster_points(seeds[:ndim], seeds[ndim:-1], seeds[-1], ANY_SEEDINESS)
    return objects
