"""Validate, test and run packages with bioimageio's own libraries, offline."""

import io
import itertools
import re
import textwrap
import warnings
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, redirect_stdout
from pathlib import Path
from typing import Any

import numpy as np
import yaml
from numpy.typing import NDArray

from embedseg_zoo.errors import InputError
from embedseg_zoo.zoo.names import RDF, WEBSITE_RDF

LONGEST_MESSAGE = 200
_KEY = re.compile(r"[a-z0-9_]+")
_CREDITS = ("authors", "maintainers", "packaged_by", "uploader", "cite", "git_repo", "icon", "badges", "training_data")


@contextmanager
def _quietly() -> Iterator[None]:
    with warnings.catch_warnings(), redirect_stdout(io.StringIO()):
        warnings.simplefilter("ignore")
        yield


def _errors(summary: Any) -> list[str]:
    """One short line for each place. A union of types reports each of its members, at great length."""
    lines: dict[str, str] = {}
    for error in summary.errors:
        keys = itertools.takewhile(_KEY.fullmatch, map(str, error.loc))  # the names of types follow them
        place = ".".join(keys)
        message = textwrap.shorten(error.msg, LONGEST_MESSAGE, placeholder=" ...")
        lines.setdefault(place, f"{place}: {message}")
    return list(lines.values())


def _load(path: Path) -> Any:
    from bioimageio.spec import load_description

    # With I/O checks on, the spec would look up every URL and GitHub name in the description.
    return load_description(path.absolute() / RDF if path.is_dir() else path, perform_io_checks=False)


@contextmanager
def _opened(path: Path) -> Iterator[tuple[Path | zipfile.ZipFile, bytes]]:
    """A zip or a folder as the spec takes it, and its description."""
    if path.is_dir():
        yield path.absolute(), (path / RDF).read_bytes()
        return
    with zipfile.ZipFile(path) as package:
        yield package, package.read(RDF if RDF in package.namelist() else WEBSITE_RDF)


def description_faults(path: Path) -> list[str]:
    with _quietly():
        return _errors(_load(path).validation_summary)


def zoo_test_faults(path: Path, weights: Sequence[Any] | None = None) -> list[str]:
    """What the zoo's test finds, with each of these weights formats, or else with all. This runs the package."""
    from bioimageio.core import test_model
    from bioimageio.spec import ValidationContext

    faults = []
    with (
        _quietly(),
        _opened(path) as (root, description),
        ValidationContext(root=root, file_name=RDF, log_warnings=False),
    ):
        # The test turns those look-ups on again, so it gets the description without what they would look up.
        rdf = {key: value for key, value in yaml.safe_load(description).items() if key not in _CREDITS}
        for weights_format in weights or rdf["weights"]:
            devices = None if weights_format == "onnx" else ["cpu"]
            summary = test_model(dict(rdf), weights_format, devices)
            if summary.status != "passed":
                faults += _errors(summary) or [f"{weights_format}: {summary.status}"]
    return faults


def run_package(
    path: Path, images: Sequence[NDArray[Any]], *, blockwise: int | None = None, weights: Any = None
) -> list[NDArray[Any]]:
    """The outputs (C, *spatial) that bioimageio.core gives for images (C, *spatial)."""
    from bioimageio.core import Sample, Tensor, create_prediction_pipeline

    results = []
    with _quietly():
        description = _load(path)
        if faults := _errors(description.validation_summary):
            raise InputError(f"{path}: {faults[0]}")
        source, target = description.inputs[0], description.outputs[0]
        with create_prediction_pipeline(description, weight_format=weights) as pipeline:
            for image in images:
                tensor = Tensor(image[None], dims=[axis.id for axis in source.axes])
                sample = Sample(members={source.id: tensor}, stat={}, id="image")
                if blockwise is None:
                    output = pipeline.predict_sample_without_blocking(sample)
                else:
                    output = pipeline.predict_sample_with_blocking(sample, ns=blockwise)
                results.append(np.asarray(output.members[target.id].data)[0])
    return results
