"""Cut an image into blocks, and cluster one block on its own."""

import itertools
import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from embedseg_postprocessing.seed_clustering import cluster_foreground
from embedseg_zoo.inference.engine import Engine
from embedseg_zoo.inference.resizing import resized_image, resized_labels, smoothly_enlarged_labels
from embedseg_zoo.inference.specks import drop_specks
from embedseg_zoo.inference.views import Normaliser
from embedseg_zoo.models.spec import Spec, Thresholds
from embedseg_zoo.objects.instances import Box
from embedseg_zoo.readers.axes import pixels

# By dimensions: up to this many pixels go through the network at once; beyond, tiles of this shape do.
MAX_UNTILED_PIXELS = {2: 2**22, 3: 2**23}
TILE_SHAPE = {2: (2048, 2048), 3: (64, 256, 256)}
# A block's margin: the objects that reach into its core need their own context too.
HALOS_IN_A_MARGIN = 2
# A block is read at its full size. So however far it is shrunk, it holds at most this many times the pixels above.
MAX_SHRINKAGE = 16
# Below this scale, outlines would show the network's pixels as steps.
STEPS_SHOW_BELOW = 0.5


@dataclass(frozen=True)
class Block:
    """The cores tile the image; `outer` adds the context around one."""

    core: Box
    outer: Box

    @property
    def core_within_outer(self) -> Box:
        """The core, counted from the corner of `outer`."""
        return tuple(
            slice(core.start - outer.start, core.stop - outer.start)
            for core, outer in zip(self.core, self.outer, strict=True)
        )


def cut_into_blocks(shape: tuple[int, ...], spec: Spec, tile: int | None, scale: float) -> list[Block]:
    """The blocks of an image. `tile` is their edge as the network sees it, after resizing by `scale`.

    Blocks start on multiples of the network's stride, where it gives the whole image's result.
    """
    cost_scale = scale if tile else max(scale, MAX_SHRINKAGE ** (-1 / spec.ndim))
    untiled = tile is None and math.prod(shape) * cost_scale**spec.ndim <= MAX_UNTILED_PIXELS[spec.ndim]
    tile_shape = TILE_SHAPE[spec.ndim] if tile is None else (tile,) * spec.ndim
    spans_by_axis = []
    for size, edge, halo, stride in zip(shape, tile_shape, spec.halo, spec.network.multiple, strict=True):
        stride_in_image = max(1, round(stride / scale))
        count = 1 if untiled else math.ceil(size * cost_scale / edge)
        length = math.ceil(size / count / stride_in_image) * stride_in_image
        margin = math.ceil(HALOS_IN_A_MARGIN * halo / stride) * stride_in_image
        spans_by_axis.append([_core_and_outer(start, length, margin, size) for start in range(0, size, length)])
    return [
        Block(core=tuple(core for core, _ in spans), outer=tuple(outer for _, outer in spans))
        for spans in itertools.product(*spans_by_axis)
    ]


def _core_and_outer(start: int, length: int, margin: int, size: int) -> tuple[slice, slice]:
    stop = start + length
    return slice(start, min(stop, size)), slice(max(start - margin, 0), min(stop + margin, size))


@dataclass(frozen=True)
class Task:
    """All that one block needs but the network. `image` covers `block.outer`, and may be unread."""

    image: xr.DataArray
    block: Block
    normalisation: Normaliser
    thresholds: Thresholds
    tta: bool
    scale: float
    drops_specks: bool


@dataclass(frozen=True)
class Piece:
    """The K objects of one block, with the ids 1 to K. Lengths are in the pixels of the image before resizing.

    Only joining needs more than the labels.
    """

    labels: NDArray[Any]  # of the core alone
    # (K,): within the core, so 0 for an object that lies in the margin.
    sizes: NDArray[np.intp] = field(default_factory=lambda: np.empty(0, np.intp))
    # (2D + 1, K): embedding in the whole image, sigma, seediness.
    seeds: NDArray[np.float32] = field(default_factory=lambda: np.empty(0, np.float32))
    # Of the whole block, as the network saw it: the foreground pixels, and those that joined no object worth keeping.
    foreground: int = 0
    unclaimed: int = 0


def segment_block(engine: Engine, task: Task) -> Piece:
    """Read a block, run the network on it and cluster its fields."""
    image = task.normalisation(pixels(task.image))
    shape = image.shape[1:]
    resized = resized_image(image, task.scale)
    resized_shape = resized.shape[1:]
    foreground = engine.foreground(resized, task.thresholds.foreground, task.tta)
    labels, sizes, seeds = cluster_foreground(*foreground, resized_shape, task.thresholds.seed)
    unclaimed = len(foreground.pixels) - int(sizes[sizes >= task.thresholds.min_size].sum())
    if task.drops_specks:
        drop_specks(labels)
        sizes = np.bincount(labels.take(foreground.pixels), minlength=1)[1:]

    _move_to_whole_image(seeds, np.divide(shape, resized_shape), task.block)
    if resized_shape != shape or task.block.core != task.block.outer:
        resize = smoothly_enlarged_labels if task.scale < STEPS_SHOW_BELOW else resized_labels
        labels = resize(labels, shape, task.block.core_within_outer)
        sizes = np.bincount(labels[labels > 0], minlength=len(sizes) + 1)[1:]
    return Piece(labels, sizes, seeds, len(foreground.pixels), unclaimed)


def _move_to_whole_image(seeds: NDArray[np.float32], pixel_size: NDArray[np.float64], block: Block) -> None:
    """Change seeds, in place, from the coordinates of a resized block whose pixels have this size."""
    ndim = len(pixel_size)
    embedding, sigma = seeds[:ndim], seeds[ndim:-1]
    corner = np.array([span.start for span in block.outer])
    # Resizing keeps the outer edge in place, which lies half a pixel before the coordinate 0.
    embedding[:] = (embedding + 0.5) * pixel_size[:, None] - 0.5 + corner[:, None]
    sigma *= pixel_size[:, None]
