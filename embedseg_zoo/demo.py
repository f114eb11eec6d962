"""`run_demo`: the whole path on generated cells: train, export, run the package, score it."""

from dataclasses import dataclass
from os import PathLike
from pathlib import Path

from embedseg_zoo.dataset.sources.synthetic import cells, write_cells
from embedseg_zoo.evaluation import evaluate
from embedseg_zoo.exporter import export
from embedseg_zoo.network.normalisation.normalise import normalise
from embedseg_zoo.storage.atomic import write_file
from embedseg_zoo.trainer import train
from embedseg_zoo.training.folder import check_unused
from embedseg_zoo.writers import pictures
from embedseg_zoo.zoo.verify.runner import run_package

STEPS = 300
SHAPE = (192, 192)
TRAINING_IMAGES = 14
UNSEEN_SEEDS = range(100, 104)
PICTURE_HEIGHT = 384


@dataclass(frozen=True)
class DemoResult:
    """The score on new images, the package, and a picture of an image with its truth and its result."""

    ap50: float
    package: Path
    picture: Path


def run_demo(out: str | PathLike[str], *, device: str | None = None) -> DemoResult:
    """Train on generated cells, export a package, run it with bioimageio.core and score it, as the command `demo` does.

    Args:
        out: A new or empty folder.
        device: As in `train`.

    Returns:
        Its `ap50` on new images, and the paths of the `package` and of a `picture`.

    Raises:
        InputError: `out` or the device cannot be used.
    """
    out = Path(out)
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
