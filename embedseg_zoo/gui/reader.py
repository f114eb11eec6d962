"""Open a file as napari layers: one for each channel of each image in it."""

import uuid
from collections.abc import Callable
from pathlib import Path
from typing import Any

import xarray as xr
from napari.utils.notifications import show_warning

import embedseg_zoo
from embedseg_zoo import InputError
from embedseg_zoo.gui.images import CHANNEL, Channel

LayerData = tuple[Any, dict[str, Any], str]

MOST_SERIES = 24  # napari slows down with every layer, and a plate may hold thousands of images
CHANNEL_COLOURS = ("cyan", "magenta", "yellow", "green", "red", "blue")
CHUNK_SIDE = 2048  # pixels
RGB_CHANNELS = (3, 4)


def get_reader(path: str | list[str]) -> Callable[[str], list[LayerData]] | None:
    """napari's hook. It gives a list for files that are to be stacked, which we leave to other readers."""
    return read_layers if isinstance(path, str) else None


def read_layers(path: str | Path) -> list[LayerData]:
    """Only the first image is shown at first. One that cannot be read is left out with a warning, unless all are."""
    path = Path(path)
    names = embedseg_zoo.series_names(path)
    if len(names) > MOST_SERIES:
        show_warning(
            f"{path.name} holds {len(names)} images, of which the first {MOST_SERIES} are opened. "
            "`embedseg-zoo predict` segments them all."
        )
    layers: list[LayerData] = []
    faults = []
    for index, name in enumerate(names[:MOST_SERIES]):
        title = path.stem if len(names) == 1 else f"{path.stem} s{index} {name}".strip()
        try:
            layers += _channel_layers(embedseg_zoo.read_image(path, series=index), title, visible=not layers)
        except InputError as error:
            faults.append(str(error))
    if not layers:
        raise InputError("\n".join(faults))
    for fault in faults:
        show_warning(fault)
    return layers


def whole_layer(image: xr.DataArray, name: str) -> LayerData:
    """One layer with the image's axes and pixel size. A large image is read only as it is looked at."""
    rgb = _is_rgb(image)
    chunks = {axis: CHUNK_SIDE if axis in image.dims[-2:] or axis in ("y", "x") else 1 for axis in image.dims}
    if rgb:
        chunks["c"] = image.sizes["c"]
    pixels = image.chunk(chunks, lock=True).transpose(*_display_order(image))
    axes = [str(axis) for axis in pixels.dims[: pixels.ndim - rgb]]
    spacing = image.attrs["spacing"]
    options = {
        "name": name,
        "rgb": rgb,
        "axis_labels": axes,
        "scale": [spacing.get(axis, 1.0) for axis in axes],
        "units": ["um" if axis in spacing else "pixel" for axis in axes],
    }
    return pixels.data, options, "image"


def _channel_layers(image: xr.DataArray, title: str, visible: bool) -> list[LayerData]:
    if "c" not in image.dims or _is_rgb(image):
        pixels, options, kind = whole_layer(image, title)
        return [(pixels, options | {"visible": visible}, kind)]
    layers, image_id = [], uuid.uuid4().hex
    for channel in range(image.sizes["c"]):
        name = image.attrs["channel_names"][channel] if image.attrs["channel_names"] else ""
        pixels, options, kind = whole_layer(image.isel(c=channel), f"{title} {name or f'channel {channel}'}")
        look = {"colormap": CHANNEL_COLOURS[channel % len(CHANNEL_COLOURS)], "blending": "additive", "visible": visible}
        layers.append((pixels, options | look | {"metadata": {CHANNEL: Channel(image_id, title, channel, name)}}, kind))
    return layers


def _is_rgb(image: xr.DataArray) -> bool:
    return bool(image.attrs["colour"]) and image.sizes.get("c") in RGB_CHANNELS


def _display_order(image: xr.DataArray) -> list[str]:
    """napari shows the last two axes, and wants colours after those. Axes without a name keep their order."""
    axes = [str(axis) for axis in image.dims]
    order = "tzyxc" if _is_rgb(image) else "tczyx"
    return sorted(axes, key=order.index) if all(axis in order for axis in axes) else axes
