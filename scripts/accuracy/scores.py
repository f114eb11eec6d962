"""Score the shipped models on their test splits, or train and score on other sets; see docs/accuracy.md."""

import argparse
import tempfile
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from embedseg_zoo import evaluate
from embedseg_zoo.objects.metrics import IOU_THRESHOLDS
from scripts.common.measuring import COMMAND, cost_of, hardware, header, row
from scripts.common.mosaics import DEFAULT_DATA
from scripts.shipping.ship import RECIPES

# general.py scores the models that have seen several sets.
OF_ONE_SET = {
    name: next(iter(recipe.stages[0].shares)) for name, recipe in RECIPES.items() if len(recipe.stages[0].shares) == 1
}
BOOTSTRAP_DRAWS = 10_000
INTERVAL_PERCENTILES = (2.5, 97.5)


def interval(score_of_each_image: Sequence[float]) -> str:
    """The 95% bootstrap interval of the mean over images."""
    draws = np.random.default_rng(0).choice(score_of_each_image, (BOOTSTRAP_DRAWS, len(score_of_each_image)))
    low, high = np.percentile(draws.mean(axis=1), INTERVAL_PERCENTILES)
    return f"{low:.2f}–{high:.2f}"


def report(title: str, model: str | Path, split: Path) -> None:
    """Print the rows of a model on a folder with `images` and `masks`, with and without test-time augmentation."""
    for remark, flags in (("", ["--tta"]), (", no TTA", [])):
        with tempfile.TemporaryDirectory() as predictions:
            cost_of(*COMMAND, "predict", model, split / "images", "--out", predictions, *flags)
            result = evaluate(split / "masks", predictions)
        row(
            title + remark,
            *(f"{ap:.3f}" for ap in result["ap"]),
            f"{np.mean(result['ap']):.3f}",
            interval([image["ap"][0] for image in result["images"]]),
            interval([float(np.mean(image["ap"])) for image in result["images"]]),
        )


def train_and_report(data: Path, run: Path, minutes: float) -> None:
    """Train with the default settings, and score on whichever of `val` and `test` the set has."""
    cost = cost_of(*COMMAND, "train", data, "--out", run, "--minutes", minutes, "--init", "none")
    for split in ("val", "test"):
        if (data / split).is_dir():
            report(f"`{data.name}` {split}, {cost.seconds:.0f} s, {cost.gigabytes:.1f} GB", run, data / split)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sets", type=Path, nargs="*", help="train on these folders with train/, and test/ or val/")
    parser.add_argument("--minutes", type=float, default=10, help="for each run; default: 10")
    parser.add_argument("--out", type=Path, default=Path("runs"), help="each run goes to OUT/<the set's name>")
    parser.add_argument("--data", type=Path, default=DEFAULT_DATA, help="holds the shipped models' data sets")
    parser.add_argument("--shipped", nargs="+", choices=OF_ONE_SET, default=OF_ONE_SET, help="default: all")
    arguments = parser.parse_args()
    print(hardware())
    header("", *map(str, IOU_THRESHOLDS), "Mean", "AP50, 95%", "Mean, 95%")
    if arguments.sets:
        for data in arguments.sets:
            train_and_report(data, arguments.out / data.name, arguments.minutes)
    else:
        for name in arguments.shipped:
            report(f"`{name}`", name, arguments.data / OF_ONE_SET[name] / "test")


if __name__ == "__main__":
    main()
