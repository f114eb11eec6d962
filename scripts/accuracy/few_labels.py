"""How much is learned from three labelled images, from scratch and with `--init auto`. Prints AP50 on other images."""

import argparse
import statistics
import tempfile
from pathlib import Path
from typing import Any, NamedTuple
from unittest import mock

import numpy as np
import tifffile
from numpy.typing import NDArray

from embedseg_zoo import Config, evaluate, train
from embedseg_zoo.models.sources import load_bundle
from embedseg_zoo.storage.atomic import write_file
from embedseg_zoo.training.starts import parents
from scripts.common.measuring import hardware, header, row
from scripts.common.mosaics import DEFAULT_DATA

Pair = tuple[NDArray[Any], NDArray[Any]]

NUCLEI = ("kromp", "tnbc")
SETS = (*NUCLEI, "axons", "bacteria")
LEARNED_IMAGES = 3
SCORED_IMAGES = 10


class Column(NamedTuple):
    """One way to train."""

    init: str | None
    config: Config
    sets: tuple[str, ...] = SETS


COLUMNS = {
    "Scratch, one image set aside": Column(None, Config(minutes=2, validate_on="images")),
    "Scratch": Column(None, Config(minutes=2)),
    "Pretrained": Column("nuclei", Config(minutes=2)),
    "`auto`": Column("auto", Config(minutes=2)),
    "`auto`, 45 s": Column("auto", Config(minutes=0.75), sets=NUCLEI),
}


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


def ap50(column: Column, learned: list[Pair], scored: list[Pair], seed: int) -> float:
    """Train once, and score."""
    with tempfile.TemporaryDirectory() as scratch:
        model = train(learned, Path(scratch, "run"), column.config, seed=seed, init=column.init)
    images, truth = zip(*scored, strict=True)
    return float(evaluate(truth, [model.predict(image) for image in images])["ap"][0])


def cell(data: Path, title: str, seeds: int, results: Path) -> str:
    """The median over the seeds, and their range. A run whose score is in `results` is not repeated."""
    column = COLUMNS[title]
    if data.name not in column.sets:
        return ""
    scores = []
    for seed in range(seeds):
        file = results / f"{data.name}-{list(COLUMNS).index(title)}-{seed}.txt"
        if not file.exists():
            write_file(file, str(ap50(column, *split(data), seed)).encode())
        scores.append(float(file.read_text()))
    return f"{statistics.median(scores):.3f} ({min(scores):.2f}–{max(scores):.2f})"


def main() -> None:
    """Print the table."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("start", help="takes the place of the shipped models; it must not have seen the sets")
    parser.add_argument("--data", type=Path, default=DEFAULT_DATA, help="holds the data sets")
    parser.add_argument("--sets", nargs="+", choices=SETS, default=SETS)
    parser.add_argument("--seeds", type=int, default=3, help="each cell is the median of so many runs")
    parser.add_argument(
        "--results",
        type=Path,
        default=Path("runs/few-labels"),
        help="keeps each score, to resume; give a new folder for another start or other data",
    )
    arguments = parser.parse_args()
    arguments.results.mkdir(parents=True, exist_ok=True)
    start = load_bundle(arguments.start)

    print(hardware())
    header("Set", *COLUMNS)
    with mock.patch.multiple(parents, load_shipped=lambda _: start, load_bundle=lambda _: start):
        for name in arguments.sets:
            data = arguments.data / name
            row(f"`{name}`", *(cell(data, title, arguments.seeds, arguments.results) for title in COLUMNS))


if __name__ == "__main__":
    main()
