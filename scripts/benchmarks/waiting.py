"""Measure how long a user waits for anything but the network, and print that table of docs/performance.md.

Each row is a ratio of two times from this run. It takes about three minutes. Run nothing beside it.
"""

import argparse
import io
import statistics
import subprocess
import sys
import tempfile
import time
from contextlib import redirect_stdout
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import tifffile
from numpy.typing import NDArray

from embedseg_zoo import Config, Model, train
from embedseg_zoo.cli.main import main as run_command
from embedseg_zoo.dataset.sources.folders import folder_dataset
from embedseg_zoo.dataset.stats.dataset_stats import gather_stats
from embedseg_zoo.planning.networks import SLIM
from embedseg_zoo.planning.settings import resolve
from scripts.benchmarks.overheads import forward_pass, share_outside_network, timed_forward_passes, voxels_per_second
from scripts.common.measuring import COMMAND, best_time, cost_of, hardware, header, row
from scripts.common.mosaics import DEFAULT_DATA, nuclei_2d, nuclei_3d

SMALL_SIDE, MEDIUM_SIDE, LARGE_SIDE = 256, 2048, 8192
FOLDER_IMAGES = 500
VOLUME_GRID = (1, 2, 2)  # embryos
FEW_IMAGES = 16
MILLION = 1e6
SLIM_RUN_STEPS = 150  # so short a run gets the slim network, and is long enough to find the objects

# Runs the command in its arguments, and ends at once when the first training step begins.
UNTIL_FIRST_STEP = """
import os, sys
from embedseg_zoo.cli import startup
with startup.quick_imports():
    from embedseg_zoo import train
    from embedseg_zoo.training.optimisation.learner import Learner
Learner.step = lambda *_: os._exit(0)
from embedseg_zoo.cli.main import main
main(sys.argv[1:])
sys.exit("No step was taken.")
"""


def report_starts(data: Path, work: Path) -> None:
    """Whole commands, against Python with nothing but torch."""
    importing = best_time(partial(subprocess.run, [sys.executable, "-c", "import torch"], check=True), repeats=3)
    against = f"`import torch`: {importing:.1f} s"
    image = work / "one.tif"
    tifffile.imwrite(image, nuclei_2d(data, SMALL_SIDE))
    for model in ("nuclei-2d", "nuclei"):
        seconds = best_time(partial(cost_of, *COMMAND, "predict", model, image, "--out", work / model))
        title = f"`predict {model}` on one {SMALL_SIDE}² image"
        row(title, f"{seconds:.1f} s", against, f"{seconds / importing:.2f}×", "≤ 1.4×")

    training = _training_folder(data, work / "all", count=None)
    seconds = cost_of(sys.executable, "-c", UNTIL_FIRST_STEP, "train", training, "--out", work / "unfinished").seconds
    row("`train` on DSB2018, to its first step", f"{seconds:.1f} s", against, f"{seconds / importing:.1f}×", "≤ 4×")


def report_shares(data: Path, work: Path) -> None:
    """What is left of a step and of a prediction without the network."""
    few = _training_folder(data, work / "few", FEW_IMAGES)
    slim = train(few, work / "slim", steps=SLIM_RUN_STEPS, init=None, device="cpu")
    row("Data and loss in a step of the slim network", "", "", f"{share_outside_network(few, slim):.0%}", "≤ 12%")
    for title, model, image in (
        ("slim 2D", slim, nuclei_2d(data, MEDIUM_SIDE)),
        ("3D", Model.load("nuclei-3d", device="cpu"), nuclei_3d(data, VOLUME_GRID)),
    ):
        share = 1 - forward_pass(model, image).share_of_time
        row(f"`predict` outside the forward pass, {title}", "", "", f"{share:.0%}", "≤ 15%")


def report_volume_step(data: Path) -> None:
    """The lean network of a short 3D run, against the slim one in its place."""
    embryos = gather_stats(folder_dataset(data / "bbbc050"))
    lean = resolve(Config(minutes=2), embryos).network
    slim = lean.model_copy(update=asdict(SLIM))
    ours, against = (voxels_per_second(embryos, Config(minutes=2, network=network)) for network in (lean, slim))
    rates = f"{ours / MILLION:.1f} M voxels/s", f"slim network: {against / MILLION:.1f}"
    row("A 3D training step", *rates, f"{ours / against:.2f}×", "≥ 1.5×")


def report_folder(image: NDArray[Any], work: Path) -> None:
    """Many small files, cut from one `image`."""
    folder = work / "many"
    folder.mkdir()
    per_side = MEDIUM_SIDE // SMALL_SIDE
    pieces = [piece for strip in np.vsplit(image, per_side) for piece in np.hsplit(strip, per_side)]
    for number in range(FOLDER_IMAGES):
        tifffile.imwrite(folder / f"{number}.tif", pieces[number % len(pieces)])
    with timed_forward_passes() as passes:
        seconds = _seconds_to_predict(folder, work)
    alone = FOLDER_IMAGES * statistics.median(passes)
    title = f"A folder of {FOLDER_IMAGES} images of {SMALL_SIDE}²"
    row(title, f"{seconds:.1f} s", f"forward passes: {alone:.1f} s", f"{seconds / alone:.2f}×", "≤ 1.3×")


def report_large_image(image: NDArray[Any], work: Path) -> None:
    """A file that is segmented in tiles, against one that is not."""
    tifffile.imwrite(work / "medium.tif", image)
    tifffile.imwrite(work / "large.tif", np.tile(image, [LARGE_SIDE // MEDIUM_SIDE] * 2))
    medium = min(_seconds_to_predict(work / "medium.tif", work) for _ in range(2))
    large = _seconds_to_predict(work / "large.tif", work)
    ratio = (large / LARGE_SIDE**2) / (medium / MEDIUM_SIDE**2)
    against = f"{MEDIUM_SIDE}²: {medium:.1f} s"
    row(f"Time for each pixel at {LARGE_SIDE}²", f"{large:.0f} s", against, f"{ratio:.2f}×", "≤ 1.2×")


def _seconds_to_predict(path: Path, work: Path) -> float:
    """The command, in this process, where all is imported already."""
    start = time.perf_counter()
    with redirect_stdout(io.StringIO()):
        exit_code = run_command(["predict", "nuclei-2d", str(path), "--out", str(work / "labels"), "--device", "cpu"])
    if exit_code:
        sys.exit(exit_code)
    return time.perf_counter() - start


def _training_folder(data: Path, folder: Path, count: int | None) -> Path:
    """Links to the first training pairs of DSB2018, or to all of them."""
    for kind in ("images", "masks"):
        (folder / kind).mkdir(parents=True)
        for path in sorted((data / "dsb2018" / "train" / kind).glob("*.tif"))[:count]:
            (folder / kind / path.name).symlink_to(path.absolute())
    return folder


def main() -> None:
    parts = ["starts", "step", "shares", "folder", "large"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, default=DEFAULT_DATA, help="holds dsb2018 and bbbc050")
    parser.add_argument("--only", nargs="+", choices=parts, default=parts, help="the rows to measure")
    arguments = parser.parse_args()
    image = nuclei_2d(arguments.data, MEDIUM_SIDE)

    print(hardware())
    header("Work", "Ours", "Against", "Ratio", "Target")
    with tempfile.TemporaryDirectory() as scratch:
        work = Path(scratch)
        reports = {
            "starts": partial(report_starts, arguments.data, work),
            "step": partial(report_volume_step, arguments.data),
            "shares": partial(report_shares, arguments.data, work),
            "folder": partial(report_folder, image, work),
            "large": partial(report_large_image, image, work),
        }
        for part in arguments.only:
            reports[part]()


if __name__ == "__main__":
    main()
