"""Short training runs that answer one question each, scored on images that no run learns or tunes on."""

import argparse
import tempfile
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import NamedTuple

import xarray as xr

from embedseg_zoo import Config, train
from embedseg_zoo.dataset.sources.synthetic import cells
from embedseg_zoo.model import bundle_of
from embedseg_zoo.objects.instances import renumber
from embedseg_zoo.training.folder import load_checkpoint
from scripts.accuracy.scoring import Labelled, labelled, scores
from scripts.common import generated
from scripts.common.measuring import hardware, header, row
from scripts.common.mosaics import DEFAULT_DATA

UNSEEN_SEEDS = range(100, 104)  # training images have the seeds from 0


class Kind(NamedTuple):
    """A kind of generated data."""

    generate: Callable[[int], generated.Pair]  # from a seed
    images: int = 8


KINDS = {
    "RGB histology": Kind(generated.histology),
    "Packed bacteria, 4 pixels wide": Kind(generated.bacteria),
    "Cells in two channels": Kind(generated.two_channels),
    "Cells 150 pixels across": Kind(generated.large_cells),
    "3D nuclei, 60 voxels wide and 10 deep": Kind(generated.large_nuclei_3d),
    "Two small images": Kind(lambda seed: cells((128, 128), seed), images=2),
}


def centres(data: Path, work: Path, minutes: float) -> None:
    """Which centre should pixels point to? The paper's ablation, on the worms' test split, which chooses nothing."""
    test = labelled(data / "bbbc010/test")
    header("Centre", "Steps", "With TTA", "Without")
    steps = None  # the first run goes by the clock, and the others take as many steps
    for centre in ("medoid", "centroid", "learned"):
        config = Config(centre=centre, steps=steps) if steps else Config(centre=centre, minutes=minutes)
        model = train(data / "bbbc010", work / centre, config, init=None)
        steps = load_checkpoint(work / centre).state.step
        row(centre, steps, scores(model, test, tta=True), scores(model, test))


def kinds(_data: Path, work: Path, minutes: float) -> None:
    """Do the default settings cope with other kinds of images and objects?"""
    header("Generated data", "Images", "Binning", "First stride", "Score")
    for title, kind in KINDS.items():
        seen = [_as_labelled(kind.generate(seed)) for seed in range(kind.images)]
        unseen = [_as_labelled(kind.generate(seed)) for seed in UNSEEN_SEEDS]
        model = train(_for_training(seen), work / title, minutes=minutes, init=None)
        network = bundle_of(model).spec.network
        row(title, kind.images, network.binning, network.strides[0], scores(model, unseen))


def _as_labelled(pair: generated.Pair) -> Labelled:
    image, labels = pair
    return Labelled(image.reshape(-1, *labels.shape), labels[None])


def _for_training(pairs: Iterable[Labelled]) -> list[tuple[xr.DataArray, xr.DataArray]]:
    """With named axes, and with overlapping objects flattened into one label image, as most users have them."""
    named = []
    for image, layers in pairs:
        labels = renumber(layers.max(axis=0))
        space = ["z", "y", "x"][-labels.ndim :]
        named.append((xr.DataArray(image, dims=["c", *space]), xr.DataArray(labels, dims=space)))
    return named


STUDIES: dict[str, Callable[[Path, Path, float], None]] = {
    "centres": centres,
    "kinds": kinds,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=STUDIES)
    parser.add_argument("--data", type=Path, default=DEFAULT_DATA, help="holds bbbc010")
    parser.add_argument("--minutes", type=float, default=1, help="for each run; default: 1")
    arguments = parser.parse_args()
    print(hardware())
    with tempfile.TemporaryDirectory() as work:
        STUDIES[arguments.study](arguments.data, Path(work), arguments.minutes)


if __name__ == "__main__":
    main()
