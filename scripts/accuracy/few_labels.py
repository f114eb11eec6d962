"""How much is learned from three labelled images, from each start. Prints AP50 on other images."""

import argparse
import statistics
import tempfile
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
import tifffile
from numpy.typing import NDArray

from embedseg_zoo import evaluate, train
from embedseg_zoo.models.sources import load_bundle
from embedseg_zoo.storage.atomic import write_file
from embedseg_zoo.training.starts import parents
from scripts.common.measuring import hardware, header, row
from scripts.common.mosaics import DEFAULT_DATA

Pair = tuple[NDArray[Any], NDArray[Any]]

SETS = ("axons", "bacteria")
LEARNED_IMAGES = 3
SCORED_IMAGES = 10
SCRATCH, AUTO = "none", "auto"


def spread_over(files: list[Path], count: int) -> list[Path]:
    """Files from all over a set, whose neighbours tend to be alike."""
    places = np.linspace(0, len(files) - 1, min(count, len(files))).round().astype(int)
    return [files[place] for place in places]


def read(files: list[Path]) -> list[Pair]:
    """Each image with its mask."""
    return [(tifffile.imread(file), tifffile.imread(file.parents[1] / "masks" / file.name)) for file in files]


def split(data: Path) -> tuple[list[Pair], list[Pair]]:
    """The pairs to learn from, and others to score on. Only a set that has no others gives its test split."""
    files = sorted((data / "train" / "images").glob("*.tif"))
    learned = spread_over(files, LEARNED_IMAGES)
    others = [file for file in files if file not in learned] or sorted((data / "test" / "images").glob("*.tif"))
    return read(learned), read(spread_over(others, SCORED_IMAGES))


def ap50(data: Path, init: str, minutes: float, seed: int) -> float:
    """Train once, and score."""
    learned, scored = split(data)
    with tempfile.TemporaryDirectory() as scratch:
        model = train(learned, Path(scratch, "run"), minutes=minutes, seed=seed, init=init)
    images, truth = zip(*scored, strict=True)
    return float(evaluate(truth, [model.predict(image) for image in images])["ap"][0])


def cell(data: Path, init: str, arguments: argparse.Namespace) -> str:
    """The median over the seeds, and their range. A run whose score is in the results is not repeated."""
    scores = []
    for seed in range(arguments.seeds):
        file = arguments.results / f"{data.name}-{Path(init).name}-{arguments.minutes}-{seed}.txt"
        if not file.exists():
            write_file(file, str(ap50(data, init, arguments.minutes, seed)).encode())
        scores.append(float(file.read_text()))
    return f"{statistics.median(scores):.3f} ({min(scores):.2f}–{max(scores):.2f})"


def main() -> None:
    """Print the table."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("starts", nargs="+", help="what `auto` tries; these models must not have seen the sets")
    parser.add_argument("--data", type=Path, default=DEFAULT_DATA, help="holds the data sets")
    parser.add_argument("--sets", nargs="+", default=SETS)
    parser.add_argument("--init", nargs="+", help=f"the columns; default: {SCRATCH}, each start, and {AUTO}")
    parser.add_argument("--minutes", type=float, default=0.75, help="for each run")
    parser.add_argument("--seeds", type=int, default=3, help="each cell is the median of so many runs")
    parser.add_argument(
        "--results",
        type=Path,
        default=Path("runs/few-labels"),
        help="keeps each score, to resume; give a new folder for other starts or other data",
    )
    arguments = parser.parse_args()
    arguments.results.mkdir(parents=True, exist_ok=True)
    inits = arguments.init or [SCRATCH, *arguments.starts, AUTO]

    print(hardware())
    header("Set", *(f"`--init {init}`" for init in inits))
    with mock.patch.multiple(parents, GENERAL_MODELS={2: arguments.starts}, load_shipped=load_bundle):
        for name in arguments.sets:
            row(f"`{name}`", *(cell(arguments.data / name, init, arguments) for init in inits))


if __name__ == "__main__":
    main()
