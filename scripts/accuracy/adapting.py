"""Measure what `predict` does by itself: normalising, choosing a view, and warning."""

import argparse
import logging
import math
import tempfile
import time
import timeit
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np
import tifffile
from numpy.typing import NDArray
from PIL import Image

from embedseg_zoo import Model, evaluate, export
from embedseg_zoo.models.sources import load_trained
from embedseg_zoo.network.corrections import MAX_ROUGHNESS, PERCENTILES
from embedseg_zoo.network.normalise import Normalisation
from embedseg_zoo.network.row_sample import rows_of_array
from embedseg_zoo.zoo.runner import run_package
from scripts.common.measuring import hardware, header, row
from scripts.common.mosaics import nuclei_2d
from scripts.shipping.nuclei_views import VIEWS, is_validation

DIAMETERS = (6, 150)  # the held-out images are also resized so that their nuclei have these
RESIZED_PER_SET = 3
LARGEST_SIDE = 1200  # of such an image
TIMED_SIDE = 2048
TIMED_REPEATS = 2
ILASTIK_TILE = 512
BLOTCHES_BEGIN = 448  # from this column on, faint_blotches.tif holds no nuclei
OWN_DATA = {"nuclei-2d": "dsb2018", "worms-2d": "bbbc010", "fibroblasts-2d": "usiigaci", "nuclei-3d": "bbbc050"}
LEFT_OUT = ("kromp", "tnbc")
OWN_IMAGES = 12  # of each


class Pair(NamedTuple):
    """An image as its file holds it, and its labels."""

    image: NDArray[Any]
    labels: NDArray[Any]


class WarningCounter(logging.Handler):
    """Counts what `predict` warns of."""

    count = 0

    def emit(self, record: logging.LogRecord) -> None:
        """Count one more."""
        self.count += record.levelno >= logging.WARNING


def read(image_file: Path) -> Pair:
    """With the mask of the same name."""
    return Pair(tifffile.imread(image_file), tifffile.imread(image_file.parents[1] / "masks" / image_file.name))


def training_files(data: Path, name: str) -> list[Path]:
    """The images of a set's training split."""
    return sorted((data / name / "train" / "images").glob("*.tif"))


def resized(pair: Pair, diameter: float) -> Pair:
    """The top left of a 2D image, at the size at which its median object has this diameter."""
    areas = np.unique(pair.labels[pair.labels > 0], return_counts=True)[1]
    zoom = diameter / (2 * math.sqrt(np.median(areas) / math.pi))
    side = int(LARGEST_SIDE / zoom)
    image, labels = np.atleast_3d(pair.image[:side, :side]), pair.labels[:side, :side]
    size = (round(labels.shape[1] * zoom), round(labels.shape[0] * zoom))
    channels = [Image.fromarray(channel.astype(np.float32)) for channel in np.moveaxis(image, -1, 0)]
    image = np.dstack([np.array(channel.resize(size, Image.Resampling.BILINEAR)) for channel in channels])
    return Pair(
        image.squeeze(), np.array(Image.fromarray(labels.astype(np.int32)).resize(size, Image.Resampling.NEAREST))
    )


def result(model: Model, pairs: list[Pair], scale: float | Literal["auto"] | None = None) -> str:
    """The mean AP50, and the number of images that brought a warning."""
    logger, warnings = logging.getLogger("embedseg_zoo"), WarningCounter()
    logger.addHandler(warnings)
    predicted = [model.predict(pair.image, scale=scale) for pair in pairs]
    logger.removeHandler(warnings)
    ap = evaluate([pair.labels for pair in pairs], predicted, thresholds=[0.5])["ap"][0]
    return f"{ap:.2f}" + (f" ({warnings.count} warned)" if warnings.count else "")


def cases(arguments: argparse.Namespace) -> None:
    """The small failing images, and false objects among faint blotches when each tile is normalised alone."""
    plain, adapting = Model.load("nuclei-2d"), Model.load(arguments.model)
    header("AP50", "`nuclei-2d`", "`nuclei-2d --scale auto`", "`nuclei`")
    for path in sorted((arguments.cases / "appearance" / "images").glob("*.tif")):
        pairs = [read(path)]
        row(f"`{path.stem}`", result(plain, pairs), result(plain, pairs, "auto"), result(adapting, pairs))
    blotches = tifffile.imread(arguments.cases / "files" / "faint_blotches.tif")
    starts = range(BLOTCHES_BEGIN, blotches.shape[1] - ILASTIK_TILE // 2, ILASTIK_TILE // 2)
    tiles = [blotches[:, start : start + ILASTIK_TILE] for start in starts]
    ways: list[Callable[..., Any]] = [plain.predict, partial(plain.predict, scale="auto"), adapting.predict]
    row("False objects in tiles of `faint_blotches`", *(sum(way(tile).max() for tile in tiles) for way in ways))


def held_out(arguments: argparse.Namespace) -> None:
    """The images of the training splits that `nuclei` was not trained on."""
    model = Model.load(arguments.model)
    sets = {name: [read(f) for f in training_files(arguments.data, name) if is_validation(f)] for name in VIEWS}
    groups = {f"`{name}`": pairs for name, pairs in sets.items()}
    for diameter in DIAMETERS:
        some = [resized(pair, diameter) for pairs in sets.values() for pair in pairs[:RESIZED_PER_SET]]
        groups[f"Nuclei resized to {diameter} pixels"] = [pair for pair in some if pair.labels.any()]
    header("AP50", "Images", "`nuclei --scale 1`", "`nuclei`")
    for title, pairs in groups.items():
        row(title, len(pairs), result(model, pairs, 1), result(model, pairs))


def final(arguments: argparse.Namespace) -> None:
    """The test splits, which are for the final figure of a finished model alone."""
    model = Model.load(arguments.model)
    sets = {name: [read(f) for f in sorted((arguments.data / name / "test/images").glob("*.tif"))] for name in VIEWS}
    header("Test split", "Images", "AP50")
    for name, pairs in sets.items():
        row(f"`{name}`", len(pairs), result(model, pairs))
    images, truth = zip(*sets["kromp"], strict=True)
    with tempfile.TemporaryDirectory() as scratch:
        package = export(model, Path(scratch, "nuclei.zip"))
        found = run_package(package, [np.atleast_3d(image)[None, ..., 0] for image in images])
    ap50 = evaluate(truth, [labels[0] for labels in found], thresholds=[0.5])["ap"][0]
    row("`kromp`, with the package in bioimageio.core", len(images), f"{ap50:.2f}")


def unseen(arguments: argparse.Namespace) -> None:
    """A run of the recipe of `nuclei` that was trained without these sets, on their whole training splits."""
    trained = load_trained(arguments.model)
    model = Model(replace(trained, spec=trained.spec.model_copy(update={"adapts": True})))
    header("AP50", "Images", "`--scale 1`", "No flags")
    for name in LEFT_OUT:
        pairs = [read(path) for path in training_files(arguments.data, name)]
        row(f"`{name}`", len(pairs), result(model, pairs, 1), result(model, pairs))


def own_data(arguments: argparse.Namespace) -> None:
    """Each model on images that it was trained on, where there should be nothing to adapt, and no warning."""
    header("AP50", "Images", "No flags", "`--scale auto`")
    for name, data_set in OWN_DATA.items():
        files = training_files(arguments.data, data_set)
        pairs = [read(path) for path in files[:: len(files) // OWN_IMAGES][:OWN_IMAGES]]
        model = Model.load(name)
        row(f"`{name}` on `{data_set}`", len(pairs), result(model, pairs), result(model, pairs, "auto"))
    model, pairs = Model.load("nuclei-2d"), [read(path) for path in training_files(arguments.data, "kromp")[::2]]
    row("`nuclei-2d` on `kromp`", len(pairs), result(model, pairs), result(model, pairs, "auto"))


def corrected(arguments: argparse.Namespace) -> None:
    """How many training images get more than the plain stretch."""
    header("Set", "Training images", "Corrected")
    for split in sorted(arguments.data.glob("*/train")):
        files = training_files(arguments.data, split.parent.name)
        row(f"`{split.parent.name}`", len(files), sum(any(_corrections(tifffile.imread(path))) for path in files))


def _corrections(image: NDArray[Any]) -> Iterator[bool]:
    """For each channel, whether its normalisation differs from the plain one."""
    is_colour = image.ndim == 3 and image.shape[-1] <= 4
    for channel in np.moveaxis(image, -1, 0) if is_colour else [image]:
        rows = rows_of_array(channel[None]).astype(np.float64)
        low, high = np.percentile(rows, PERCENTILES)
        span = max(high - low, np.abs(np.diff(rows)).sum() / rows.size / MAX_ROUGHNESS)
        ours = Normalisation.of(channel[None])
        yield bool(span) and (ours.artefacts.exist() or not np.allclose([ours.low[0], 1 / ours.gain[0]], [low, span]))


def timing(arguments: argparse.Namespace) -> None:
    """What adapting adds, on images of 2048 × 2048 pixels."""
    model, mosaic = Model.load(arguments.model, device="cpu"), nuclei_2d(arguments.data, TIMED_SIDE)
    stain = tifffile.imread(training_files(arguments.data, "tnbc")[0])[..., :3]
    repeats = math.ceil(TIMED_SIDE / min(stain.shape[:2]))
    noise = np.random.default_rng(0).poisson(100, mosaic.shape).astype(mosaic.dtype)
    images = {
        "Fluorescent nuclei": (mosaic, None),
        "H&E in colour": (np.tile(stain, (repeats, repeats, 1))[:TIMED_SIDE, :TIMED_SIDE], None),
        "Three fluorescence channels": (np.stack([noise, mosaic, mosaic.max() - mosaic.T]), [1]),
    }
    header(hardware(), "CPU seconds with `--scale 1` and a given channel", "With no flags", "Ratio")
    for title, (image, channels) in images.items():
        fixed = _cpu_seconds(partial(model.predict, image, scale=1, channels=channels))
        adapting = _cpu_seconds(partial(model.predict, image))
        row(title, f"{fixed:.2f}", f"{adapting:.2f}", f"{adapting / fixed:.2f}")


def _cpu_seconds(work: Callable[[], object]) -> float:
    return min(timeit.repeat(work, timer=time.process_time, number=1, repeat=TIMED_REPEATS))


TABLES = {
    table.__name__.replace("_", "-"): table for table in (cases, held_out, final, unseen, own_data, corrected, timing)
}


def main() -> None:
    """Print the chosen tables."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="+", choices=list(TABLES))
    parser.add_argument("--data", type=Path, required=True, help="the folder of the data sets")
    parser.add_argument("--cases", type=Path, help="the folder with `appearance` and `files`, for the table `cases`")
    parser.add_argument("--model", default="nuclei", help="a model that adapts; default: nuclei")
    arguments = parser.parse_args()
    if "cases" in arguments.tables and arguments.cases is None:
        parser.error("the table `cases` needs --cases")
    for name in arguments.tables:
        TABLES[name](arguments)


if __name__ == "__main__":
    main()
