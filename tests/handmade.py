"""Segmentations made of given labels."""

import itertools

import numpy as np

from embedseg_zoo.inference.segment import Findings, Segmentation
from embedseg_zoo.inference.tiling.tiles import TileResult
from embedseg_zoo.objects.instances import renumber


def in_tiles(labels, tile, axes=None):
    """`labels`, whose ids have no gaps, in boxes of the shape `tile`."""
    spans = [
        [slice(start, min(start + edge, size)) for start in range(0, size, edge)]
        for size, edge in zip(labels.shape, tile, strict=True)
    ]
    boxes = list(itertools.product(*spans))
    tile_results = {number: TileResult(renumber(labels[box])) for number, box in enumerate(boxes)}
    ids = [np.union1d(labels[box], 0).astype(np.int32) for box in boxes]
    count = int(labels.max())
    findings = Findings(np.bincount(labels.ravel())[1:].astype(float), 0)
    axes = axes or "tzyx"[-labels.ndim :]
    return Segmentation(axes, labels.shape, count, boxes, tile_results, ids, findings, np.linspace(0.5, 1, count))


def random_boxes(shape, count, seed, longest=6):
    """Labels of boxes that may cover each other."""
    random = np.random.default_rng(seed)
    labels = np.zeros(shape, np.int32)
    for object_id in range(1, count + 1):
        corner = random.integers(0, shape)
        labels[*map(slice, corner, corner + random.integers(1, longest, len(shape)))] = object_id
    return renumber(labels)
