"""Segment an image of any size: block by block, then join the objects that share a seed."""

import logging
import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from embedseg_postprocessing.seed_clustering import cluster_points
from embedseg_zoo.errors import InputError
from embedseg_zoo.inference.blocks import Piece, Task, plan, segment_block
from embedseg_zoo.inference.engine import Engine
from embedseg_zoo.inference.pieces import PieceFolder
from embedseg_zoo.models.spec import Spec
from embedseg_zoo.network.normalise import Normalisation
from embedseg_zoo.objects.instances import Box
from embedseg_zoo.progress import progress_bar
from embedseg_zoo.readers.axes import frames, spatial_shape

log = logging.getLogger(__name__)

# Takes numbered tasks and yields their pieces, in any order.
Runner = Callable[[Iterable[tuple[int, Task]]], Iterable[tuple[int, Piece]]]
PIXEL_SIZE_TOLERANCE = 1.5


def run_here(engine: Engine) -> Runner:
    return lambda tasks: ((number, segment_block(engine, task)) for number, task in tasks)


@dataclass(frozen=True)
class Options:
    tta: bool = False
    tile: int | None = None
    scale: float = 1.0

    def __post_init__(self) -> None:
        if self.tile is not None and self.tile < 16:
            raise InputError(f"--tile {self.tile}: must be 16 or more.")
        if not 1 / 16 <= self.scale <= 16:
            raise InputError(f"--scale {self.scale}: must lie between 1/16 and 16.")


@dataclass(frozen=True)
class Segmentation:
    """Labels over `axes`, the image's t, z, y and x. Ids run from 1 to `count` across all frames."""

    axes: str
    shape: tuple[int, ...]
    count: int
    boxes: list[Box]
    pieces: dict[int, Piece] | PieceFolder
    ids: list[NDArray[np.int32]]  # for each piece, from its own ids to the final ones

    def __iter__(self) -> Iterator[tuple[Box, NDArray[np.int32]]]:
        for number, (box, ids) in enumerate(zip(self.boxes, self.ids, strict=True)):
            yield box, ids.take(self.pieces[number].labels).reshape([s.stop - s.start for s in box])

    def whole(self) -> NDArray[np.int32]:
        if len(self.boxes) == 1:
            return next(iter(self))[1]
        labels = np.empty(self.shape, np.int32)
        for box, part in self:
            labels[box] = part
        return labels


def segment(
    image: xr.DataArray, spec: Spec, run: Runner, options: Options, folder: PieceFolder | None = None
) -> Segmentation:
    """`image` has been fitted to the model. Blocks that `folder` already holds are not run again."""
    _advise(image, spec, options.scale)
    thresholds = (options.tta and spec.tta_thresholds) or spec.thresholds
    parts = list(frames(image, spec.ndim))
    blocks = plan(spatial_shape(image, spec.axes), spec, options.tile, options.scale)
    total = len(parts) * len(blocks)
    pieces: dict[int, Piece] | PieceFolder = folder if folder is not None and total > 1 else {}
    todo = {number for number in range(total) if number not in pieces}
    if len(todo) < total:
        log.info("%s: %d of %d blocks were finished earlier.", image.attrs["source"], total - len(todo), total)

    def tasks() -> Iterator[tuple[int, Task]]:
        for i, (_, frame) in enumerate(parts):
            left = [(number, block) for number, block in enumerate(blocks, i * len(blocks)) if number in todo]
            if left:
                frame = frame.compute() if len(blocks) == 1 else frame
                normalisation = Normalisation.of_frame(frame)
            for number, block in left:
                region = frame.isel(dict(zip(spec.axes, block.outer, strict=True)))
                yield number, Task(region, block, normalisation, thresholds, options.tta, options.scale)

    with progress_bar("Blocks", len(todo), unit="block", leave=False, delay=0 if total > 1 else math.inf) as bar:
        for number, piece in run(tasks()):
            pieces[number] = piece
            bar.update()

    ids: list[NDArray[np.int32]] = []
    count, min_size = 0, thresholds.min_size / options.scale**spec.ndim
    for first in range(0, total, len(blocks)):
        found, count = _join((pieces[number] for number in range(first, first + len(blocks))), min_size, count)
        ids += found
    boxes = [(*(slice(i, i + 1) for i in index), *block.core) for index, _ in parts for block in blocks]
    axes = "".join(axis for axis in "tzyx" if axis in image.dims)
    return Segmentation(axes, spatial_shape(image, axes), count, boxes, pieces, ids)


def _join(pieces: Iterable[Piece], min_size: float, before: int) -> tuple[list[NDArray[np.int32]], int]:
    """Each piece's final ids, which follow `before`, and the last of them.

    Every part of an object points to the same centre, in whichever block it lies. So clustering
    the blocks' seeds by the same rule as pixels joins the parts, however far apart they are.
    """
    sizes, seeds = zip(*((piece.sizes, piece.seeds) for piece in pieces), strict=True)
    size, seed = np.concatenate(sizes), np.concatenate(seeds, axis=1)
    ndim = len(seed) // 2
    group = np.zeros(len(size), np.int32)
    if len(sizes) == 1:
        group[:] = np.arange(1, len(size) + 1)
    else:
        # Objects seen only in a block's margin are its neighbour's to report.
        real = seed[:, size > 0]
        group[size > 0] = cluster_points(real[:ndim], real[ndim:-1], real[-1], -1)[0]
    keep = np.bincount(group, size, 1) >= max(min_size, 1)
    final = ((before + np.cumsum(keep)) * keep).astype(np.int32)[group]
    ends = np.cumsum([len(each) for each in sizes])
    return [np.insert(part, 0, 0) for part in np.split(final, ends[:-1])], before + int(keep.sum())


def _advise(image: xr.DataArray, spec: Spec, scale: float) -> None:
    source = image.attrs["source"]
    if "t" in image.dims:
        each = "plane by plane" if spec.ndim == 2 else "volume by volume"
        log.warning("%s: %d time points are segmented %s, without tracking.", source, image.sizes["t"], each)
    if "z" in image.dims and spec.ndim == 2:
        log.warning("%s: the model is 2D, so the %d slices are segmented plane by plane.", source, image.sizes["z"])
    for axis, trained in reversed(list(zip(spec.axes, spec.spacing or (), strict=False))):
        size = image.attrs["spacing"].get(axis)
        if size and abs(math.log(size / scale / trained)) > math.log(PIXEL_SIZE_TOLERANCE):
            advice = f"Try --scale {size / trained:.2g}." if axis == "x" else "Objects will look stretched to it."
            log.warning(
                "%s: the pixel size in %s is %.3g µm, but the model's is %.3g µm. %s",
                source,
                axis,
                size,
                trained,
                advice,
            )
            break
