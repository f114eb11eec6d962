"""From image layers to the array that the API takes, and back to a place in the viewer."""

import math
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import dask.array as da
import numpy as np
import psutil
import xarray as xr
from napari.layers import Image
from numpy.typing import NDArray

import embedseg_zoo
from embedseg_zoo import InputError

AXES = "tzcyx"
USUAL_AXES = {2: "yx", 3: "zyx", 4: "tzyx"}
MOST_CHANNELS = 4  # an unnamed axis of up to this length may well be channels, so the user is asked
BYTES_PER_PIXEL = 8  # the labels, and the pieces that they are joined from
# Keys of a layer's metadata.
STORED_NAME = "embedseg-zoo stored name"
CHANNEL = "embedseg-zoo channel"
_AXIS_WORDS = {"time": "t", "channel": "c", "channels": "c"}


class Channel(NamedTuple):
    """Which channel of which opened image a layer shows."""

    image_id: str
    image_name: str
    number: int
    name: str


@dataclass(frozen=True)
class LayerImage:
    """The pixels of one or more layers, or a part of them. It holds no layer, so any thread may use it.

    Attributes:
        name: The first layer's name, without the number that napari adds if another layer has it.
        pixels: With named axes, and not yet read if the layer's are not.
        every_channel: The same, with all channels of its file in their order. These are measured.
        axes: The layer's axes. Colours, and channels from further layers, are not among them.
        geometry: The arguments that put a new layer in the place of the whole image.
        steps: (axes, axes): in each column, how far one pixel along that axis moves `translate`.
        corner: Where this part begins in the whole image.
        is_stored: Whether it is an image of the training set, and has that name there.
    """

    name: str
    pixels: xr.DataArray
    every_channel: xr.DataArray
    axes: str
    geometry: dict[str, Any]
    steps: NDArray[np.float64]
    corner: tuple[int, ...]
    is_stored: bool

    @classmethod
    def of(cls, layers: Sequence[Image], axes: str, every_channel: Sequence[Image] = ()) -> "LayerImage":
        """Further layers are further channels of the first."""
        first = layers[0]
        axes = _checked_axes(first, axes)
        pixels = _joined(layers, axes)
        geometry = {
            **{key: np.array(getattr(first, key)) for key in ("scale", "translate", "rotate", "shear")},
            "affine": np.array(first.affine.affine_matrix),
            "units": tuple(first.units),
            "axis_labels": tuple(first.axis_labels),
        }
        origin, *ends = (first.affine.inverse(first.data_to_world(at)) for at in np.eye(first.ndim + 1, first.ndim, -1))
        steps = (np.array(ends) - origin).T
        name = first.metadata.get(STORED_NAME) or re.sub(r" \[\d+\]$", "", first.name)
        measured = _joined(every_channel, axes) if every_channel else pixels
        return cls(name, pixels, measured, axes, geometry, steps, (0,) * first.ndim, STORED_NAME in first.metadata)

    @property
    def labels_shape(self) -> tuple[int, ...]:
        """Labels keep a channel axis, of length 1, because napari matches the axes of layers by their places."""
        return tuple(1 if axis == "c" else self.pixels.sizes[axis] for axis in self.axes)

    def named(self, labels: NDArray[Any]) -> xr.DataArray:
        """The data of a labels layer, as the API takes it."""
        return xr.DataArray(labels, dims=list(self.axes)).isel(c=0, missing_dims="ignore")

    def check_that_labels_fit(self) -> None:
        if math.prod(self.labels_shape) * BYTES_PER_PIXEL > psutil.virtual_memory().available:
            raise InputError(
                f"{self.name}: labels of the shape {self.labels_shape} do not fit into memory. Zoom in and tick "
                "'Only the visible part', or use 'Run on a folder', which writes them to a file piece by piece."
            )

    def part(self, box: dict[str, slice]) -> "LayerImage":
        """A part of the whole image."""
        corner = tuple(box[axis].start if axis in box else 0 for axis in self.axes)
        return replace(
            self,
            pixels=self.pixels.isel(box),
            every_channel=self.every_channel.isel(box),
            corner=corner,
            is_stored=False,
        )

    def labels_geometry(self) -> dict[str, Any]:
        """The arguments that lay a new layer over this part. Its one channel is stretched over all of the image's."""
        stretch = np.array([self.pixels.sizes["c"] if axis == "c" else 1 for axis in self.axes])
        first_pixel = self.corner + (stretch - 1) / 2
        return self.geometry | {
            "scale": self.geometry["scale"] * stretch,
            "translate": self.geometry["translate"] + self.steps @ first_pixel,
        }


@dataclass(frozen=True)
class View:
    """What the user sees of an image: a span of each axis on the screen, and one index of each axis on a slider."""

    on_screen: dict[str, slice]
    on_sliders: dict[str, slice]

    @classmethod
    def of(cls, layer: Image, axes: str, dims: Any) -> "View":
        """`dims` are the viewer's. Spans are in the pixels of the finest level."""
        shape = full_shape(layer)
        shown = {axis - (dims.ndim - layer.ndim) for axis in dims.displayed}
        factors = layer.downsample_factors[layer.data_level]
        starts, stops = layer.corner_pixels[0] * factors, (layer.corner_pixels[1] + 1) * factors
        if dims.ndisplay == 3:
            starts, stops = np.zeros(layer.ndim), shape
        point = np.clip(np.rint(layer.world_to_data(dims.point)), 0, np.subtract(shape, 1)).astype(int).tolist()
        spatial = [(number, axis) for number, axis in enumerate(axes) if axis != "c"]
        return cls(
            {axis: slice(int(starts[i]), int(np.ceil(stops[i]))) for i, axis in spatial if i in shown},
            {axis: slice(point[i], point[i] + 1) for i, axis in spatial if i not in shown},
        )

    def box(self, volumes: bool) -> dict[str, slice]:
        """The part to segment. With `volumes`, it goes through all slices."""
        return self.on_screen | {
            axis: index for axis, index in self.on_sliders.items() if axis == "t" or (axis == "z" and not volumes)
        }


def full_shape(layer: Image) -> tuple[int, ...]:
    """At the finest level, and without the axis of colours."""
    return tuple(int(length) for length in layer.level_shapes[0][: layer.ndim])


def likely_axes(layer: Image) -> str:
    """The axes as the layer or its file names them, or else the usual ones. Empty where that would be a wild guess."""
    if layer.ndim == 2:
        return "yx"
    file = _file_of(layer)
    for names in (layer.axis_labels, getattr(_finest(layer), "dims", ()), () if file is None else file.dims):
        letters = [_AXIS_WORDS.get(str(name).lower(), str(name).lower()) for name in tuple(names)[: layer.ndim]]
        if len(set(letters) & set(AXES)) == layer.ndim:
            return "".join(letters)
    may_have_channels = not layer.rgb and min(full_shape(layer)) <= MOST_CHANNELS
    return "" if may_have_channels else USUAL_AXES.get(layer.ndim, "")


def _checked_axes(layer: Image, axes: str) -> str:
    axes = axes.strip().lower()
    allowed = set(AXES) - {"c"} if layer.rgb else set(AXES)
    if len(axes) != layer.ndim or len(set(axes) & allowed) != layer.ndim or not {"y", "x"} <= set(axes):
        raise InputError(
            f"{layer.name}: has the shape {full_shape(layer)}. Under Axes, give one letter for each of its "
            f"{layer.ndim} axes: Y, X and any of T (time), Z (depth) and C (channels), such as ZYX, TYX or CYX."
        )
    return axes


def _finest(layer: Image) -> Any:
    return layer.data[0] if layer.multiscale else layer.data


def _joined(layers: Sequence[Image], axes: str) -> xr.DataArray:
    first, arrays = layers[0], [_named_pixels(layer, axes) for layer in layers]
    channels = [layer.metadata.get(CHANNEL) for layer in layers]
    return (arrays[0] if len(layers) == 1 else xr.concat(arrays, "c")).assign_attrs(
        source=first.name if channels[0] is None else channels[0].image_name,
        spacing=_spacing(first, axes),
        colour=first.rgb and len(layers) == 1,
        channel_names=tuple(channel.name for channel in channels) if all(channels) else (),
    )


def _named_pixels(layer: Image, axes: str) -> xr.DataArray:
    data = _finest(layer)
    if isinstance(data, xr.DataArray):
        data = data.chunk("auto").data
    elif not isinstance(data, np.ndarray | da.Array):  # such as a Zarr array, which xarray would read whole
        data = da.from_array(data, name=False)
    return xr.DataArray(data, dims=[*axes, *"c" * layer.rgb])


def _spacing(layer: Image, axes: str) -> dict[str, float]:
    """The pixel size in µm, where the layer or its file states it."""
    spacing = {
        axis: abs(float((size * unit).to("um").magnitude))
        for axis, size, unit in zip(axes, layer.scale, layer.units, strict=True)
        if axis in "zyx" and unit.is_compatible_with("um")
    }
    file = None if spacing else _file_of(layer)
    return spacing if file is None else dict(file.attrs["spacing"])


def _file_of(layer: Image) -> xr.DataArray | None:
    """The layer's file as we read it. napari's own reader drops the axes and the pixel size of a TIFF."""
    if layer.source.path:
        with suppress(InputError):
            image = embedseg_zoo.read_image(layer.source.path)
            return image if image.shape == _finest(layer).shape else None
    return None
