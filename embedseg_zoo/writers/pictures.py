"""Pictures for people: images with their objects coloured in."""

import io
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from PIL import Image
from skimage.color import hsv2rgb
from skimage.segmentation import find_boundaries

Picture = NDArray[np.uint8]


def fullest_slice(labels: NDArray[Any]) -> tuple[Any, ...]:
    """The index that takes a volume to the plane with most labelled pixels, and a plane to itself."""
    return (int((labels > 0).sum((1, 2)).argmax()),) if labels.ndim == 3 else ()


def plain(image: NDArray[np.float32]) -> Picture:
    """A normalised plane (C, Y, X) as RGB: two channels are magenta and green, three are RGB."""
    channels = image[{1: [0, 0, 0], 2: [0, 1, 0]}.get(len(image), [0, 1, 2])]
    return np.asarray(np.moveaxis(channels, 0, -1).clip(0, 1) * 255, np.uint8)


def painted(picture: Picture, labels: NDArray[Any], colours: NDArray[Any] | None = None, fill: float = 0.3) -> Picture:
    """Objects tinted and outlined, each in `colours[id]` or else in a hue of its own."""
    inside = labels > 0
    if colours is None:
        hue = labels[inside] * 0.618034 % 1
        tint = 255 * hsv2rgb(np.stack([hue, np.full_like(hue, 0.8), np.ones_like(hue)], -1))
    else:
        tint = colours[labels[inside]]
    weight = np.where(find_boundaries(labels, mode="inner")[inside], 1, fill)[:, None]
    result = picture.copy()
    result[inside] = picture[inside] * (1 - weight) + tint * weight
    return result


def png(panels: Sequence[Picture], height: int | None = None) -> bytes:
    """The panels side by side, scaled to `height`."""
    gap = np.full((len(panels[0]), max(1, len(panels[0]) // 100), 3), 255, np.uint8)
    image = Image.fromarray(np.hstack([part for panel in panels for part in (gap, panel)][1:]))
    if height is not None:
        method = Image.Resampling.NEAREST if height > image.height else Image.Resampling.LANCZOS
        image = image.resize((max(1, round(image.width * height / image.height)), height), method)
    buffer = io.BytesIO()
    image.save(buffer, "PNG")
    return buffer.getvalue()
