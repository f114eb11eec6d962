"""How closely packages, tiles and Dask workers reproduce `predict` on mosaics of real nuclei, as AP50."""

import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import tifffile
from scipy import ndimage
from skimage.measure import label

from embedseg_zoo import Model, evaluate, export
from scripts.common.measuring import COMMAND, cost_of, header, row
from scripts.common.mosaics import models_and_data, nuclei_2d, nuclei_3d

RUNNER = [COMMAND[0], "-m", "bioimageio.core", "predict", "--overwrite"]
# The defaults of ilastik's object classification.
ILASTIK_SIGMA = 1
MASK_THRESHOLD = 0.5


def ap50(expected: Any, found: Any) -> str:
    return f"{evaluate(expected, found)['ap'][0]:.3f}"


def packages(run: str, image: Any, work: Path) -> None:
    expected = Model.load(run).predict(image)
    tifffile.imwrite(work / "image.tif", image)

    def result(output: Any, *flags: str, **options: Any) -> Any:
        """What the runner gives, as (C, Y, X). It also stays in result.npy."""
        package = export(run, work / "package.zip", output=output, **options)
        cost_of(*RUNNER, package, "--inputs", work / "image.tif", "--outputs", work / "result.npy", *flags)
        return np.load(work / "result.npy")[0]

    def report(route: str, found: Any) -> None:
        row(f"1024², {expected.max()} objects", route, ap50(expected, found))

    mask, ids = result("all")
    report("`all`, channel 1", ids)
    report("`all`, channel 0, connected components", label(mask > MASK_THRESHOLD))
    smoothed = ndimage.gaussian_filter(mask, ILASTIK_SIGMA)
    report("the same after ilastik's smoothing", label(smoothed > MASK_THRESHOLD))
    tiled_mask = result("all", "--blockwise=True", tile=512)[0]
    report("`all --tile 512`, channel 0, connected components", label(tiled_mask > MASK_THRESHOLD))
    report("`labels`, ONNX", result("labels", weights="onnx")[0])
    report("`custom-op`", result("custom-op")[0])
    for flag in ("--blockwise=True", "--blockwise=490"):
        report(f"`mask`, `{flag}`, connected components", label(result("mask", flag)[0]))
        result("fields", flag)
        cost_of(*COMMAND, "cluster", work / "result.npy", "--model", run, "--out", work / "clustered.tif")
        report(f"`fields`, `{flag}`, `cluster`", tifffile.imread(work / "clustered.tif"))


def tiles(run: str, image: Any, tile: int, work: Path) -> None:
    expected = Model.load(run).predict(image, tile=max(image.shape))
    np.save(work / "large.npy", image)
    for options in (f"--tile {tile}", f"--tile {tile} --workers 2"):
        cost_of(*COMMAND, "predict", run, work / "large.npy", "--out", work, *options.split())
        row(
            f"{' × '.join(map(str, image.shape))}, {expected.max()} objects",
            f"`{options}`",
            ap50(expected, work / "large.tif"),
        )


def main() -> None:
    arguments = models_and_data(__doc__).parse_args()
    header("Image", "Route", "AP50")
    with tempfile.TemporaryDirectory() as scratch:
        packages(arguments.model_2d, nuclei_2d(arguments.data, 1024), Path(scratch))
        tiles(arguments.model_2d, nuclei_2d(arguments.data, 1536), 512, Path(scratch))
        tiles(arguments.model_3d, nuclei_3d(arguments.data, (3, 2, 2)), 80, Path(scratch))


if __name__ == "__main__":
    main()
