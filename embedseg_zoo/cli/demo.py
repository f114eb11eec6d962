"""The whole path on generated cells: train, export, run the package, score it."""

from dataclasses import dataclass
from pathlib import Path

from embedseg_zoo.dataset.synthetic import cells, write_cells
from embedseg_zoo.evaluation import evaluate
from embedseg_zoo.network.normalise import normalise
from embedseg_zoo.storage.atomic import write_file
from embedseg_zoo.training.folder import check_unused
from embedseg_zoo.training.run import train
from embedseg_zoo.writers import pictures
from embedseg_zoo.zoo.export import export
from embedseg_zoo.zoo.runner import run_package

STEPS = 300
SHAPE = (192, 192)


@dataclass(frozen=True)
class Outcome:
    ap50: float
    package: Path
    picture: Path


def demo(out: Path, device: str | None = None) -> Outcome:
    check_unused(out)
    write_cells(out / "data", 14, SHAPE, seed=0)
    model = train(out / "data", out / "run", steps=STEPS, device=device)
    package = export(model, out / "cells.zip")
    images, truth = zip(*(cells(SHAPE, seed) for seed in range(100, 104)), strict=True)
    found = [result[0].astype(int) for result in run_package(package, [image[None] for image in images])]
    base = pictures.plain(normalise(images[0][None]))
    picture = out / "result.png"
    write_file(picture, pictures.png([base, pictures.painted(base, truth[0]), pictures.painted(base, found[0])], 384))
    return Outcome(evaluate(truth, found)["ap"][0], package, picture)
