"""`check`: run a package, and say which programs take it."""

import hashlib
import importlib.util
import inspect
from dataclasses import dataclass
from os import PathLike
from pathlib import Path

from embedseg_postprocessing import seed_clustering
from embedseg_zoo.errors import reading
from embedseg_zoo.zoo import names
from embedseg_zoo.zoo.package import Package, read_package
from embedseg_zoo.zoo.verify.consumers import RULES, Verdict, has_fixed_size
from embedseg_zoo.zoo.verify.runner import description_faults, zoo_test_faults

# The SHA-256 of seed_clustering.py as earlier releases put it into packages.
EARLIER_CLUSTERING = ("ca50836f117a8a4dbed9a38d975e87c06cf77702da0b8b151b3b412f7fcc9d4f",)
HOW_TO_GET_OBJECTS = {
    "all": "the second channel holds the ids; not for --blockwise",
    "labels": "not for --blockwise",
    "mask": "connected components give the objects",
    "fields": "`embedseg-zoo cluster` gives the objects",
    "custom-op": "needs bioimageio.core 0.11 or later",
    "qupath": "give it the folder's rdf.yaml; not for --blockwise",
}


@dataclass(frozen=True)
class Report:
    """A verdict for each program."""

    verdicts: list[Verdict]
    fault: str | None = None  # set if the package is broken


def check(path: str | PathLike[str]) -> Report:
    """Run a package's test, and say which programs take the package. No Python code of a stranger is run.

    Args:
        path: A zip that `export` wrote, or its folder for QuPath.

    Returns:
        A report whose `fault` says why the package is broken, or is None. Its `verdicts` has an entry for each
            program, with the program's name as `consumer`, whether the package `works` there, the `reason`,
            and as `remedy` the command that would make it work, if there is one.

    Raises:
        InputError: The file cannot be read, or is no package of embedseg-zoo.
    """
    path = Path(path)
    package = read_package(path)
    with reading(path):
        fault = package.damage() or "; ".join(description_faults(path))
        runner = Verdict("runner", False, fault, ran=True) if fault else _runner(package)
        if not runner.works:
            others = [Verdict(consumer, False, "the package is broken") for consumer in RULES]
            return Report([runner, *others], runner.reason)
        return Report([runner, *(rule(package) for rule in RULES.values())])


def _runner(package: Package) -> Verdict:
    """The zoo's test, but never with a stranger's Python code: so the state dict is left out."""
    weights = "onnx" if "onnx" in package.rdf["weights"] else "torchscript"
    if _has_foreign_step(package):
        reason = "valid, but not run: its custom step is not embedseg-zoo's code, so read it first"
        return Verdict("runner", True, reason)
    if weights == "onnx" and importlib.util.find_spec("onnxruntime") is None:
        return Verdict("runner", True, "valid, but not run: onnxruntime is not installed")
    if faults := zoo_test_faults(package.path, [weights]):
        return Verdict("runner", False, "; ".join(faults), ran=True)

    advice = HOW_TO_GET_OBJECTS[package.output]
    if has_fixed_size(package):
        advice = (
            "it needs --blockwise=True, and then ids start again in each tile; it refuses images smaller than a tile"
        )
    if len(package.channel_names) > 1:
        advice += "; on its command line, channels that come last, as colours do, need bioimageio.core 0.11"
    return Verdict("runner", True, f"passed the zoo's test with {weights} weights; {advice}", ran=True)


def _has_foreign_step(package: Package) -> bool:
    tensors = package.rdf["inputs"] + package.rdf["outputs"]
    steps = [step for tensor in tensors for key in ("preprocessing", "postprocessing") for step in tensor.get(key, [])]
    return any(step["id"] == "custom" and not _is_our_clustering(package, step["source"]) for step in steps)


def _is_our_clustering(package: Package, source: object) -> bool:
    if source != names.CLUSTERING:
        return False
    code = package.files[names.CLUSTERING]
    todays = Path(inspect.getfile(seed_clustering)).read_bytes()
    return code == todays or hashlib.sha256(code).hexdigest() in EARLIER_CLUSTERING
