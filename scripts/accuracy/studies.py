"""Short training runs that answer one question each, scored on images that no run learns or tunes on."""

import argparse
import tempfile
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from embedseg_zoo import Config, Model, train
from embedseg_zoo.dataset.folders import folder_dataset
from embedseg_zoo.dataset.survey import survey
from embedseg_zoo.dataset.synthetic import cells
from embedseg_zoo.model import trained_of
from embedseg_zoo.objects.instances import renumber
from embedseg_zoo.training.folder import load_checkpoint
from scripts.accuracy.scoring import Labelled, labelled, scores
from scripts.common import generated
from scripts.common.measuring import hardware, header, row
from scripts.common.mosaics import DEFAULT_DATA

KINDS: dict[str, tuple[Callable[[int], generated.Pair], int]] = {
    "RGB histology": (generated.histology, 8),
    "Packed bacteria, 4 pixels wide": (generated.bacteria, 8),
    "Cells in two channels": (generated.two_channels, 8),
    "Cells 150 pixels across": (generated.large_cells, 8),
    "3D nuclei, 60 voxels wide and 10 deep": (generated.large_nuclei_3d, 8),
    "Two small images": (lambda seed: cells((128, 128), seed), 2),
}


def write(folder: Path, pairs: Sequence[generated.Pair]) -> Path:
    for number, (image, labels) in enumerate(pairs):
        axes = "ZYX"[-labels.ndim :]
        for kind, array in (("images", image), ("masks", labels.astype(np.uint16))):
            (folder / kind).mkdir(parents=True, exist_ok=True)
            metadata = {"axes": "C" * (array.ndim - labels.ndim) + axes}
            tifffile.imwrite(folder / kind / f"{number}.tif", array, imagej=True, metadata=metadata)
    return folder


def centres(data: Path, work: Path, minutes: float) -> None:
    """The paper's ablations, on the worms' test split, which chooses nothing here."""
    test = labelled(data / "bbbc010/test")
    header("Centre", "Steps", "With TTA", "Without")
    steps = None
    for centre in ("medoid", "centroid", "learned"):
        config: dict[str, Any] = {"centre": centre} | ({"steps": steps} if steps else {"minutes": minutes})
        model = train(data / "bbbc010", work / centre, Config(**config))
        steps = steps or load_checkpoint(work / centre).state.step
        row(centre, steps, scores(model, test, tta=True), scores(model, test))


def _fullest_slices(split: Path) -> list[generated.Pair]:
    pairs = []
    for image, (labels,) in labelled(split):
        z = max(range(len(labels)), key=lambda z: len(np.unique(labels[z])))
        pairs.append((image[0, z], renumber(labels[z])))
    return pairs


def fine_tuning(data: Path, work: Path, minutes: float) -> None:
    found = survey(folder_dataset(data / "bbbc010"))
    worms = [(each.image[0], renumber(each.layers.max(0))) for each in found.examples(found.train[:5])]
    embryos = [(image[None], labels[None]) for image, labels in _fullest_slices(data / "bbbc050/val")]
    cases: dict[str, tuple[Sequence[generated.Pair], list[Labelled]]] = {
        "Slices of embryo nuclei": (_fullest_slices(data / "bbbc050/train")[3::7][:5], embryos),
        "Worms": (worms, [(each.image, each.layers) for each in found.examples(found.val)]),
    }
    header("Five images of", "`nuclei-2d` as it is", "Fine-tuned", "From scratch")
    for title, (five, unseen) in cases.items():
        folder = write(work / title, five)
        trained = [train(folder, folder / str(init), minutes=minutes, init=init) for init in ("nuclei-2d", None)]
        row(title, *(scores(model, unseen) for model in (Model.load("nuclei-2d"), *trained)))


def kinds(data: Path, work: Path, minutes: float) -> None:
    header("Generated data", "Images", "Binning", "First stride", "Score")
    for title, (make, count) in KINDS.items():
        folder = write(work / title, [make(seed) for seed in range(count)])
        model = train(folder, folder / "run", minutes=minutes)
        unseen = [(image.reshape(-1, *labels.shape), labels[None]) for image, labels in map(make, range(100, 104))]
        network = trained_of(model).spec.network
        row(title, count, network.binning, network.strides[0], scores(model, unseen))


def main() -> None:
    studies = {"centres": centres, "fine-tuning": fine_tuning, "kinds": kinds}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=studies)
    parser.add_argument("--data", type=Path, default=DEFAULT_DATA, help="holds bbbc010 and bbbc050")
    parser.add_argument("--minutes", type=float, default=1, help="for each run")
    arguments = parser.parse_args()
    print(hardware())
    with tempfile.TemporaryDirectory() as work:
        studies[arguments.study](arguments.data, Path(work), arguments.minutes)


if __name__ == "__main__":
    main()
