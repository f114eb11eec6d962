"""Pictures for people: images with their objects coloured in."""

import io
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from PIL import Image

from embedseg_zoo.writers.colours import colours_of

Picture = NDArray[np.uint8]  # (Y, X, 3), RGB

_WHITE = 255
# Which channel is shown as red, green and blue: one is grey, and two are magenta and green.
_CHANNELS_SHOWN = {1: [0, 0, 0], 2: [0, 1, 0]}
_GAP_PER_HEIGHT = 0.01


def fullest_slice(labels: NDArray[Any]) -> tuple[Any, ...]:
    """The index that takes a volume to the plane with most labelled pixels, and a plane to itself."""
    if labels.ndim == 2:
        return ()
    return (int(np.count_nonzero(labels > 0, axis=(1, 2)).argmax()),)


def plain(image: NDArray[np.float32]) -> Picture:
    """A normalised plane (C, Y, X) as RGB. Of more than three channels, the first three are shown."""
    channels = image[_CHANNELS_SHOWN.get(len(image), [0, 1, 2])]
    return np.asarray(np.moveaxis(channels, 0, -1).clip(0, 1) * _WHITE, np.uint8)


def on_outlines(labels: NDArray[Any]) -> NDArray[np.bool_]:
    """The pixels of objects in a plane that lie beside one with another id."""
    beside_another = np.zeros(labels.shape, bool)
    for ids, marks in ((labels, beside_another), (labels.T, beside_another.T)):
        differs = ids[1:] != ids[:-1]
        marks[1:] |= differs
        marks[:-1] |= differs
    return np.asarray(beside_another & (labels > 0))


def painted(picture: Picture, labels: NDArray[Any], colours: NDArray[Any] | None = None, fill: float = 0.3) -> Picture:
    """Objects outlined, and tinted with the opacity `fill`, each in `colours[id]` or else in a colour of its own."""
    inside = labels > 0
    tint = colours_of(labels[inside]) if colours is None else colours[labels[inside]]
    on_outline = on_outlines(labels)[inside]
    opacity = np.where(on_outline, 1.0, fill)[:, None]
    result = picture.copy()
    result[inside] = picture[inside] * (1 - opacity) + tint * opacity
    return result


def png(panels: Sequence[Picture], height: int | None = None) -> bytes:
    """The panels side by side, scaled to `height`."""
    first, *others = panels
    gap = np.full((len(first), max(1, int(len(first) * _GAP_PER_HEIGHT)), 3), _WHITE, np.uint8)
    row = [first]
    for panel in others:
        row += [gap, panel]
    image = Image.fromarray(np.hstack(row))
    if height is not None:
        method = Image.Resampling.NEAREST if height > image.height else Image.Resampling.LANCZOS
        image = image.resize((max(1, round(image.width * height / image.height)), height), method)
    buffer = io.BytesIO()
    image.save(buffer, "PNG")
    return buffer.getvalue()
