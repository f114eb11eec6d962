"""Join the objects that the blocks of one frame found."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from embedseg_postprocessing.seed_clustering import cluster_points, least_sizes
from embedseg_zoo.inference.blocks import Piece

ANY_SEEDINESS = -1.0


class Joined(NamedTuple):
    """The objects of one frame."""

    ids: list[NDArray[np.int32]]  # for each piece, a table from its own ids to the final ones
    sizes: NDArray[np.float64]  # of each object that is kept, in pixels
    confidence: NDArray[np.float64]  # likewise: the seediness of its seed
    foreground: int  # see `Piece`
    unclaimed: int


def join(pieces: Iterable[Piece], min_size: float, min_relative_size: float, ids_before: int) -> Joined:
    """Give each object that is large enough one id, counting on from `ids_before`.

    Every part of an object points to the same centre, in whichever block it lies. So clustering
    the blocks' seeds by the same rule as pixels joins the parts, however far apart they are.
    """
    sizes_by_piece, seeds_by_piece = [], []
    foreground = unclaimed = 0
    for piece in pieces:  # their labels are not kept, as they may fill the memory
        sizes_by_piece.append(piece.sizes)
        seeds_by_piece.append(piece.seeds)
        foreground += piece.foreground
        unclaimed += piece.unclaimed
    part_sizes = np.concatenate(sizes_by_piece)
    seeds = np.concatenate(seeds_by_piece, axis=1)
    if len(sizes_by_piece) == 1:
        object_of_part = np.arange(1, len(part_sizes) + 1, dtype=np.int32)
    else:
        object_of_part = _cluster_parts(seeds, part_sizes)

    object_sizes = np.bincount(object_of_part, weights=part_sizes, minlength=1).astype(np.float64)
    best_last = np.argsort(seeds[-1], kind="stable")
    seed_of_object = np.zeros((len(seeds), len(object_sizes)), np.float32)
    seed_of_object[:, object_of_part[best_last]] = seeds[:, best_last]
    kept = object_sizes >= least_sizes(seed_of_object, max(min_size, 1), min_relative_size)
    id_of_object = np.where(kept, ids_before + np.cumsum(kept), 0).astype(np.int32)
    piece_ends = np.cumsum([len(sizes) for sizes in sizes_by_piece])
    ids_by_piece = np.split(id_of_object[object_of_part], piece_ends[:-1])
    confidence = seed_of_object[-1].astype(np.float64)
    tables = [np.insert(ids, 0, 0) for ids in ids_by_piece]
    return Joined(tables, object_sizes[kept], confidence[kept], foreground, unclaimed)


def _cluster_parts(seeds: NDArray[np.float32], sizes: NDArray[np.intp]) -> NDArray[np.int32]:
    """Each part's object, from 1. A part seen only in a block's margin is its neighbour's to report, and gets 0."""
    ndim = len(seeds) // 2
    in_core = sizes > 0
    seeds = seeds[:, in_core]
    objects = np.zeros(len(sizes), np.int32)
    objects[in_core], _ = cluster_points(seeds[:ndim], seeds[ndim:-1], seeds[-1], ANY_SEEDINESS)
    return objects
