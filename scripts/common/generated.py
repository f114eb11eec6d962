"""Generated images with their labels, of kinds that `synthetic.cells` does not cover.

The numbers within a recipe were chosen by eye. Each recipe gives the same image for the same seed, and the
shipped models' samples and the manual's figures depend on that, so keep the order in which it draws.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray
from scipy import ndimage
from skimage.segmentation import expand_labels, find_boundaries

from embedseg_zoo.dataset.sources.synthetic import cells
from embedseg_zoo.objects.instances import renumber

# An image, with any channels first, and its labels.
Pair = tuple[NDArray[Any], NDArray[np.int32]]

MAX_OVERLAP = 0.05  # the share of a new tube that may lie on others
ANY_ANGLE = (0, 7)  # in radians: a full turn and a little
STAIN_COLOURS = np.array([[0.65, 0.7, 0.29], [0.07, 0.99, 0.11]])  # the RGB absorbance of haematoxylin and eosin


class _Spine(NamedTuple):
    """A tube's middle line, at each pixel of its length."""

    heading: NDArray[Any]  # in radians
    radius: NDArray[Any]


def worms(seed: int, side: int = 320) -> Pair:
    """Dark, tapering worms in a lit well."""
    random = np.random.default_rng(seed)

    def spine() -> _Spine:
        along = np.linspace(0, 1, random.integers(105, 130))
        amplitude, frequency, phase = random.uniform(0.1, 0.9), random.uniform(3, 9), random.uniform(*ANY_ANGLE)
        heading = random.uniform(*ANY_ANGLE) + amplitude * np.sin(frequency * along + phase)
        return _Spine(heading, radius=0.8 + 4.4 * np.sin(np.pi * along) ** 0.6)

    labels, depth = _tubes(side, spine, random, tries=16)
    y, x = np.meshgrid(np.linspace(-1, 1, side), np.linspace(-1, 1, side), indexing="ij")
    well = ndimage.gaussian_filter((y**6 + x**6 < 1).astype(float), 2)
    light = np.exp(-0.25 * (y**2 + x**2)) * well
    transmission = 1 - depth * (0.55 + 0.06 * _texture(depth.shape, 1.2, random))
    photons = 100 + 3000 * ndimage.gaussian_filter(light * transmission, 0.7)
    return random.poisson(photons).astype(np.uint16), labels


def fibroblasts(seed: int, side: int = 384) -> Pair:
    """Spindles in phase contrast: dark and grainy, with a bright halo."""
    random = np.random.default_rng(seed)

    def spine() -> _Spine:
        along = np.linspace(0, 1, random.integers(70, 130))
        heading = random.uniform(*ANY_ANGLE) + random.normal(0, 0.5) * along
        return _Spine(heading, radius=2 + random.uniform(12, 20) * np.sin(np.pi * along) ** 2)

    labels, depth = _tubes(side, spine, random, tries=30)
    phase = depth**0.5 * (1 + 0.13 * _texture(depth.shape, 1.8, random))
    relief = ndimage.gaussian_filter(phase, 5) - ndimage.gaussian_filter(phase, 1)
    image = 80 + 130 * relief - 8 * depth + random.normal(0, 1.5, depth.shape)
    return _as_8_bits(image), labels


def bacteria(seed: int, side: int = 128) -> Pair:
    """Tightly packed rods, three or four pixels wide, that point roughly one way."""
    random = np.random.default_rng(seed)

    def spine() -> _Spine:
        length = random.integers(4, 13)
        heading, radius = random.normal(seed, 0.5), random.uniform(1.6, 2)
        return _Spine(np.full(length, heading), np.full(length, radius))

    labels, depth = _tubes(side, spine, random, tries=side**2 // 4)
    photons = 400 - 220 * ndimage.gaussian_filter(depth, 0.6)
    return random.poisson(photons).astype(np.uint16), labels


def histology(seed: int) -> Pair:
    """Purple nuclei in pink, fibrous tissue, stained differently in each image."""
    random = np.random.default_rng(seed)
    _, labels = cells((256, 256), seed, radius=7, cover=0.25)
    uptake_of_id = np.insert(random.uniform(0.4, 1, labels.max()), 0, 0)
    chromatin = 1 + 0.25 * _texture(labels.shape, 1, random) + 0.3 * find_boundaries(labels, mode="inner")
    nuclei = ndimage.gaussian_filter(uptake_of_id[labels] * chromatin, 0.8)
    tissue = 0.5 + 0.25 * _texture(labels.shape, 8, random) + 0.12 * _texture(labels.shape, 1.5, random)
    eosin = tissue.clip(0)
    haematoxylin = nuclei + 0.3 * eosin

    colours = STAIN_COLOURS * random.uniform(0.7, 1.3, STAIN_COLOURS.shape)
    absorbance = np.tensordot(colours.T, np.stack([haematoxylin, eosin]), 1)
    image = 245 * np.exp(-absorbance) + random.normal(0, 4, absorbance.shape)
    return _as_8_bits(image), labels


def two_channels(seed: int) -> Pair:
    """Confluent cells: nuclei in one channel, and a patchy membrane stain in the other."""
    random = np.random.default_rng(seed)
    nuclei, nucleus_labels = cells((256, 256), seed, radius=8, cover=0.1)
    labels = expand_labels(nucleus_labels, 14)
    patches = (0.6 + 0.3 * _texture(labels.shape, 4, random)).clip(0)
    stain = find_boundaries(labels) * patches + 0.15 * (labels > 0)
    membranes = random.poisson(300 + 600 * ndimage.gaussian_filter(stain, 1))
    return np.stack([nuclei, membranes]).astype(np.uint16), labels


def large_cells(seed: int) -> Pair:
    """Cells about 150 pixels across."""
    return _zoomed(cells((200, 200), seed, radius=15), (5, 5), seed)


def large_nuclei_3d(seed: int) -> Pair:
    """Nuclei about 60 voxels wide and 10 deep."""
    return _zoomed(cells((48, 64, 64), seed, radius=10), (0.5, 3, 3), seed)


def _texture(shape: tuple[int, ...], feature_size: float, random: Generator) -> Any:
    """Smooth noise with a standard deviation of 1."""
    noise = ndimage.gaussian_filter(random.normal(size=shape), feature_size)
    return noise / noise.std()


def _tubes(
    side: int, draw_spine: Callable[[], _Spine], random: Generator, tries: int
) -> tuple[NDArray[np.int32], NDArray[Any]]:
    """The labels of tubes that barely overlap, and their thickness at each pixel, from 0 to 1."""
    labels = np.zeros((side, side), np.int32)
    depth = np.zeros((side, side))
    for number in range(1, tries + 1):
        heading, radius = draw_spine()
        steps = np.stack([np.sin(heading), np.cos(heading)], axis=1)
        points = np.cumsum(steps, axis=0) + random.uniform(0, side, 2)
        start = (points.min(axis=0) - radius.max()).astype(int)
        stop = (points.max(axis=0) + radius.max()).astype(int) + 2
        if start.min() < 0 or stop.max() > side:
            continue
        box = tuple(map(slice, start, stop))
        pixels = np.moveaxis(np.mgrid[box], 0, -1)  # (y, x, 2)
        distances = np.linalg.norm(pixels[:, :, None] - points, axis=-1)  # (y, x, points)
        radii_from_spine = (distances / radius).min(axis=-1)
        own_depth = np.sqrt((1 - radii_from_spine**2).clip(0))
        if np.count_nonzero(own_depth * labels[box]) <= MAX_OVERLAP * np.count_nonzero(own_depth):
            labels[box][own_depth > depth[box]] = number
            depth[box] = np.maximum(depth[box], own_depth)
    return renumber(labels), depth


def _zoomed(pair: Pair, zoom: tuple[float, ...], seed: int) -> Pair:
    """With smooth outlines, and with noise at the new pixel size."""
    image, labels = pair
    image = ndimage.zoom(image, zoom, order=1, grid_mode=True, mode="nearest")
    labels = ndimage.zoom(labels, zoom, order=0, grid_mode=True, mode="nearest")
    odd_width = round(zoom[-1]) | 1
    labels = ndimage.median_filter(labels, odd_width, axes=(-2, -1))
    return np.random.default_rng(seed).poisson(image).astype(np.uint16), renumber(labels)


def _as_8_bits(image: NDArray[Any]) -> NDArray[np.uint8]:
    return image.clip(0, 255).astype(np.uint8)
