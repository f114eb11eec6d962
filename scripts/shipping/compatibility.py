"""Run our packages in each consumer's libraries, in environments without our code, and print the table.

Needs the `onnx` extra, and npm for ONNX Runtime 1.13. Exits with 1 if any cell fails.
"""

import argparse
import itertools
import json
import subprocess
import sys
import tempfile
import zipfile
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from embedseg_zoo import Model, evaluate, export
from embedseg_zoo.dataset.synthetic import cells
from embedseg_zoo.zoo.reference import stretched
from scripts.common.environments import DEFAULT_FOLDER, TORCH, environment
from scripts.common.measuring import header, row

CORES = {
    "newest": ["bioimageio.core", "pydantic<2.14"],
    "0.10.2": ["bioimageio.core==0.10.2", "pydantic<2.13"],
    "0.8.0": ["bioimageio.core==0.8.0"],
}
MODELS = {2: "nuclei-2d", 3: "nuclei-3d"}
OUTPUTS: tuple[Any, ...] = ("all", "labels", "mask")
# By dimensions: the arguments of `cells` for an image of odd size.
ODD_IMAGES: dict[int, tuple[Any, ...]] = {2: ((501, 347), 99, 11, 0.2), 3: ((31, 77, 61), 99, 8, 0.12)}
CLOSE_IOU = 0.9
LEAST_MATCHED = 0.98
SHOWN_CHARACTERS = 3000
FAILS = "**fails**"

ZOO_TEST = """
import importlib.util, sys
from bioimageio.core import test_model
assert importlib.util.find_spec("embedseg_zoo") is None
summary = test_model(sys.argv[1])
assert summary.status == "passed", summary.errors
assert sum("Reproduce test outputs" in detail.name for detail in summary.details) == 1, "the weights were not run"
"""
OLD_TORCH = """
import numpy, torch
image = numpy.load("input.npy")
with torch.no_grad():
    torch.jit.load("torchscript.pt")(torch.from_numpy(image)).numpy().tofile("output.raw")
"""
OLD_ONNX = """
const [fs, ort] = [require("fs"), require(process.argv[1])];
const image = new Float32Array(Uint8Array.from(fs.readFileSync("input.raw")).buffer);
ort.InferenceSession.create("weights.onnx")
  .then((model) => model.run({ image: new ort.Tensor("float32", image, JSON.parse(process.argv[2])) }))
  .then((outputs) => fs.writeFileSync("output.raw", Object.values(outputs)[0].data));
"""


def run(folder: Path, *command: Any) -> str:
    return subprocess.run(list(map(str, command)), cwd=folder, check=True, capture_output=True, text=True).stdout


def zoo_test(python: Path, _ndim: int, package: Path) -> str:
    run(package.parent, python, "-c", ZOO_TEST, package)
    return "passes"


def command_line(python: Path, ndim: int, package: Path) -> str:
    """`bioimageio predict` against our `predict`."""
    folder = package.with_suffix("")
    folder.mkdir(exist_ok=True)
    image = cells(*ODD_IMAGES[ndim])[0]
    tifffile.imwrite(folder / "image.tif", image)
    run(folder, python.with_name("bioimageio"), "predict", package, "--inputs", "image.tif", "--outputs", "result.tif")
    ids = tifffile.imread(folder / "result.tif").reshape(-1, *image.shape)[-1]
    expected = Model.load(package).predict(image)
    matched = evaluate(expected, ids, thresholds=[CLOSE_IOU])["ap"][0]
    if matched < LEAST_MATCHED or not expected.any():
        raise ValueError(f"only {matched:.1%} of {expected.max()} objects match")
    return f"{matched:.0%} at IoU {CLOSE_IOU}"


def engine(command: list[Any], _ndim: int, package: Path) -> str:
    """Run the bare weights on the test input, and compare every pixel with the test output."""
    folder = package.with_suffix("")
    with zipfile.ZipFile(package) as archive:
        archive.extractall(folder)
    image = stretched(np.load(folder / "test_input.npy")).numpy()
    expected = np.load(folder / "test_output.npy")
    np.save(folder / "input.npy", image)
    image.tofile(folder / "input.raw")
    run(folder, *command, json.dumps(image.shape))
    np.testing.assert_array_equal(np.fromfile(folder / "output.raw", np.float32), expected.ravel())
    return "identical"


@dataclass(frozen=True)
class Column:
    """A consumer, and the packages that it is tried with. `attempt` takes their dimensions and path."""

    title: str
    attempt: Callable[[int, Path], str]
    weights: str = "torchscript"
    outputs: tuple[str, ...] = OUTPUTS

    def cell(self, ndim: int, output: str, weights: str, package: Path) -> str:
        if weights != self.weights or output not in self.outputs:
            return ""
        try:
            return self.attempt(ndim, package)
        except subprocess.CalledProcessError as error:
            print((error.stdout + error.stderr)[-SHOWN_CHARACTERS:], file=sys.stderr)
        except (AssertionError, ValueError) as error:
            print(error, file=sys.stderr)
        return FAILS


def core_columns(envs: Path, name: str) -> list[Column]:
    python = environment(envs / f"core-{name}", [TORCH], CORES[name])
    version = run(envs, python, "-c", "import importlib.metadata as m; print(m.version('bioimageio.core'))").strip()
    columns = [Column(f"core {version}", partial(zoo_test, python))]
    if name == "newest":
        columns.append(Column("`bioimageio predict`", partial(command_line, python), outputs=("all", "labels")))
    return columns


def engine_columns(envs: Path) -> list[Column]:
    """deepImageJ's two engines."""
    python = environment(envs / "torch-2.0.0", ["torch==2.0.0", "numpy<2"])
    module = envs / "node" / "node_modules" / "onnxruntime-node"
    if not module.exists():
        run(envs, "npm", "install", "--prefix", envs / "node", "onnxruntime-node@1.13.1")
    return [
        Column("torch 2.0.0", partial(engine, [python, "-c", OLD_TORCH])),
        Column("ONNX Runtime 1.13.1", partial(engine, ["node", "-e", OLD_ONNX, module]), weights="onnx"),
    ]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--envs", type=Path, default=DEFAULT_FOLDER, help="where environments are kept")
    parser.add_argument("--newest-only", action="store_true", help="only `all`, in the newest bioimageio.core")
    arguments = parser.parse_args()
    envs = arguments.envs.absolute()

    kinds: list[tuple[Any, Any]]
    if arguments.newest_only:
        columns = core_columns(envs, "newest")
        kinds = [("all", "torchscript")]
    else:
        columns = [column for name in CORES for column in core_columns(envs, name)] + engine_columns(envs)
        kinds = [(output, weights) for weights in ("torchscript", "onnx") for output in OUTPUTS]

    failed = False
    header("Package", *(column.title for column in columns))
    with tempfile.TemporaryDirectory() as scratch:
        for ndim, (output, weights) in itertools.product(MODELS, kinds):
            package = Path(scratch, f"{ndim}d-{output}-{weights}.zip")
            export(MODELS[ndim], package, output=output, weights=weights)
            results = [column.cell(ndim, output, weights, package) for column in columns]
            row(f"{ndim}D `{output}`, {weights}", *results)
            failed |= FAILS in results
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
