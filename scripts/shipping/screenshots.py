"""Draw the pictures of docs/napari.md, by working through its tutorial on a generated image. Linux only."""

import argparse
import os
import tempfile
from pathlib import Path

import numpy as np
from PIL import Image

from embedseg_zoo import sample_cells
from scripts.common.environments import ROOT
from scripts.common.screen import LAPTOP, start_virtual_screen

SHAPE = (320, 320)  # as the plugin's sample
RECTANGLE = ((15, 15), (100, 100), (250, 300))  # the path of the mouse, as (y, x)
NOISE = 55  # in grey levels; clean cells are learned before the curve has its first point
ROW = 4  # of the table
LEAST_RISE = 0.3  # of AP50, in the picture of a training
COLOURS = 256  # a palette makes the files a third as large


def draw(out: Path, folder: Path, minutes: float) -> None:
    """Qt is imported here, once there is a screen."""
    from qtpy.QtCore import QSettings

    from embedseg_zoo.gui.launch import open_window
    from scripts.common.hand import Hand

    QSettings.setPath(QSettings.Format.IniFormat, QSettings.Scope.UserScope, str(folder))
    viewer, dock = open_window()
    viewer.window.resize(*LAPTOP)
    hand = Hand(viewer, dock)

    def save(name: str) -> None:
        hand.redraw()
        picture = Image.fromarray(np.asarray(viewer.window.screenshot(flash=False))).convert("RGB")
        picture.quantize(COLOURS, Image.Quantize.MAXCOVERAGE, kmeans=1).save(out / f"napari-{name}.png", optimize=True)

    clean, truth = sample_cells(SHAPE)
    image = np.random.default_rng(0).normal(clean, NOISE).astype(np.float32)
    hand.redraw()
    viewer.add_image(image, name="cells")
    hand.run(dock.segment.run)
    save("segment")

    hand.run(dock.results.measure)
    hand.click_row(ROW)
    save("results")

    viewer.layers[-1].data = truth  # in place of a user's corrections
    dock.add.folder.line_edit.value = "~/my-cells"
    hand.press(dock.add.mark)
    hand.drag(*RECTANGLE)
    hand.run(dock.add.add_regions)
    save("add")

    dock.train.minutes.value = minutes
    dock.train.afresh.value = True  # `nuclei` has nothing to learn from these cells
    hand.run(dock.train.run)
    scores = [ap50 for _, ap50 in dock.train.curve.points]
    if max(scores) - scores[0] < LEAST_RISE:
        raise SystemExit(f"The curve {scores} shows no learning. Use an idle machine, or other --minutes.")
    save("train")

    dock.export.name.value, dock.export.description.value = "Round cells", "Generated cells that touch."
    dock.export.authors.value, dock.export.licence.value = "embedseg-zoo", "CC-BY-4.0"
    hand.answer_next_dialog(folder / "cells.zip")
    hand.run(dock.export.run)
    save("export")
    viewer.close()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=ROOT / "docs", help="default: docs")
    parser.add_argument("--minutes", type=float, default=0.5, help="of training; default: 0.5")
    arguments = parser.parse_args()
    start_virtual_screen()
    with tempfile.TemporaryDirectory(prefix="") as folder:
        os.environ["NAPARI_CONFIG"] = str(Path(folder, "settings.yaml"))  # napari as it is when first installed
        os.environ["HOME"] = folder  # which the window writes as ~
        draw(arguments.out, Path(folder), arguments.minutes)


if __name__ == "__main__":
    main()
