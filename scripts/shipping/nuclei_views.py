"""Write the data folder that the shipped model `nuclei` is trained on.

A view is a window of a labelled training image, in grey, resized so that its nuclei have a chosen size, and now and
then inverted. Drawing many views of the small sets balances them against the large one.
"""

import argparse
import hashlib
import math
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import tifffile
from numpy.typing import NDArray
from PIL import Image

from embedseg_zoo.dataset.suspects import is_blurred

VIEWS = {"dsb2018": 1350, "kromp": 750, "bbbc038-stained": 480, "tnbc": 420}
VALIDATION_SHARE = 0.1
VALIDATION_VIEWS = 16  # of each set
# Haematoxylin absorbs red light, and eosin hardly does.
GREY_WEIGHTS = np.array([0.6, 0.3, 0.1], np.float32)
PERCENTILES = (1, 99.8)

USUAL_DIAMETER = 26  # pixels; `predict` resizes images towards it
LARGEST_ZOOM = 3.5
COARSE_SHARE = 0.06  # these views look like tiny nuclei that were enlarged
COARSE_DIAMETERS = (5, 10)
SMALLEST_SIDE, LARGEST_SIDE, NUCLEI_ACROSS = 352, 640, 5
SPECK = 4  # pixels; resizing leaves such scraps of objects


@dataclass(frozen=True)
class Mixture:
    """What the views of one stage of training are like."""

    views: dict[str, int]
    diameters: tuple[float, float]
    size_shares: tuple[float, float, float]  # of views at the usual size, at any size, and at their own
    inverted_share: float
    seed: int


# The first stage sees every size and polarity. The second dwells on images as microscopes give them.
BROAD = Mixture(VIEWS, (7, 170), (0.4, 0.25, 0.35), inverted_share=0.2, seed=0)
FOCUSED = Mixture(VIEWS | {"dsb2018": 1900, "kromp": 600}, (8, 90), (0.3, 0.1, 0.6), inverted_share=0.08, seed=10)


@dataclass(frozen=True)
class Labelled:
    grey: NDArray[np.float32]
    mask: NDArray[np.int32]
    diameter: float


def read(image_file: Path) -> Labelled:
    image = tifffile.imread(image_file).astype(np.float32)
    mask = tifffile.imread(image_file.parents[1] / "masks" / image_file.name).astype(np.int32)
    low, high = np.percentile(image, PERCENTILES, axis=(0, 1))
    stretched = (image - low) / np.maximum(high - low, 1)
    grey = stretched[..., :3] @ GREY_WEIGHTS if image.ndim == 3 else stretched
    areas = np.unique(mask[mask > 0], return_counts=True)[1]
    return Labelled(grey.astype(np.float32), mask, 2 * math.sqrt(np.median(areas) / math.pi))


def is_validation(image_file: Path) -> bool:
    return hashlib.sha256(image_file.name.encode()).digest()[0] < 256 * VALIDATION_SHARE


def draw_zoom(diameter: float, mixture: Mixture, random: np.random.Generator) -> float:
    """To the usual size, to any size, or hardly at all."""
    usual = USUAL_DIAMETER * random.lognormal(0, 0.25)
    any_size = math.exp(random.uniform(*np.log(mixture.diameters)))
    own = diameter * random.lognormal(0, 0.1)
    target = random.choice([usual, any_size, own], p=mixture.size_shares)
    if mixture is FOCUSED and target > max(mixture.diameters):
        target = any_size
    return float(min(target / diameter, LARGEST_ZOOM))


def resized(array: NDArray[Any], shape: tuple[int, ...], method: Image.Resampling) -> NDArray[Any]:
    return np.array(Image.fromarray(array).resize((shape[1], shape[0]), method))


def draw_view(source: Labelled, mixture: Mixture, random: np.random.Generator) -> tuple[NDArray[Any], NDArray[Any]]:
    zoom = draw_zoom(source.diameter, mixture, random)
    diameter = zoom * source.diameter
    side = np.clip(NUCLEI_ACROSS * diameter, SMALLEST_SIDE, LARGEST_SIDE)
    size = np.minimum(source.mask.shape, int(side / zoom))
    inside = np.argwhere(source.mask[::2, ::2] > 0) * 2
    start = (random.choice(inside) - size // 2).clip(0, source.mask.shape - size)
    window = tuple(map(slice, start, start + size))

    shape = tuple(round(n * zoom) for n in size)
    grey = source.grey[window]
    if random.random() < COARSE_SHARE:
        coarse_zoom = random.uniform(*COARSE_DIAMETERS) / source.diameter
        grey = resized(grey, tuple(math.ceil(n * coarse_zoom) for n in size), Image.Resampling.BILINEAR)
    grey = resized(grey, shape, Image.Resampling.BILINEAR)
    if random.random() < mixture.inverted_share:
        grey = -grey

    mask = resized(source.mask[window], shape, Image.Resampling.NEAREST)
    mask[np.bincount(mask.ravel())[mask] < SPECK] = 0
    return grey, mask.astype(np.uint16)


def draw_views(
    files: list[Path], count: int, mixture: Mixture, seed: int
) -> Iterator[tuple[NDArray[Any], NDArray[Any]]]:
    random = np.random.default_rng(seed)
    for image_file, turns in zip(files, np.bincount(np.arange(count) * len(files) // count), strict=False):
        source = read(image_file) if turns else None
        while source and turns:
            grey, mask = draw_view(source, mixture, random)
            if mask.any() and not is_blurred(mask[None].astype(np.int32)):
                turns -= 1
                yield grey, mask


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder that holds the four sets")
    parser.add_argument("out", type=Path)
    parser.add_argument("--without", nargs="*", default=[], choices=list(VIEWS), help="sets to leave out")
    parser.add_argument("--focused", action="store_true", help="write the views of the second stage")
    arguments = parser.parse_args()
    mixture = FOCUSED if arguments.focused else BROAD

    for seed, (name, count) in enumerate(mixture.views.items(), mixture.seed):
        if name in arguments.without:
            continue
        files = sorted((arguments.data / name / "train" / "images").glob("*.tif"))
        splits = {
            "train": ([file for file in files if not is_validation(file)], count),
            "val": ([file for file in files if is_validation(file)], VALIDATION_VIEWS),
        }
        for split, (chosen, views) in splits.items():
            for index, pair in enumerate(draw_views(chosen, views, mixture, seed)):
                for kind, array in zip(("images", "masks"), pair, strict=True):
                    folder = arguments.out / split / kind
                    folder.mkdir(parents=True, exist_ok=True)
                    tifffile.imwrite(folder / f"{index:04}-{name}.tif", array)


if __name__ == "__main__":
    main()
