"""Generated images of touching cells, for the demo and for tests."""

import math
from pathlib import Path

import numpy as np
import tifffile
from numpy.random import Generator
from numpy.typing import NDArray
from scipy import ndimage
from skimage.segmentation import find_boundaries

from embedseg_zoo.objects.instances import renumber
from embedseg_zoo.storage.atomic import replacing

# Lengths are in cell radii. Centres lie closer than 2, so that neighbours press against each other.
NEIGHBOUR_DISTANCE = 1.7
LEAST_DISTANCE = 1.6
AXIS_LENGTHS = (0.8, 1.25)
REACH = 2  # no cell extends further from its centre
# This share of the cells grows beside another.
CLUMPING = 0.6
TRIES_PER_CELL = 10

# Light is 1 in the middle of the brightest cell.
CELL_LIGHT = (0.5, 1)
DIMMING_AT_RIM = 0.3
OUTLINE_LIGHT = 0.7
TEXTURE_CONTRAST = 0.1
TEXTURE_SIGMA, OPTICS_SIGMA = 1.5, 0.7  # in pixels
BACKGROUND_PHOTONS, CELL_PHOTONS = 15, 150


def cells(
    shape: tuple[int, ...], seed: int, radius: float = 9, cover: float = 0.35
) -> tuple[NDArray[np.uint16], NDArray[np.int32]]:
    """A noisy fluorescence image and its labels, with cells of about `radius` pixels over about `cover` of it."""
    random = np.random.default_rng(seed)
    wanted = max(2, round(cover * math.prod(shape) / (NEIGHBOUR_DISTANCE * radius) ** len(shape)))
    labels = np.zeros(shape, np.int32)
    distance = np.ones(shape)  # from 0 at a cell's centre to 1 at its rim and beyond
    centres = np.empty((0, len(shape)))
    for _ in range(TRIES_PER_CELL * wanted):
        centre = _propose_centre(shape, centres, radius, random)
        is_inside = (centre >= 0).all() and (centre < shape).all()
        has_room = (np.linalg.norm(centres - centre, axis=1) >= LEAST_DISTANCE * radius).all()
        if is_inside and has_room:
            centres = np.vstack([centres, centre])
            box, own_distance = _ellipsoid(shape, centre, radius, random)
            labels[box][own_distance < distance[box]] = len(centres)
            distance[box] = np.minimum(distance[box], own_distance)
        if len(centres) == wanted:
            break
    return _photograph(labels, distance, len(centres), random), renumber(labels)


def sample_cells(shape: tuple[int, ...] = (256, 256), *, seed: int = 0) -> tuple[NDArray[np.uint16], NDArray[np.int32]]:
    """Generate a fluorescence image of touching cells, to try things on. Its look may change between versions.

    Args:
        shape: Its size along y and x, or along z, y and x.
        seed: Another number gives another image.

    Returns:
        The image and its true labels.
    """
    return cells(shape, seed)


def write_cells(folder: Path, count: int, shape: tuple[int, ...], seed: int, radius: float = 9) -> None:
    """Fill `folder/images` and `folder/masks` with `count` pairs."""
    for i in range(count):
        image, labels = cells(shape, seed + i, radius)
        for kind, array in (("images", image), ("masks", labels.astype(np.uint16))):
            with replacing(folder / kind / f"cells_{i:02}.tif") as path:
                tifffile.imwrite(path, array, imagej=True, metadata={"axes": "ZYX"[-len(shape) :]})


def _propose_centre(
    shape: tuple[int, ...], centres: NDArray[np.float64], radius: float, random: Generator
) -> NDArray[np.float64]:
    centre: NDArray[np.float64] = random.uniform(0, shape)
    if len(centres) and random.random() < CLUMPING:
        direction = random.normal(size=len(shape))
        centre = random.choice(centres) + NEIGHBOUR_DISTANCE * radius * direction / np.linalg.norm(direction)
    return centre


def _ellipsoid(
    shape: tuple[int, ...], centre: NDArray[np.float64], radius: float, random: Generator
) -> tuple[tuple[slice, ...], NDArray[np.float64]]:
    """A box around a randomly turned cell, and each pixel's distance from its centre, which is 1 at its rim."""
    ndim = len(shape)
    box = tuple(
        slice(max(0, int(at - REACH * radius)), min(length, int(at + REACH * radius) + 1))
        for at, length in zip(centre, shape, strict=True)
    )
    rotation, _ = np.linalg.qr(random.normal(size=(ndim, ndim)))
    offsets = (np.moveaxis(np.mgrid[box], 0, -1) - centre) @ rotation
    radii = radius * random.uniform(*AXIS_LENGTHS, ndim)
    return box, np.linalg.norm(offsets / radii, axis=-1)


def _photograph(
    labels: NDArray[np.int32], distance: NDArray[np.float64], count: int, random: Generator
) -> NDArray[np.uint16]:
    light_by_id = np.insert(random.uniform(*CELL_LIGHT, count), 0, 0)
    texture = ndimage.gaussian_filter(random.normal(size=labels.shape), TEXTURE_SIGMA)
    light = light_by_id[labels] * (1 - DIMMING_AT_RIM * distance**2) * (1 + TEXTURE_CONTRAST * texture / texture.std())
    light[find_boundaries(labels, mode="inner")] *= OUTLINE_LIGHT
    seen = ndimage.gaussian_filter(light, OPTICS_SIGMA).clip(min=0)
    photons: NDArray[np.int64] = random.poisson(BACKGROUND_PHOTONS + CELL_PHOTONS * seen)
    return photons.astype(np.uint16)
