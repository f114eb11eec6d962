"""A package's test input, and the output that consumers must reproduce from it.

A pixel that lies on a threshold goes either way on another machine, and the zoo forgives only one in ten thousand.
So views of the sample are tried, with ever fewer objects, until one has a margin under a GPU's rounding.
"""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import torch
from numpy.typing import NDArray
from scipy import ndimage
from torch import Tensor, nn

from embedseg_postprocessing.seed_clustering import labels_in_channel_zero
from embedseg_zoo.network.normalisation.corrections import PERCENTILES
from embedseg_zoo.network.normalisation.normalise import EPSILON
from embedseg_zoo.zoo.export_config import ExportConfig
from embedseg_zoo.zoo.outputs import CUSTOM_OP
from embedseg_zoo.zoo.verify.tolerance import Tolerance, as_on_gpus

Image = NDArray[np.float32]  # (C, *spatial)

# A real GPU's errors are like the emulated ones, but not the same. So only this share of the tolerance may be used.
SAFE_SHARE = 0.5
SHARES_OF_OBJECTS = (1, 1 / 2, 1 / 4, 1 / 8, 1 / 16)
FLIPS = ((), (-1,), (-2,), (-1, -2))
# The sigma, in pixels, over which an erased object fades into the background.
FADE = 2
# Consumers round a percentile's rank down or interpolate, so their ranks lie up to this far inside ours.
RANKS_INWARDS = (2, -3)


@dataclass(frozen=True)
class Reference:
    """Both arrays are (1, C, *spatial). `share_used` is the most of the tolerance that a GPU's rounding used."""

    test_input: NDArray[np.float32]
    test_output: NDArray[np.float32]
    tolerance: Tolerance
    share_used: float


def stretched(batch: NDArray[np.float32]) -> Tensor:
    """What the `scale_range` step of our packages does to a batch (B, C, *spatial)."""
    low, high = np.percentile(batch, PERCENTILES, axis=tuple(range(2, batch.ndim)), keepdims=True)
    return torch.from_numpy(((batch - low) / (high - low + EPSILON)).astype(np.float32))


def sized_for(sample: Image, export_config: ExportConfig) -> Image:
    """The sample, mirrored up to the least size that the package takes, and cut to its fixed size."""
    missing = np.subtract(export_config.least_size, sample.shape[1:]).clip(0)
    sample = np.pad(sample, [(0, 0), *((0, n) for n in missing)], "symmetric")
    size = export_config.fixed_size or sample.shape[1:]
    start = np.subtract(sample.shape[1:], size) // 2
    return sample[:, *map(slice, start, start + size)]


@torch.no_grad()
def choose_reference(
    graph: nn.Module, export_config: ExportConfig, sample: Image, labels: NDArray[np.int32]
) -> Reference:
    """The first view of `sample` that is safe, or else the safest. `labels` are the objects found in `sample`."""
    gpus = as_on_gpus(graph)

    def result(network: nn.Module, batch: Tensor) -> Tensor:
        output: Tensor = network(batch).contiguous()
        if export_config.output is CUSTOM_OP:
            return torch.from_numpy(labels_in_channel_zero(**export_config.thresholds.model_dump())(output.numpy()))
        return output

    tried = []
    for view in _views(sample, labels):
        batch = stretched(view[None])
        expected = result(graph, batch)
        tolerance = Tolerance.of(export_config, expected)
        worst = 0.0 if expected.any() else math.inf  # the zoo refuses an empty test output
        for gpu in gpus:
            worst = max(worst, tolerance.share_used(result(gpu, batch), expected))
            if worst > 1:
                break
        tried.append(Reference(view[None], expected.numpy(), tolerance, worst))
        if worst <= SAFE_SHARE:
            break
    return min(tried, key=lambda reference: reference.share_used)


def _views(sample: Image, labels: NDArray[np.int32]) -> Iterator[Image]:
    counts = dict.fromkeys(math.ceil(share * labels.max()) for share in SHARES_OF_OBJECTS)
    for count, flip in itertools.product(counts, FLIPS):
        thinned = _clipped(_with_middle_objects(sample, labels, count))
        yield np.ascontiguousarray(np.flip(thinned, flip))


def _with_middle_objects(sample: Image, labels: NDArray[np.int32], count: int) -> Image:
    """The `count` objects that lie nearest the middle, on a plain background."""
    ids = np.arange(1, labels.max() + 1)
    if count >= len(ids):
        return sample
    centres = np.array(ndimage.center_of_mass(labels > 0, labels, ids))
    distances = np.linalg.norm(centres - np.divide(labels.shape, 2), axis=1)
    kept = np.isin(labels, ids[np.argsort(distances)[:count]])

    surroundings = ndimage.maximum_filter(kept, 4 * FADE + 1) & (kept | (labels == 0))
    visible = np.maximum(ndimage.gaussian_filter(surroundings.astype(np.float32), FADE), kept)
    outside = labels == labels.min()  # the background or, if there is none, one object
    background = np.median(sample[:, outside], axis=1).reshape(-1, *[1] * labels.ndim)
    return np.asarray(background + visible * (sample - background), np.float32)


def _clipped(sample: Image) -> Image:
    """Clipped just inside the percentiles, where every way of interpolating them gives the same stretch."""
    ordered = np.sort(sample.reshape(len(sample), -1))
    pixels = ordered.shape[1]
    ranks = (np.array(PERCENTILES) / 100 * pixels + RANKS_INWARDS).astype(int).clip(0, pixels - 1)
    low, high = ordered[:, ranks].T.reshape(2, -1, *[1] * (sample.ndim - 1))
    clipped: Image = sample.clip(low, high)
    return clipped
