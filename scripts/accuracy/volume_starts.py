"""Train 3D models for some minutes, from scratch and with `--init auto`, and score them on other volumes."""

import argparse
import tempfile
from pathlib import Path
from typing import NamedTuple

import xarray as xr

from embedseg_zoo import TrainingProgress, train
from scripts.accuracy.scoring import Labelled, labelled, scores
from scripts.common.measuring import hardware, header, row
from scripts.common.mosaics import DEFAULT_DATA
from scripts.common.tissue import TISSUES, crowded_nuclei

EMBRYOS = "bbbc050"
EMBRYO_MINUTES, TISSUE_MINUTES = 2, 5
STARTS = {"none": None, "auto": "auto"}
FIFTY_NUCLEI = (7, 8, 8)  # the extent, in radii, of so much packed tissue
LEARNED_SEED, SCORED_SEEDS = 10, (11, 12)


class Study(NamedTuple):
    """What to learn from, for how long, and what to score."""

    learned: list[Labelled]
    minutes: float
    scored: list[Labelled]


def study_of(name: str, data: Path) -> Study:
    """The scored volumes choose nothing: `train` sets aside some of what it is given."""
    if name == EMBRYOS:
        return Study(labelled(data / name / "train"), EMBRYO_MINUTES, labelled(data / name / "val"))
    volumes = [crowded_nuclei(TISSUES[name], seed, FIFTY_NUCLEI) for seed in (LEARNED_SEED, *SCORED_SEEDS)]
    learned, *scored = (Labelled(image.values[None], labels[None]) for image, labels in volumes)
    return Study([learned], TISSUE_MINUTES, scored)


def result(study: Study, init: str | None) -> str:
    pairs = [(xr.DataArray(image[0], dims=tuple("zyx")), layers[0]) for image, layers in study.learned]
    reports: list[TrainingProgress] = []
    with tempfile.TemporaryDirectory() as folder:
        model = train(pairs, Path(folder, "run"), minutes=study.minutes, init=init, on_progress=reports.append)
    return f"{scores(model, study.scored)} after {reports[-1].step} steps"


def main() -> None:
    """Print the table."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, default=DEFAULT_DATA, help=f"holds {EMBRYOS}")
    parser.add_argument("--sets", nargs="+", choices=[EMBRYOS, *TISSUES], default=[EMBRYOS, "packed"])
    parser.add_argument("--init", nargs="+", choices=list(STARTS), default=list(STARTS))
    parser.add_argument("--minutes", type=float, help="for each run; default: 2 for embryos, 5 for tissue")
    arguments = parser.parse_args()

    print(hardware())
    header("Volumes", "Objects learned from", "Minutes", *(f"`--init {word}`" for word in arguments.init))
    for name in arguments.sets:
        study = study_of(name, arguments.data)
        study = study._replace(minutes=arguments.minutes or study.minutes)
        objects = sum(int(volume.layers.max()) for volume in study.learned)
        row(name, objects, study.minutes, *(result(study, STARTS[word]) for word in arguments.init))


if __name__ == "__main__":
    main()
