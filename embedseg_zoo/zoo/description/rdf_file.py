"""A package's rdf.yaml, in the 0.5.4 form that ilastik's and deepImageJ's parsers accept."""

import hashlib
import re
import textwrap
import unicodedata
from collections.abc import Iterable
from dataclasses import asdict
from typing import Any

from embedseg_zoo.models.bundle import MODEL_FILE
from embedseg_zoo.models.card import Card, Citation, Person
from embedseg_zoo.models.model_config import ModelConfig
from embedseg_zoo.storage.records import FORMAT_VERSION
from embedseg_zoo.zoo import names
from embedseg_zoo.zoo.description import statements
from embedseg_zoo.zoo.description.tensors import describe_input, describe_output
from embedseg_zoo.zoo.export_config import ExportConfig
from embedseg_zoo.zoo.graph.serialise import OPSET, TORCH_VERSION
from embedseg_zoo.zoo.outputs import CUSTOM_OP, FIELDS, LABELS, QUPATH
from embedseg_zoo.zoo.verify.tolerance import Tolerance

# For each file of a package: its name and checksum, as rdf.yaml gives them.
Entries = dict[str, dict[str, Any]]

WIDELY_READ_FORMAT = "0.5.4"
CUSTOM_STEP_FORMAT = "0.5.12"
# The last form of a data set's description that needs no licence or authors, which a card does not list for its data.
DATA_SET_FORMAT = "0.2.4"
# Older parsers insist on an author and a licence. These stand in until a card names them.
NO_AUTHOR = "Not stated"
NO_LICENCE = "CC-BY-NC-ND-4.0"
SHORTEST_NAME, LONGEST_NAME = 5, 64
LONGEST_DESCRIPTION = 1024
NOT_FOR_ILASTIK = "This package is not for ilastik."
PAPER = Citation(
    text="Lalit, Tomancak and Jug (2021). Embedding-based Instance Segmentation in Microscopy.",
    doi="10.48550/arXiv.2101.10033",
)


def describe(export_config: ExportConfig, files: dict[str, bytes], tolerance: Tolerance) -> dict[str, Any]:
    """The description of a package that holds `files`."""
    entries = {name: {"source": name, "sha256": hashlib.sha256(data).hexdigest()} for name, data in files.items()}
    attached = [MODEL_FILE, names.CLUSTERING] if export_config.output is FIELDS else [MODEL_FILE]
    rdf = {
        "type": "model",
        "format_version": WIDELY_READ_FORMAT,
        **_from_card(export_config),
        "documentation": names.README,
        "covers": [names.COVER],
        "attachments": [entries[name] for name in attached],
        "inputs": [describe_input(export_config) | _examples(entries, names.TEST_INPUT, names.SAMPLE_INPUT)],
        "outputs": [describe_output(export_config) | _examples(entries, names.TEST_OUTPUT, names.SAMPLE_OUTPUT)],
        "weights": _weights(export_config, entries),
        "config": _config(export_config, tolerance),
    }
    return _with_custom_step(rdf, export_config, entries) if export_config.output is CUSTOM_OP else rdf


def zoo_name(name: str, ndim: int) -> str:
    """The name as far as the zoo allows: 5 to 64 ASCII letters, digits, spaces and _+-()."""
    forbidden = r"[^A-Za-z0-9_+\- ()]"
    if SHORTEST_NAME <= len(name) <= LONGEST_NAME and not re.search(forbidden, name):
        return name
    unaccented = "".join(letter for letter in unicodedata.normalize("NFKD", name) if not unicodedata.combining(letter))
    words = re.sub(forbidden, " ", unaccented).split()
    plain = " ".join(words)[:LONGEST_NAME].strip()
    return plain if len(plain) >= SHORTEST_NAME else f"EmbedSeg {ndim}D {plain}".strip()


def citations(spec: ModelConfig) -> list[Citation]:
    """The card's own, those of the models that this one was fine-tuned from, and the method's."""
    cards = [spec.card, *(ancestor.card for ancestor in spec.ancestors)]
    cited = [citation for card in cards if card for citation in card.citations]
    return list(dict.fromkeys([*cited, PAPER]))


def torchscript_file(export_config: ExportConfig) -> str:
    return names.QUPATH_WEIGHTS if export_config.output is QUPATH else names.TORCHSCRIPT


def listed_person(name: str) -> str:
    """A person's name as far as the zoo allows: without slashes."""
    return re.sub(r"[/\\]", "-", name)


def _examples(entries: Entries, test: str, sample: str) -> dict[str, Any]:
    return {"test_tensor": entries[test], "sample_tensor": entries[sample]}


def _nickname(name: str, ndim: int) -> str:
    return "-".join(re.findall("[a-z0-9]+", zoo_name(name, ndim).lower())) or "embedseg"


def _given(values: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in values.items() if value}


def _people(people: Iterable[Person]) -> list[dict[str, Any]]:
    return [_given(person.model_dump() | {"name": listed_person(person.name or "")}) for person in people]


def _programs(export_config: ExportConfig) -> list[str]:
    """The zoo's ids of the programs that get objects from this package."""
    output = export_config.output
    takes = {
        "deepimagej/deepimagej": not output.has_fields and output is not QUPATH,
        "ilastik/ilastik": output.has_mask and export_config.weights == "torchscript",
    }
    return [program for program, works in takes.items() if works]


def _from_card(export_config: ExportConfig) -> dict[str, Any]:
    spec = export_config.spec
    card = spec.card or Card()
    default_description = f"{spec.ndim}D instance segmentation with EmbedSeg."
    if export_config.output is LABELS:
        default_description += f" {NOT_FOR_ILASTIK}"
    framework = "onnx" if export_config.weights == "onnx" else "pytorch"
    about: dict[str, Any] = {
        "name": zoo_name(export_config.name, spec.ndim),
        "version": card.version,
        "description": card.description or default_description,
        "authors": _people(card.authors) or [{"name": NO_AUTHOR}],
        "maintainers": _people(card.maintainers),
        "license": card.license or NO_LICENCE,
        "cite": [_given(citation.model_dump() | {"doi": citation.bare_doi}) for citation in citations(spec)],
        "tags": list(dict.fromkeys([*card.tags, "instance-segmentation", "embedseg", f"{spec.ndim}d", framework])),
    }
    about |= _given({"git_repo": card.git_repo, "links": list(dict.fromkeys([*card.links, *_programs(export_config)]))})
    if card.training_data:
        about["training_data"] = {
            "type": "dataset",
            "format_version": DATA_SET_FORMAT,
            "name": "Training data",
            "description": textwrap.shorten(card.training_data, LONGEST_DESCRIPTION),  # the README has it whole
        }
    if spec.ancestors:
        about["parent"] = {"id": _nickname(spec.ancestors[0].name, spec.ndim)}
    return about


def _config(export_config: ExportConfig, tolerance: Tolerance) -> dict[str, Any]:
    spec = export_config.spec
    card = spec.card or Card()
    name = export_config.name
    limitations = f"{card.limits} {statements.LIMITATIONS}".strip()
    config: dict[str, Any] = {
        "bioimageio": {
            "nickname": _nickname(name, spec.ndim),  # deepImageJ crashes on a config without one
            "reproducibility_tolerance": [asdict(tolerance)],
            "task": statements.TASK,
            **_given({"modality": card.modality, "target_structure": list(card.target_structure)}),
            **statements.architecture(spec),
            "out_of_scope_use": statements.OUT_OF_SCOPE,
            "bias_risks_limitations": statements.CAUTIONS | {"limitations": limitations},
            "training": statements.TRAINING,
        },
        "embedseg_zoo": {
            "format_version": FORMAT_VERSION,
            "output": export_config.output.name,
            "name": name or zoo_name(name, spec.ndim),
            "thresholds": export_config.thresholds.model_dump(),
        },
    }
    if export_config.output is QUPATH:  # where early versions of its extension look for the pixel size
        config["qupath"] = {"axes": [{"role": axis, "step": export_config.pixel_size, "unit": "um"} for axis in "xy"]}
    return config


def _weights(export_config: ExportConfig, entries: Entries) -> dict[str, Any]:
    if names.ONNX in entries:
        return {"onnx": entries[names.ONNX] | {"opset_version": OPSET}}
    version = {"pytorch_version": TORCH_VERSION}
    torchscript = (
        entries[torchscript_file(export_config)] | version | {"comment": f"Needs torch {TORCH_VERSION} or later."}
    )
    if names.STATE_DICT not in entries:
        return {"torchscript": torchscript}
    spec = export_config.spec
    arguments = {"channels": spec.channels, "radius": list(spec.radius), **spec.network.model_dump(mode="json")}
    arguments |= export_config.preprocessing.as_arguments()
    architecture = entries[names.ARCHITECTURE] | {"callable": "embedseg", "kwargs": arguments}
    return {
        "pytorch_state_dict": entries[names.STATE_DICT] | version | {"architecture": architecture},
        "torchscript": torchscript | {"parent": "pytorch_state_dict"},
    }


def _with_custom_step(rdf: dict[str, Any], export_config: ExportConfig, entries: Entries) -> dict[str, Any]:
    """Only a newer format has custom steps, and it names the README and the cover with their checksums."""
    step = {"id": "custom", "callable": "labels_in_channel_zero", "kwargs": export_config.thresholds.model_dump()}
    return rdf | {
        "format_version": CUSTOM_STEP_FORMAT,
        "documentation": entries[names.README],
        "covers": [entries[names.COVER]],
        "outputs": [rdf["outputs"][0] | {"postprocessing": [step | entries[names.CLUSTERING]]}],
    }
