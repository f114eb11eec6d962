"""Large images of real nuclei, pieced together from training images."""

import argparse
import itertools
from pathlib import Path

import numpy as np
import tifffile
from numpy.typing import NDArray

from scripts.common.environments import ROOT

DEFAULT_DATA = ROOT.parent / "shared" / "data"


def models_and_data(description: str | None) -> argparse.ArgumentParser:
    """The arguments of a script that runs trained models on these images."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("model_2d", nargs="?", default="nuclei-2d")
    parser.add_argument("model_3d", nargs="?", default="nuclei-3d")
    parser.add_argument("--data", type=Path, default=DEFAULT_DATA, help="holds dsb2018 and bbbc050")
    return parser


def _to_16_bits(image: NDArray[np.generic]) -> NDArray[np.uint16]:
    """Each piece at the same contrast, as if from one microscope."""
    values = image.astype(float)
    low, high = np.percentile(values, [1, 99.8])
    scaled: NDArray[np.uint16] = (200 + 3000 * (values - low) / (high - low)).clip(0, 65535).astype(np.uint16)
    return scaled


def _pieces(folder: Path, shape: tuple[int, ...], count: int) -> list[NDArray[np.uint16]]:
    """The middles of the images that have most objects there."""
    found = []
    for path in sorted((folder / "train" / "images").glob("*.tif")):
        mask = tifffile.imread(folder / "train" / "masks" / path.name)
        if all(n >= m for n, m in zip(mask.shape, shape, strict=True)):
            box = tuple(slice((n - m) // 2, (n + m) // 2) for n, m in zip(mask.shape, shape, strict=True))
            found.append((len(np.unique(mask[box])), path, box))
    best = [_to_16_bits(tifffile.imread(path)[box]) for _, path, box in sorted(found, reverse=True)[:count]]
    return list(itertools.islice(itertools.cycle(best), count))


def nuclei_2d(data: Path, side: int) -> NDArray[np.uint16]:
    """`side` is a multiple of 256."""
    n = side // 256
    pieces = np.array(_pieces(data / "dsb2018", (256, 256), max(n * n, 64)))
    chosen = pieces[np.random.default_rng(0).permutation(len(pieces))[: n * n]]
    return chosen.reshape(n, n, 256, 256).swapaxes(1, 2).reshape(side, side)


def nuclei_3d(data: Path, grid: tuple[int, int, int]) -> NDArray[np.uint16]:
    """A grid of embryos, each 48 × 112 × 112 voxels."""
    pieces = np.array(_pieces(data / "bbbc050", (48, 112, 112), int(np.prod(grid))))
    return pieces.reshape(*grid, 48, 112, 112).transpose(0, 3, 1, 4, 2, 5).reshape(np.multiply(grid, (48, 112, 112)))
