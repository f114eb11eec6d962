"""Run our packages in each consumer's libraries, in environments without our code, and print the table.

Needs the `onnx` extra, and npm for ONNX Runtime 1.13. Exits with 1 if any cell fails.
"""

import argparse
import json
import os
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import tifffile
from numpy.typing import NDArray
from PIL import Image

from embedseg_zoo import Model, evaluate, export, shipped_models
from embedseg_zoo.models.sources import load_bundle
from embedseg_zoo.zoo.verify.reference import stretched
from scripts.common.environments import DEFAULT_FOLDER, TORCH, environment
from scripts.common.measuring import header, row

CORES = {
    "newest": ["bioimageio.core", "pydantic<2.14"],
    "0.10.2": ["bioimageio.core==0.10.2", "pydantic<2.13"],
    "0.8.0": ["bioimageio.core==0.8.0"],
}
# Models of one size, which stand for those that users train. They are tried with `labels` and `mask` too.
PLAIN_MODELS = ("nuclei-2d", "nuclei-3d")
QUICK_MODELS = ("nuclei", "nuclei-3d")
SMALL_IMAGE = 21  # pixels along each axis
CLOSE_IOU = 0.9
LEAST_MATCHED = 0.98
SHOWN_CHARACTERS = 3000
FAILS = "**fails**"

# Starting a program costs more than a test, so each of these takes all packages, and leaves a file for each that works.
ZOO_TEST = """
import importlib.util, pathlib, sys
from bioimageio.core import test_model
assert importlib.util.find_spec("embedseg_zoo") is None
for path in sys.argv[2:]:
    summary = test_model(path)
    was_run = any("Reproduce test outputs" in detail.name for detail in summary.details)
    if summary.status == "passed" and was_run:
        pathlib.Path(path + sys.argv[1]).touch()
    else:
        print(path, summary.errors, file=sys.stderr)
"""
OLD_TORCH = """
import json, pathlib, sys, numpy, torch
torch.set_grad_enabled(False)
for folder in map(pathlib.Path, sys.argv[1:]):
    image = numpy.fromfile(folder / "input.raw", "float32").reshape(json.loads((folder / "shape.json").read_text()))
    for_qupath = (folder / "instanseg.pt").exists()
    graph = torch.jit.load(folder / ("instanseg.pt" if for_qupath else "torchscript.pt"))
    output = graph(torch.from_numpy(image))
    if for_qupath:  # ask for each output alone, with QuPath's second argument
        ticks = torch.eye(output.shape[1], dtype=torch.int32)
        assert torch.equal(output, torch.cat([graph(torch.from_numpy(image), ticked) for ticked in ticks], 1))
    output.numpy().tofile(folder / "output.raw")
"""
OLD_ONNX = """
const [fs, ort] = [require("fs"), require(process.argv[1])];
(async () => {
  for (const folder of process.argv.slice(2)) {
    const image = new Float32Array(Uint8Array.from(fs.readFileSync(`${folder}/input.raw`)).buffer);
    const shape = JSON.parse(fs.readFileSync(`${folder}/shape.json`));
    const model = await ort.InferenceSession.create(`${folder}/weights.onnx`);
    const outputs = await model.run({ image: new ort.Tensor("float32", image, shape) });
    fs.writeFileSync(`${folder}/output.raw`, Object.values(outputs)[0].data);
  }
})();
"""


@dataclass(frozen=True)
class Case:
    """A row of the table. Its packages are kept under `scratch`."""

    model: str
    output: Any
    scratch: Path
    channels: tuple[int, ...] | None = None

    @property
    def title(self) -> str:
        return f"`{self.model}`, `{self.output}`{', colour' if self.channels else ''}"

    def package(self, weights: Any = "torchscript") -> Path:
        """It is exported on first use."""
        name = "-".join([Path(self.model).name, self.output, weights, *map(str, self.channels or ())])
        path = self.scratch / (name if self.output == "qupath" else f"{name}.zip")
        if not path.exists():
            export(self.model, path, output=self.output, weights=weights, channels=self.channels)
        return path

    def unpacked(self, weights: str = "torchscript") -> Path:
        package = self.package(weights)
        folder = package.with_name(f"{package.name}.files")
        if not folder.exists():
            (shutil.copytree if package.is_dir() else shutil.unpack_archive)(package, folder)
        return folder


Cells = dict[Case, str]
Column = Callable[[Sequence[Case]], Cells]


def cases_of(model: str, scratch: Path) -> Iterator[Case]:
    spec = load_bundle(model).spec
    yield Case(model, "all", scratch)
    if model in PLAIN_MODELS:
        yield from (Case(model, output, scratch) for output in ("labels", "mask"))
    if spec.ndim == 2 and spec.input.roles == "nuclei":
        yield Case(model, "all", scratch, channels=(0, 1, 2))
    if spec.ndim == 2:
        yield Case(model, "qupath", scratch)


def run(folder: Path, *command: Any) -> str:
    """A failure is shown, and then noticed by the results that it did not leave."""
    variables = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}  # it may lead to our code
    done = subprocess.run(
        list(map(str, command)), cwd=folder, env=variables, check=False, capture_output=True, text=True
    )
    if done.returncode or "ErrorEntry" in done.stderr:
        print((done.stdout + done.stderr)[-SHOWN_CHARACTERS:], file=sys.stderr)
    return done.stdout


def zoo_test(python: Path, cases: Sequence[Case]) -> Cells:
    paths = [case.package() / "rdf.yaml" if case.output == "qupath" else case.package() for case in cases]
    mark = f".{python.parents[1].name}"
    run(cases[0].scratch, python, "-c", ZOO_TEST, mark, *paths)
    marks = [path.with_name(path.name + mark) for path in paths]
    return {case: "passes" if path.exists() else FAILS for case, path in zip(cases, marks, strict=True)}


def command_line(python: Path, cases: Sequence[Case]) -> Cells:
    return {case: follow_readme(python, case) for case in cases if case.output == "all"}


def follow_readme(python: Path, case: Case) -> str:
    """`bioimageio predict` against our `predict`, on an image of odd size, a small one, and one of the other kind."""
    folder = case.unpacked()
    sample = np.load(folder / "test_input.npy")[0]
    odd = sample[:, *(slice(length - 1 + length % 2) for length in sample.shape[1:])]
    images = {"odd": odd, "small": odd[:, *[slice(SMALL_IMAGE)] * (odd.ndim - 1)]}
    for name, image in images.items():
        tifffile.imwrite(folder / f"{name}.tif", np.moveaxis(image, 0, -1).squeeze(), photometric="minisblack")
    if conversion := re.search(r"^python (-c .*)$", (folder / "README.md").read_text(encoding="utf-8"), re.MULTILINE):
        grey = np.interp(odd[0], (odd[0].min(), odd[0].max()), (0, 255)).astype(np.uint8)
        Image.fromarray(grey).convert("RGB" if len(odd) == 1 else "L").save(folder / "picture.png")
        run(folder, python, *shlex.split(conversion[1]))
        images["image"] = grey[None].repeat(len(odd), axis=0)

    predict = [python.with_name("bioimageio"), "predict", case.package()]
    for name in images:
        run(folder, *predict, "--inputs", f"{name}.tif", "--outputs", f"{name}_result.tif")
    if not all((folder / f"{name}_result.tif").exists() for name in images):
        return FAILS
    del images["small"]  # it may hold no object
    model = Model.load(case.package())
    matched = min(share_matched(model, image, folder / f"{name}_result.tif") for name, image in images.items())
    return f"{matched:.0%} at IoU {CLOSE_IOU}" if matched >= LEAST_MATCHED else f"{FAILS} ({matched:.0%})"


def share_matched(model: Model, image: NDArray[Any], result: Path) -> float:
    channels = list(range(len(image))) if len(image) == 2 else None
    expected = model.predict(image, axes="C" + "ZYX"[1 - image.ndim :], channels=channels)
    ids = tifffile.imread(result).reshape(-1, *image.shape[1:])[-1]
    return float(evaluate(expected, ids, thresholds=[CLOSE_IOU])["ap"][0]) if expected.any() else 0.0


def engine(command: list[Any], weights: str, cases: Sequence[Case]) -> Cells:
    """Run the bare weights on the test input, and compare every pixel with the test output."""
    folders = {case: case.unpacked(weights) for case in cases if weights == "torchscript" or case.output != "qupath"}
    for folder in folders.values():
        image = stretched(np.load(folder / "test_input.npy")).numpy()
        image.tofile(folder / "input.raw")
        (folder / "shape.json").write_text(json.dumps(image.shape))
    run(cases[0].scratch, *command, *folders.values())
    return {case: "identical" if is_reproduced(folder) else FAILS for case, folder in folders.items()}


def is_reproduced(folder: Path) -> bool:
    found, expected = folder / "output.raw", np.load(folder / "test_output.npy")
    return found.exists() and np.array_equal(np.fromfile(found, np.float32), expected.ravel())


def core_columns(envs: Path, name: str) -> dict[str, Column]:
    python = environment(envs / f"core-{name}", [TORCH], CORES[name])
    version = run(envs, python, "-c", "import importlib.metadata as m; print(m.version('bioimageio.core'))").strip()
    columns: dict[str, Column] = {f"core {version}": partial(zoo_test, python)}
    if name == "newest":
        columns["`bioimageio predict`"] = partial(command_line, python)
    return columns


def engine_columns(envs: Path) -> dict[str, Column]:
    """deepImageJ's two engines."""
    python = environment(envs / "torch-2.0.0", ["torch==2.0.0", "numpy<2"])
    module = envs / "node" / "node_modules" / "onnxruntime-node"
    if not module.exists():
        run(envs, "npm", "install", "--prefix", envs / "node", "onnxruntime-node@1.13.1")
    return {
        "torch 2.0.0": partial(engine, [python, "-c", OLD_TORCH], "torchscript"),
        "ONNX Runtime 1.13.1": partial(engine, ["node", "-e", OLD_ONNX, module], "onnx"),
    }


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("models", nargs="*", help="default: each shipped model that finds sizes, and two that do not")
    parser.add_argument("--envs", type=Path, default=DEFAULT_FOLDER, help="where environments are kept")
    parser.add_argument("--newest-only", action="store_true", help="only `all`, in the newest bioimageio.core")
    arguments = parser.parse_args()
    envs = arguments.envs.absolute()

    columns = core_columns(envs, "newest")
    with tempfile.TemporaryDirectory() as scratch:
        if arguments.newest_only:
            cases = [Case(model, "all", Path(scratch)) for model in arguments.models or QUICK_MODELS]
        else:
            columns |= core_columns(envs, "0.10.2") | core_columns(envs, "0.8.0") | engine_columns(envs)
            finding_sizes = [name for name in shipped_models() if load_bundle(name).spec.input.sizes != "fixed"]
            models = arguments.models or [*finding_sizes, *PLAIN_MODELS]
            cases = [case for model in models for case in cases_of(model, Path(scratch))]
        results = [column(cases) for column in columns.values()]

    header("Package", *columns)
    for case in cases:
        row(case.title, *(cells.get(case, "") for cells in results))
    return int(any(FAILS in cell for cells in results for cell in cells.values()))


if __name__ == "__main__":
    sys.exit(main())
