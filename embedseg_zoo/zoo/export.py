"""`export`: from a model to a tested bioimage.io package."""

import inspect
import io
import logging
import zipfile
from collections.abc import Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any, Literal

import numpy as np
import torch

from embedseg_postprocessing import seed_clustering
from embedseg_zoo.errors import InputError
from embedseg_zoo.model import ModelSource, trained_of
from embedseg_zoo.models.card import Card
from embedseg_zoo.models.weights import MODEL_FILE, Trained
from embedseg_zoo.network.fields import field_graph
from embedseg_zoo.network.folding import folded
from embedseg_zoo.storage.atomic import replacing
from embedseg_zoo.storage.yaml_files import dump_yaml
from embedseg_zoo.zoo import description as names
from embedseg_zoo.zoo import documentation, serialise
from embedseg_zoo.zoo.graph import assemble
from embedseg_zoo.zoo.runner import description_faults, zoo_test_faults
from embedseg_zoo.zoo.samples import read_sample, reference_pair, stretched

log = logging.getLogger(__name__)


def export(
    model: ModelSource,
    out: str | PathLike[str],
    *,
    output: Literal["labels", "mask", "fields", "custom-op"] = "labels",
    weights: Literal["torchscript", "onnx"] = "torchscript",
    card: str | PathLike[str] | None = None,
    sample: str | PathLike[str] | None = None,
    axes: str | None = None,
    channels: Sequence[int] | None = None,
) -> Path:
    """Write the package `out`, a zip file, if it passes the zoo's own test; and return its path.

    `card` is a YAML model card. `sample` is the image that becomes the package's test input and
    cover, read with `axes` and `channels`. Without them, the model's own card and sample are used.
    """
    out = Path(out)
    if output not in names.OUTPUTS or weights not in ("torchscript", "onnx"):
        raise InputError(
            f"output {output!r}, weights {weights!r}: choose from {', '.join(names.OUTPUTS)}; torchscript, onnx."
        )
    if out.suffix != ".zip" or out.is_dir():
        raise InputError(f"{out}: a package is a file whose name ends in .zip.")
    trained = trained_of(model)
    origin = (
        f"the validation image {trained.spec.sample_name}" if trained.spec.sample_name else "the model's own test image"
    )
    # The name of a user's file has no place in a public package.
    spec = trained.spec.model_copy(update={"sample_name": ""} | ({"card": Card.load(Path(card))} if card else {}))
    trained = replace(trained, spec=spec)
    if sample is not None:
        trained, origin = (replace(trained, sample=read_sample(Path(sample), spec, axes, channels)), str(sample))

    files = _files(trained, output, weights, origin)
    rdf = names.describe(spec, output, files)
    with replacing(out) as temporary:
        with zipfile.ZipFile(temporary, "w") as package:
            for name, data in {names.RDF: dump_yaml(rdf).encode(), **files}.items():
                member = zipfile.ZipInfo(name)
                member.external_attr = 0o644 << 16
                package.writestr(member, data, zipfile.ZIP_DEFLATED, 1)
        if faults := description_faults(temporary):
            raise InputError("\n  ".join([f"{card or out}: the zoo does not accept this card:", *faults]))
        if faults := zoo_test_faults(temporary, list(rdf["weights"])):
            raise InputError("\n  ".join([f"{out}: not written, because it fails the zoo's test:", *faults]))
    if spec.card and spec.card.name not in ("", rdf["name"]):
        log.warning(
            "The zoo allows only 5 to 64 plain letters in a name, so it will list %r. The README keeps yours.",
            rdf["name"],
        )
    log.warning("The package shows part of %s, as its test input and cover. Choose another with --sample.", origin)
    return out


def _files(trained: Trained, output: str, weights: str, origin: str) -> dict[str, bytes]:
    spec, thresholds = trained.spec, trained.spec.thresholds.model_dump()
    graph = assemble(folded(trained.network), output, thresholds)
    image, result = reference_pair(graph, trained.sample, names.least_size(spec, output))
    with torch.no_grad():
        fields = graph[:2](stretched(image))[0].numpy()
    labels = seed_clustering.cluster(fields, **thresholds)
    if not result.any():
        raise InputError(
            f"The model finds no object in {origin}, and the zoo refuses an empty test output. "
            "Train for longer, or choose an image with --sample."
        )
    if output == "custom-op":
        result = seed_clustering.labels_in_channel_zero(**thresholds)(result)
    files = {
        names.README: documentation.readme(spec, output, weights),
        names.COVER: documentation.cover(stretched(image)[0].numpy(), labels),
        names.TEST_INPUT: _npy(image),
        names.TEST_OUTPUT: _npy(result),
        MODEL_FILE: trained.to_bytes(),
    }
    if output in ("fields", "custom-op"):
        files[names.CLUSTERING] = Path(inspect.getfile(seed_clustering)).read_bytes()
    if weights == "onnx":
        return files | {names.ONNX: serialise.onnx(graph, stretched(image), names.output_id(output))}
    files[names.TORCHSCRIPT] = serialise.torchscript(graph)
    # The runner prefers a state dict, and core 0.8.0 fails to import its architecture from a zip on a
    # new machine. So the packages that must run everywhere have none.
    if output in ("fields", "custom-op"):
        files[names.STATE_DICT] = serialise.state_dict(field_graph(trained.network))
        files[names.ARCHITECTURE] = serialise.architecture()
    return files


def _npy(array: Any) -> bytes:
    buffer = io.BytesIO()
    np.save(buffer, array)
    return buffer.getvalue()
