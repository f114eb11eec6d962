"""Bring an image's axes and channels into the form that a model takes."""

import itertools
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from embedseg_zoo.errors import InputError


def unknown_axes(image: xr.DataArray) -> list[str]:
    return [str(dim) for dim in image.dims if str(dim).startswith("?")]


def ask_for_axes(image: xr.DataArray) -> InputError:
    example = {3: "ZYX, TYX, CYX or YXC", 4: "ZCYX, CZYX or TZYX"}.get(image.ndim, "TZCYX")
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
    if image.attrs["colour"] and len(unknown) == 1 and "c" not in image.dims:
        coloured = image.rename({unknown[0]: "c"})
        if ndim == 2 and distinct_channels(coloured) == 1:
            return coloured
    missing = [axis for axis in "zyx"[-ndim:] if axis not in image.dims]
    readings = [missing]
    if channels != 1 and "c" not in image.dims:
        readings = [
            [*missing[:i], "c", *missing[i:]] for i in range(len(missing) + 1) if missing[i - 1 : i + 1] != ["y", "x"]
        ]
    named = [image.rename(dict(zip(unknown, r, strict=True))) for r in readings if len(r) == len(unknown)]
    fitting = [each for each in named if "c" in image.dims or channels in (None, each.sizes.get("c", 1))]
    if len(fitting) != 1:
        raise ask_for_axes(image)
    return fitting[0]


def distinct_channels(image: xr.DataArray) -> int:
    """How many leading channels carry information: not alpha, nor the copies of a grey image."""
    count = image.sizes.get("c", 1)
    alpha = bool(image.attrs["colour"]) and count in (2, 4)
    if count != 3 and not alpha:
        return count
    grey, opaque = True, alpha
    rows = max(1, 2**22 * image.sizes["y"] // image.size)
    for start in range(0, image.sizes["y"], rows):
        piece = image.isel(y=slice(start, start + rows)).compute().transpose("c", ...).values
        grey = grey and all(np.array_equal(each, piece[0], equal_nan=True) for each in piece[1 : count - alpha])
        opaque = opaque and bool((piece[-1] == piece[-1].flat[0]).all())
        if not grey and not opaque:
            return count
    return 1 if grey and (count > 2 or opaque) else count - opaque


def pick_channels(image: xr.DataArray, wanted: int | None, chosen: Sequence[int] | None) -> xr.DataArray:
    """Keep the `chosen` channels, or else drop alpha and grey copies as far as `wanted` asks."""
    source, count = image.attrs["source"], image.sizes.get("c", 1)
    if chosen is not None:
        listed = ",".join(map(str, chosen))
        if not all(0 <= each < count for each in chosen):
            raise InputError(f"{source}: has channels 0 to {count - 1}, which --channels {listed} does not fit.")
        if wanted not in (None, len(chosen)):
            raise InputError(f"{source}: --channels {listed} names {len(chosen)}, but the model takes {wanted}.")
    elif wanted == 3 and count == 4 and image.attrs["colour"]:
        chosen = range(3)
    elif wanted != count:
        chosen = range(distinct_channels(image))
        if wanted not in (None, len(chosen)):
            example = ",".join(str(min(i, count - 1)) for i in range(wanted or 1))
            raise InputError(
                f"{source}: has {count} channel(s), but the model takes {wanted}. "
                f"Choose with --channels, counting from 0, such as --channels {example}."
            )
    return image if chosen is None else _select(image, list(chosen))


def _select(image: xr.DataArray, chosen: list[int]) -> xr.DataArray:
    names = image.attrs["channel_names"]
    if "c" in image.dims:
        image = image.isel(c=chosen)
    elif len(chosen) > 1:
        image = xr.concat([image] * len(chosen), "c")
    return image.assign_attrs(channel_names=tuple(names[index] for index in chosen) if names else ())


def with_axes(image: xr.DataArray, ndim: int, wanted: int, chosen: Sequence[int] | None) -> xr.DataArray:
    """The image with every axis named for a model. They keep their order; a single slice gains z in front."""
    if ndim == 3 and "z" not in image.dims and {"y", "x"} <= set(image.dims) and not unknown_axes(image):
        if not image.attrs["one_slice"]:
            raise InputError(
                f"{image.attrs['source']}: has the axes {''.join(map(str, image.dims)).upper()} and no Z, but the "
                "model is 3D. Use a 2D model or, if it is a volume, give --axes."
            )
        image = image.expand_dims("z")
    # Choosing channel 0 alone does not say that there are others.
    return name_axes(image, ndim, wanted if chosen is None else None if image.ndim > ndim else 1)


def fit(image: xr.DataArray, ndim: int, wanted: int, chosen: Sequence[int] | None = None) -> xr.DataArray:
    """The image with every axis named and the channels that a model takes."""
    return pick_channels(with_axes(image, ndim, wanted, chosen), wanted, chosen)


def frames(image: xr.DataArray, ndim: int) -> Iterator[tuple[tuple[int, ...], xr.DataArray]]:
    """Each part that a model takes at once, with its index along time and, for a 2D model, z."""
    outer = [axis for axis in "tz"[: 4 - ndim] if axis in image.dims]
    for index in itertools.product(*(range(image.sizes[axis]) for axis in outer)):
        yield index, image.isel(dict(zip(outer, index, strict=True)))


def spatial_shape(image: xr.DataArray, axes: str = "zyx") -> tuple[int, ...]:
    return tuple(image.sizes[axis] for axis in axes if axis in image.dims)


def pixels(frame: xr.DataArray, region: Sequence[slice] = ()) -> NDArray[Any]:
    """A frame, or a region of it, as (C, *spatial)."""
    axes = [axis for axis in "zyx" if axis in frame.dims]
    # Transposing before reading would make xarray index pixel by pixel.
    piece = frame.variable.isel(dict(zip(axes, region, strict=False))).compute()
    array = piece.transpose("c", *axes).values if "c" in frame.dims else piece.transpose(*axes).values[None]
    return array.astype(array.dtype.newbyteorder("="), copy=False)
