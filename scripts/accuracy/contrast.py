"""What each correction of the contrast is worth: real nuclei with a fault added, scored with it and without it."""

import argparse
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from embedseg_zoo import Model
from embedseg_zoo.inference import advice
from embedseg_zoo.network.normalisation.corrections import CorrectLevels
from embedseg_zoo.objects.instances import renumber
from scripts.accuracy.scoring import Labelled, scores, validation_images
from scripts.common.measuring import header, row
from scripts.common.mosaics import DEFAULT_DATA

# A 16-bit camera records the 8-bit images on top of its offset.
OFFSET, SATURATED = 2000, 65535
READ_NOISE = 1  # grey levels
DIRT_RADIUS, DIRT_BLUR = 12, 2  # pixels
RIM = 12
WELL, CLUMP = 1024, 48  # the edges of an empty field, and of the piece that is put into it
BRIGHT_ONE_IN = 4

Plane = NDArray[Any]
Fault = Callable[[Plane, Plane], tuple[Plane, Plane]]


def with_hot_pixels(image: Plane, labels: Plane, share: float) -> tuple[Plane, Plane]:
    return np.where(np.random.default_rng(0).random(image.shape) < share, SATURATED, image), labels


def with_dirt(image: Plane, labels: Plane, brightness: float) -> tuple[Plane, Plane]:
    """A blurred speck, so many times as bright as the nuclei, as far from them as it can be."""
    room = ndimage.distance_transform_edt(np.pad(labels == 0, 1))[1:-1, 1:-1]
    is_dirt = ndimage.distance_transform_edt(room < room.max()) < DIRT_RADIUS
    dirt = brightness * np.ptp(image) * ndimage.gaussian_filter(1.0 * is_dirt, DIRT_BLUR)
    return np.minimum(image + dirt, SATURATED), labels


def with_rim(image: Plane, labels: Plane, value: int) -> tuple[Plane, Plane]:
    return np.pad(image, RIM, constant_values=value), np.pad(labels, RIM)


def rotated(image: Plane, labels: Plane, degrees: float) -> tuple[Plane, Plane]:
    return ndimage.rotate(image, degrees, order=0), ndimage.rotate(labels, degrees, order=0)


def in_an_empty_well(image: Plane, labels: Plane) -> tuple[Plane, Plane]:
    """The first nucleus and its neighbours, on a ground with the noise of their own."""
    top, left = (max(int(axis.mean()) - CLUMP // 2, 0) for axis in np.nonzero(labels == 1))
    piece = np.s_[top : top + CLUMP, left : left + CLUMP]
    noise = np.median(np.abs(np.diff(image)))
    well = np.random.default_rng(0).normal(np.median(image[labels == 0]), noise, (WELL, WELL))
    height, width = labels[piece].shape
    well[:height, :width] = image[piece]
    return well, np.pad(labels[piece], [(0, WELL - height), (0, WELL - width)])


def with_bright_nuclei(image: Plane, labels: Plane, factor: float) -> tuple[Plane, Plane]:
    """These are no fault, and must not be taken for one."""
    ground = np.median(image[labels == 0])
    is_bright = ndimage.gaussian_filter(1.0 * (labels % BRIGHT_ONE_IN == 1), 1)
    return image + (image - ground).clip(0) * (factor - 1) * is_bright, labels


def overexposed(image: Plane, labels: Plane, factor: float) -> tuple[Plane, Plane]:
    """The nuclei are so many times brighter than the camera can record. They too must not be taken for dirt."""
    ground = np.median(image[labels == 0])
    return np.minimum(image, ground + (np.median(image[labels > 0]) - ground) / factor), labels


FAULTS: dict[str, Fault] = {
    "None": lambda image, labels: (image, labels),
    "One pixel in 200 is hot": partial(with_hot_pixels, share=0.005),
    "Saturated dirt": partial(with_dirt, brightness=1000),
    "Dirt, 30 times as bright": partial(with_dirt, brightness=30),
    "Dirt, 6 times as bright": partial(with_dirt, brightness=6),
    "A white rim": partial(with_rim, value=SATURATED),
    "A black rim": partial(with_rim, value=0),
    "Rotated, with black corners": partial(rotated, degrees=12),
    "A few nuclei in an empty well": in_an_empty_well,
    "One nucleus in four is 15 times as bright": partial(with_bright_nuclei, factor=15),
    "Overexposed twofold": partial(overexposed, factor=2),
}


def recorded(pair: Labelled, fault: Fault) -> Labelled:
    """An image with the fault, and its labels."""
    image = np.random.default_rng(0).normal(pair.image[0] + float(OFFSET), READ_NOISE)
    image, labels = fault(image, pair.layers[0])
    return Labelled(np.rint(image[None]).astype(np.uint16), renumber(labels[None]))


def scores_without_advice(model: Model, pairs: list[Labelled]) -> str:
    """The trials behind a warning would take most of the time, and change no object."""
    with patch.object(advice, "is_doubtful", return_value=False):
        return scores(model, pairs)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--model", default="nuclei-2d", help="default: nuclei-2d")
    parser.add_argument("--data", type=Path, default=DEFAULT_DATA, help="holds dsb2018")
    arguments = parser.parse_args()
    model = Model.load(arguments.model)
    clean = validation_images(arguments.data / "dsb2018")
    corrections = list(dict.fromkeys(type(correction) for correction in CorrectLevels().corrections))
    header("Fault", "Score", *(f"Without `{correction.__name__}`" for correction in corrections))
    for title, fault in FAULTS.items():
        pairs = [recorded(pair, fault) for pair in clean]
        cells = [scores_without_advice(model, pairs)]
        for correction in corrections:
            with patch.object(correction, "forward", lambda _self, _rows, _runs, levels: levels):
                cells.append(scores_without_advice(model, pairs))
        row(title, *cells)


if __name__ == "__main__":
    main()
