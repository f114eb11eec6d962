"""Lay a mask over its image, whatever the order of their axes."""

from contextlib import suppress

import xarray as xr

from embedseg_zoo.dataset.pairs import LabelledImage, with_notes
from embedseg_zoo.errors import InputError
from embedseg_zoo.readers.masks import as_layers
from embedseg_zoo.readers.metadata.axes import as_plane, ask_for_axes, name_axes, unknown_axes, with_names

_COLOUR_CHANNELS = (3, 4)  # RGB and RGBA
# An unnamed axis of up to this length may hold channels. A longer one is taken for slices only.
_MOST_GUESSED_CHANNELS = 4


def align(image: xr.DataArray, mask: xr.DataArray) -> LabelledImage:
    """Both are as `read_image` gives them. Raises InputError if their shapes do not match."""
    image = as_plane(_name_axes_like(image, mask) if unknown_axes(image) else image)
    order = [dim for dim in image.dims if dim != "c"]
    if set(mask.dims) == set(order):
        mask = mask.compute().transpose(*order)
    notes: list[str] = []
    layers = as_layers(mask, _shape_without_channels(image), notes.append)
    standard_order = [1 + order.index(axis) for axis in "tzyx" if axis in order]
    return with_notes(LabelledImage(image, layers.transpose(0, *standard_order)), notes)


def name_axes_for_outlines(image: xr.DataArray, *, on_slices: bool) -> xr.DataArray:
    """Outlines have no shape that could show which axes are spatial. They only show whether there are slices."""

    def fits(named: xr.DataArray) -> bool:
        has_few_channels = "c" in image.dims or named.sizes.get("c", 1) <= _MOST_GUESSED_CHANNELS
        if on_slices:
            return has_few_channels and named.sizes.get("z", 1) > _MOST_GUESSED_CHANNELS
        return has_few_channels and "z" not in named.dims

    fitting = list(filter(fits, _readings(image)))
    if len(fitting) != 1:
        raise ask_for_axes(image)
    return fitting[0]


def _name_axes_like(image: xr.DataArray, mask: xr.DataArray) -> xr.DataArray:
    """The mask shows which of an image's axes are spatial: it has all but the channels."""
    if image.shape == mask.shape and not unknown_axes(mask) and "c" not in mask.dims:
        return with_names(image, dict(zip(image.dims, mask.dims, strict=True)))
    if image.ndim == 3 and image.shape == mask.shape and image.shape[-1] in _COLOUR_CHANNELS:
        raise ask_for_axes(image)  # more likely a colour picture with a coloured mask than so narrow a volume
    readings = _readings(image)
    # A label image has just the spatial shape. A stack of binary masks or a colour picture has one axis more.
    exact = [named for named in readings if _shape_without_channels(named) == mask.shape]
    stacked = [named for named in readings if _shape_without_channels(named) in (mask.shape[1:], mask.shape[:-1])]
    fitting = exact or stacked
    if readings and not fitting:
        raise InputError(
            f"{mask.attrs['source']}: has the shape {mask.shape}, but its image has {image.shape}. They must match."
        )
    if len(fitting) != 1:
        raise ask_for_axes(image)
    return fitting[0]


def _readings(image: xr.DataArray) -> list[xr.DataArray]:
    """Each different way to name the image's unknown axes."""
    by_axes = {}
    for ndim in (2, 3):
        for channels in {1, *image.shape}:
            with suppress(InputError):
                named = name_axes(image, ndim, channels)
                by_axes[named.dims] = named
    return list(by_axes.values())


def _shape_without_channels(image: xr.DataArray) -> tuple[int, ...]:
    return tuple(length for dim, length in image.sizes.items() if dim != "c")
