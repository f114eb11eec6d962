"""Write one image's labels, and the other results that were asked for."""

import math
import shutil
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import xarray as xr

from embedseg_zoo.inference.batch.record import PREVIEWS_SHARE, TABLE_SHARE
from embedseg_zoo.inference.prediction import Prediction
from embedseg_zoo.network.normalisation.normalise import normalise
from embedseg_zoo.readers.finding.inputs import Input
from embedseg_zoo.readers.finding.wells import well_in
from embedseg_zoo.readers.formats import is_zarr
from embedseg_zoo.readers.images import read_image
from embedseg_zoo.readers.metadata.axes import pixels
from embedseg_zoo.readers.series.opening import Series
from embedseg_zoo.storage.atomic import write_file
from embedseg_zoo.writers.layout import Layout
from embedseg_zoo.writers.names import EXTRAS, series_stem
from embedseg_zoo.writers.ngff import write_zarr
from embedseg_zoo.writers.summary.images import image_statistics
from embedseg_zoo.writers.table import Provenance, Table, write_table
from embedseg_zoo.writers.tiff import write_tiff

OVERLAY_SIDE = 2048


@dataclass(frozen=True)
class Targets:
    """The names of one image's results."""

    name: str  # their stem
    ngff_version: str | None  # None for a TIFF
    also: Collection[str]

    @classmethod
    def of(cls, series: Series, file_stem: str, also: Collection[str]) -> Self:
        """A Zarr that holds one image gives OME-Zarr of its own generation. Everything else gives TIFF."""
        name = series_stem(file_stem, series)
        if series.count == 1 and is_zarr(series.path):
            return cls(name, "0.5" if (series.path / "zarr.json").exists() else "0.4", also)
        return cls(name, None, also)

    @property
    def labels(self) -> str:
        return self.name + (".zarr" if self.ngff_version else ".tif")

    @property
    def extras(self) -> dict[str, str]:
        """By their kind."""
        return {kind: self.name + ending for kind, ending in EXTRAS.items() if kind in self.also}

    @property
    def files(self) -> list[str]:
        """All of them, with the labels first."""
        return [self.labels, *self.extras.values()]


def provenance_of(given: Input, series: Series, file: str) -> Provenance:
    """The well is the one that the file states, or else the one in its name or in its position's."""
    stored = series.stored
    return Provenance(file, series.index, stored.name, stored.well or well_in(given.stem) or well_in(stored.name))


def write_labels(folder: Path, targets: Targets, prediction: Prediction) -> None:
    layout = _layout(prediction)
    if targets.ngff_version:
        write_zarr(folder / targets.labels, layout, prediction.labels, targets.ngff_version)
    else:
        write_tiff(folder / targets.labels, layout, prediction.labels)


def write_extras(folder: Path, targets: Targets, prediction: Prediction, provenance: Provenance) -> dict[str, Any]:
    """Add to the labels in `folder`, and return the image's statistics."""
    # Each writer is imported only when it is needed, so that plain labels do not wait for its libraries.
    layout, labels = _layout(prediction), prediction.labels
    paths = {kind: folder / name for kind, name in targets.extras.items()}
    statistics = {"objects": labels.count}
    if "nuclei" in paths and prediction.nuclei is not None:
        write_tiff(paths["nuclei"], layout, prediction.nuclei)
    if "csv" in paths or "report" in targets.also:
        table = _table(layout, prediction)
        statistics = image_statistics(table)
        if "csv" in paths:
            write_own_and_shared_table(paths["csv"], table, provenance)
        if "report" in targets.also:
            from embedseg_zoo.writers.summary.previews import write_previews

            write_previews(folder / PREVIEWS_SHARE, prediction.shown, layout, labels, table, prediction.nuclei)
    if "overlay" in paths:
        write_file(paths["overlay"], _overlay(prediction.shown, read_image(folder / targets.labels, axes=layout.axes)))
    if "geojson" in paths or "rois" in paths:
        _write_outlines(paths, layout, prediction)
    return statistics


def write_own_and_shared_table(path: Path, table: Table, provenance: Provenance) -> None:
    """An image's table, with a copy for the summary."""
    write_table(path, table, provenance)
    shutil.copyfile(path, path.with_name(TABLE_SHARE))


def _layout(prediction: Prediction) -> Layout:
    labels, attrs = prediction.labels, prediction.shown.attrs
    return Layout(
        labels.axes,
        labels.shape,
        labels.count,
        attrs["spacing"],
        attrs["origin"],
        attrs["frame_interval"],
        attrs.get("plane", "yx"),
    )


def _table(layout: Layout, prediction: Prediction) -> Table:
    from embedseg_zoo.writers.measuring.columns import object_table

    return object_table(
        layout,
        prediction.labels,
        prediction.measured,
        prediction.ndim,
        confidence=prediction.labels.confidence,
        nuclei=prediction.nuclei,
        nucleus_counts=prediction.nucleus_counts,
    )


def _write_outlines(paths: dict[str, Path], layout: Layout, prediction: Prediction) -> None:
    from embedseg_zoo.writers.geojson import write_geojson
    from embedseg_zoo.writers.outlines import trace
    from embedseg_zoo.writers.rois import write_rois

    for kind, write in (("geojson", write_geojson), ("rois", write_rois)):
        if kind in paths:
            write(paths[kind], trace(layout, prediction.labels))


def _overlay(image: xr.DataArray, labels: xr.DataArray) -> bytes:
    """The middle slice of the first time point, thinned out if it is large."""
    from embedseg_zoo.writers import pictures

    thinned = slice(None, None, math.ceil(max(image.sizes["y"], image.sizes["x"]) / OVERLAY_SIDE))
    view = {"t": 0, "z": image.sizes.get("z", 0) // 2, "y": thinned, "x": thinned}
    plane = pixels(image.isel(view, missing_dims="ignore"))
    (ids,) = pixels(labels.isel(view, missing_dims="ignore"))
    return pictures.png([pictures.painted(pictures.plain(normalise(plane)), ids)])
