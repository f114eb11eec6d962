"""TIFF, in every dialect that tifffile knows: ImageJ, OME, Micro-Manager, LSM, QPTIFF, Aperio and more."""

import logging
import re
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from embedseg_zoo.readers.arrays.access import Mapped
from embedseg_zoo.readers.arrays.header_cache import parsed
from embedseg_zoo.readers.arrays.limits import check_at_once, check_claim
from embedseg_zoo.readers.arrays.stored import UNNAMED, UPRIGHT, Entry, Region, Stored, attempt, region_shape
from embedseg_zoo.readers.formats.ome import Description
from embedseg_zoo.readers.formats.slides import is_accessory
from embedseg_zoo.readers.formats.tiff_metadata import describe_series, position_names

log = logging.getLogger(__name__)

SIGNATURES = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")  # classic and BigTIFF, in either byte order

_AXES = {
    "T": "t", "Z": "z", "C": "c", "S": "c", "E": "c", "Y": "y", "X": "x",
    "R": "position", "P": "position", "J": "position", "K": "position", "M": "tile", "A": "view",
    "H": "lifetime", "L": "exposure", "V": "event", "I": UNNAMED, "Q": UNNAMED,
}  # fmt: skip
_AXES_IN_OME = _AXES | {"P": "phase", "Q": "other", "R": "tile"}
_DAMAGE = re.compile(
    r"corrupt|invalid (page )?offset|failed to read|missing|incorrect (Strip|Tile)|expected \d+ segments"
)
_WITHOUT_ITS_SIBLINGS = "MMStack series is missing files"
# Micro-Manager writes its display settings and comments last, or not at all.
_HARMLESS = re.compile(f"{_WITHOUT_ITS_SIBLINGS}|failed to read (display settings|comments)")
_WRAPPING = threading.Lock()


def open_tiff(path: Path) -> list[Entry]:
    """Each series, at its finest resolution, without a slide's label, thumbnail and overview."""
    with _tiff_file(path, anew=True) as (tiff, complaints):
        descriptions, positions = describe_series(tiff), position_names(tiff)
        numbers = [
            number
            for number, series in enumerate(tiff.series)
            if not is_accessory(series.name) and not (number and series.keyframe.is_reduced)
        ]
        if left_out := [series.name for series in tiff.series if is_accessory(series.name) and numbers]:
            log.info("%s: left out %s, as pictures of the slide.", path, ", ".join(map(repr, left_out)))
        entries = []
        for number in numbers or [0]:
            describe = partial(_describe, path, tiff, number, descriptions[number], positions)
            entries.append(attempt(path, descriptions[number].name, describe))
    if any(_WITHOUT_ITS_SIBLINGS in complaint for complaint in complaints):
        log.warning("%s: the other files of its acquisition were not found, so only this one is read.", path)
    return entries


@contextmanager
def _tiff_file(path: Path, *, anew: bool = False) -> Iterator[tuple[Any, list[str]]]:
    """The open file, and what tifffile logs meanwhile. Between uses it is closed, but stays parsed."""
    with ExitStack() as stack:
        complaints = stack.enter_context(_complaints())
        tiff = stack.enter_context(parsed(path, _parse, anew=anew))
        stack.callback(tiff.close)
        tiff.filehandle.open()
        yield tiff, complaints
        _raise_damage(complaints)


def _parse(path: Path) -> Any:
    import tifffile

    with tifffile.TiffFile(path) as tiff, _without_needless_search_for_pyramids():
        check_claim(path, tiff.pages.first.shape, path.stat().st_size)
        _ = tiff.series  # which it then keeps
    return tiff


@contextmanager
def _without_needless_search_for_pyramids() -> Iterator[None]:
    """tifffile compares every pair of series to find reduced copies, even where none is marked as reduced.

    It has no option for this, so its function is wrapped for the while. The result is the same.
    """
    library: Any = import_module("tifffile.tifffile")
    with _WRAPPING:
        search: Any = getattr(library, "pyramidize_series", None)

        def search_if_any_is_reduced(series: list[Any], /, *others: Any, **options: Any) -> None:
            if not options.get("reduced") or any(each.keyframe.is_reduced for each in series):
                search(series, *others, **options)

        library.pyramidize_series = search_if_any_is_reduced
        try:
            yield
        finally:
            library.pyramidize_series = search


@contextmanager
def _complaints() -> Iterator[list[str]]:
    """What tifffile logs in this thread, which then reaches no handler."""
    complaints: list[str] = []
    thread = threading.get_ident()

    def divert(record: logging.LogRecord) -> bool:
        if record.thread == thread:
            complaints.append(record.getMessage())
        return record.thread != thread

    logger = logging.getLogger("tifffile")
    logger.addFilter(divert)
    try:
        yield complaints
    finally:
        logger.removeFilter(divert)


def _raise_damage(complaints: list[str]) -> None:
    """tifffile logs damage and returns what is left. Part of a stack must not pass for all of it."""
    for complaint in complaints:
        if _DAMAGE.search(complaint) and not _HARMLESS.search(complaint):
            raise ValueError(complaint.rpartition("> ")[2])


def _describe(path: Path, tiff: Any, number: int, description: Description, positions: tuple[str, ...]) -> Stored:
    series = tiff.series[number]
    shape, dtype = tuple(series.shape), np.dtype(series.dtype)
    files = _files(tiff, series)
    check_claim(path, shape, sum(file.stat().st_size for file in files or [path]))
    read: Callable[[Region], NDArray[Any]]
    if series.dataoffset is not None and not series.is_multifile:
        home = series.keyframe.parent  # perhaps another file of a set, where tifffile itself would read the open one
        read = Mapped(Path(home.filehandle.path), series.dataoffset, shape, dtype.newbyteorder(home.byteorder))
    else:
        _check_page(path, series.keyframe, dtype)
        read = partial(_decode, path, number)
    return Stored(
        shape,
        dtype,
        _axes(tiff, series),
        read,
        name=description.name,
        well=description.well,
        spacing=description.spacing,
        frame_interval=description.frame_interval,
        channel_names=description.channel_names,
        position_names=positions,
        colour="S" in series.axes,
        files=files,
        orientation=int(series.keyframe.tags.valueof("Orientation", UPRIGHT)),
    )


def _files(tiff: Any, series: Any) -> frozenset[Path]:
    """The files that hold a series, or none if it lies wholly in the open one."""
    if not series.is_multifile and series.keyframe.parent is tiff:
        return frozenset()
    return frozenset(Path(page.parent.filehandle.path) for page in series.pages if page is not None)


def _check_page(path: Path, page: Any, dtype: np.dtype[Any]) -> None:
    ends = (offset + length for offset, length in zip(page.dataoffsets, page.databytecounts, strict=False))
    if max(ends, default=0) > page.parent.filehandle.size:
        raise ValueError("the file ends before its pixels do")
    check_at_once(path, page.chunks, dtype.itemsize)


def _axes(tiff: Any, series: Any) -> tuple[str, ...]:
    known = _AXES_IN_OME if series.kind == "ome" else _AXES
    axes = [known.get(letter, letter.lower()) for letter in series.axes]
    declared = series.kind != "shaped" or "axes" in tiff.shaped_metadata[0]
    if not declared and series.axes.endswith("SYX"):
        axes[-3] = UNNAMED  # tifffile saves any stack of three or four planes as RGB
    return tuple(axes)


def _decode(path: Path, number: int, region: Region) -> NDArray[Any]:
    with _tiff_file(path) as (tiff, _):
        series = tiff.series[number]
        series.keyframe.parent.filehandle.open()  # perhaps another file of a set
        if region_shape(region) == series.shape:  # decoded sooner than Zarr is imported
            return np.asarray(series.asarray().reshape(series.shape))
        import zarr

        with series.aszarr(level=0) as store:
            return np.asarray(zarr.open_array(store, mode="r")[region])
