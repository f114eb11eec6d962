"""How `nuclei-2d` fares on the validation images of DSB2018 when they are dim, noisy or rescaled."""

import argparse
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
from skimage.transform import rescale

from embedseg_zoo import Model
from embedseg_zoo.dataset.folders import folder_dataset
from embedseg_zoo.dataset.survey import survey
from embedseg_zoo.network.normalise import normalise
from embedseg_zoo.objects.instances import renumber
from scripts.accuracy.scoring import Labelled, scores
from scripts.common.measuring import header, row
from scripts.common.mosaics import DEFAULT_DATA


def dim(pair: Labelled) -> Labelled:
    return np.rint(100 + 20 * normalise(pair[0])).astype(np.uint16), pair[1]


def shot_noise(photons: float, pair: Labelled) -> Labelled:
    return np.random.default_rng(0).poisson(photons * (0.1 + normalise(pair[0]).clip(0))), pair[1]


def read_noise(share: float, pair: Labelled) -> Labelled:
    return np.random.default_rng(0).normal(normalise(pair[0]), share), pair[1]


def scaled(factor: float, pair: Labelled) -> Labelled:
    image = rescale(pair[0].astype(np.float32), factor, order=1, channel_axis=0)
    return image, renumber(rescale(pair[1], factor, order=0, channel_axis=0, preserve_range=True))


CHANGES: dict[str, Callable[[Labelled], Labelled]] = {
    "None": lambda pair: pair,
    "Dim: 20 grey levels above an offset": dim,
    "Shot noise, 100 photons at the brightest": partial(shot_noise, 100),
    "Shot noise, 20 photons": partial(shot_noise, 20),
    "Gaussian noise, 10% of the range": partial(read_noise, 0.1),
    "Scaled by 0.7": partial(scaled, 0.7),
    "Scaled by 1.5": partial(scaled, 1.5),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--model", default="nuclei-2d")
    parser.add_argument("--data", type=Path, default=DEFAULT_DATA, help="holds dsb2018")
    arguments = parser.parse_args()
    model, found = Model.load(arguments.model), survey(folder_dataset(arguments.data / "dsb2018"))
    pairs = [(each.image, each.layers) for each in found.examples(found.val)]
    header("Change", "Score")
    for title, change in CHANGES.items():
        row(title, scores(model, map(change, pairs)))


if __name__ == "__main__":
    main()
