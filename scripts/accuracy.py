"""Train on data sets with the default settings, score each model once, and print the table of docs/accuracy.md."""

import argparse
from pathlib import Path

import numpy as np

from embedseg_zoo import evaluate
from embedseg_zoo.metrics import THRESHOLDS
from measuring import COMMAND, cost_of, hardware, header, row


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, nargs="+", help="folders with train/, and val/ or test/")
    parser.add_argument("--minutes", type=float, default=10)
    parser.add_argument("--out", type=Path, default=Path("runs"), help="each run goes to OUT/<data's name>")
    arguments = parser.parse_args()
    print(hardware())
    header("Data", "Training", "TTA", *map(str, THRESHOLDS), "Mean", "AP50, 95% interval")
    for data in arguments.data:
        run = arguments.out / data.name
        cost = cost_of(*COMMAND, "train", data, "--out", run, "--minutes", arguments.minutes)
        for split in (path for path in (data / "val", data / "test") if path.is_dir()):
            for tta in (False, True)[: 1 + (split.name == "test")]:
                out = run / f"{split.name}{'-tta' * tta}"
                cost_of(*COMMAND, "predict", run, split / "images", "--out", out, *["--tta"] * tta)
                result = evaluate(split / "masks", out)
                ap50 = [image["ap"][0] for image in result["images"]]
                draws = np.random.default_rng(0).choice(ap50, (10_000, len(ap50))).mean(1)
                row(
                    f"`{data.name}` {split.name}",
                    f"{cost.seconds:.0f} s, {cost.gigabytes:.1f} GB",
                    "yes" if tta else "no",
                    *(f"{ap:.3f}" for ap in [*result["ap"], np.mean(result["ap"])]),
                    "{:.2f} to {:.2f}".format(*np.percentile(draws, [2.5, 97.5])),
                )


if __name__ == "__main__":
    main()
