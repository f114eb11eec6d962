"""What tables, the report and outlines cost. Linux only."""

import argparse
import io
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

import numpy as np
import tifffile

from embedseg_zoo import Model
from scripts.common.measuring import COMMAND, Cost, cost_of, hardware, header, row
from scripts.common.mosaics import DEFAULT_DATA, nuclei_2d

SIDE, MOSAIC_SIDE = 512, 2048  # the images are cut from one mosaic
WELLS = [f"{letter}{column:02}" for letter in "ABCDEFGH" for column in range(1, 13)]
FEW_PER_MANY = 5  # memory is compared with that for so many times fewer images
MOST_ADDED_TIME, MOST_ADDED_MEMORY, LEAST_SPEED_UP = 1.25, 1.1, 3
REPOSITORY = Path(__file__).resolve().parents[2]
BOXES_REVISION = "a496216"  # it traced an object as the union of a box for each row

# Each prints the CPU seconds for the labels in argv[1], and the writer of the kind argv[2].
_TIMED = """
import importlib, pathlib, sys, time, numpy
from embedseg_zoo.readers.images import as_image
from embedseg_zoo.writers import outlines
from embedseg_zoo.writers.layout import Layout
path, kind = pathlib.Path(sys.argv[1]), sys.argv[2]
write = getattr(importlib.import_module("embedseg_zoo.writers." + kind), "write_" + kind)
labels = numpy.load(path)
layout = Layout("yx", labels.shape, int(labels.max()), dict(), dict())
parts, image = [(tuple(map(slice, (0, 0), labels.shape)), labels)], as_image(labels)
{preparation}
start = time.process_time()
write(path.with_suffix("." + kind), {outlines})
print(time.process_time() - start)
"""
TIMED_NOW = _TIMED.format(preparation="", outlines="outlines.trace(layout, parts)")
TIMED_WITH_BOXES = _TIMED.format(
    preparation="from embedseg_zoo.writers.measurements import measure; objects = measure(layout, parts, image)",
    outlines="outlines.outlines(image, 'yx', objects)",
)


def experiment(model: str, data: Path, count: int, work: Path) -> None:
    """Do tables and the report add much time, and does memory grow with the number of images?"""
    mosaic, random = nuclei_2d(data, MOSAIC_SIDE), np.random.default_rng(0)
    paths = [work / f"{WELLS[number % len(WELLS)]}_f{number // len(WELLS)}.tif" for number in range(count)]
    for path in paths:
        top, left = random.integers(0, MOSAIC_SIDE - SIDE, 2)
        tifffile.imwrite(path, mosaic[top : top + SIDE, left : left + SIDE])

    def predict(inputs: list[Path], *options: str) -> Cost:
        return cost_of(*COMMAND, "predict", model, *inputs, "--out", tempfile.mkdtemp(dir=work), *options)

    few = predict(paths[: max(1, count // FEW_PER_MANY)], "--also", "csv,report")
    plain, full = predict(paths), predict(paths, "--also", "csv,report")
    header(f"{count} images of {SIDE}², `--also csv,report`", "Measured", "Beside", "Ratio", "At most")
    times = f"{full.seconds:.1f} s", f"{plain.seconds:.1f} s for labels alone"
    row("Time", *times, f"{full.seconds / plain.seconds:.2f}", MOST_ADDED_TIME)
    peaks = f"{full.gigabytes:.2f} GB", f"{few.gigabytes:.2f} GB for 1/{FEW_PER_MANY} of them"
    row("Peak memory", *peaks, f"{full.gigabytes / few.gigabytes:.2f}", MOST_ADDED_MEMORY)


def outlines(model: str, data: Path, work: Path) -> None:
    """How much faster are outlines than the unions of boxes? That version is taken from the repository's history."""
    labels = Model.load(model).predict(nuclei_2d(data, MOSAIC_SIDE))
    np.save(work / "labels.npy", labels)
    archive = subprocess.check_output(["git", "archive", BOXES_REVISION, "embedseg_zoo"], cwd=REPOSITORY)
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(work, filter="data")

    def microseconds(program: str, kind: str, code: Path) -> float:
        seconds = subprocess.check_output([sys.executable, "-c", program, work / "labels.npy", kind], cwd=code)
        return float(seconds) / int(labels.max()) * 1e6

    header(f"CPU time for each of {labels.max()} objects", "Now", "With boxes", "Times faster", "At least")
    for kind in ("geojson", "rois"):
        now, before = microseconds(TIMED_NOW, kind, REPOSITORY), microseconds(TIMED_WITH_BOXES, kind, work)
        row(f"`--also {kind}`", f"{now:.0f} µs", f"{before:.0f} µs", f"{before / now:.1f}", LEAST_SPEED_UP)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("model", nargs="?", default="nuclei", help="default: nuclei")
    parser.add_argument("--data", type=Path, default=DEFAULT_DATA, help="holds dsb2018")
    parser.add_argument("--images", type=int, default=1000, help="default: 1000")
    parser.add_argument("--only", choices=["experiment", "outlines"], help="default: both")
    arguments = parser.parse_args()
    print(hardware())
    with tempfile.TemporaryDirectory() as work:
        if arguments.only in (None, "experiment"):
            experiment(arguments.model, arguments.data, arguments.images, Path(work))
        if arguments.only in (None, "outlines"):
            outlines(arguments.model, arguments.data, Path(work))


if __name__ == "__main__":
    main()
