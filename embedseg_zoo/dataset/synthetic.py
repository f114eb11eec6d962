"""Generated images of touching cells, for the demo and for tests."""

import math
from pathlib import Path

import numpy as np
import tifffile
from numpy.typing import NDArray
from scipy import ndimage
from skimage.segmentation import find_boundaries

from embedseg_zoo.objects.instances import renumber
from embedseg_zoo.storage.atomic import replacing


def cells(
    shape: tuple[int, ...], seed: int, radius: float = 9, cover: float = 0.35
) -> tuple[NDArray[np.uint16], NDArray[np.int32]]:
    """A noisy fluorescence image and its labels. Cells grow in clumps and press against each other."""
    random, ndim = np.random.default_rng(seed), len(shape)
    labels, nearest = np.zeros(shape, np.int32), np.ones(shape)
    count = max(2, round(cover * math.prod(shape) / (1.7 * radius) ** ndim))
    centres = np.empty((0, ndim))
    for _ in range(10 * count):
        centre = random.uniform(0, shape)
        if len(centres) and random.random() < 0.6:
            direction = random.normal(size=ndim)
            centre = random.choice(centres) + 1.7 * radius * direction / np.linalg.norm(direction)
        if (
            (centre < 0).any()
            or (centre >= shape).any()
            or (np.linalg.norm(centres - centre, axis=1) < 1.6 * radius).any()
        ):
            continue
        centres = np.vstack([centres, centre])
        box = tuple(
            slice(max(0, int(c - 2 * radius)), min(n, int(c + 2 * radius) + 1))
            for c, n in zip(centre, shape, strict=True)
        )
        turn = np.linalg.qr(random.normal(size=(ndim, ndim)))[0]
        offsets = (np.moveaxis(np.mgrid[box], 0, -1) - centre) @ turn
        distance = np.linalg.norm(offsets / (radius * random.uniform(0.8, 1.25, ndim)), axis=-1)
        labels[box][distance < nearest[box]] = len(centres)
        nearest[box] = np.minimum(nearest[box], distance)
        if len(centres) == count:
            break
    brightness = np.insert(random.uniform(0.5, 1, len(centres)), 0, 0)[labels]
    texture = ndimage.gaussian_filter(random.normal(size=shape), 1.5)
    light = brightness * (1 - 0.3 * nearest**2) * (1 + 0.1 * texture / texture.std())
    light[find_boundaries(labels, mode="inner")] *= 0.7
    image = random.poisson(15 + 150 * ndimage.gaussian_filter(light, 0.7).clip(0))
    return image.astype(np.uint16), renumber(labels)


def write_cells(folder: Path, count: int, shape: tuple[int, ...], seed: int, radius: float = 9) -> None:
    """Fill `folder/images` and `folder/masks`."""
    for i in range(count):
        image, labels = cells(shape, seed + i, radius)
        for kind, array in (("images", image), ("masks", labels.astype(np.uint16))):
            with replacing(folder / kind / f"cells_{i:02}.tif") as path:
                tifffile.imwrite(path, array, imagej=True, metadata={"axes": "ZYX"[-len(shape) :]})
