"""Generated images with their labels, of kinds that `synthetic.cells` does not cover."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage
from skimage.segmentation import expand_labels, find_boundaries

from embedseg_zoo.dataset.synthetic import cells
from embedseg_zoo.objects.instances import renumber

# An image, with any channels first, and its labels.
Pair = tuple[NDArray[Any], NDArray[np.int32]]


def _texture(shape: tuple[int, ...], grain: float, random: np.random.Generator) -> Any:
    field = ndimage.gaussian_filter(random.normal(size=shape), grain)
    return field / field.std()


def _tubes(side: int, tries: int, spine: Callable[[], tuple[Any, Any]], random: np.random.Generator) -> tuple[Any, Any]:
    """Labels of tubes that barely overlap, and the depth within them, from 0 to 1.

    `spine` gives a tube's heading and radius at each pixel of its length.
    """
    labels, depth = np.zeros((side, side), np.int32), np.zeros((side, side))
    for number in range(1, tries + 1):
        heading, radius = spine()
        points = np.cumsum(np.stack([np.sin(heading), np.cos(heading)], 1), 0) + random.uniform(0, side, 2)
        low, high = (points.min(0) - radius.max()).astype(int), (points.max(0) + radius.max()).astype(int) + 2
        if low.min() < 0 or high.max() > side:
            continue
        box = tuple(map(slice, low, high))
        away = np.linalg.norm(np.moveaxis(np.mgrid[box], 0, -1)[:, :, None] - points, axis=-1)
        own = np.sqrt((1 - (away / radius).min(-1) ** 2).clip(0))
        if np.count_nonzero(own * labels[box]) <= 0.05 * np.count_nonzero(own):
            labels[box][own > depth[box]] = number
            depth[box] = np.maximum(depth[box], own)
    return renumber(labels), depth


def worms(seed: int, side: int = 320) -> Pair:
    """Dark, tapering worms in a lit well."""
    random = np.random.default_rng(seed)

    def spine() -> tuple[Any, Any]:
        along = np.linspace(0, 1, random.integers(105, 130))
        bend = random.uniform(0.1, 0.9) * np.sin(random.uniform(3, 9) * along + random.uniform(0, 7))
        return random.uniform(0, 7) + bend, 0.8 + 4.4 * np.sin(np.pi * along) ** 0.6

    labels, depth = _tubes(side, 16, spine, random)
    y, x = np.mgrid[-1 : 1 : side * 1j, -1 : 1 : side * 1j]
    light = np.exp(-0.25 * (y**2 + x**2)) * ndimage.gaussian_filter(1.0 * (y**6 + x**6 < 1), 2)
    shade = 1 - depth * (0.55 + 0.06 * _texture(depth.shape, 1.2, random))
    return random.poisson(100 + 3000 * ndimage.gaussian_filter(light * shade, 0.7)).astype(np.uint16), labels


def fibroblasts(seed: int, side: int = 384) -> Pair:
    """Spindles in phase contrast: dark and grainy, with a bright halo."""
    random = np.random.default_rng(seed)

    def spine() -> tuple[Any, Any]:
        along = np.linspace(0, 1, random.integers(70, 130))
        return random.uniform(0, 7) + random.normal(0, 0.5) * along, 2 + random.uniform(12, 20) * np.sin(
            np.pi * along
        ) ** 2

    labels, depth = _tubes(side, 30, spine, random)
    phase = depth**0.5 * (1 + 0.13 * _texture(depth.shape, 1.8, random))
    relief = ndimage.gaussian_filter(phase, 5) - ndimage.gaussian_filter(phase, 1)
    return (80 + 130 * relief - 8 * depth + random.normal(0, 1.5, depth.shape)).clip(0, 255).astype(np.uint8), labels


def bacteria(seed: int, side: int = 128) -> Pair:
    """Tightly packed rods, three or four pixels wide."""
    random = np.random.default_rng(seed)

    def spine() -> tuple[Any, Any]:
        length = random.integers(4, 13)
        return np.full(length, random.normal(seed, 0.5)), np.full(length, random.uniform(1.6, 2))

    labels, depth = _tubes(side, side**2 // 4, spine, random)
    return random.poisson(400 - 220 * ndimage.gaussian_filter(depth, 0.6)).astype(np.uint16), labels


def histology(seed: int) -> Pair:
    """Purple nuclei in pink, fibrous tissue, stained differently in each image."""
    random = np.random.default_rng(seed)
    labels = cells((256, 256), seed, 7, 0.25)[1]
    inside = np.insert(random.uniform(0.4, 1, labels.max()), 0, 0)[labels]
    haematoxylin = inside * (1 + 0.25 * _texture(labels.shape, 1, random) + 0.3 * find_boundaries(labels, mode="inner"))
    eosin = (0.5 + 0.25 * _texture(labels.shape, 8, random) + 0.12 * _texture(labels.shape, 1.5, random)).clip(0)
    stains = np.array([[0.65, 0.7, 0.29], [0.07, 0.99, 0.11]]) * random.uniform(0.7, 1.3, (2, 3))
    density = np.tensordot(stains.T, np.stack([ndimage.gaussian_filter(haematoxylin, 0.8) + 0.3 * eosin, eosin]), 1)
    return (245 * np.exp(-density) + random.normal(0, 4, density.shape)).clip(0, 255).astype(np.uint8), labels


def two_channels(seed: int) -> Pair:
    """Confluent cells: nuclei in one channel, and a patchy membrane stain in the other."""
    random = np.random.default_rng(seed)
    nuclei, labels = cells((256, 256), seed, 8, 0.1)
    labels = expand_labels(labels, 14)
    membrane = find_boundaries(labels) * (0.6 + 0.3 * _texture(labels.shape, 4, random)).clip(0) + 0.15 * (labels > 0)
    return np.stack([nuclei, random.poisson(300 + 600 * ndimage.gaussian_filter(membrane, 1))]).astype(
        np.uint16
    ), labels


def _enlarged(pair: Pair, zoom: tuple[float, ...], seed: int) -> Pair:
    """With smooth outlines, and noise at the new pixel size."""
    image, labels = (
        ndimage.zoom(each, zoom, order=order, grid_mode=True, mode="nearest")
        for order, each in zip((1, 0), pair, strict=True)
    )
    labels = ndimage.median_filter(labels, round(zoom[-1]) | 1, axes=(-2, -1))
    return np.random.default_rng(seed).poisson(image).astype(np.uint16), renumber(labels)


def large_cells(seed: int) -> Pair:
    """About 150 pixels across."""
    return _enlarged(cells((200, 200), seed, 15), (5, 5), seed)


def large_nuclei_3d(seed: int) -> Pair:
    """About 60 voxels wide and 10 deep."""
    return _enlarged(cells((48, 64, 64), seed, 10), (0.5, 3, 3), seed)
