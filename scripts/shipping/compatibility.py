"""Run our packages in each consumer's libraries, in environments without our code, and print the table.

Needs the `onnx` extra, and npm for ONNX Runtime 1.13. Exits with 1 if any cell fails.
"""

import argparse
import json
import subprocess
import sys
import tempfile
import zipfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from embedseg_zoo import Config, Model, evaluate, export, train
from embedseg_zoo.dataset.synthetic import cells, write_cells
from embedseg_zoo.zoo.reference import stretched
from scripts.common.environments import DEFAULT_FOLDER, TORCH, environment

CORES = {
    "newest": ["bioimageio.core", "pydantic<2.14"],
    "0.10.2": ["bioimageio.core==0.10.2", "pydantic<2.13"],
    "0.8.0": ["bioimageio.core==0.8.0"],
}
KINDS: list[tuple[Any, Any]] = [
    ("labels", "torchscript"),
    ("mask", "torchscript"),
    ("labels", "onnx"),
    ("mask", "onnx"),
]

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


def zoo_test(python: Path, package: Path) -> str:
    run(package.parent, python, "-c", ZOO_TEST, package)
    return "passes"


def command_line(python: Path, model: Model, package: Path) -> str:
    """`bioimageio test`; then `bioimageio predict` against our `predict`, on an image of odd size."""
    folder, runner = package.with_suffix(""), python.with_name("bioimageio")
    folder.mkdir(exist_ok=True)
    image = cells((501, 347) if model.ndim == 2 else (21, 77, 61), 99, 9 if model.ndim == 2 else 6)[0]
    tifffile.imwrite(folder / "image.tif", image)
    run(folder, runner, "test", package)
    run(folder, runner, "predict", package, "--inputs", "image.tif", "--outputs", "result.tif")
    matched = evaluate(model.predict(image), folder / "result.tif", thresholds=[0.9])["ap"][0]
    if matched < 0.98:
        raise ValueError(f"only {matched:.1%} of the objects match")
    return f"{matched:.0%} at IoU 0.9"


def engine(command: list[Any], package: Path) -> str:
    """Run the bare weights on the test input, and compare every pixel with the test output."""
    folder = package.with_suffix("")
    with zipfile.ZipFile(package) as archive:
        archive.extractall(folder)
    image, expected = (stretched(np.load(folder / "test_input.npy")).numpy(), np.load(folder / "test_output.npy"))
    np.save(folder / "input.npy", image)
    image.tofile(folder / "input.raw")
    run(folder, *command, json.dumps(image.shape))
    np.testing.assert_array_equal(np.fromfile(folder / "output.raw", np.float32), expected.ravel())
    return "identical"


def small_model(folder: Path, ndim: int) -> Model:
    write_cells(folder / "data", 6, (128, 128) if ndim == 2 else (32, 48, 48), 0, 9 if ndim == 2 else 6)
    return train(
        folder / "data", folder / "run", Config(crop=(64, 64) if ndim == 2 else (32, 32, 32), batch_size=3), steps=150
    )


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--envs", type=Path, default=DEFAULT_FOLDER, help="where environments are kept")
    parser.add_argument("--newest-only", action="store_true", help="only the newest bioimageio.core")
    arguments = parser.parse_args()
    envs = arguments.envs.absolute()

    # Each column: the outputs and weights that it applies to, and how to try a package.
    columns: dict[str, tuple[list[tuple[Any, Any]], Callable[[Model, Path], str]]] = {}

    def any_model(attempt: Callable[[Path], str]) -> Callable[[Model, Path], str]:
        return lambda _, package: attempt(package)

    for name in ["newest"] if arguments.newest_only else CORES:
        python = environment(envs / f"core-{name}", [TORCH], CORES[name])
        found = run(envs, python, "-c", "import importlib.metadata as m; print(m.version('bioimageio.core'))").strip()
        columns[f"core {found}"] = KINDS[:2], any_model(partial(zoo_test, python))
        if name == "newest":
            columns["`bioimageio predict`"] = KINDS[:1], partial(command_line, python)
    if not arguments.newest_only:
        python = environment(envs / "torch-2.0.0", ["torch==2.0.0", "numpy<2"])
        columns["torch 2.0.0"] = KINDS[:2], any_model(partial(engine, [python, "-c", OLD_TORCH]))
        module = envs / "node" / "node_modules" / "onnxruntime-node"
        if not module.exists():
            run(envs, "npm", "install", "--prefix", envs / "node", "onnxruntime-node@1.13.1")
        columns["ONNX Runtime 1.13.1"] = (KINDS[2:], any_model(partial(engine, ["node", "-e", OLD_ONNX, module])))

    failed = False
    print(f"| Package | {' | '.join(columns)} |\n|---|{'---|' * len(columns)}")
    with tempfile.TemporaryDirectory() as scratch:
        for ndim in (2, 3):
            model = small_model(Path(scratch, f"{ndim}d"), ndim)
            for output, weights in KINDS[:2] if arguments.newest_only else KINDS:
                package = export(
                    model, Path(scratch, f"{ndim}d-{output}-{weights}.zip"), output=output, weights=weights
                )
                row = []
                for kinds, attempt in columns.values():
                    try:
                        row.append(attempt(model, package) if (output, weights) in kinds else "")
                    except (subprocess.CalledProcessError, AssertionError, ValueError) as error:
                        print(
                            f"{getattr(error, 'stdout', '')}{getattr(error, 'stderr', error)}"[-3000:], file=sys.stderr
                        )
                        row.append("**fails**")
                        failed = True
                print(f"| {ndim}D `{output}`, {weights} | {' | '.join(row)} |", flush=True)
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
