"""How closely packages, tiles and Dask workers reproduce `predict` on mosaics of real nuclei, as AP50."""

import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import tifffile
from skimage.measure import label

from embedseg_zoo import Model, evaluate, export
from embedseg_zoo.readers.masks import read_mask
from scripts.common.measuring import COMMAND, cost_of, header, row
from scripts.common.mosaics import models_and_data, nuclei_2d, nuclei_3d

RUNNER = [COMMAND[0], "-m", "bioimageio.core", "predict", "--overwrite"]


def ap50(expected: Any, found: Any) -> str:
    return f"{evaluate(expected, found)['ap'][0]:.3f}"


def packages(run: str, image: Any, work: Path) -> None:
    expected = Model.load(run).predict(image)
    tifffile.imwrite(work / "image.tif", image)

    def result(output: Any, weights: Any = "torchscript", *options: str) -> Any:
        package = work / f"{output}-{weights}.zip"
        if not package.exists():
            export(run, package, output=output, weights=weights)
        cost_of(*RUNNER, package, "--inputs", work / "image.tif", "--outputs", package.with_suffix(".npy"), *options)
        return np.load(package.with_suffix(".npy"))[0, 0]

    name = f"1024², {expected.max()} objects"
    row(name, "`labels`", ap50(expected, result("labels")), "")
    row(name, "`labels`, ONNX", ap50(expected, result("labels", "onnx")), "0.98")
    row(name, "`custom-op`", ap50(expected, result("custom-op")), "0.98")
    for option in ("--blockwise=True", "--blockwise=490"):
        shown = option.removesuffix("=True")
        row(
            name,
            f"`mask`, `{shown}`, connected components",
            ap50(expected, label(result("mask", "torchscript", option))),
            "0.93",
        )
        result("fields", "torchscript", option)
        cost_of(*COMMAND, "cluster", work / "fields-torchscript.npy", "--model", run, "--out", work / "clustered.tif")
        row(
            name,
            f"`fields`, `{shown}`, `cluster`",
            ap50(expected, read_mask(work / "clustered.tif", image.shape)[0]),
            "0.95",
        )


def tiles(run: str, image: Any, tile: int, work: Path) -> None:
    expected = Model.load(run).predict(image, tile=max(image.shape))
    np.save(work / "large.npy", image)
    for options in (f"--tile {tile}", f"--tile {tile} --workers 2"):
        cost_of(*COMMAND, "predict", run, work / "large.npy", "--out", work, *options.split())
        row(
            f"{' × '.join(map(str, image.shape))}, {expected.max()} objects",
            f"`{options}`",
            ap50(expected, work / "large.tif"),
            "0.98",
        )


def main() -> None:
    arguments = models_and_data(__doc__).parse_args()
    header("Image", "Route", "AP50", "Target")
    with tempfile.TemporaryDirectory() as scratch:
        packages(arguments.model_2d, nuclei_2d(arguments.data, 1024), Path(scratch))
        tiles(arguments.model_2d, nuclei_2d(arguments.data, 1536), 512, Path(scratch))
        tiles(arguments.model_3d, nuclei_3d(arguments.data, (3, 2, 2)), 80, Path(scratch))


if __name__ == "__main__":
    main()
