"""Cut an image into tiles, and cluster one tile on its own."""

import itertools
import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from embedseg_postprocessing.seed_clustering import cluster_foreground
from embedseg_zoo.inference.backend.engine import Engine
from embedseg_zoo.inference.preprocessing.resolved import Preprocessing
from embedseg_zoo.inference.refining.specks import drop_specks
from embedseg_zoo.models.model_config import ModelConfig, Thresholds
from embedseg_zoo.network.normalisation.normalise import Normalisation
from embedseg_zoo.network.pyramid import PYRAMID_LEVELS
from embedseg_zoo.objects.instances import Box
from embedseg_zoo.readers.metadata.axes import pixels

# By dimensions: up to this many pixels go through the network at once; beyond, tiles of this shape do.
MAX_UNTILED_PIXELS = {2: 2**22, 3: 2**23}
TILE_SHAPE = {2: (2048, 2048), 3: (64, 256, 256)}
# A tile's margin: the objects that reach into its core need their own context too.
HALOS_IN_A_MARGIN = 2


@dataclass(frozen=True)
class Tile:
    """The cores cover the image; `outer` adds the context around one."""

    core: Box
    outer: Box

    @property
    def core_within_outer(self) -> Box:
        """The core, counted from the corner of `outer`."""
        return tuple(
            slice(core.start - outer.start, core.stop - outer.start)
            for core, outer in zip(self.core, self.outer, strict=True)
        )


def cut_into_tiles(
    shape: tuple[int, ...], spec: ModelConfig, edge: int | None, preprocessing: Preprocessing
) -> list[Tile]:
    """The tiles of an image. `edge` is their size as the network sees it, after resizing.

    Tiles start on multiples of the network's stride, where it gives the whole image's result.
    """
    scale = np.array(preprocessing.factors(spec.ndim))
    # The fields have the image's own size, so shrinking saves no memory.
    cost = scale if edge else np.maximum(scale, 1)
    untiled = edge is None and math.prod(shape) * cost.prod() <= MAX_UNTILED_PIXELS[spec.ndim]
    counts = np.ones(spec.ndim) if untiled else np.ceil(cost * shape / (edge or TILE_SHAPE[spec.ndim]))
    coarsest_pixel = 2 ** (PYRAMID_LEVELS[spec.ndim] - 1) if preprocessing.pyramid else 1
    strides = np.multiply(spec.network.multiple, coarsest_pixel)
    spans_by_axis = []
    for size, count, halo, stride, factor in zip(shape, counts, spec.halo, strides, scale, strict=True):
        stride_in_image = max(1, round(stride / factor))
        length = math.ceil(size / count / stride_in_image) * stride_in_image
        margin = math.ceil(HALOS_IN_A_MARGIN * halo / stride) * stride_in_image
        spans_by_axis.append([_core_and_outer(start, length, margin, size) for start in range(0, size, length)])
    return [
        Tile(core=tuple(core for core, _ in spans), outer=tuple(outer for _, outer in spans))
        for spans in itertools.product(*spans_by_axis)
    ]


def _core_and_outer(start: int, length: int, margin: int, size: int) -> tuple[slice, slice]:
    stop = start + length
    return slice(start, min(stop, size)), slice(max(start - margin, 0), min(stop + margin, size))


@dataclass(frozen=True)
class Task:
    """All that one tile needs but the network. `image` covers `tile.outer`, and may be unread."""

    image: xr.DataArray
    tile: Tile
    normalisation: Normalisation
    thresholds: Thresholds
    tta: bool
    preprocessing: Preprocessing
    drops_specks: bool


@dataclass(frozen=True)
class TileResult:
    """The K objects of one tile, with the ids 1 to K.

    Only joining needs more than the labels.
    """

    labels: NDArray[Any]  # of the core alone
    # (K,): within the core, so 0 for an object that lies in the margin.
    sizes: NDArray[np.intp] = field(default_factory=lambda: np.empty(0, np.intp))
    # (2D + 1, K): embedding in the whole image, sigma, seediness.
    seeds: NDArray[np.float32] = field(default_factory=lambda: np.empty(0, np.float32))
    # Of the whole tile: the foreground pixels, and those that joined no object worth keeping.
    foreground: int = 0
    unclaimed: int = 0


def segment_tile(engine: Engine, task: Task) -> TileResult:
    """Read a tile, run the network on it and cluster its fields."""
    image = task.normalisation(pixels(task.image))
    foreground = engine.foreground(image, task.thresholds.foreground, task.tta, task.preprocessing)
    labels, sizes, seeds = cluster_foreground(*foreground, image.shape[1:], task.thresholds.seed)
    unclaimed = len(foreground.pixels) - int(sizes[sizes >= task.thresholds.min_size].sum())
    if task.drops_specks:
        drop_specks(labels)
        sizes = np.bincount(labels.take(foreground.pixels), minlength=1)[1:]

    corner = [span.start for span in task.tile.outer]
    seeds[: len(corner)] += np.array(corner, np.float32)[:, None]
    if task.tile.core != task.tile.outer:
        labels = labels[task.tile.core_within_outer]
        sizes = np.bincount(labels[labels > 0], minlength=len(sizes) + 1)[1:]
    return TileResult(labels, sizes, seeds, len(foreground.pixels), unclaimed)
