"""Cluster the fields that a `fields` package gave."""

from pathlib import Path

import numpy as np

from embedseg_postprocessing import cluster
from embedseg_zoo.errors import InputError
from embedseg_zoo.models.spec import Spec
from embedseg_zoo.readers.images import read_image
from embedseg_zoo.writers.labels import Layout, write_tiff


def cluster_file(path: Path, spec: Spec, out: Path) -> int:
    """Write the labels as a TIFF, and return their number."""
    if out.suffix.lower() not in (".tif", ".tiff"):
        raise InputError(f"{out}: labels are written as TIFF. End the name in .tif.")
    if out.exists() and path.exists() and out.samefile(path):
        raise InputError(f"{out}: would overwrite the fields. Choose another --out.")
    image = read_image(path)
    array, channels = image.values, 2 * spec.ndim + 1
    # Runners save the axes in several orders and seldom name them; sigmas and seediness have known ranges.
    views = [np.moveaxis(array, axis, 0) for axis, n in enumerate(array.shape) if n == channels]
    fitting = [v for v in views if (v[spec.ndim : -1] > 0).all() and (v[-1] >= 0).all() and (v[-1] <= 1).all()]
    if array.ndim != spec.ndim + 1 or not fitting:
        raise InputError(
            f"{path}: has the shape {array.shape} and is not the fields of one {spec.ndim}D image: {channels} "
            "channels of offsets, sigmas and seediness. Make them with a package from `export --output fields`."
        )
    labels = cluster(fitting[0], **spec.thresholds.model_dump())
    layout = Layout(spec.axes, labels.shape, int(labels.max()), image.attrs["spacing"], {})
    write_tiff(out, layout, [(tuple(slice(0, n) for n in labels.shape), labels)])
    return layout.count
