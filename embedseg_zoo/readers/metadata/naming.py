"""Give an array its axes' names and its attributes, as an xarray."""

from collections.abc import Sequence
from typing import Any

import xarray as xr

from embedseg_zoo.errors import InputError
from embedseg_zoo.readers.arrays.stored import IMAGE_AXES, UNNAMED, Stored, axis_names

_PLANE = ("y", "x")


def named_image(data: Any, stored: Stored, axes: str | None, source: str) -> xr.DataArray:
    """`data`, which has the shape of `stored`, as `read_image` describes it. `axes` overrules the stored names."""
    shape = stored.shape
    if stored.dtype.kind not in "buif":
        raise InputError(f"{source}: holds {stored.dtype} values, not intensities or labels.")
    if len(shape) < 2 or 0 in shape:
        raise InputError(f"{source}: has the shape {shape}, which is no image.")
    every_name = stored.axes if axes is None else _declared(axes, shape, source)
    kept = _axes_to_keep(every_name, shape)
    dropped = [number for number in range(len(shape)) if number not in kept]
    names = _checked([every_name[number] for number in kept], [shape[number] for number in kept], source)

    variable = data if isinstance(data, xr.Variable) else xr.Variable(list(map(str, range(len(shape)))), data)
    variable = variable.isel({variable.dims[number]: 0 for number in dropped}).copy(deep=False)
    variable.dims = tuple(f"{UNNAMED}{place}" if name == UNNAMED else name for place, name in enumerate(names))
    image = xr.DataArray(variable)
    image.attrs = {
        "source": source,
        "spacing": {axis: size for axis, size in stored.spacing.items() if axis in names or UNNAMED in names},
        "frame_interval": stored.frame_interval if "t" in names else None,
        "channel_names": _channel_names(stored.channel_names, image.sizes.get("c", 1)),
        "origin": stored.origin,  # where the first pixel lies, which results keep
        "colour": stored.colour,  # the channels are the colours of a picture, perhaps with alpha
        "lossy": stored.lossy,  # compression changed the values, so it cannot be a mask
        "orientation": stored.orientation,  # annotation tools may have shown it turned
        "kept_axes": kept,  # which of the stored axes are left, once those of length 1 are dropped
        # A z or unnamed axis of length 1 was dropped, so a 3D model may take the image.
        "one_slice": any(every_name[number] in ("z", UNNAMED) for number in dropped),
    }
    return image


def _declared(axes: str, shape: tuple[int, ...], source: str) -> tuple[str, ...]:
    """The user's letters, which may leave out the axes of length 1."""
    names = axis_names(axes)
    spans_a_plane = len(set(names) & {"z", "y", "x"}) >= 2
    if not set(names) <= set(IMAGE_AXES) or len(set(names)) < len(names) or not spans_a_plane:
        raise InputError(f"--axes {axes}: use Y, X and any of T, Z and C, each once, in the file's order.")
    if len(names) == len(shape):
        return names
    if len(names) != sum(length > 1 for length in shape):
        raise InputError(f"{source}: has the shape {shape}, which --axes {axes} does not fit.")
    given = iter(names)
    return tuple(next(given) if length > 1 else UNNAMED for length in shape)


def _axes_to_keep(names: Sequence[str], shape: tuple[int, ...]) -> list[int]:
    """The numbers of the axes longer than 1, of y and x, and of as many last ones as it takes to have two."""
    kept = [number for number, length in enumerate(shape) if length > 1 or names[number] in _PLANE]
    spare = [number for number in range(len(shape)) if number not in kept]
    while len(kept) < len(_PLANE):
        kept.append(spare.pop())
    return sorted(kept)


def _checked(names: list[str], shape: list[int], source: str) -> list[str]:
    if len(names) == len(_PLANE) and not set(names) & set(IMAGE_AXES):
        return list(_PLANE)
    listed = ", ".join(f"{name} {length}" for name, length in zip(names, shape, strict=True))
    for name in names:
        if name not in (*IMAGE_AXES, UNNAMED):
            raise InputError(
                f"{source}: has the axis {name!r}, which is not time, space or channel ({listed}). "
                "Save one index of it, or say with --axes what each axis is to count as."
            )
        if name != UNNAMED and names.count(name) > 1:
            raise InputError(f"{source}: has an axis twice ({listed}). Name its axes with --axes.")
    return names


def _channel_names(names: Sequence[object], count: int) -> tuple[str, ...]:
    texts = tuple(str(name or "").strip() for name in names)
    return texts if len(texts) == count and any(texts) else ()
