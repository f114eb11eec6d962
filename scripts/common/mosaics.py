"""Large images of real nuclei, pieced together from training images."""

import argparse
import itertools
import math
from pathlib import Path
from typing import Any

import numpy as np
import tifffile
from numpy.typing import NDArray

from scripts.common.environments import ROOT

DEFAULT_DATA = ROOT.parent / "shared" / "data"
PIECE_2D = (256, 256)  # the smallest images of DSB2018
PIECE_3D = (48, 112, 112)
LEAST_CANDIDATES = 64  # so that a small mosaic is no more crowded than one of 2048 × 2048
# These percentiles of each piece become BACKGROUND_LEVEL and BACKGROUND_LEVEL + CONTRAST.
PERCENTILES = (1, 99.8)
BACKGROUND_LEVEL, CONTRAST = 200, 3000

Image = NDArray[np.uint16]


def models_and_data(description: str | None) -> argparse.ArgumentParser:
    """The arguments of a script that runs trained models on these images."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("model_2d", nargs="?", default="nuclei-2d", help="default: nuclei-2d")
    parser.add_argument("model_3d", nargs="?", default="nuclei-3d", help="default: nuclei-3d")
    parser.add_argument("--data", type=Path, default=DEFAULT_DATA, help="holds dsb2018 and bbbc050")
    return parser


def nuclei_2d(data: Path, side: int) -> Image:
    """A square of pieces of DSB2018, in a fixed random order. `side` is a multiple of 256."""
    grid = (side // PIECE_2D[0], side // PIECE_2D[1])
    count = math.prod(grid)
    candidates = _fullest_pieces(data / "dsb2018", PIECE_2D, max(count, LEAST_CANDIDATES))
    chosen = np.random.default_rng(0).permutation(len(candidates))[:count]
    return _joined([candidates[index] for index in chosen], grid)


def nuclei_3d(data: Path, grid: tuple[int, int, int]) -> Image:
    """A grid of embryos from BBBC050, each 48 × 112 × 112 voxels."""
    return _joined(_fullest_pieces(data / "bbbc050", PIECE_3D, math.prod(grid)), grid)


def _fullest_pieces(folder: Path, shape: tuple[int, ...], count: int) -> list[Image]:
    """The middles of the training images that have most objects there. They repeat if there are too few."""
    candidates = []
    for path in sorted((folder / "train" / "images").glob("*.tif")):
        mask = tifffile.imread(folder / "train" / "masks" / path.name)
        if np.greater_equal(mask.shape, shape).all():
            candidates.append((len(np.unique(_middle(mask, shape))), path))
    if not candidates:
        raise SystemExit(f"{folder}/train has no image of at least {shape} pixels. Check --data.")
    fullest = [path for _, path in sorted(candidates, reverse=True)[:count]]
    pieces = [_at_common_contrast(_middle(tifffile.imread(path), shape)) for path in fullest]
    return list(itertools.islice(itertools.cycle(pieces), count))


def _middle(array: NDArray[Any], shape: tuple[int, ...]) -> NDArray[Any]:
    start = np.subtract(array.shape, shape) // 2
    return array[tuple(map(slice, start, start + shape))]


def _at_common_contrast(image: NDArray[Any]) -> Image:
    """As if all pieces came from one 16-bit camera."""
    values = image.astype(float)
    low, high = np.percentile(values, PERCENTILES)
    stretched = BACKGROUND_LEVEL + CONTRAST * (values - low) / (high - low)
    return np.asarray(stretched.clip(0, np.iinfo(np.uint16).max), np.uint16)


def _joined(pieces: list[Image], grid: tuple[int, ...]) -> Image:
    """Lay the pieces into a grid, with the last axis filled first."""
    shape = pieces[0].shape
    mosaic = np.empty(np.multiply(grid, shape), np.uint16)
    for place, piece in zip(np.ndindex(grid), pieces, strict=True):
        start = np.multiply(place, shape)
        mosaic[tuple(map(slice, start, start + shape))] = piece
    return mosaic
