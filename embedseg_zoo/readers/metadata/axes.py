"""Bring an image's axes into the form that a model takes, and take frames and pixels out of it."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import xarray as xr
from numpy.typing import NDArray

from embedseg_zoo.errors import InputError
from embedseg_zoo.readers.arrays.stored import UNNAMED
from embedseg_zoo.readers.metadata.channels import informative_channels
from embedseg_zoo.readers.metadata.coordinates import with_strides_applied

_EXAMPLE_AXES = {3: "ZYX, TYX, CYX or YXC", 4: "ZCYX, CZYX or TZYX"}


def unknown_axes(image: xr.DataArray) -> list[str]:
    """The axes that neither the file nor the user has named."""
    return [str(dim) for dim in image.dims if str(dim).startswith(UNNAMED)]


def axis_letters(image: xr.DataArray) -> str:
    """The axes as a user writes them, such as "ZCYX"."""
    return "".join(str(dim)[0] for dim in image.dims).upper()


def ask_for_axes(image: xr.DataArray) -> InputError:
    """The error for an image whose axes cannot be told."""
    example = _EXAMPLE_AXES.get(image.ndim, "TZCYX")
    return InputError(
        f"{image.attrs['source']}: does not say what its axes {image.shape} are. Give --axes, such as {example}."
    )


def name_axes(image: xr.DataArray, ndim: int, channels: int | None) -> xr.DataArray:
    """Name the unknown axes, if just one reading fits a model of `ndim` dimensions and `channels`.

    With `channels` None, there is a channel axis of any length.
    """
    unknown = unknown_axes(image)
    if not unknown:
        return image
    has_channels = "c" in image.dims
    if ndim == 2 and image.attrs["colour"] and len(unknown) == 1 and not has_channels:
        picture = with_names(image, {unknown[0]: "c"})
        if len(informative_channels(picture)) == 1:
            return picture
    missing = [axis for axis in "zyx"[-ndim:] if axis not in image.dims]
    readings = [missing] if channels == 1 or has_channels else _with_channel_axis(missing)
    candidates = [
        with_names(image, dict(zip(unknown, reading, strict=True)))
        for reading in readings
        if len(reading) == len(unknown)
    ]
    fitting = [named for named in candidates if has_channels or channels in (None, named.sizes.get("c", 1))]
    if len(fitting) != 1:
        raise ask_for_axes(image)
    return fitting[0]


def with_names(image: xr.DataArray, names: Mapping[Any, Any]) -> xr.DataArray:
    """The image with `names` for its unknown axes. If the caller thinned one out, its pixel size grows."""
    strides = {names.get(dim, dim): stride for dim, stride in image.attrs.get("strides", {}).items()}
    named = image.rename(names)
    return with_strides_applied(named.assign_attrs(strides=strides)) if strides else named


def _with_channel_axis(axes: list[str]) -> list[list[str]]:
    """`axes` with c in each place but between y and x."""
    places = [place for place in range(len(axes) + 1) if axes[place - 1 : place + 1] != ["y", "x"]]
    return [[*axes[:place], "c", *axes[place:]] for place in places]


def as_plane(image: xr.DataArray) -> xr.DataArray:
    """An XZ or YZ scan with its z in the place of the axis that it lacks; any other image as it is.

    `attrs["plane"]` then says what y and x stand for, such as "zx".
    """
    lacking = [axis for axis in "yx" if axis not in image.dims]
    if not lacking or unknown_axes(image):
        return image
    if len(lacking) > 1 or "z" not in image.dims:
        raise InputError(
            f"{image.attrs['source']}: has the axes {axis_letters(image)}, which span no plane. "
            "To segment it as a picture all the same, give --axes with Y and X."
        )
    stand_in = lacking[0]

    def renamed(by_axis: dict[str, float]) -> dict[str, float]:
        return {stand_in if axis == "z" else axis: value for axis, value in by_axis.items() if axis != stand_in}

    return image.rename(z=stand_in).assign_attrs(
        spacing=renamed(image.attrs["spacing"]),
        origin=renamed(image.attrs["origin"]),
        plane="yx".replace(stand_in, "z"),
        one_slice=False,
    )


def with_axes(image: xr.DataArray, ndim: int, wanted: int, chosen: Sequence[int] | None) -> xr.DataArray:
    """The image with every axis named for a model. They keep their order; a single slice gains z in front."""
    letters = axis_letters(image)
    image = as_plane(image)
    if ndim == 3 and "z" not in image.dims and not unknown_axes(image):
        if not image.attrs["one_slice"]:
            raise InputError(
                f"{image.attrs['source']}: has the axes {letters}, which span no volume, but the model is 3D. "
                "Use a 2D model or, if it is a volume, give --axes."
            )
        image = image.expand_dims("z")
    if chosen is None:
        return name_axes(image, ndim, wanted)
    # Choosing channel 0 alone does not say that there are others.
    return name_axes(image, ndim, None if image.ndim > ndim else 1)


def frames(image: xr.DataArray, ndim: int) -> Iterator[tuple[tuple[int, ...], xr.DataArray]]:
    """Each part that a model takes at once, with its index along time and, for a 2D model, z."""
    outer = [axis for axis in ("tz" if ndim == 2 else "t") if axis in image.dims]
    for index in itertools.product(*(range(image.sizes[axis]) for axis in outer)):
        yield index, image.isel(dict(zip(outer, index, strict=True)))


def spatial_shape(image: xr.DataArray, axes: str = "zyx") -> tuple[int, ...]:
    """The lengths of those of `axes` that the image has."""
    return tuple(image.sizes[axis] for axis in axes if axis in image.dims)


def pixels(frame: xr.DataArray, region: Sequence[slice] = ()) -> NDArray[Any]:
    """A frame, or a region of it, as (C, *spatial)."""
    axes = [axis for axis in "zyx" if axis in frame.dims]
    # Transposing before reading would make xarray index pixel by pixel.
    piece = frame.variable.isel(dict(zip(axes, region, strict=False))).compute()
    array = piece.transpose("c", *axes).values if "c" in frame.dims else piece.transpose(*axes).values[None]
    return array.astype(array.dtype.newbyteorder("="), copy=False)
