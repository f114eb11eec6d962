"""Train a shipped model anew, and write it into the package. Run it again to resume."""

import argparse
from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from embedseg_zoo import Config, train
from embedseg_zoo.dataset.pairs import PairNames
from embedseg_zoo.dataset.sources.mixtures import mixed_dataset
from embedseg_zoo.dataset.sources.synthetic import cells
from embedseg_zoo.models import shipped
from embedseg_zoo.models.bundle import MODEL_FILE
from embedseg_zoo.models.card import Card
from embedseg_zoo.models.roles import as_inputs
from embedseg_zoo.models.sources import load_bundle
from embedseg_zoo.network.normalisation.normalise import normalise
from embedseg_zoo.storage.atomic import write_file
from scripts.common import generated
from scripts.common.environments import ROOT
from scripts.common.mosaics import DEFAULT_DATA
from scripts.generators.__main__ import main as draw
from scripts.shipping.slices import write_slices

HERE = Path(__file__).parent
# The folders of generated pictures: what they show, how many there are, and their seed.
GENERATED = {
    "generated-nuclei": ("nuclei", 900, 1),
    "generated-sections": ("sections", 700, 8),
    "generated-cells": ("cells", 5000, 7),
    "generated-volumes": ("volumes", 200, 3),
    "more-generated-volumes": ("volumes", 130, 6),
}
# The folders of 2D pictures that are cut from volumes, and where those are.
SLICED = {"generated-slices": "generated-volumes", "embryo-slices": "bbbc050/train"}
LARGE_CROPS: dict[str, Any] = {"crop": (160, 160), "batch_size": 10}


@dataclass(frozen=True)
class Stage:
    """One run. It starts from the run before."""

    shares: Mapping[str, float]  # of the crops, for each data set
    steps: int
    config: str | None = None  # a file in this folder
    learning_rate: float | None = None
    large_crops: bool = False  # the network then sees less of a crop's edge, as in a whole image
    blend: float = 1  # the run's share in an average with the weights that it started from, which often beats both

    def base_config(self) -> Config:
        return Config.load(HERE / self.config) if self.config else Config()


@dataclass(frozen=True)
class Recipe:
    """`thresholds` overrule the last run's, for a general model. They were chosen on the sets of `accuracy.general`."""

    stages: list[Stage]
    sample: Callable[[], NDArray[Any]]
    init: str | None = None
    thresholds: dict[str, float] = field(default_factory=dict)
    plain_offsets: bool = False  # following them takes time, which is lost on a model that gains nothing from it


def _cells_with_nuclei() -> NDArray[Any]:
    image, labels = cells((256, 256), 1, 15, 0.25)
    depth = ndimage.distance_transform_edt(ndimage.minimum_filter(labels, 3) == ndimage.maximum_filter(labels, 3))
    return np.stack([image, ndimage.gaussian_filter((labels > 0) * (depth > 6) * image.astype(float), 1)])


NUCLEI_SHARES = {
    "dsb2018": 31, "kromp": 10, "bbbc038-stained": 14, "nuinsseg": 22, "tnbc": 8,
    "generated-nuclei": 8, "generated-sections": 7,
}  # fmt: skip
# The smears among the stained images teach that a flat cell is no nucleus, so a short stage shows more of them.
REAL_NUCLEI = {"dsb2018": 34, "kromp": 10, "bbbc038-stained": 26, "nuinsseg": 22, "tnbc": 8}
WITH_SLICES = {
    "dsb2018": 29, "kromp": 8, "bbbc038-stained": 18, "nuinsseg": 22, "tnbc": 6,
    "generated-nuclei": 4, "generated-sections": 2, "generated-slices": 7, "embryo-slices": 4,
}  # fmt: skip
CELLS_SHARES = {
    "generated-cells": 66, "generated-nuclei": 2,
    "usiigaci": 14, "axons": 2.5, "bacteria": 2, "chamber-bacteria": 1.5, "yeast": 1.5, "pebbles": 2.5, "bbbc010": 1.5,
    "dsb2018": 2.5, "kromp": 1.5, "tnbc": 0.5, "nuinsseg": 0.5, "bbbc038-stained": 0.5,
}  # fmt: skip
LAST_VOLUME_SHARES = {"bbbc050": 40, "more-generated-volumes": 60}
# The first stages leave sets out, which shows how they do on images of an unknown kind.
WITHOUT_TNBC = {
    "dsb2018": 28, "kromp": 9, "bbbc038-stained": 13, "nuinsseg": 25, "generated-nuclei": 10, "generated-sections": 15,
}  # fmt: skip
WITHOUT_BACTERIA_AND_AXONS = {
    "generated-cells": 70, "usiigaci": 14, "chamber-bacteria": 2.5, "yeast": 2, "pebbles": 3, "bbbc010": 2,
    "dsb2018": 3, "kromp": 2, "tnbc": 1.5,
}  # fmt: skip

RECIPES = {
    "nuclei": Recipe(
        [
            Stage(WITHOUT_TNBC, 5500, "nuclei.yaml"),
            Stage(NUCLEI_SHARES, 10_300, "nuclei.yaml", learning_rate=0.007),
            Stage(REAL_NUCLEI, 900, "nuclei.yaml", learning_rate=0.0015),
            Stage(WITH_SLICES, 4500, "nuclei.yaml", learning_rate=0.004, blend=0.4),
        ],
        lambda: cells((256, 256), 1, 13, 0.2)[0],
        thresholds={"foreground": 0.3, "seed": 0.825, "min_size": 10, "min_relative_size": 2.5},
        plain_offsets=True,
    ),
    "cells": Recipe(
        [
            Stage(WITHOUT_BACTERIA_AND_AXONS, 2800, "cells.yaml", learning_rate=0.007),
            Stage(CELLS_SHARES, 6200, "cells.yaml", learning_rate=0.006, large_crops=True),
        ],
        _cells_with_nuclei,
        init="nuclei",
        thresholds={"foreground": 0.2, "seed": 0.8, "min_size": 10, "min_relative_size": 5},
    ),
    "nuclei-volume": Recipe(
        [
            Stage({"bbbc050": 30, "generated-volumes": 70}, 2800, "nuclei-volume.yaml"),
            Stage({"bbbc050": 52, "generated-volumes": 48}, 7000, "nuclei-volume.yaml", learning_rate=0.006),
            Stage(LAST_VOLUME_SHARES, 3000, "nuclei-volume.yaml", learning_rate=0.003, blend=0.6),
        ],
        lambda: cells((48, 80, 80), 0, 10, 0.12)[0][::2],
        thresholds={"foreground": 0.4, "seed": 0.89, "min_size": 100, "min_relative_size": 2},
    ),
    "nuclei-2d": Recipe([Stage({"dsb2018": 1}, 7000)], lambda: cells((256, 256), 0, 11, 0.25)[0]),
    "worms-2d": Recipe(
        [Stage({"bbbc010": 1}, 24_000), Stage({"bbbc010": 1}, 2400, "polish-worms.yaml")],
        lambda: generated.worms(0)[0],
    ),
    "fibroblasts-2d": Recipe([Stage({"usiigaci": 1}, 12_000)], lambda: generated.fibroblasts(0)[0]),
    "nuclei-3d": Recipe([Stage({"bbbc050": 1}, 3000)], lambda: cells((40, 80, 80), 0, 8, 0.12)[0]),
}


def folder_of(name: str, data: Path, runs: Path) -> Path:
    """A data set's folder. Generated pictures and slices are made on first use."""
    if name not in GENERATED | SLICED:
        return data / name
    folder, unfinished = runs / name, runs / f"{name}-unfinished"
    if folder.exists():
        return folder
    if name in SLICED:
        write_slices(folder_of(SLICED[name], data, runs), unfinished)
    else:
        subject, count, seed = GENERATED[name]
        draw([subject, str(unfinished), "--count", str(count), "--seed", str(seed)])
    return unfinished.rename(folder)


def validation_pairs(name: str, data: Path) -> dict[str, list[PairNames]]:
    """By data set: the real images that a general model's last stage sets aside. A small set may give none."""
    stage = RECIPES[name].stages[-1]
    real_sets = [data_set for data_set in stage.shares if data_set not in GENERATED | SLICED]
    dataset = mixed_dataset([data / data_set for data_set in real_sets], stage.base_config().val_fraction, None)
    pairs = defaultdict(list)
    for pair in dataset.val:
        pairs[real_sets[pair.names.folder]].append(pair.names)
    return dict(pairs)


def blended(start: str | Path, run: Path, share: float) -> Path:
    """A folder with the average of two models' weights, in which the run has this share."""
    bundle, before = load_bundle(run), load_bundle(start).network.state_dict()
    for name, weights in bundle.network.state_dict().items():
        if weights.is_floating_point():
            weights.lerp_(before[name], 1 - share)
    folder = run.with_name(f"{run.name}-blended")
    folder.mkdir(exist_ok=True)
    write_file(folder / MODEL_FILE, bundle.to_bytes())
    return folder


def pack(name: str, run: Path) -> None:
    """The run's own sample is a piece of its data, so a generated one takes its place."""
    bundle, recipe = load_bundle(run), RECIPES[name]
    changes = {"card": Card.load(ROOT / "model_cards" / f"{name}.yaml"), "sample_name": "", "ancestors": ()}
    spec = bundle.spec.model_copy(update=changes)
    if recipe.plain_offsets:
        spec = spec.model_copy(update={"network": spec.network.model_copy(update={"follow_offsets": False})})
    if spec.network.size_output and spec.ndim == 2:
        spec = spec.model_copy(update={"spacing": None})  # it suits any, and few of its images stated theirs
    if recipe.thresholds:
        # The run's score was reached with other thresholds. The card has the figures.
        thresholds = spec.thresholds.model_copy(update=recipe.thresholds)
        spec = spec.model_copy(update={"thresholds": thresholds, "tta_thresholds": None, "validation": None})
    image = recipe.sample()
    sample = as_inputs(normalise(image.reshape(-1, *image.shape[-spec.ndim :])), spec.input.roles)
    write_file(shipped.model_file(name), replace(bundle, spec=spec, sample=sample).to_bytes(half=True))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("name", choices=RECIPES)
    parser.add_argument("--data", type=Path, default=DEFAULT_DATA, help="holds the data sets")
    parser.add_argument("--runs", type=Path, default=Path("runs"), help="each stage goes to RUNS/NAME-STAGE")
    parser.add_argument("--steps", type=int, help="for each stage; default: what the shipped model had")
    parser.add_argument("--stages", type=int, help="train only so many stages, and ship nothing")
    parser.add_argument("--without", nargs="+", default=[], metavar="SET", help="leave these out, and ship nothing")
    parser.add_argument("--pack", type=Path, metavar="MODEL", help="train nothing, and ship this with the card")
    arguments = parser.parse_args()
    name, recipe = arguments.name, RECIPES[arguments.name]
    if arguments.pack:
        pack(name, arguments.pack)
        return
    if unknown := set(arguments.without).difference(*(stage.shares for stage in recipe.stages)):
        parser.error(f"{name} does not learn from {', '.join(sorted(unknown))}")
    start: str | Path | None = recipe.init
    for number, stage in enumerate(recipe.stages[: arguments.stages], start=1):
        run = arguments.runs / f"{name}-{number}"
        shares = {data_set: share for data_set, share in stage.shares.items() if data_set not in arguments.without}
        folders = [folder_of(data_set, arguments.data, arguments.runs) for data_set in shares]
        config = stage.base_config().updated(
            steps=arguments.steps or stage.steps,
            learning_rate=stage.learning_rate,
            seed=number - 1,  # or each stage would begin with the same crops
            shares=tuple(shares.values()) if len(folders) > 1 else None,
        )
        if stage.large_crops:
            config = config.updated(**LARGE_CROPS)
        train(folders, run, config, init=start, resume=run.exists())
        start = run if stage.blend == 1 or start is None else blended(start, run, stage.blend)
    if arguments.stages or arguments.without:
        print(f"The last stage is in {start}.")
        return
    pack(name, Path(str(start)))
    print(f"{name} is written. Score it, and update its card.")


if __name__ == "__main__":
    main()
