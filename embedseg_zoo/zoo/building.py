"""Build a package's files, and write them as a zip or a folder that has passed the zoo's test."""

import inspect
import io
import logging
import zipfile
from pathlib import Path
from typing import Any

import numpy as np
import tifffile
import torch
from numpy.typing import NDArray
from torch import nn

from embedseg_postprocessing import seed_clustering
from embedseg_zoo.errors import InputError
from embedseg_zoo.models.bundle import MODEL_FILE, ModelBundle
from embedseg_zoo.network.folding import folded
from embedseg_zoo.storage.ownership import replacing_own
from embedseg_zoo.storage.yaml_files import dump_yaml
from embedseg_zoo.zoo import names
from embedseg_zoo.zoo.description import documentation
from embedseg_zoo.zoo.description.rdf_file import describe, torchscript_file
from embedseg_zoo.zoo.export_config import ExportConfig
from embedseg_zoo.zoo.graph import serialise
from embedseg_zoo.zoo.graph.assembly import assemble, steps_to_fields
from embedseg_zoo.zoo.graph.qupath import qupath_graph
from embedseg_zoo.zoo.outputs import QUPATH
from embedseg_zoo.zoo.verify.reference import choose_reference, sized_for, stretched
from embedseg_zoo.zoo.verify.runner import description_faults, zoo_test_faults
from embedseg_zoo.zoo.verify.samples import Sample

log = logging.getLogger(__name__)

READABLE_BY_ALL = 0o644 << 16  # a zip keeps Unix permissions in the upper half of a word


def package_files(bundle: ModelBundle, export_config: ExportConfig, sample: Sample) -> dict[str, bytes]:
    """Every file of the package, by name."""
    network = folded(bundle.network)
    image = sized_for(sample.pixels, export_config)
    with torch.no_grad():
        fields = steps_to_fields(network, export_config)(stretched(image[None]))[0].numpy()
    labels = seed_clustering.cluster(fields, **export_config.thresholds.model_dump())

    graph: nn.Module = assemble(network, export_config)
    if export_config.output is QUPATH:
        graph = qupath_graph(graph, export_config)
    reference = choose_reference(graph, export_config, image, labels)
    if not reference.test_output.any():
        raise InputError(
            f"The model finds no object in {sample.origin}, and the zoo refuses an empty test output. "
            "Train for longer, or choose an image with --sample."
        )
    if reference.share_used > 1:
        log.warning(
            "The objects in %s are so doubtful that a GPU may find others, and then the website's test fails. "
            "Before you publish, train for longer or choose a clearer image with --sample.",
            sample.origin,
        )

    files = {
        names.README: documentation.readme(export_config),
        names.COVER: documentation.cover(stretched(image[None])[0].numpy(), labels),
        names.TEST_INPUT: _npy(reference.test_input),
        names.TEST_OUTPUT: _npy(reference.test_output),
        # deepImageJ's check feeds the sample and expects the test output, so the two must be equal.
        names.SAMPLE_INPUT: _tiff(reference.test_input[0]),
        names.SAMPLE_OUTPUT: _tiff(reference.test_output[0]),
        MODEL_FILE: bundle.to_bytes(),
    }
    if export_config.output.has_fields:
        files[names.CLUSTERING] = Path(inspect.getfile(seed_clustering)).read_bytes()
    files |= _weights_files(bundle, export_config, graph, reference.test_input)
    rdf = describe(export_config, files, reference.tolerance)
    if export_config.output is QUPATH:
        files[names.QUPATH_README.format(name=rdf["name"])] = files[names.README]
    return {names.RDF: dump_yaml(rdf).encode(), **files}


def write_package(out: Path, files: dict[str, bytes], card_source: object) -> None:
    """Write a zip, or a folder if `out` does not end in .zip. It takes its place only if the zoo accepts it."""
    with replacing_own(out) as temporary:
        (_write_zip if out.suffix == ".zip" else _write_folder)(temporary, files)
        if faults := description_faults(temporary):
            raise InputError("\n  ".join([f"{card_source}: the zoo does not accept this card:", *faults]))
        if faults := zoo_test_faults(temporary):
            raise InputError("\n  ".join([f"{out}: not written, because it fails the zoo's test:", *faults]))


def _write_zip(path: Path, files: dict[str, bytes]) -> None:
    with zipfile.ZipFile(path, "w") as package:
        for name, data in files.items():
            member = zipfile.ZipInfo(name)
            member.external_attr = READABLE_BY_ALL
            package.writestr(member, data, zipfile.ZIP_DEFLATED, compresslevel=1)


def _write_folder(path: Path, files: dict[str, bytes]) -> None:
    path.mkdir()
    for name, data in files.items():
        (path / name).write_bytes(data)


def _weights_files(
    bundle: ModelBundle, export_config: ExportConfig, graph: nn.Module, example: NDArray[np.float32]
) -> dict[str, bytes]:
    if export_config.weights == "onnx":
        return {names.ONNX: serialise.onnx(graph, stretched(example), export_config.output.tensor_id)}
    files = {torchscript_file(export_config): serialise.torchscript(graph)}
    # Core 0.8.0 cannot import an architecture from a zip until its cache folder exists, and then fails its test.
    # So the packages that must run everywhere have no state dict.
    if export_config.output.has_fields:
        files[names.STATE_DICT] = serialise.state_dict(steps_to_fields(bundle.network, export_config))
        files[names.ARCHITECTURE] = serialise.architecture()
    return files


def _npy(array: NDArray[Any]) -> bytes:
    buffer = io.BytesIO()
    np.save(buffer, array)
    return buffer.getvalue()


def _tiff(image: NDArray[np.float32]) -> bytes:
    """An image (C, *spatial) as ImageJ keeps it."""
    buffer = io.BytesIO()
    axes = "ZCYX"[-image.ndim :]
    tifffile.imwrite(buffer, np.moveaxis(image, 0, axes.index("C")), imagej=True, metadata={"axes": axes})
    return buffer.getvalue()
