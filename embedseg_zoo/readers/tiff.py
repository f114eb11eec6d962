"""Open TIFF files: plain, ImageJ, OME and LSM."""

import logging
import math
import re
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
import tifffile
from numpy.typing import NDArray

from embedseg_zoo.errors import InputError
from embedseg_zoo.readers.stored import Stored, axis_letters, check_at_once, check_claim, microns

_DAMAGE = re.compile(
    r"corrupt|invalid (page )?offset|failed to read|missing|incorrect (Strip|Tile)|expected \d+ segments"
)


@contextmanager
def _strictly() -> Iterator[None]:
    """tifffile logs damage and returns what is left; part of a stack must not pass for all of it."""
    complaints: list[str] = []
    thread = threading.get_ident()

    def note(record: logging.LogRecord) -> bool:
        if record.thread == thread:
            complaints.append(record.getMessage())
        return record.thread != thread

    logger = logging.getLogger("tifffile")
    logger.addFilter(note)
    try:
        yield
    finally:
        logger.removeFilter(note)
    for complaint in filter(_DAMAGE.search, complaints):
        raise ValueError(complaint.rpartition("> ")[2])


def open_tiff(path: Path) -> Stored:
    size = path.stat().st_size
    with _strictly(), tifffile.TiffFile(path) as tiff:
        check_claim(path, tiff.pages.first.shape, size)
        series = tiff.series[0]
        others = [s for s in tiff.series[1:] if not s.keyframe.is_reduced]
        if others:
            raise InputError(f"{path}: holds {len(others) + 1} separate images. Save each as a file of its own.")
        page, shape = series.keyframe, tuple(series.shape)
        check_claim(path, shape, None if series.is_multifile else size)
        start = series.dataoffset
        dtype = np.dtype(series.dtype)
        ends = [o + n for o, n in zip(page.dataoffsets, page.databytecounts, strict=False)]
        if start is not None:
            ends.append(start + math.prod(shape) * dtype.itemsize)
        if max(ends, default=0) > size and not series.is_multifile:
            raise ValueError("the file ends before its pixels do")
        if start is None:
            check_at_once(path, page.chunks, dtype.itemsize)
        axes = axis_letters(series.axes)
        declared = series.kind != "shaped" or "axes" in tiff.shaped_metadata[0]
        if not declared and series.axes.endswith("SYX"):
            axes = axes[:-3] + "?yx"  # tifffile saves any stack of three or four planes as RGB
        on_disk = dtype.newbyteorder(tiff.byteorder)
        spacing = _spacing(tiff)

    def read(key: tuple[Any, ...]) -> NDArray[Any]:
        if start is not None:
            return np.array(np.memmap(path, on_disk, "r", start, shape)[key], dtype)
        with _strictly(), tifffile.TiffFile(path) as tiff:
            if math.prod(shape) * dtype.itemsize < 2**24:
                return np.asarray(tiff.series[0].asarray().reshape(shape)[key])
            import zarr

            with tiff.series[0].aszarr(level=0) as store:
                return np.asarray(zarr.open_array(store, mode="r")[key])

    return Stored(shape, dtype, axes, read, spacing, colour="S" in series.axes)


def _spacing(tiff: Any) -> dict[str, float]:
    if tiff.is_ome:
        pixels = ElementTree.fromstring(tiff.ome_metadata).find(".//{*}Pixels")
        tags = {} if pixels is None else pixels.attrib
        names = {axis: f"PhysicalSize{axis.upper()}" for axis in "zyx"}
        return microns({a: (tags.get(name), tags.get(f"{name}Unit", "um")) for a, name in names.items()})
    if tiff.is_lsm:
        return microns({axis: (tiff.lsm_metadata.get(f"VoxelSize{axis.upper()}"), "m") for axis in "zyx"})
    page = tiff.pages.first
    x, y = (1 / value if value else None for value in page.resolution)
    imagej = tiff.imagej_metadata or {}
    # A resolution in inches is a printer's setting, and so is anything as coarse as 100 µm in centimetres.
    metric = page.resolutionunit == tifffile.RESUNIT.CENTIMETER and x is not None and x < 0.005
    unit = imagej.get("unit", "cm" if metric else None)
    z = imagej.get("spacing", 1 if "unit" in imagej else None)
    return microns({"z": (z, imagej.get("zunit", unit)), "y": (y, imagej.get("yunit", unit)), "x": (x, unit)})
