"""Cluster the fields that a `fields` package gave."""

from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from embedseg_postprocessing import cluster
from embedseg_zoo.errors import InputError
from embedseg_zoo.models.sources import load_bundle
from embedseg_zoo.readers.images import read_image
from embedseg_zoo.storage.atomic import check_writable
from embedseg_zoo.storage.identity import file_identity
from embedseg_zoo.storage.ownership import replacing_own
from embedseg_zoo.writers.layout import Layout
from embedseg_zoo.writers.tiff import write_tiff


def cluster_file(fields: str | PathLike[str], model: str | PathLike[str], out: str | PathLike[str]) -> int:
    """Turn the saved output of a `fields` package into labels, as the command `cluster` does.

    Args:
        fields: The file in which a program saved the package's output for one image.
        model: The package, for its thresholds.
        out: The TIFF file for the labels.

    Returns:
        The number of objects.

    Raises:
        InputError: A file cannot be read or written, or `fields` holds something else.
    """
    spec, path, out = load_bundle(model).spec, Path(fields), Path(out)
    if out.suffix.lower() not in (".tif", ".tiff"):
        raise InputError(f"{out}: labels are written as TIFF. End the name in .tif.")
    if file_identity(out) == file_identity(path):
        raise InputError(f"{out}: would overwrite the fields. Choose another --out.")
    check_writable(out.parent)
    image = read_image(path)
    values = _channels_first(image.values, spec.ndim)
    if values is None:
        raise InputError(
            f"{path}: has the shape {image.shape} and is not the fields of one {spec.ndim}D image: "
            f"{2 * spec.ndim + 1} channels of offsets, sigmas and seediness. "
            "Make them with a package from `export --output fields`."
        )
    labels = cluster(values, **spec.thresholds.resized_by(spec.input.scale or ()).model_dump())
    layout = Layout(spec.axes, labels.shape, int(labels.max()), image.attrs["spacing"], {})
    everything = tuple(slice(0, size) for size in labels.shape)
    with replacing_own(out) as temporary:
        write_tiff(temporary, layout, [(everything, labels)])
    return layout.count


def _channels_first(array: NDArray[Any], ndim: int) -> NDArray[Any] | None:
    """The array as fields (2D + 1, *spatial), if it can be such.

    Runners save the axes in several orders and seldom name them, but sigmas and seediness have known ranges.
    """
    if array.ndim != ndim + 1:
        return None
    for axis, size in enumerate(array.shape):
        if size != 2 * ndim + 1:
            continue
        fields = np.moveaxis(array, axis, 0)
        sigma, seediness = fields[ndim:-1], fields[-1]
        if (sigma > 0).all() and (seediness >= 0).all() and (seediness <= 1).all():
            return fields
    return None
