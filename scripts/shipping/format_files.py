"""Write tests/formats/N for the newest format version: a run stopped halfway, its data, a card, a package and a result.

Once that version is released, its files are never made again.
"""

import argparse
import shutil
from pathlib import Path

import numpy as np

from embedseg_zoo import Config, TrainingProgress, export, train
from embedseg_zoo.dataset.sources.synthetic import cells
from embedseg_zoo.models.architecture import Architecture
from embedseg_zoo.models.bundle import MODEL_FILE
from embedseg_zoo.storage.records import FORMAT_VERSION
from embedseg_zoo.training.folder import CHECKPOINT_FILE, CONFIG_FILE
from scripts.common.environments import ROOT

IMAGES = 3
SHAPE = (64, 64)
RADIUS = 6
STEPS = 300
TINY = Architecture(
    widths=(12, 16),
    strides=((2, 2), (2, 2)),
    dilations=((), (1, 2)),
    dropout=(0, 0),
    decoder_blocks=(1,),
    factorise=False,
    skips=True,
    branched=False,
    log_input=True,
    size_output=True,
    follow_offsets=True,
)
CARD = f"""\
format_version: {FORMAT_VERSION}
name: Generated cells
version: 1.2.0
description: A tiny model of generated cells.
authors:
  - name: The embedseg-zoo contributors
license: MIT
training_data: Three generated images.
"""


def write_data(folder: Path) -> None:
    for seed in range(IMAGES):
        image, mask = cells(SHAPE, seed, RADIUS)
        for kind, array in (("images", image.astype(np.uint8)), ("masks", mask.astype(np.uint8))):
            (folder / kind).mkdir(parents=True, exist_ok=True)
            np.save(folder / kind / f"{seed}.npy", array)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=ROOT / "tests" / "formats" / str(FORMAT_VERSION))
    out = parser.parse_args().out
    out.mkdir()
    write_data(out / "data")
    (out / "card.yaml").write_text(CARD, "utf-8")

    # The run is fine-tuned from another, so that it stores a parent too.
    config = Config(network=TINY, object_radius=(RADIUS, RADIUS), crop=(48, 48), batch_size=4, steps=STEPS)
    parent = train(out / "data", out / "parent", config, init=None)
    shutil.rmtree(out / "parent")
    reports: list[TrainingProgress] = []
    model = train(
        out / "data",
        out / "run",
        config,
        init=parent,
        on_progress=reports.append,
        should_stop=lambda: len(reports) >= STEPS // 2,
    )
    for path in (out / "run").iterdir():
        if path.name not in (CHECKPOINT_FILE, CONFIG_FILE, MODEL_FILE):
            path.unlink()

    export(model, out / "package.zip", output="all", card=out / "card.yaml")
    for hidden in out.glob(".*"):  # the record of what `export` wrote
        hidden.unlink()
    np.save(out / "labels.npy", model.predict(np.load(out / "data/images/0.npy")).astype(np.uint8))


if __name__ == "__main__":
    main()
