"""Which programs take a sound package, judged by their rules. The rules' reasons are in docs/packages.md."""

from dataclasses import dataclass

from embedseg_zoo.models.card import Card
from embedseg_zoo.zoo import names
from embedseg_zoo.zoo.description.rdf_file import WIDELY_READ_FORMAT
from embedseg_zoo.zoo.package import Package

NEEDED_IN_CARD = ("name", "description", "authors", "license")
NEEDED_SECTIONS = ("Description", "Intended Use", "Validation", "Citation")
MAX_COVER_BYTES = 500_000
EXPORT_FOR_ALL = "export --output all"


@dataclass(frozen=True)
class Verdict:
    """`remedy` is the export that would work, and `ran` says that the verdict comes from running the package."""

    consumer: str
    works: bool
    reason: str
    remedy: str = ""
    ran: bool = False


def has_fixed_size(package: Package) -> bool:
    return isinstance(package.rdf["inputs"][0]["axes"][-1]["size"], int)


def deepimagej(package: Package) -> Verdict:
    obstacle = _obstacle_for_old_parsers(package)
    if package.output == "fields":
        obstacle = "it would show fields, not objects"
    elif package.output == "qupath":
        obstacle = "it would multiply the result's size by the pixel size"
    elif package.description_file != names.RDF:
        obstacle = obstacle or f"it reads only {names.RDF}, so rename {package.description_file} after unzipping"
    if obstacle:
        return Verdict("deepImageJ", False, obstacle, EXPORT_FOR_ALL)
    if has_fixed_size(package):
        reason = "it works in tiles, on images of a third of a tile or more; label the connected components of the mask"
        return Verdict("deepImageJ", True, reason)
    result = {"all": "ids in the second channel", "mask": "a mask"}.get(package.output, "ids")
    reason = f"gives {result}; it hangs on images of over 50 million values, which need {EXPORT_FOR_ALL} --tile N"
    return Verdict("deepImageJ", True, reason)


def ilastik(package: Package) -> Verdict:
    obstacle = _obstacle_for_old_parsers(package)
    if package.output in ("labels", "qupath"):
        obstacle = "it would load the package without a word, and merge touching objects"
    elif package.output == "fields":
        obstacle = "it cannot cluster fields"
    elif "torchscript" not in package.rdf["weights"]:
        obstacle = "it does not run ONNX"
    if obstacle:
        return Verdict("ilastik", False, obstacle, f"{EXPORT_FOR_ALL} --weights torchscript")
    if package.output == "mask":
        return Verdict("ilastik", True, "a mask for object classification; set its smoothing to 0")
    return Verdict("ilastik", True, "channel 0 is ready for object classification")


def qupath(package: Package) -> Verdict:
    if package.spec.ndim != 2:
        return Verdict("QuPath", False, "its InstanSeg extension runs only 2D models")
    if package.output != "qupath":
        reason = "its InstanSeg extension wants a folder that states a pixel size"
        return Verdict("QuPath", False, reason, "export --output qupath")
    if obstacle := _obstacle_for_old_parsers(package):
        return Verdict("QuPath", False, obstacle, "export --output qupath")
    _batch, channels, *space = package.rdf["outputs"][0]["axes"]
    objects = "cells with their nuclei" if len(channels["channel_names"]) == 2 else "objects"
    reason = (
        f"its InstanSeg extension gives {objects} from the channels {', '.join(package.channel_names)}, "
        f"at {space[0].get('scale', 1):.3g} µm a pixel"
    )
    return Verdict("QuPath", True, reason if package.path.is_dir() else f"unzip it first; {reason}")


def website(package: Package) -> Verdict:
    card = package.spec.card or Card()
    readme = package.files.get(names.README, b"").decode(errors="replace")
    lacks = [key for key in NEEDED_IN_CARD if not getattr(card, key)]
    lacks += [f"the README section {title}" for title in NEEDED_SECTIONS if f"## {title}" not in readme]
    if len(package.rdf.get("covers", [])) != 1 or len(package.files.get(names.COVER, b"")) >= MAX_COVER_BYTES:
        lacks.append("one cover under 500 KB")

    reasons, remedy = [], "export"
    if lacks:
        reasons.append(f"a submission lacks: {', '.join(lacks)}")
        remedy += " --card FILE.yaml"
    if package.output == "custom-op":
        reasons.append("its test runs use core 0.10, which has no custom steps")
        remedy += " --output all"
    elif package.output == "qupath":
        reasons.append("it takes a zip, not QuPath's folder")
        remedy += " --output all"
    if reasons:
        return Verdict("website", False, "; ".join(reasons), remedy)
    return Verdict("website", True, "has the card, README sections and cover that a submission needs")


def biapy(package: Package) -> Verdict:
    if "pytorch_state_dict" in package.rdf["weights"]:
        return Verdict("BiaPy", True, "its check finds the state dict that it wants; the network gives fields")
    if package.output in ("fields", "custom-op") and "torchscript" in package.rdf["weights"]:
        return Verdict("BiaPy", False, "it wants a state dict, which an earlier embedseg-zoo left out; export it again")
    reason = (
        "it wants a state dict, which would make the package fail the test of bioimageio.core 0.8.0 "
        "(ilastik 1.4.1) on a new machine"
    )
    return Verdict("BiaPy", False, reason, "export --output fields --weights torchscript")


def _obstacle_for_old_parsers(package: Package) -> str:
    if package.output == "custom-op":
        return "it cannot run a custom step"
    if package.rdf["format_version"] != WIDELY_READ_FORMAT or not isinstance(package.rdf["documentation"], str):
        return f"the description was saved again in a form newer than {WIDELY_READ_FORMAT}"
    return ""


RULES = {"deepImageJ": deepimagej, "ilastik": ilastik, "QuPath": qupath, "website": website, "BiaPy": biapy}
