"""Cut an image into blocks, and cluster one block on its own."""

import itertools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
import xarray as xr
from numpy.typing import NDArray
from torch.nn import functional

from embedseg_postprocessing.seed_clustering import cluster_foreground
from embedseg_zoo.inference.engine import Engine
from embedseg_zoo.models.spec import Spec, Thresholds
from embedseg_zoo.network.normalise import Normalisation
from embedseg_zoo.objects.instances import Box
from embedseg_zoo.readers.axes import pixels

# By dimensions: up to this many pixels go through the network at once; beyond, tiles of this shape do.
WHOLE = {2: 2**22, 3: 2**23}
TILE = {2: (1024, 1024), 3: (64, 256, 256)}


@dataclass(frozen=True)
class Block:
    """The cores tile the image; `outer` adds the context around one."""

    core: Box
    outer: Box


def plan(shape: tuple[int, ...], spec: Spec, tile: int | None, scale: float) -> list[Block]:
    """Blocks start on multiples of the network's stride, where it gives the whole image's result."""
    whole = tile is None and math.prod(shape) * scale**spec.ndim <= WHOLE[spec.ndim]
    edges = TILE[spec.ndim] if tile is None else (tile,) * spec.ndim
    spans = []
    for size, edge, halo, multiple in zip(shape, edges, spec.halo, spec.network.multiple, strict=True):
        unit = max(1, round(multiple / scale))
        count = 1 if whole else math.ceil(size * scale / edge)
        step = math.ceil(size / count / unit) * unit
        # Twice the halo: the objects that reach into the core need their own context too.
        margin = math.ceil(2 * halo / multiple) * unit
        spans.append(
            [
                (slice(start, min(start + step, size)), slice(max(start - margin, 0), min(start + step + margin, size)))
                for start in range(0, size, step)
            ]
        )
    return [Block(*zip(*each, strict=True)) for each in itertools.product(*spans)]


@dataclass(frozen=True)
class Task:
    """All that one block needs but the network. `image` covers `block.outer`, and may be unread."""

    image: xr.DataArray
    block: Block
    normalisation: Normalisation
    thresholds: Thresholds
    tta: bool
    scale: float


@dataclass(frozen=True)
class Piece:
    """A block's core in ids of its own, and for each id its size there and its seed's fields."""

    labels: NDArray[Any]
    sizes: NDArray[np.intp]
    seeds: NDArray[np.float32]  # (2D + 1, K): embedding in the whole image, sigma, seediness


def segment_block(engine: Engine, task: Task) -> Piece:
    image = task.normalisation(pixels(task.image))
    shape = np.array(image.shape[1:])
    ndim = len(shape)
    scaled = np.rint(shape * task.scale).clip(1).astype(int)
    foreground = engine.foreground(_resized(image, scaled.tolist()), task.thresholds.foreground, task.tta)
    labels, sizes, seeds = cluster_foreground(*foreground, tuple(scaled.tolist()), task.thresholds.seed)

    back = (shape / scaled)[:, None]
    seeds[:ndim] = (seeds[:ndim] + 0.5) * back - 0.5 + [[s.start] for s in task.block.outer]
    seeds[ndim:-1] *= back
    core = tuple(
        slice(c.start - o.start, c.stop - o.start) for c, o in zip(task.block.core, task.block.outer, strict=True)
    )
    if (scaled != shape).any():
        nearest = [((np.arange(n) + 0.5) * m / n).astype(int)[s] for n, m, s in zip(shape, scaled, core, strict=True)]
        labels = labels[np.ix_(*nearest)]
    elif task.block.core != task.block.outer:
        labels = labels[core]
    else:
        return Piece(labels, sizes, seeds)
    return Piece(labels, np.bincount(labels[labels > 0], minlength=len(sizes) + 1)[1:], seeds)


def _resized(image: NDArray[np.float32], shape: list[int]) -> NDArray[np.float32]:
    """Linear when enlarging; when shrinking, the mean over each new pixel, which does not alias."""
    if tuple(shape) == image.shape[1:]:
        return image
    mode = "area" if math.prod(shape) < image[0].size else {2: "bilinear", 3: "trilinear"}[len(shape)]
    resized: NDArray[np.float32] = functional.interpolate(torch.from_numpy(image)[None], shape, mode=mode)[0].numpy()
    return resized
