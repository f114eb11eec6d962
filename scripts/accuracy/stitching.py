"""Score `predict --stitch` on labelled volumes, and again without each of its rules."""

import argparse
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
from numpy.typing import NDArray

from embedseg_zoo import Model
from embedseg_zoo.inference import stitching
from embedseg_zoo.inference.stitching import linking, sections, volume
from embedseg_zoo.objects.metrics import Overlaps, average_precision
from scripts.accuracy.scoring import Labelled, labelled
from scripts.common.measuring import header, row

DOUBTFUL_SECTIONS = "Without doubtful sections"
ABLATIONS: dict[str, Callable[[], AbstractContextManager[Any]]] = {
    "All rules": nullcontext,
    DOUBTFUL_SECTIONS: nullcontext,
    "Without looking past one slice": lambda: patch.object(sections, "REACH", 1),
    "Without cutting at waists": lambda: patch.object(linking, "WAIST", 0),
    "Without contrast": lambda: patch.object(sections, "LEAST_AGREEMENT", 1),
    "Without trimming the glow": lambda: patch.object(linking, "GLOW", 0),
    "With one sure section as enough": lambda: patch.object(linking, "DEEP", np.inf),
    "Without mending": lambda: patch.object(volume, "_mended", lambda joined, box: joined.region(box)),
}


def main() -> None:
    """Print AP50 and the mean AP, with a column for each folder."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("splits", nargs="+", type=Path, help="folders with images and masks")
    parser.add_argument("--model", default="nuclei", help="a 2D model")
    parser.add_argument("--every", type=int, default=1, help="take only every so many volumes of a folder")
    arguments = parser.parse_args()
    model = Model.load(arguments.model)

    by_split = [
        np.mean([_ap_by_ablation(model, pair) for pair in labelled(split)[:: arguments.every]], axis=0)
        for split in arguments.splits
    ]
    header("Rules", *map(str, arguments.splits))
    for number, name in enumerate(ABLATIONS):
        row(name, *(f"{ap[number, 0]:.3f} / {ap[number].mean():.3f}" for ap in by_split))


def _ap_by_ablation(model: Model, pair: Labelled) -> NDArray[np.float64]:
    """(ablations, IoU thresholds). The network runs only once."""
    with patch.object(stitching, "stitch", wraps=stitching.stitch) as spy:
        model.predict(pair.image, axes="CZYX", stitch=True)
    slices, image, _, least_confidence = spy.call_args.args
    counts = []
    for name, ablation in ABLATIONS.items():
        given = slices.keeping(slices.confidence > least_confidence) if name == DOUBTFUL_SECTIONS else slices
        with ablation():
            labels = stitching.stitch(given, image, None, least_confidence).whole()
        counts.append(Overlaps.of(pair.layers, labels[None]).counts())
    return average_precision(np.array(counts))


if __name__ == "__main__":
    main()
