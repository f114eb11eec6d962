"""Save labels from anywhere as one of the files that `predict` writes."""

from dataclasses import replace
from os import PathLike
from os.path import lexists
from pathlib import Path
from typing import Any

import numpy as np

from embedseg_zoo.errors import InputError
from embedseg_zoo.readers.metadata.lengths import GivenPixelSize
from embedseg_zoo.writers.geojson import write_geojson
from embedseg_zoo.writers.measuring.measure import labelled_image, measure_table
from embedseg_zoo.writers.outlines import trace
from embedseg_zoo.writers.rois import write_rois
from embedseg_zoo.writers.table import Provenance, write_table
from embedseg_zoo.writers.tiff import write_tiff

_OUTLINE_WRITERS = {".zip": write_rois, ".geojson": write_geojson}
_LARGEST_ID = np.iinfo(np.uint32).max


def save_objects(
    path: str | PathLike[str],
    labels: Any,
    image: Any,
    *,
    nuclei: Any = None,
    axes: str | None = None,
    pixel_size: GivenPixelSize | None = None,
    ndim: int | None = None,
    overwrite: bool = False,
) -> None:
    """Save labels, their outlines or their table. The objects keep their ids.

    Args:
        path: The file. Its ending says what to write: ".tif" for the labels,
            ".zip" for Fiji ROIs, ".geojson" for QuPath, and ".csv" for the table.
        labels: As in `measure`.
        image: As in `measure`. It gives the axes and the pixel size.
        nuclei: As in `measure`. Only the table has them.
        axes: As in `measure`.
        pixel_size: As in `measure`.
        ndim: As in `measure`.
        overwrite: Whether to replace the file if it exists.

    Raises:
        InputError: The ending is none of these, the file exists or cannot be written, or `measure` refuses the input.
    """
    path = Path(path)
    if not overwrite and lexists(path):
        raise InputError(f"{path}: already exists. Choose another name, or pass overwrite=True to replace it.")
    ending = path.suffix.lower()
    if ending == ".csv":
        table = measure_table(labels, image, nuclei=nuclei, axes=axes, pixel_size=pixel_size, ndim=ndim)
        source = image if isinstance(image, str | PathLike) else getattr(image, "attrs", {}).get("source", "")
        write_table(path, table, Provenance(Path(source).name))
        return
    if ending not in (".tif", ".tiff", *_OUTLINE_WRITERS):
        raise InputError(
            f"{path}: must end in .tif for labels, .zip for ROIs, .geojson for outlines or .csv for a table."
        )
    objects, layout, _ = labelled_image(labels, image, axes, pixel_size, ndim)
    id_of = np.append(0, objects.original_ids)
    parts = ((box, id_of[part]) for box, part in objects)
    if ending in _OUTLINE_WRITERS:
        _OUTLINE_WRITERS[ending](path, trace(layout, parts))
    elif id_of.max() > _LARGEST_ID:
        raise InputError(f"{path}: a TIFF holds ids up to {_LARGEST_ID}, but the labels have {id_of.max()}.")
    else:
        write_tiff(path, replace(layout, count=int(id_of.max())), parts)
