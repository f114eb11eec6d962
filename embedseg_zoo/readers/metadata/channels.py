"""Choose the channels that a model takes."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from embedseg_zoo.errors import InputError

_RGB, _RGBA, _GREY_ALPHA = 3, 4, 2
COLOUR_NAMES = {
    _GREY_ALPHA: ("grey", "alpha"),
    _RGB: ("red", "green", "blue"),
    _RGBA: ("red", "green", "blue", "alpha"),
}
_VALUES_AT_ONCE = 2**22
# JPEG leaks a colour into the empty ones: by under three grey levels on average, and a third of its range at most.
_LEAKED_MEAN, _LEAKED_RANGE = 3.0, 1 / 3


@dataclass(frozen=True)
class _Content:
    """What the channels of a picture hold."""

    grey: bool  # its colours are copies of each other
    empty: list[bool]  # for each channel, whether it has the same value everywhere


def pick_channels(image: xr.DataArray, wanted: int | None, chosen: Sequence[int] | None) -> xr.DataArray:
    """The image with only its `fitting_channels`."""
    if chosen is None and wanted == image.sizes.get("c", 1):
        return image
    return _select(image, fitting_channels(image, wanted, chosen))


def fitting_channels(image: xr.DataArray, wanted: int | None, chosen: Sequence[int] | None) -> list[int]:
    """The `chosen` channels, or else the informative ones. Raises InputError unless a model of `wanted` takes them."""
    count = image.sizes.get("c", 1)
    if chosen is not None:
        _check_choice(image, wanted, chosen)
        return list(chosen)
    if wanted == count:
        return list(range(count))
    if wanted == _RGB and count == _RGBA and image.attrs["colour"]:
        return list(range(_RGB))
    informative = informative_channels(image)
    if wanted is not None and wanted != len(informative):
        raise _ask_for_channels(image, wanted)
    return informative


def informative_channels(image: xr.DataArray) -> list[int]:
    """All channels but a plain alpha. A picture that is grey, or has one colour only, has just one."""
    count = image.sizes.get("c", 1)
    content = _content(image)
    if content is None:
        return list(range(count))
    colours = range(count - _has_alpha(image))
    plain_alpha = _has_alpha(image) and content.empty[-1]
    if count == _GREY_ALPHA:
        return [0] if plain_alpha else [0, 1]
    if content.grey:
        return [0]
    filled = [channel for channel in colours if not content.empty[channel]]
    return filled if len(filled) == 1 else list(range(count - plain_alpha))


def _has_alpha(image: xr.DataArray) -> bool:
    return bool(image.attrs["colour"]) and image.sizes.get("c", 1) in (_GREY_ALPHA, _RGBA)


def _content(image: xr.DataArray) -> _Content | None:
    """None for an image that cannot be a picture, whose channels all count."""
    count = image.sizes.get("c", 1)
    if count != _RGB and not _has_alpha(image):
        return None
    lossy = image.attrs.get("lossy", False)
    grey = True
    low, high, total = np.full(count, np.inf), np.full(count, -np.inf), np.zeros(count)
    for piece in _pieces(image):
        colours = piece[: count - _has_alpha(image)]
        grey = grey and all(np.array_equal(colour, colours[0], equal_nan=True) for colour in colours[1:])
        low, high = np.fmin(low, np.fmin.reduce(piece, axis=1)), np.fmax(high, np.fmax.reduce(piece, axis=1))
        if lossy:
            total += piece.sum(axis=1)
        elif not grey and (high > low).all():
            break
    empty = ~(high > low)
    if lossy:
        empty |= (total * count / image.size < _LEAKED_MEAN) & (high < _LEAKED_RANGE * high.max())
    return _Content(grey, empty.tolist())


def _pieces(image: xr.DataArray) -> Iterator[NDArray[Any]]:
    """The whole image in pieces that fit in memory, each as (channels, pixels)."""
    axis = next(dim for dim in image.dims if dim != "c")
    step = math.ceil(_VALUES_AT_ONCE * image.sizes[axis] / image.size)
    for start in range(0, image.sizes[axis], step):
        piece = image.isel({axis: slice(start, start + step)})
        if piece.size > 2 * _VALUES_AT_ONCE:
            yield from _pieces(piece.isel({axis: 0}))
        else:
            yield piece.compute().transpose("c", ...).values.reshape(image.sizes["c"], -1)


def _select(image: xr.DataArray, chosen: list[int]) -> xr.DataArray:
    names = image.attrs["channel_names"]
    if "c" in image.dims:
        image = image.isel(c=chosen)
    elif len(chosen) > 1:
        image = xr.concat([image] * len(chosen), "c")
    return image.assign_attrs(channel_names=tuple(names[channel] for channel in chosen) if names else ())


def _check_choice(image: xr.DataArray, wanted: int | None, chosen: Sequence[int]) -> None:
    source, count = image.attrs["source"], image.sizes.get("c", 1)
    listed = ",".join(map(str, chosen))
    if not all(0 <= channel < count for channel in chosen):
        raise InputError(
            f"{source}: has channels 0 to {count - 1}{_legend(image)}, which --channels {listed} does not fit."
        )
    if wanted not in (None, len(chosen)):
        raise InputError(f"{source}: --channels {listed} names {len(chosen)}, but the model takes {wanted}.")


def _ask_for_channels(image: xr.DataArray, wanted: int) -> InputError:
    count, content = image.sizes.get("c", 1), _content(image)
    empty = content.empty if content else [False] * count
    candidates = [channel for channel in range(count) if not empty[channel]] or [0]
    example = ",".join(str(candidates[min(place, len(candidates) - 1)]) for place in range(wanted))
    return InputError(
        f"{image.attrs['source']}: has {count} channel(s){_legend(image, empty)}, but the model takes {wanted}. "
        f"Choose with --channels, counting from 0, such as --channels {example}."
    )


def _legend(image: xr.DataArray, empty: Sequence[bool] = ()) -> str:
    """Such as " (0: DAPI; 1: GFP)", or nothing if the channels have no names."""
    names = image.attrs["channel_names"]
    if not names and image.attrs["colour"]:
        names = COLOUR_NAMES.get(image.sizes.get("c", 1), ())
    entries = [f"{channel}: {name or 'no name'}" for channel, name in enumerate(names)]
    for channel, is_empty in enumerate(empty[: len(entries)]):
        entries[channel] += ", empty" * is_empty
    return f" ({'; '.join(entries)})" if entries else ""
