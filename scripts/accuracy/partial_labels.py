"""Train on generated volumes that are labelled only in part, and score against the whole truth of others.

python -m scripts.accuracy.partial_labels --steps 300 full slices box stitched
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from embedseg_zoo import Config, Model, evaluate, train
from embedseg_zoo.dataset.sources.synthetic import cells
from embedseg_zoo.objects.instances import UNLABELLED, renumber

SHAPE, RADIUS = (40, 64, 64), 6
TRAINING_SEEDS, SCORING_SEEDS = range(6), range(100, 103)
# Further apart than a cell is deep, so that none is labelled twice.
SLICES = (5, 20, 35)
BOX = np.s_[12:28, 12:52, 12:52]
KINDS = ("full", "slices", "box", "stitched")


def labels_of(kind: str, image: xr.DataArray, labels: NDArray[np.int32]) -> NDArray[np.int32]:
    """The true labels of all the volume, of a box, or of slices that each count from 1; or a 2D model's result."""
    if kind == "stitched":
        return np.asarray(Model.load("nuclei-2d").predict(image, scale="auto", stitch=True))
    if kind == "full":
        return labels
    partial = np.full_like(labels, UNLABELLED)
    for region in [BOX] if kind == "box" else SLICES:
        partial[region] = renumber(labels[region])
    return partial


def volume(seed: int) -> tuple[xr.DataArray, NDArray[np.int32]]:
    """An image with named axes, and its labels."""
    image, labels = cells(SHAPE, seed, RADIUS)
    return xr.DataArray(image, dims=("z", "y", "x")), labels


def main() -> None:
    """Print one line for each kind of labels."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kinds", nargs="+", choices=KINDS)
    parser.add_argument("--steps", type=int, default=300)
    arguments = parser.parse_args()
    config = Config(steps=arguments.steps, crop=(32, 32, 32), batch_size=2)
    images, truths = zip(*map(volume, SCORING_SEEDS), strict=True)
    for kind in arguments.kinds:
        pairs = [(image, labels_of(kind, image, labels)) for image, labels in map(volume, TRAINING_SEEDS)]
        with tempfile.TemporaryDirectory() as folder:
            model = train(pairs, Path(folder, "run"), config, init=None)
            radius = Config.load(Path(folder, "run", "config.yaml")).object_radius
        scores = evaluate(list(truths), [model.predict(image) for image in images], thresholds=[0.5, 0.75])
        print(f"{kind}: radius {radius}, AP50 {scores['ap'][0]:.2f}, AP75 {scores['ap'][1]:.2f}", flush=True)


if __name__ == "__main__":
    main()
