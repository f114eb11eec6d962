"""Measure how well the confidence ranks right objects above wrong ones."""

import argparse
from pathlib import Path

import numpy as np
from scipy.stats import mannwhitneyu

from embedseg_zoo.inference.backend.engine import Engine
from embedseg_zoo.inference.options import Options
from embedseg_zoo.inference.prediction import Predictor, with_axes_for
from embedseg_zoo.inference.segment import run_here
from embedseg_zoo.models.sources import load_bundle
from embedseg_zoo.objects.metrics import Overlaps
from embedseg_zoo.readers.images import as_image
from scripts.accuracy.scoring import labelled
from scripts.common.measuring import header, row

RIGHT_FROM_IOU = 0.5


def main() -> None:
    """Print a row for each folder. The AUC is the chance that a right object has more confidence than a wrong one."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("model")
    parser.add_argument("splits", nargs="+", type=Path, help="folders with images and masks")
    arguments = parser.parse_args()
    bundle = load_bundle(arguments.model)
    engine = Engine.of(bundle, device=None)
    predictor = Predictor(bundle.spec, engine, run_here(engine))

    header("Images", "Right objects", "Wrong objects", "AUC")
    for split in arguments.splits:
        right, wrong = [], []
        for pixels, layers in labelled(split):
            image = with_axes_for(as_image(pixels, "C" + bundle.spec.axes.upper()), bundle.spec, None)
            labels = predictor.predict(image, Options()).labels
            _, matched = Overlaps.of(layers, labels.whole()[None]).matches(RIGHT_FROM_IOU)
            right += labels.confidence[matched].tolist()
            wrong += np.delete(labels.confidence, matched).tolist()
        auc = f"{mannwhitneyu(right, wrong).statistic / len(right) / len(wrong):.2f}" if right and wrong else ""
        row(split, len(right), len(wrong), auc)


if __name__ == "__main__":
    main()
