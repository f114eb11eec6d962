"""Channel names and steps as xarray coordinates, which follow a caller's indexing where attributes cannot.

`read_image` states them twice: in `attrs`, and as coordinates. It keeps a copy of the attributes under `AS_READ`.
When an array comes back to us, an attribute that differs from its copy was set by hand, and counts. Otherwise the
coordinates do. Inside the package, images carry the attributes alone.
"""

import logging
from collections.abc import Hashable, Mapping, Sequence
from copy import deepcopy
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from embedseg_zoo.readers.arrays.stored import UNNAMED, axis_names
from embedseg_zoo.readers.metadata.channels import COLOUR_NAMES
from embedseg_zoo.readers.metadata.units import microns, seconds

log = logging.getLogger(__name__)

AS_READ = "as_read"
_STATED_TWICE = ("spacing", "frame_interval", "channel_names")
_SPACE = ("z", "y", "x")
_RGB = COLOUR_NAMES[3]
_PIXEL = "pixel"  # the unit along an axis that has no name yet, and so no pixel size
_EVEN_WITHIN = 1e-3  # of a step; coordinates in float32 are no more exact
_DIGITS = 7  # of a ratio of steps; beyond them lies the noise of subtracting coordinates


def with_coordinates(image: xr.DataArray) -> xr.DataArray:
    """The image with coordinates for what its attributes state."""
    attrs = image.attrs
    has_spare_size = not set(attrs["spacing"]) <= set(image.dims)
    coordinates: dict[Hashable, xr.Variable] = {}
    for dim, length in image.sizes.items():
        places = np.arange(length, dtype=float)
        if dim in attrs["spacing"]:
            positions = attrs["origin"].get(dim, 0) + places * attrs["spacing"][dim]
            coordinates[dim] = xr.Variable([dim], positions, {"units": "µm"})
        elif dim == "t" and attrs["frame_interval"]:
            coordinates[dim] = xr.Variable([dim], places * attrs["frame_interval"], {"units": "s"})
        elif dim == "c" and (names := attrs["channel_names"] or (attrs["colour"] and COLOUR_NAMES.get(length))):
            coordinates[dim] = xr.Variable([dim], list(names))
        elif str(dim).startswith(UNNAMED) and has_spare_size:
            coordinates[dim] = xr.Variable([dim], places, {"units": _PIXEL})
    as_read = {key: deepcopy(attrs[key]) for key in _STATED_TWICE}
    return image.assign_coords(_without_indexes(coordinates)).assign_attrs({AS_READ: as_read})


def labels_like(
    image: xr.DataArray, labels: NDArray[Any], dims: Sequence[Hashable], spacing: Mapping[str, float]
) -> xr.DataArray:
    """The labels of a caller's `image`, with its coordinates. `spacing` is the pixel size that was taken for it."""
    coordinates = {
        name: coordinate.variable.to_base_variable()
        for name, coordinate in image.coords.items()
        if set(coordinate.dims) <= set(dims) and axis_names([name]) != ("c",)
    }
    result = xr.DataArray(labels, _without_indexes(coordinates), dims, attrs={"spacing": dict(spacing)})
    for name in image.xindexes.keys() & coordinates.keys() & set(dims):
        result = result.set_xindex(name)
    steps = {axis: _step(result, dim, axis, spacing.get(axis)) for dim, axis in _axes(result).items()}
    as_read = {axis: size for axis, size in spacing.items() if steps.get(axis) == size}
    return result.assign_attrs({AS_READ: {"spacing": as_read}}) if as_read else result


def current_attrs(image: xr.DataArray) -> dict[str, Any]:
    """The attributes of a caller's array, brought up to date with how it was indexed.

    `strides` is added. It says, for each axis, how many stored pixels make one step, where no size says so.
    """
    attrs, as_read = image.attrs, image.attrs.get(AS_READ, {})
    spacing, spacing_as_read = dict(attrs.get("spacing") or {}), as_read.get("spacing", {})
    interval, strides = attrs.get("frame_interval"), []
    for dim, axis in _axes(image).items():
        stride: float | None = 1.0
        if dim in image.coords and image[dim].attrs.get("units") == _PIXEL:
            is_set_by_hand = spacing != spacing_as_read
            stride = 1.0 if is_set_by_hand else _current_step(image, dim, axis, 1.0, 1.0)
        elif axis in _SPACE:
            spacing[axis] = _current_step(image, dim, axis, spacing.get(axis), spacing_as_read.get(axis))
        elif axis == "t":
            interval = _current_step(image, dim, axis, interval, as_read.get("frame_interval"))
        strides.append(stride)
    known = {axis: size for axis, size in spacing.items() if size}
    return {**attrs, "spacing": known, "frame_interval": interval, "strides": strides, **_current_channels(image)}


def with_strides_applied(image: xr.DataArray) -> xr.DataArray:
    """Once an axis has its name, its entry in `attrs["strides"]` goes into its pixel size."""
    spacing, pending = dict(image.attrs["spacing"]), {}
    for dim, stride in image.attrs.get("strides", {}).items():
        if dim.startswith(UNNAMED):
            pending[dim] = stride
        elif dim in spacing and stride:
            spacing[dim] *= stride
        else:
            spacing.pop(dim, None)
    return image.assign_attrs(spacing=spacing, strides=pending)


def _without_indexes(coordinates: Mapping[Hashable, xr.Variable]) -> xr.Coordinates:
    """With indexes, arithmetic would match pixels by position, and the sum of two images could be empty."""
    return xr.Coordinates(coordinates, indexes={})


def _axes(image: xr.DataArray) -> dict[Hashable, str]:
    return dict(zip(image.dims, axis_names(image.dims), strict=True))


def _current_step(
    image: xr.DataArray, dim: Hashable, axis: str, stated: float | None, as_read: float | None
) -> float | None:
    """The step along `dim`, which the attributes give as `stated`."""
    step = _step(image, dim, axis, as_read)
    if stated != as_read:
        if stated and as_read and step not in (as_read, stated):
            _warn_of_both(image, f"the step along {axis}")
        return stated
    if step is None and as_read:
        log.warning(
            "%s: its coordinates along %s are unevenly spaced, so the step along that axis counts as unknown. "
            "To keep the step in attrs, use drop_vars(%r).",
            _source(image),
            axis,
            dim,
        )
    return step


def _step(image: xr.DataArray, dim: Hashable, axis: str, as_read: float | None) -> float | None:
    """In µm or seconds, or None if the coordinates are uneven. Where they say nothing, it is `as_read`."""
    coordinate = image.coords.get(dim) if dim in image.coords else None
    if coordinate is None or coordinate.dims != (dim,) or coordinate.dtype.kind not in "iuf":
        return as_read
    unit = _unit(coordinate, axis, is_ours=bool(as_read))
    steps = np.diff(coordinate.values.astype(float))
    steps = steps[np.isfinite(steps)]  # padding has no coordinates
    if not unit or not len(steps):
        return as_read
    if len(steps) > 2 and steps[0] and 1 / 2 < steps[-1] / steps[0] < 1:
        steps = steps[:-1]  # the last window of `coarsen` may be only partly filled
    if not steps[0] or not np.allclose(steps, steps[0], rtol=_EVEN_WITHIN, atol=0):
        return None
    ratio = abs(steps.mean()) * unit / (as_read or 1)
    return float(f"{ratio:.{_DIGITS}g}") * (as_read or 1)


def _unit(coordinate: xr.DataArray, axis: str, *, is_ours: bool) -> float | None:
    """In µm or seconds. `interp` and the like may drop the unit from our coordinates; integers count pixels."""
    name = coordinate.attrs.get("units")
    if name == _PIXEL or (name is None and coordinate.dtype.kind == "f"):
        return 1.0 if is_ours else None
    return seconds(1, name) if axis == "t" else microns({axis: (1, name)}).get(axis)


def _current_channels(image: xr.DataArray) -> dict[str, Any]:
    """The attributes `channel_names` and `colour`."""
    stated = tuple(image.attrs.get("channel_names", ()))
    as_read = image.attrs.get(AS_READ, {}).get("channel_names", ())
    colour = image.attrs.get("colour", False)
    names = _channel_coordinate(image)
    if names is None:
        return {"channel_names": stated, "colour": colour}
    if colour and not as_read:
        is_as_saved = names == COLOUR_NAMES.get(len(names))
        colour = is_as_saved or sorted(names) == sorted(_RGB)
        names = () if is_as_saved else names
    if stated != as_read:
        if stated and as_read and names not in (as_read, stated):
            _warn_of_both(image, "channel_names")
        names = stated
    return {"channel_names": names, "colour": colour}


def _channel_coordinate(image: xr.DataArray) -> tuple[str, ...] | None:
    """The names along the channel axis, or the name of the one channel that was taken from it."""
    for name, coordinate in image.coords.items():
        if axis_names([name]) == ("c",) and coordinate.dims in ((), (name,)):
            values = np.ravel(coordinate.values).tolist()
            if all(isinstance(value, str) for value in values):
                return tuple(values)
    return None


def _warn_of_both(image: xr.DataArray, what: str) -> None:
    log.warning(
        "%s: %s was set in attrs, and the array was also indexed along that axis. attrs are taken to describe the "
        "array as it is now, so set them after indexing.",
        _source(image),
        what,
    )


def _source(image: xr.DataArray) -> str:
    return str(image.attrs.get("source", "the image"))
