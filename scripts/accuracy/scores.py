"""Score the shipped models, or new ones with the default settings, on test splits; see docs/accuracy.md."""

import argparse
import tempfile
from pathlib import Path

import numpy as np

from embedseg_zoo import evaluate
from embedseg_zoo.objects.metrics import THRESHOLDS
from scripts.common.measuring import COMMAND, cost_of, hardware, header, row
from scripts.common.mosaics import DEFAULT_DATA
from scripts.shipping.ship import RECIPES


def report(title: str, model: str | Path, split: Path) -> None:
    for tta in (True, False):
        with tempfile.TemporaryDirectory() as out:
            cost_of(*COMMAND, "predict", model, split / "images", "--out", out, *["--tta"] * tta)
            result = evaluate(split / "masks", out)
        each = np.array([(image["ap"][0], np.mean(image["ap"])) for image in result["images"]])
        draws = np.random.default_rng(0).choice(each, (10_000, len(each))).mean(1)
        row(
            title + ("" if tta else ", no TTA"),
            *(f"{ap:.3f}" for ap in [*result["ap"], np.mean(result["ap"])]),
            *(f"{low:.2f}–{high:.2f}" for low, high in np.percentile(draws, [2.5, 97.5], axis=0).T),
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sets", type=Path, nargs="*", help="train on these folders with train/, and test/ or val/")
    parser.add_argument("--minutes", type=float, default=10)
    parser.add_argument("--out", type=Path, default=Path("runs"), help="each run goes to OUT/<the set's name>")
    parser.add_argument("--data", type=Path, default=DEFAULT_DATA, help="holds the shipped models' data sets")
    parser.add_argument("--shipped", nargs="+", choices=RECIPES, default=list(RECIPES), help="default: all")
    arguments = parser.parse_args()
    print(hardware())
    header("", *map(str, THRESHOLDS), "Mean", "AP50, 95%", "Mean, 95%")
    for data in arguments.sets:
        run = arguments.out / data.name
        cost = cost_of(*COMMAND, "train", data, "--out", run, "--minutes", arguments.minutes)
        for split in (path for path in (data / "val", data / "test") if path.is_dir()):
            report(f"`{data.name}` {split.name}, {cost.seconds:.0f} s, {cost.gigabytes:.1f} GB", run, split)
    for name in [] if arguments.sets else arguments.shipped:
        report(f"`{name}`", name, arguments.data / RECIPES[name].data / "test")


if __name__ == "__main__":
    main()
