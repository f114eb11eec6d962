"""Score the general models with no flags, on real sets and on awkward fields; see docs/accuracy.md."""

import argparse
from contextlib import ExitStack
from pathlib import Path
from unittest.mock import patch

import numpy as np

from embedseg_zoo import Model, evaluate, read_image
from embedseg_zoo.network.erfnet import FollowOffsets
from embedseg_zoo.network.pyramid import Pyramid
from scripts.common.measuring import header, row
from scripts.common.mosaics import DEFAULT_DATA
from scripts.shipping.ship import validation_pairs

# A test split is for the final figure of a finished model alone.
TEST_SPLITS = {
    "nuclei": ["dsb2018/test", "kromp/test", "bbbc038-stained/test", "tnbc/test", "nuinsseg/test"],
    "cells": ["usiigaci/test", "bacteria/test"],
    "nuclei-volume": [],
}
CHECK_SPLITS = {
    "nuclei": ["check/ht29-nuclei/val"],
    "cells": ["check/ht29-cells/val", "check/mixed-cells/val", "check/blood/val"],
    "nuclei-volume": ["check/ovules/val", "bbbc050/val"],
}


def ap50(model: Model, image: Path, truth: Path) -> float:
    """Of one file, as `predict` would segment it."""
    labels = model.predict(read_image(image)).values
    return float(evaluate(read_image(truth).values, labels, thresholds=[0.5])["ap"][0])


def score_splits(model: Model, data: Path, splits: list[str]) -> None:
    header("Images", "Number", "AP50")
    for split in splits:
        images = sorted((data / split / "images").glob("*.tif"))
        scores = [ap50(model, image, data / split / "masks" / image.name) for image in images]
        row(f"`{split}`", len(images), f"{np.mean(scores):.3f}")


def score_validation(model: Model, data: Path, name: str) -> None:
    header("Validation images of", "Number", "AP50")
    for data_set, pairs in validation_pairs(name, data).items():
        scores = [ap50(model, Path(pair.image), Path(pair.mask)) for pair in pairs]
        row(f"`{data_set}`", len(pairs), f"{np.mean(scores):.3f}")


def score_fields(model: Model, cases: Path) -> None:
    """Each folder has an `image`, and perhaps its `truth` and a `control` without the trouble."""
    header("Field", "Objects", "AP50", "AP50 of the control")
    for case in sorted(cases.iterdir()):
        image, truth = next(case.glob("image.*")), case / "truth.tif"
        if ("z" in read_image(image).dims) != (model.ndim == 3):
            continue
        has_objects = truth.exists() and read_image(truth).values.any()
        controls = [
            f"{ap50(model, control, case / (control.stem.replace('control', 'truth') + '.tif')):.2f}"
            for control in sorted(case.glob("control*"))
        ]
        score = f"{ap50(model, image, truth):.2f}" if has_objects else ""
        row(f"`{case.name}`", int(model.predict(image).max()), score, ", ".join(controls))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("name", choices=CHECK_SPLITS)
    parser.add_argument("--model", help="a run to score in place of the shipped model")
    parser.add_argument("--data", type=Path, default=DEFAULT_DATA, help="holds the data sets")
    parser.add_argument("--test", action="store_true", help="score the test splits too")
    parser.add_argument("--validation", action="store_true", help="score the images that training sets aside too")
    parser.add_argument("--splits", nargs="+", help="score these instead, such as tnbc/train")
    parser.add_argument("--fields", type=Path, help="score this folder of awkward fields too")
    parser.add_argument("--near-only", action="store_true", help="leave out the pyramid's evidence from afar")
    parser.add_argument("--plain-offsets", action="store_true", help="do not follow the offsets")
    arguments = parser.parse_args()
    name = arguments.name
    model = Model.load(arguments.model or name)
    usual = [*(TEST_SPLITS[name] if arguments.test else []), *CHECK_SPLITS[name]]
    with ExitStack() as ablations:
        if arguments.near_only:
            ablations.enter_context(patch.object(Pyramid, "FAR_GAIN", 0.0))
        if arguments.plain_offsets:
            ablations.enter_context(patch.object(FollowOffsets, "forward", lambda _, raw: raw))
        score_splits(model, arguments.data, arguments.splits or usual)
        if arguments.validation:
            score_validation(model, arguments.data, name)
        if arguments.fields:
            score_fields(model, arguments.fields)


if __name__ == "__main__":
    main()
