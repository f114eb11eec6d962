"""Small pictures of an image with its outlines, which wait in a file until the report is written."""

import base64
import io
import json
import math
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from PIL import Image

from embedseg_zoo.readers.metadata.axes import pixels
from embedseg_zoo.storage.atomic import writing
from embedseg_zoo.writers.layout import Layout, Parts
from embedseg_zoo.writers.pictures import on_outlines, plain
from embedseg_zoo.writers.table import SIZE_COLUMN, Table

SIDE = 256  # pixels; with this size and quality, a thousand pictures make a page of some 15 MB
_JPEG_QUALITY = 70
_PLANES = 4  # of a stack or a film
_SMOOTHED = 4  # at most this many pixels along a side are read for each one that is shown
# Objects that would be shown smaller than the first diameter also get a detail, in which they have the second.
_LEGIBLE_DIAMETER, _DETAIL_DIAMETER = 8, 20
_CONTRAST_PERCENTILES = (1, 99.8)
_BRIGHTEST = 0.8  # of white, so that outlines show on bright objects and on a light ground
_CONTRAST_SAMPLING = 7  # every such pixel counts
OUTLINE_COLOURS = {"objects": (255, 230, 0), "nuclei": (0, 230, 255)}


class Preview(NamedTuple):
    """One picture."""

    caption: str
    width: int
    height: int
    jpeg: str  # in Base64


@dataclass(frozen=True)
class _Window:
    """A rectangle in one plane."""

    plane: dict[str, int]  # the index along t and z
    y: range
    x: range
    is_detail: bool = False

    @property
    def shown_shape(self) -> tuple[int, int]:
        zoom = SIDE / max(len(self.y), len(self.x))
        return max(1, round(len(self.y) * zoom)), max(1, round(len(self.x) * zoom))

    @property
    def caption(self) -> str:
        return ", ".join(["detail"] * self.is_detail + [f"{axis} {index}" for axis, index in self.plane.items()])


def write_previews(
    path: Path, image: xr.DataArray, layout: Layout, labels: Parts, table: Table, nuclei: Parts | None = None
) -> None:
    """`image` may be unread: only what is shown of it is read. `path` is written in place, so give a temporary one."""
    windows = _overviews(layout)
    windows += _detail(windows[0], layout, table)
    planes = _with_contrast([_shrunk(image, window) for window in windows], image.attrs["colour"])
    pictures = [plain(plane) for plane in planes]
    for parts, colour in ((nuclei, OUTLINE_COLOURS["nuclei"]), (labels, OUTLINE_COLOURS["objects"])):
        if parts is not None:
            for picture, ids in zip(pictures, _sampled(parts, windows), strict=True):
                picture[on_outlines(ids)] = colour
    with writing(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(json.dumps(list(map(_preview, windows, pictures))), encoding="ascii")


def read_previews(path: Path | None) -> list[Preview]:
    """Those in the file, or none if it is lost."""
    try:
        return [Preview(*fields) for fields in json.loads(path.read_bytes())] if path else []
    except (OSError, ValueError, TypeError):
        return []


def _overviews(layout: Layout) -> list[_Window]:
    """Whole planes: from the first frame to the last, and through the depth without its ends, which are often empty."""
    *outer, height, width = layout.shape
    count = min(_PLANES, max(outer, default=1))
    indices = {
        axis: np.linspace(0, length - 1, count).round() if axis == "t" else (np.arange(count) + 0.5) * length // count
        for axis, length in zip(layout.axes, outer, strict=False)
    }
    planes = [{axis: int(along[number]) for axis, along in indices.items()} for number in range(count)]
    return [_Window(plane, range(height), range(width)) for plane in planes]


def _detail(overview: _Window, layout: Layout, table: Table) -> list[_Window]:
    """The surroundings of an object of the median size, if the overview shows it too small to be judged."""
    if not len(table["id"]):
        return []
    ndim = 2 if "area" in table else 3
    sizes = table[SIZE_COLUMN[ndim]]
    nuclear_sizes = table.get(f"nucleus_{SIZE_COLUMN[ndim]}", sizes)
    if np.median(nuclear_sizes) > 0:  # their outlines must be legible too
        sizes = nuclear_sizes
    steps = {axis: layout.spacing[axis] if table["unit"][0] == "um" else 1.0 for axis in layout.axes[-ndim:]}
    typical = np.argsort(sizes)[len(sizes) // 2]
    diameter = sizes[typical] ** (1 / ndim) / steps["x"]  # in pixels, roughly
    if diameter * SIDE / max(layout.shape[-2:]) >= _LEGIBLE_DIAMETER:
        return []
    centre = {
        axis: round(table[f"centre_{name}"][typical] / steps[axis]) if axis in steps else int(table[name][typical])
        for axis, name in zip(layout.axes, layout.specimen_axes, strict=True)
    }
    side = math.ceil(diameter * SIDE / _DETAIL_DIAMETER)

    def around(middle: int, whole: range) -> range:
        return whole[max(0, min(middle - side // 2, len(whole) - side)) :][:side]

    y, x = around(centre.pop("y"), overview.y), around(centre.pop("x"), overview.x)
    return [replace(overview, plane=centre, y=y, x=x, is_detail=True)]


def _shrunk(image: xr.DataArray, window: _Window) -> NDArray[np.float32]:
    """The first three channels at the size that is shown, as (C, Y, X)."""
    step = math.ceil(max(len(window.y), len(window.x)) / (SIDE * _SMOOTHED))
    plane = image.isel(window.plane | {"c": slice(3)}, missing_dims="ignore")
    channels = pixels(plane, [slice(span.start, span.stop, step) for span in (window.y, window.x)])
    method = Image.Resampling.BOX if max(channels.shape[1:]) >= SIDE else Image.Resampling.BILINEAR
    size = window.shown_shape[::-1]
    pictures = (Image.fromarray(channel.astype(np.float32)) for channel in channels)
    return np.array([picture.resize(size, method, reducing_gap=1) for picture in pictures])


def _with_contrast(planes: list[NDArray[np.float32]], is_colour: bool) -> list[NDArray[np.float32]]:
    """All planes are treated alike, so that an empty one looks empty. So are a picture's colours, to keep its hues."""
    samples = np.concatenate([plane.reshape(len(plane), -1)[:, ::_CONTRAST_SAMPLING] for plane in planes], axis=1)
    finite = [values[np.isfinite(values)] for values in ([samples] if is_colour else samples)]
    limits = [np.percentile(values, _CONTRAST_PERCENTILES) if len(values) else (0, 0) for values in finite]
    low, high = np.array(limits, np.float32).T[:, :, None, None]
    gain = _BRIGHTEST / np.where(high > low, high - low, 1)
    return [np.fmin(np.fmax((plane - low) * gain, 0), _BRIGHTEST) for plane in planes]  # NaN becomes 0


def _sampled(labels: Parts, windows: list[_Window]) -> list[NDArray[Any]]:
    """For each window, the id in the middle of each pixel that is shown."""
    results = [np.zeros(window.shown_shape, np.int64) for window in windows]
    for (*outer, rows, columns), part in labels:
        for window, result in zip(windows, results, strict=True):
            index = [place - span.start for place, span in zip(window.plane.values(), outer, strict=True)]
            if all(0 <= place < length for place, length in zip(index, part.shape, strict=False)):
                shown_y, y = _within(rows, window.y, result.shape[0])
                shown_x, x = _within(columns, window.x, result.shape[1])
                result[shown_y, shown_x] = part[tuple(index)].take(y, axis=0).take(x, axis=1)
    return results


def _within(part: slice, window: range, shown: int) -> tuple[slice, NDArray[np.int64]]:
    """Which of the `shown` pixels along a window fall into a part, and where in it."""
    places = window.start + (2 * np.arange(shown) + 1) * len(window) // (2 * shown)
    inside = slice(*np.searchsorted(places, [part.start, part.stop]))
    return inside, places[inside] - part.start


def _preview(window: _Window, picture: NDArray[np.uint8]) -> Preview:
    buffer = io.BytesIO()
    Image.fromarray(picture).save(buffer, "JPEG", quality=_JPEG_QUALITY)
    height, width = window.shown_shape
    return Preview(window.caption, width, height, base64.b64encode(buffer.getvalue()).decode())
