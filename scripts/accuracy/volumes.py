"""Score `predict --stitch` on generated tissue and on real volumes."""

import argparse
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from embedseg_zoo import Model
from embedseg_zoo.objects.metrics import Overlaps, average_precision
from scripts.accuracy.scoring import Labelled, labelled
from scripts.common.measuring import header, row
from scripts.common.tissue import TISSUES, crowded_nuclei

# The rules of stitching were chosen on volumes of seed 0.
SCORING_SEED = 1
AXES = "CZYX"


def main() -> None:
    """Print the tables of docs/volumes.md."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--model", default="nuclei", help="a 2D model")
    parser.add_argument("--split", type=Path, help="score this folder with images and masks, not generated volumes")
    arguments = parser.parse_args()
    model = Model.load(arguments.model)

    header("Volumes", "Objects", "AP50 / mean AP", "AP50 of each")
    if arguments.split:
        _score(str(arguments.split), model, labelled(arguments.split))
    else:
        for name in TISSUES:
            _score(name, model, [_generated(name)])


def _generated(name: str) -> Labelled:
    image, labels = crowded_nuclei(TISSUES[name], SCORING_SEED)
    return Labelled(image.values[None], labels[None])


def _score(title: str, model: Model, volumes: Sequence[Labelled]) -> None:
    ap = np.array([_ap(model, volume) for volume in volumes])  # (volumes, thresholds)
    objects = sum(int(volume.layers.max()) for volume in volumes)
    row(title, objects, f"{ap[:, 0].mean():.2f} / {ap.mean():.2f}", " ".join(f"{each:.2f}" for each in ap[:, 0]))


def _ap(model: Model, volume: Labelled) -> NDArray[Any]:
    labels = model.predict(volume.image, axes=AXES, stitch=True)
    return average_precision(Overlaps.of(volume.layers, labels[None]).counts())


if __name__ == "__main__":
    main()
