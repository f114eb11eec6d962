"""`check`: which consumers take a package. The rules' reasons are in docs/packages.md."""

import importlib.util
import inspect
from dataclasses import dataclass
from pathlib import Path

from embedseg_postprocessing import seed_clustering
from embedseg_zoo.errors import reading
from embedseg_zoo.models.card import Card
from embedseg_zoo.zoo.description import CLUSTERING, COVER, README
from embedseg_zoo.zoo.package import Package, read_package
from embedseg_zoo.zoo.runner import description_faults, zoo_test_faults

CONSUMERS = ("runner", "deepImageJ", "ilastik", "website")
SECTIONS = ("Description", "Intended Use", "Validation", "Citation")
MAX_COVER_BYTES = 500_000


@dataclass(frozen=True)
class Verdict:
    consumer: str
    works: bool
    reason: str
    remedy: str = ""
    ran: bool = False


@dataclass(frozen=True)
class Report:
    verdicts: list[Verdict]
    fault: str | None = None  # set if the package is broken


def check(path: Path) -> Report:
    package = read_package(path)
    with reading(path):
        fault = package.damage() or "; ".join(description_faults(path))
        runner = Verdict("runner", False, fault, ran=True) if fault else _runner(package)
        if not runner.works:
            others = [Verdict(name, False, "the package is broken") for name in CONSUMERS[1:]]
            return Report([runner, *others], runner.reason)
        return Report([runner, _deepimagej(package), _ilastik(package), website(package)])


def _runner(package: Package) -> Verdict:
    """The zoo's test, but never with Python code that came in the zip: the state dict is left out."""
    weights = "onnx" if "onnx" in package.rdf["weights"] else "torchscript"
    ours = Path(inspect.getfile(seed_clustering)).read_bytes()
    tensors = package.rdf["inputs"] + package.rdf["outputs"]
    steps = [step for t in tensors for key in ("preprocessing", "postprocessing") for step in t.get(key, [])]
    if any(
        step["id"] == "custom" and (step["source"] != CLUSTERING or package.files[CLUSTERING] != ours) for step in steps
    ):
        return Verdict(
            "runner", True, "valid, but not run: its custom step is not this version's code, so read it first"
        )
    if weights == "onnx" and importlib.util.find_spec("onnxruntime") is None:
        return Verdict("runner", True, "valid, but not run: onnxruntime is not installed")
    if faults := zoo_test_faults(package.path, [weights]):
        return Verdict("runner", False, "; ".join(faults), ran=True)
    notes = {
        "labels": "not for --blockwise",
        "mask": "connected components give the objects",
        "fields": "`embedseg-zoo cluster` gives the objects",
        "custom-op": "needs bioimageio.core 0.11 or later",
    }
    return Verdict("runner", True, f"passed the zoo's test with {weights} weights; {notes[package.output]}", ran=True)


def _old_format_obstacle(package: Package) -> str:
    if package.output == "custom-op":
        return "it cannot run a custom step"
    if package.rdf["format_version"] != "0.5.4" or not isinstance(package.rdf["documentation"], str):
        return "the description was saved again in a form newer than 0.5.4"
    return ""


def _deepimagej(package: Package) -> Verdict:
    obstacle = _old_format_obstacle(package) or (package.output == "fields" and "it would show fields, not objects")
    if obstacle:
        return Verdict("deepImageJ", False, obstacle, "export --output labels")
    if package.output == "mask":
        return Verdict("deepImageJ", True, "it can tile a mask; connected components give the objects")
    return Verdict("deepImageJ", True, "gives labels in one tile, for images of up to 50 million values")


def _ilastik(package: Package) -> Verdict:
    obstacle = (
        _old_format_obstacle(package)
        or {"labels": "it always tiles, and ids would collide", "fields": "it cannot cluster fields"}.get(
            package.output
        )
        or ("torchscript" not in package.rdf["weights"] and "it does not run ONNX")
    )
    if obstacle:
        return Verdict("ilastik", False, obstacle, "export --output mask --weights torchscript")
    return Verdict("ilastik", True, "a mask with a halo, ready for object classification")


def website(package: Package) -> Verdict:
    card, text = package.spec.card or Card(), package.files.get(README, b"").decode(errors="replace")
    lacks = [key for key in ("name", "description", "authors", "license") if not getattr(card, key)]
    lacks += [f"the README section {title}" for title in SECTIONS if f"## {title}" not in text]
    if len(package.rdf.get("covers", [])) != 1 or len(package.files.get(COVER, b"")) >= MAX_COVER_BYTES:
        lacks.append("one cover under 500 KB")
    reasons = [f"a submission lacks: {', '.join(lacks)}"] if lacks else []
    remedy = " --card FILE.yaml" if lacks else ""
    if package.output == "custom-op":
        reasons.append("its test runs use core 0.10, which has no custom steps")
        remedy += " --output labels"
    if reasons:
        return Verdict("website", False, "; ".join(reasons), "export" + remedy)
    return Verdict("website", True, "has the card, README sections and cover that a submission needs")
