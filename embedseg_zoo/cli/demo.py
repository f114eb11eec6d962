"""The whole path on generated cells: train, export, run the package, score it."""

from dataclasses import dataclass
from pathlib import Path

from embedseg_zoo import evaluate, export, train
from embedseg_zoo.dataset.synthetic import cells, write_cells
from embedseg_zoo.network.normalise import normalise
from embedseg_zoo.storage.atomic import write_file
from embedseg_zoo.training.folder import check_unused
from embedseg_zoo.writers import pictures
from embedseg_zoo.zoo.runner import run_package

STEPS = 300
SHAPE = (192, 192)
TRAINING_IMAGES = 14
UNSEEN_SEEDS = range(100, 104)
PICTURE_HEIGHT = 384


@dataclass(frozen=True)
class DemoResult:
    ap50: float
    package: Path
    picture: Path


def demo(out: Path, device: str | None = None) -> DemoResult:
    check_unused(out)
    write_cells(out / "data", TRAINING_IMAGES, SHAPE, seed=0)
    model = train(out / "data", out / "run", steps=STEPS, device=device)
    package = export(model, out / "cells.zip", output="all")

    images, truth = zip(*(cells(SHAPE, seed) for seed in UNSEEN_SEEDS), strict=True)
    results = run_package(package, [image[None] for image in images])
    found = [ids.astype(int) for _mask, ids in results]

    plain = pictures.plain(normalise(images[0][None]))
    panels = [plain, pictures.painted(plain, truth[0]), pictures.painted(plain, found[0])]
    picture = out / "result.png"
    write_file(picture, pictures.png(panels, PICTURE_HEIGHT))
    return DemoResult(evaluate(truth, found)["ap"][0], package, picture)
