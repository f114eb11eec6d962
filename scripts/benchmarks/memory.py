"""Time and peak memory of whole commands on large inputs. Linux only; needs about 6 GB of disk."""

import math
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import tifffile
import zarr

from scripts.common.measuring import COMMAND, cost_of, hardware, header, row
from scripts.common.mosaics import models_and_data, nuclei_2d, nuclei_3d

CAP_BYTES = 2_000_000_000  # on the data segment, which counts some 0.4 GB that is reserved but never touched


def images(model: str, data: Path, work: Path) -> None:
    piece = nuclei_2d(data, 2048)
    for side in (4096, 8192):
        tifffile.imwrite(work / "image.tif", np.tile(piece, (side // 2048,) * 2), tile=(512, 512), compression="zstd")
        cost = cost_of(*COMMAND, "predict", model, work / "image.tif", "--out", work / "out")
        row(
            f"`predict`, {side}² tiled TIFF",
            f"{cost.seconds:.0f} s",
            f"{side**2 / cost.seconds / 1e6:.1f} M pixels/s",
            f"{cost.gigabytes:.2f} GB",
        )


def volume(model: str, data: Path, work: Path) -> None:
    piece = nuclei_3d(data, (2, 2, 2)).astype(np.float64)  # more bytes for the same work
    grid = (2, 6, 6)
    array = zarr.create_array(
        work / "volume.zarr", shape=np.multiply(piece.shape, grid).tolist(), chunks=(48, 112, 112), dtype="f8"
    )
    for index in np.ndindex(grid):
        array[tuple(slice(i * n, (i + 1) * n) for i, n in zip(index, piece.shape, strict=True))] = piece
    assert array.nbytes > CAP_BYTES
    cost = cost_of(
        "prlimit",
        f"--data={CAP_BYTES}",
        *COMMAND,
        "predict",
        model,
        work / "volume.zarr",
        "--out",
        work / "out",
        "--tile",
        128,
    )
    row(
        f"`predict --tile 128`, Zarr volume of {array.nbytes / 1e9:.2f} GB, under a cap of {CAP_BYTES / 1e9:.2f} GB",
        f"{cost.seconds:.0f} s",
        f"{math.prod(array.shape) / cost.seconds / 1e6:.1f} M voxels/s",
        f"{cost.gigabytes:.2f} GB",
    )


def training(data: Path, work: Path) -> None:
    """Copies differ in one pixel, or they would all count as the same image."""
    for copies in (1, 10):
        folder = work / f"data-{copies}"
        for kind in ("images", "masks"):
            (folder / kind).mkdir(parents=True)
        for path in (data / "dsb2018/train/images").iterdir():
            image = tifffile.imread(path)
            for copy in range(copies):
                image[0, 0] = copy
                tifffile.imwrite(folder / "images" / f"{copy}-{path.name}", image)
                (folder / "masks" / f"{copy}-{path.name}").symlink_to(
                    (data / "dsb2018/train/masks" / path.name).absolute()
                )
        cost = cost_of(*COMMAND, "train", folder, "--out", folder / "run", "--steps", 100)
        row(f"`train --steps 100`, {copies} × DSB2018", f"{cost.seconds:.0f} s", "", f"{cost.gigabytes:.2f} GB")


def main() -> None:
    parser = models_and_data(__doc__)
    parser.add_argument("--only", choices=["images", "volume", "training"])
    arguments = parser.parse_args()
    print(hardware())
    header("Command", "Time", "Rate", "Peak memory")
    cases: dict[str, Callable[[Path, Path], None]] = {
        "images": partial(images, arguments.model_2d),
        "volume": partial(volume, arguments.model_3d),
        "training": training,
    }
    with tempfile.TemporaryDirectory() as scratch:
        for name in [arguments.only] if arguments.only else cases:
            cases[name](arguments.data, Path(scratch))


if __name__ == "__main__":
    main()
