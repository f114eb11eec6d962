"""Fit the crops and the batches to the objects and the network.

Limits are in *working pixels*, so that a step costs about the same in every network; see `_working_pixel`.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from embedseg_zoo.dataset.stats.dataset_stats import DatasetStats
from embedseg_zoo.models.architecture import Architecture
from embedseg_zoo.planning.config import Recipe
from embedseg_zoo.planning.proportions import Proportions


@dataclass(frozen=True)
class CropRule:
    """A crop is so many large objects across, within limits on its side in 2D, and on its volume in 3D."""

    objects_across: float
    least: int
    most: int


# By recipe and dimensions.
CROP_RULES = {
    ("fast", 2): CropRule(objects_across=1.5, least=128, most=384),
    ("fast", 3): CropRule(objects_across=2, least=2**16, most=2**19),
    ("paper", 2): CropRule(objects_across=4, least=256, most=512),
    ("paper", 3): CropRule(objects_across=4, least=2**16, most=2**20),
}
# A crop is no larger than this percentile of the images' sizes, since the rest would be padding.
IMAGE_SIZE_PERCENTILE = 90
# Batch norm needs more than one value for each channel, even at the network's coarsest stage.
LEAST_COARSEST_SIDE = 2
# On a CPU, many small steps learn more than a few large ones.
BATCH_PIXELS = 100_000
LEAST_BATCH_SIZE, MOST_BATCH_SIZE = 2, 16
_USUAL_FIRST_STRIDE = 2


def crop_for(recipe: Recipe, objects: Proportions, network: Architecture, data: DatasetStats) -> tuple[int, ...]:
    """Room for a large object and its neighbours, in the images' own pixels."""
    rule = CROP_RULES[recipe, data.kind.ndim]
    pixel = _working_pixel(network)
    crop = rule.objects_across * (objects.large_extent / pixel)
    if data.kind.ndim == 2:
        crop = crop.clip(rule.least, rule.most)
    else:
        volume = crop.prod()
        crop *= np.clip(volume, rule.least, rule.most) ** (1 / 3) / volume ** (1 / 3)
    image_shape = np.percentile([stats.shape for stats in data.train], IMAGE_SIZE_PERCENTILE, axis=0)
    return tuple(round(side) for side in np.minimum(crop * pixel, image_shape))


def rounded_up(crop: tuple[int, ...], network: Architecture) -> tuple[int, ...]:
    """The next size that the network takes: a multiple of its whole stride."""
    return tuple(
        max(math.ceil(side / stride), LEAST_COARSEST_SIDE) * stride
        for side, stride in zip(crop, network.multiple, strict=True)
    )


def batch_size_for(crop: tuple[int, ...], network: Architecture) -> int:
    working_pixels = (crop / _working_pixel(network)).prod()
    return int(np.clip(round(BATCH_PIXELS / working_pixels), LEAST_BATCH_SIZE, MOST_BATCH_SIZE))


def _working_pixel(network: Architecture) -> NDArray[np.float64]:
    """The sides of the block of image pixels that costs this network as much as one pixel costs a usual one.

    A usual network does not bin, and its first stage halves y and x.
    """
    return np.multiply(network.binning, network.strides[0][-1] / _USUAL_FIRST_STRIDE)
