"""How `nuclei-2d` fares on the validation images of DSB2018 when they are dim, noisy or rescaled."""

import argparse
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
from skimage.transform import rescale

from embedseg_zoo import Model
from embedseg_zoo.network.normalisation.normalise import normalise
from embedseg_zoo.objects.instances import renumber
from scripts.accuracy.scoring import Labelled, scores, validation_images
from scripts.common.measuring import header, row
from scripts.common.mosaics import DEFAULT_DATA

CAMERA_OFFSET = 100  # grey levels
BACKGROUND_LIGHT = 0.1  # as a share of the brightest nuclei's


def dimmed(pair: Labelled, grey_levels: int) -> Labelled:
    """With only a few grey levels between the background and the brightest nuclei."""
    image = np.rint(CAMERA_OFFSET + grey_levels * normalise(pair.image))
    return Labelled(image.astype(np.uint16), pair.layers)


def with_shot_noise(pair: Labelled, photons: float) -> Labelled:
    """As if the brightest nuclei gave this many photons a pixel."""
    light = BACKGROUND_LIGHT + normalise(pair.image).clip(0)
    return Labelled(np.random.default_rng(0).poisson(photons * light), pair.layers)


def with_gaussian_noise(pair: Labelled, share_of_range: float) -> Labelled:
    """As from a camera's read-out."""
    return Labelled(np.random.default_rng(0).normal(normalise(pair.image), share_of_range), pair.layers)


def scaled(pair: Labelled, factor: float) -> Labelled:
    """As at another magnification."""
    image = rescale(pair.image.astype(np.float32), factor, order=1, channel_axis=0)
    layers = rescale(pair.layers, factor, order=0, channel_axis=0, preserve_range=True)
    return Labelled(image, renumber(layers))


CHANGES: dict[str, Callable[[Labelled], Labelled]] = {
    "None": lambda pair: pair,
    "Dim: 20 grey levels above an offset": partial(dimmed, grey_levels=20),
    "Shot noise, 100 photons at the brightest": partial(with_shot_noise, photons=100),
    "Shot noise, 20 photons": partial(with_shot_noise, photons=20),
    "Gaussian noise, 10% of the range": partial(with_gaussian_noise, share_of_range=0.1),
    "Scaled by 0.7": partial(scaled, factor=0.7),
    "Scaled by 1.5": partial(scaled, factor=1.5),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--model", default="nuclei-2d", help="default: nuclei-2d")
    parser.add_argument("--data", type=Path, default=DEFAULT_DATA, help="holds dsb2018")
    arguments = parser.parse_args()
    model = Model.load(arguments.model)
    pairs = validation_images(arguments.data / "dsb2018")
    header("Change", "Score")
    for title, change in CHANGES.items():
        row(title, scores(model, map(change, pairs)))


if __name__ == "__main__":
    main()
