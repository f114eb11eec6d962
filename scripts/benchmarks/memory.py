"""Time and peak memory of whole commands on large inputs. Linux only; needs about 6 GB of disk."""

import math
import tempfile
from pathlib import Path

import numpy as np
import tifffile
import zarr

from scripts.common.measuring import COMMAND, GIGABYTE, Cost, cost_of, hardware, header, row
from scripts.common.mosaics import PIECE_3D, models_and_data, nuclei_2d, nuclei_3d

IMAGE_SIDES = (4096, 8192)
MOSAIC_SIDE = 2048  # the images are copies of one mosaic of this size
TIFF_TILE = (512, 512)

CAP_BYTES = 2_000_000_000  # on the data segment, which counts some 0.4 GB that is reserved but never touched
VOLUME_GRID = (2, 6, 6)  # copies of a mosaic of 2 × 2 × 2 embryos, which together exceed the cap
VOLUME_TILE = 128

DATA_SET_COPIES = (1, 10)
TRAINING_STEPS = 100


def images(model: str, data: Path, work: Path) -> None:
    """Does memory grow with the size of an image?"""
    mosaic = nuclei_2d(data, MOSAIC_SIDE)
    for side in IMAGE_SIDES:
        copies = side // MOSAIC_SIDE
        tifffile.imwrite(work / "image.tif", np.tile(mosaic, (copies, copies)), tile=TIFF_TILE, compression="zstd")
        cost = cost_of(*COMMAND, "predict", model, work / "image.tif", "--out", work / "out")
        _report(f"`predict`, {side}² tiled TIFF", cost, _rate(side**2, "pixels", cost))


def volume(model: str, data: Path, work: Path) -> None:
    """Can a volume be segmented that is larger than the memory that the process may have?"""
    mosaic = nuclei_3d(data, (2, 2, 2)).astype(np.float64)  # more bytes for the same work
    shape = np.multiply(mosaic.shape, VOLUME_GRID).tolist()
    path = work / "volume.zarr"
    array = zarr.create_array(path, shape=shape, chunks=PIECE_3D, dtype=mosaic.dtype)
    for place in np.ndindex(VOLUME_GRID):
        start = np.multiply(place, mosaic.shape)
        array[tuple(map(slice, start.tolist(), (start + mosaic.shape).tolist()))] = mosaic

    capped = ["prlimit", f"--data={CAP_BYTES}"]
    cost = cost_of(*capped, *COMMAND, "predict", model, path, "--out", work / "out", "--tile", VOLUME_TILE)
    sizes = f"Zarr volume of {array.nbytes / GIGABYTE:.2f} GB, under a cap of {CAP_BYTES / GIGABYTE:.2f} GB"
    _report(f"`predict --tile {VOLUME_TILE}`, {sizes}", cost, _rate(math.prod(shape), "voxels", cost))


def training(data: Path, work: Path) -> None:
    """Does memory grow with the number of training images?"""
    for copies in DATA_SET_COPIES:
        folder = work / f"data-{copies}"
        _multiply_data_set(data / "dsb2018/train", folder, copies)
        cost = cost_of(*COMMAND, "train", folder, "--out", folder / "run", "--steps", TRAINING_STEPS, "--init", "none")
        _report(f"`train --steps {TRAINING_STEPS}`, {copies} × DSB2018", cost)


def _multiply_data_set(source: Path, target: Path, copies: int) -> None:
    (target / "images").mkdir(parents=True)
    (target / "masks").mkdir()
    for path in (source / "images").iterdir():
        image = tifffile.imread(path)
        for copy in range(copies):
            name = f"{copy}-{path.name}"
            image[0, 0] = copy  # or all copies would count as the same image
            tifffile.imwrite(target / "images" / name, image)
            (target / "masks" / name).symlink_to((source / "masks" / path.name).absolute())


def _rate(count: int, unit: str, cost: Cost) -> str:
    return f"{count / cost.seconds / 1e6:.1f} M {unit}/s"


def _report(command: str, cost: Cost, rate: str = "") -> None:
    row(command, f"{cost.seconds:.0f} s", rate, f"{cost.gigabytes:.2f} GB")


def main() -> None:
    parser = models_and_data(__doc__)
    parser.add_argument("--only", choices=["images", "volume", "training"], help="default: all three")
    arguments = parser.parse_args()
    print(hardware())
    header("Command", "Time", "Rate", "Peak memory")
    with tempfile.TemporaryDirectory() as work:
        if arguments.only in (None, "images"):
            images(arguments.model_2d, arguments.data, Path(work))
        if arguments.only in (None, "volume"):
            volume(arguments.model_3d, arguments.data, Path(work))
        if arguments.only in (None, "training"):
            training(arguments.data, Path(work))


if __name__ == "__main__":
    main()
