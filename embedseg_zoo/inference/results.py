"""Write one image's labels, and the other results that were asked for."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import xarray as xr

from embedseg_zoo.inference.segment import Segmentation
from embedseg_zoo.network.normalise import normalise
from embedseg_zoo.readers.axes import pixels
from embedseg_zoo.readers.formats import is_zarr
from embedseg_zoo.readers.images import read_image
from embedseg_zoo.readers.series import Series
from embedseg_zoo.storage.atomic import write_file
from embedseg_zoo.writers.layout import Layout
from embedseg_zoo.writers.measurements import Objects, measure
from embedseg_zoo.writers.names import EXTRAS, series_stem
from embedseg_zoo.writers.ngff import write_zarr
from embedseg_zoo.writers.table import Provenance, write_csv
from embedseg_zoo.writers.tiff import write_tiff

OVERLAY_SIDE = 2048


@dataclass(frozen=True)
class Targets:
    """Where one image's results go."""

    labels: Path
    ngff_version: str | None  # None for a TIFF
    extras: dict[str, Path]  # by their kind in `EXTRAS`

    @classmethod
    def of(cls, series: Series, out: Path, file_stem: str, also: Sequence[str]) -> Self:
        """A Zarr that holds one image gives OME-Zarr of its own generation. Everything else gives TIFF."""
        stem = series_stem(file_stem, series)
        extras = {kind: out / (stem + EXTRAS[kind]) for kind in also}
        if series.count == 1 and is_zarr(series.path):
            return cls(out / f"{stem}.zarr", "0.5" if (series.path / "zarr.json").exists() else "0.4", extras)
        return cls(out / f"{stem}.tif", None, extras)

    @property
    def paths(self) -> list[Path]:
        """All of them."""
        return [self.labels, *self.extras.values()]


def write_results(
    targets: Targets,
    labels: Segmentation,
    ndim: int,
    provenance: Provenance,
    *,
    shown: xr.DataArray,
    measured: xr.DataArray,
) -> None:
    """The overlay is drawn on the image `shown`, and intensities are taken from the image `measured`."""
    attrs, extras = shown.attrs, targets.extras
    layout = Layout(
        labels.axes,
        labels.shape,
        labels.count,
        attrs["spacing"],
        attrs["origin"],
        attrs["frame_interval"],
        attrs.get("plane", "yx"),
    )
    if targets.ngff_version:
        write_zarr(targets.labels, layout, labels, targets.ngff_version)
    else:
        write_tiff(targets.labels, layout, labels)
    if not extras:
        return
    written = read_image(targets.labels, axes=layout.axes)
    objects = measure(layout, labels, measured)
    if "csv" in extras:
        write_csv(extras["csv"], provenance, layout, objects, ndim)
    if "overlay" in extras:
        write_file(extras["overlay"], _overlay(shown, written))
    if "geojson" in extras or "rois" in extras:
        _write_outlines(extras, written, layout.axes, objects)


def _write_outlines(extras: dict[str, Path], labels: xr.DataArray, axes: str, objects: Objects) -> None:
    # Imported here, like the pictures below, so that plain labels do not wait for their libraries.
    from embedseg_zoo.writers.geojson import write_geojson
    from embedseg_zoo.writers.outlines import outlines
    from embedseg_zoo.writers.rois import write_rois

    for kind, write in (("geojson", write_geojson), ("rois", write_rois)):
        if kind in extras:
            write(extras[kind], outlines(labels, axes, objects))


def _overlay(image: xr.DataArray, labels: xr.DataArray) -> bytes:
    """The middle slice of the first time point, thinned out if it is large."""
    from embedseg_zoo.writers import pictures

    thinned = slice(None, None, math.ceil(max(image.sizes["y"], image.sizes["x"]) / OVERLAY_SIDE))
    view = {"t": 0, "z": image.sizes.get("z", 0) // 2, "y": thinned, "x": thinned}
    plane = pixels(image.isel(view, missing_dims="ignore"))
    (ids,) = pixels(labels.isel(view, missing_dims="ignore"))
    return pictures.png([pictures.painted(pictures.plain(normalise(plane)), ids)])
