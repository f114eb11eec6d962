"""Validate on a strip of each image. Setting a whole image aside would waste too much of a small data set."""

from dataclasses import replace

import numpy as np

from embedseg_zoo.dataset.examples import Example
from embedseg_zoo.objects import instances

# The strip lies at the right edge of what is labelled. It holds this share of the objects, within limits on its width.
SHARE_OF_OBJECTS = 0.15
LEAST_SHARE_OF_WIDTH, MOST_SHARE_OF_WIDTH = 0.1, 0.3


def _strip_start(example: Example) -> int:
    """The first column of the strip."""
    is_labelled = example.layers[0].reshape(-1, example.image.shape[-1]) != instances.UNLABELLED
    left, last = np.flatnonzero(is_labelled.any(axis=0))[[0, -1]]
    width = last + 1 - left
    columns = instances.boxes(example.layers)[:, :, -1].mean(axis=1) - left
    wanted = np.quantile(columns, 1 - SHARE_OF_OBJECTS) if len(columns) else width
    return int(left + np.clip(wanted, (1 - MOST_SHARE_OF_WIDTH) * width, (1 - LEAST_SHARE_OF_WIDTH) * width))


def without_strip(example: Example) -> Example:
    """The example with its strip unlabelled, so that nothing is learned from it."""
    start = _strip_start(example)
    layers = example.layers.copy()
    layers[..., start:] = 0
    layers[0, ..., start:] = instances.UNLABELLED
    return replace(example, layers=instances.renumber(layers))


def only_strip(example: Example) -> Example:
    start = _strip_start(example)
    return Example(example.name, example.image[..., start:], instances.renumber(example.layers[..., start:]))
