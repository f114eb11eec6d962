"""Lay labels over a picture whose EXIF orientation asks viewers to turn or mirror it.

LabelMe, CVAT and browsers obey the tag, and Fiji and most scripts do not. No file of labels says which view it was
drawn on, so both are tried. The picture stays as it is stored, which is how `predict` reads it.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy import ndimage
from skimage.segmentation import find_boundaries

from embedseg_zoo.dataset.pairs import LabelledImage, with_notes
from embedseg_zoo.errors import InputError
from embedseg_zoo.objects.instances import flatten
from embedseg_zoo.readers.metadata.axes import pixels

_EDGE_SIGMA = 1.5  # pixels; about as far as a drawn outline strays
# Outlines that lie on so much stronger edges are the right ones. Among packed yeast, wrong ones reach 1.2 by chance.
_CLEAR_LEAD = 1.25


class _Turn(NamedTuple):
    """From the stored pixels to those shown: first reverse the `mirrored` axes, then perhaps swap y and x."""

    mirrored: str
    swapped: bool


_TURNS = {
    2: _Turn("x", False), 3: _Turn("yx", False), 4: _Turn("y", False),
    5: _Turn("", True), 6: _Turn("y", True), 7: _Turn("yx", True), 8: _Turn("x", True),
}  # fmt: skip


def in_best_orientation(
    image: xr.DataArray, annotate: Callable[[xr.DataArray], LabelledImage], *, tool_turns: bool = False
) -> LabelledImage:
    """What `annotate` gives for the image as stored or as shown: the one whose outlines lie on stronger edges.

    Without a clear lead, `tool_turns` decides: whether the tools that write such labels obey the tag.
    """
    turn = _TURNS.get(image.attrs["orientation"])
    if turn is None or set(image.dims) - {"c"} != {"y", "x"}:
        return annotate(image)
    by_turning = {}
    with suppress(InputError):
        by_turning[True] = _turned_back(annotate(_as_shown(image, turn)), turn, image)
    try:
        by_turning[False] = annotate(image)
    except InputError:
        if not by_turning:
            raise
    edges = _edges(image)
    strength = {turned: _strength(edges, labelled) for turned, labelled in by_turning.items()}
    best = max(strength, key=strength.__getitem__)
    is_clear = len(strength) == 1 or strength[best] > _CLEAR_LEAD * strength[not best]
    turned = best if is_clear else tool_turns
    return with_notes(by_turning[turned], [_note(turned=turned, is_clear=is_clear)])


def _note(*, turned: bool, is_clear: bool) -> str:
    view = "as viewers turn it, so they are turned back" if turned else "as it is stored, so they are not turned"
    if is_clear:
        return f"The image has an EXIF orientation. The labels fit it {view}."
    return (
        f"The image has an EXIF orientation, and it is unclear which view was labelled. The labels are taken to fit it "
        f"{view}. Check that with `embedseg-zoo inspect DATA --out DIR`; if it is wrong, save the view that "
        "you labelled without EXIF."
    )


def _as_shown(image: xr.DataArray, turn: _Turn) -> xr.DataArray:
    shown = image.isel(dict.fromkeys(turn.mirrored, slice(None, None, -1)))
    return shown.rename(y="x", x="y").transpose(*image.dims) if turn.swapped else shown


def _turned_back(shown: LabelledImage, turn: _Turn, stored: xr.DataArray) -> LabelledImage:
    layers = shown.layers.swapaxes(1, 2) if turn.swapped else shown.layers
    layers = np.flip(layers, tuple(1 + "yx".index(axis) for axis in turn.mirrored))
    return LabelledImage(stored.assign_attrs(shown.image.attrs), np.ascontiguousarray(layers))


def _edges(image: xr.DataArray) -> NDArray[np.float32]:
    channels = np.nan_to_num(pixels(image).astype(np.float32))
    return np.asarray(sum(ndimage.gaussian_gradient_magnitude(channel, _EDGE_SIGMA) for channel in channels))


def _strength(edges: NDArray[np.float32], labelled: LabelledImage) -> float:
    on_outlines = edges[find_boundaries(flatten(labelled.layers).clip(min=0))]
    return float(on_outlines.mean()) if on_outlines.size else 0.0
