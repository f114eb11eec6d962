"""A package's rdf.yaml, in the 0.5.4 form that ilastik's and deepImageJ's parsers accept."""

import hashlib
import re
import unicodedata
from typing import Any

from embedseg_zoo.models.card import Card, Citation
from embedseg_zoo.models.spec import Spec
from embedseg_zoo.models.weights import MODEL_FILE
from embedseg_zoo.network.normalise import EPSILON, PERCENTILES
from embedseg_zoo.storage.records import FORMAT_VERSION
from embedseg_zoo.zoo.serialise import OPSET, TORCH_VERSION

RDF, README, COVER, CLUSTERING = "rdf.yaml", "README.md", "cover.png", "seed_clustering.py"
TEST_INPUT, TEST_OUTPUT = "test_input.npy", "test_output.npy"
TORCHSCRIPT, STATE_DICT, ARCHITECTURE, ONNX = ("torchscript.pt", "state_dict.pt", "architecture.py", "weights.onnx")
OUTPUTS = {
    "labels": "Instance ids; 0 is background.",
    "mask": "1 inside objects, with a gap wherever two touch: the connected components are the objects.",
    "fields": "Offsets and sigmas in pixels, then seediness.",
    "custom-op": "Instance ids in channel 0; the other channels are fields.",
}
TILED = ("mask", "fields")
# Older parsers insist on an author and a licence. These stand in until a card names them.
NO_AUTHOR = "Not stated"
NO_LICENCE = "CC-BY-NC-ND-4.0"
PAPER = Citation(
    text="Lalit, Tomancak and Jug (2021). Embedding-based Instance Segmentation in Microscopy.",
    doi="10.48550/arXiv.2101.10033",
)
# `bioimageio predict --blockwise` without a number makes blocks this much larger than the least size.
_DEFAULT_GROWTH = 10


def least_size(spec: Spec, output: str) -> list[int]:
    """1, or with a halo just enough that the runner's default blocks are usable and on the network's stride."""
    if output not in TILED:
        return [1] * spec.ndim
    cores = [_DEFAULT_GROWTH + 1, 32, 32][-spec.ndim :]
    return [
        2 * halo + -(-core // m) * m - _DEFAULT_GROWTH
        for halo, core, m in zip(spec.halo, cores, spec.network.multiple, strict=True)
    ]


def zoo_name(card: Card, ndim: int) -> str:
    """The card's name, as far as the zoo allows: 5 to 64 ASCII letters, digits, spaces and _+-()."""
    if re.fullmatch(r"[A-Za-z0-9_+\- ()]{5,64}", card.name):
        return card.name
    plain = "".join(c for c in unicodedata.normalize("NFKD", card.name) if not unicodedata.combining(c))
    name = " ".join(re.sub(r"[^A-Za-z0-9_+\-()]", " ", plain).split())[:64].strip()
    return name if len(name) >= 5 else f"EmbedSeg {ndim}D {name}".strip()


def output_id(output: str) -> str:
    return "labels" if output == "custom-op" else output


def describe(spec: Spec, output: str, files: dict[str, bytes]) -> dict[str, Any]:
    card = spec.card or Card()

    def file(name: str) -> dict[str, Any]:
        return {"source": name, "sha256": hashlib.sha256(files[name]).hexdigest()}

    def listed(records: Any) -> list[dict[str, Any]]:
        return [record.model_dump(exclude_none=True) for record in records]

    name = zoo_name(card, spec.ndim)
    tags = ["instance-segmentation", "embedseg", f"{spec.ndim}d", "onnx" if ONNX in files else "pytorch"]
    result = {**_output(spec, output), "test_tensor": file(TEST_OUTPUT)}
    attached = [MODEL_FILE, CLUSTERING] if output == "fields" else [MODEL_FILE]
    if output == "custom-op":
        step = {"id": "custom", "callable": "labels_in_channel_zero", "kwargs": spec.thresholds.model_dump()}
        result["postprocessing"] = [step | file(CLUSTERING)]
    tolerance = {"relative_tolerance": 0.001, "absolute_tolerance": 0.001, "mismatched_elements_per_million": 100}
    return {
        "type": "model",
        "format_version": "0.5.12" if output == "custom-op" else "0.5.4",
        "name": name,
        "description": card.description or f"{spec.ndim}D instance segmentation with EmbedSeg.",
        "authors": listed(card.authors) or [{"name": NO_AUTHOR}],
        "maintainers": listed(card.maintainers),
        "license": card.license or NO_LICENCE,
        "cite": listed([*card.citations, PAPER]),
        "tags": list(dict.fromkeys([*card.tags, *tags])),
        "documentation": file(README) if output == "custom-op" else README,
        "covers": [file(COVER) if output == "custom-op" else COVER],
        "attachments": [file(each) for each in attached],
        "inputs": [{**_input(spec, output), "test_tensor": file(TEST_INPUT)}],
        "outputs": [result],
        "weights": _weights(spec, {name: file(name) for name in files}),
        "config": {
            # deepImageJ crashes on a config without a nickname.
            "bioimageio": {
                "nickname": "-".join(re.findall("[a-z0-9]+", name.lower())) or "embedseg",
                "reproducibility_tolerance": [tolerance],
            },
            "embedseg_zoo": {
                "format_version": FORMAT_VERSION,
                "output": output,
                "name": card.name or name,
                "thresholds": spec.thresholds.model_dump(),
            },
        },
    }


def _weights(spec: Spec, entries: dict[str, dict[str, Any]]) -> dict[str, Any]:
    if ONNX in entries:
        return {"onnx": entries[ONNX] | {"opset_version": OPSET}}
    version = {"pytorch_version": TORCH_VERSION}
    if STATE_DICT not in entries:
        return {"torchscript": entries[TORCHSCRIPT] | version}
    kwargs = {"channels": spec.channels, "radius": list(spec.radius), **spec.network.model_dump(mode="json")}
    architecture = entries[ARCHITECTURE] | {"callable": "embedseg", "kwargs": kwargs}
    return {
        "pytorch_state_dict": entries[STATE_DICT] | version | {"architecture": architecture},
        "torchscript": entries[TORCHSCRIPT] | version | {"parent": "pytorch_state_dict"},
    }


def _input(spec: Spec, output: str) -> dict[str, Any]:
    channels = {"type": "channel", "id": "channel", "channel_names": [f"channel{i}" for i in range(spec.channels)]}
    space = [
        {"type": "space", "id": axis, "size": {"min": least, "step": 1}}
        for axis, least in zip(spec.axes, least_size(spec, output), strict=True)
    ]
    stretch = {
        "axes": list(spec.axes),
        "min_percentile": PERCENTILES[0],
        "max_percentile": PERCENTILES[1],
        "eps": EPSILON,
    }
    return {
        "id": "image",
        "description": "An image in any intensity range.",
        "axes": [{"type": "batch", "id": "batch"}, channels, *space],
        "data": {"type": "float32"},
        "preprocessing": [{"id": "scale_range", "kwargs": stretch}],
    }


def _output(spec: Spec, output: str) -> dict[str, Any]:
    names = [output]
    if output in ("fields", "custom-op"):
        names = [f"{kind}_{axis}" for kind in ("offset", "sigma") for axis in spec.axes] + ["seediness"]
        names[0] = "labels" if output == "custom-op" else names[0]
    space = [
        {"type": "space", "id": axis, "size": {"tensor_id": "image", "axis_id": axis, "offset": 0}}
        | ({"halo": halo} if output in TILED else {})
        for axis, halo in zip(spec.axes, spec.halo, strict=True)
    ]
    return {
        "id": output_id(output),
        "description": OUTPUTS[output],
        "axes": [
            {"type": "batch", "id": "batch"},
            {"type": "channel", "id": "channel", "channel_names": names},
            *space,
        ],
        "data": {"type": "float32"},
    }
