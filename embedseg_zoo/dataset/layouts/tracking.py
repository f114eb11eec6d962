"""The layout of the Cell Tracking Challenge.

A sequence `01` has a file for each frame, such as `01/t007.tif`. Its gold masks, which people drew, are in
`01_GT/SEG`, and its silver masks, which programs made, in `01_ST/SEG`. `man_seg007.tif` is the mask of a whole
frame, and `man_seg_007_012.tif` that of its slice 12. Gold masks often leave cells out.
`01_GT/TRA/man_track007.tif` has a marker in every cell, which shows where those are, but not their outlines.
"""

import re
from collections import defaultdict
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from embedseg_zoo.dataset.layouts.names import subfolder, subfolders
from embedseg_zoo.dataset.pairs import Dataset, LabelledImage, Pair, PairNames, with_notes
from embedseg_zoo.dataset.sources.files import FilePair, load_image
from embedseg_zoo.errors import InputError
from embedseg_zoo.objects.instances import UNLABELLED, LabelStack, boxes, flatten, renumber
from embedseg_zoo.readers.finding.folders import list_images
from embedseg_zoo.readers.finding.listing import name_key
from embedseg_zoo.readers.masks import as_layers, read_mask, read_mask_image, with_sign_restored
from embedseg_zoo.readers.metadata.axes import name_axes, spatial_shape

_FRAME = re.compile(r"t(?P<t>\d+)")
_MASK = re.compile(r"man_seg_?(?P<t>\d+)(_(?P<z>\d+))?")
_MARKERS = re.compile(r"man_track_?(?P<t>\d+)")

_FROM_MARKERS = (
    "TRA marks cells that the mask leaves out. Their outlines are unknown, so the pixels around them are unlabelled."
)
_PERHAPS_SPARSE = (
    "The challenge's gold masks often leave cells out, and those are learned as background. "
    "Unless all cells are outlined, add the sequence's folder TRA or its silver masks (ST)."
)


@dataclass
class _FrameMasks:
    """The masks of one frame, of one quality."""

    whole: Path | None = None
    slices: dict[int, Path] = field(default_factory=dict)


@dataclass(frozen=True)
class WholeFrame:
    """A `Pair` with a mask for the whole frame. Cells that only a second, `silver` mask shows are unlabelled."""

    image: Path
    mask: Path
    silver: Path | None
    markers: Path | None
    is_gold: bool

    @property
    def names(self) -> PairNames:
        return PairNames(short=_short_name(self.image), image=str(self.image), mask=str(self.mask))

    def read(self, axes: str | None) -> LabelledImage:
        image, layers = FilePair(self.image, self.mask).read(axes)
        shape, notes = layers.shape[1:], []
        if self.silver:
            _unlabel_omitted(layers, flatten(read_mask(self.silver, shape)))
        if self.markers and _unlabel_around(layers, _read_markers(self.markers, shape)):
            notes.append(_FROM_MARKERS)
        if self.is_gold and not self.silver and not self.markers:
            notes.append(_PERHAPS_SPARSE)
        return with_notes(LabelledImage(image, layers), notes)


@dataclass(frozen=True, eq=False)
class SomeSlices:
    """A `Pair` with masks for some slices of a volume, by their index. The other slices are unlabelled."""

    image: Path
    slices: dict[int, Path]
    markers: Path | None

    @property
    def names(self) -> PairNames:
        return PairNames(short=_short_name(self.image), image=str(self.image), mask=str(self.slices[min(self.slices)]))

    def read(self, axes: str | None) -> LabelledImage:
        image = name_axes(load_image(self.image, axes), ndim=3, channels=1)
        shape = spatial_shape(image, "tzyx")
        labels = np.full(shape, UNLABELLED, np.int64)
        notes: list[str] = []
        for z, path in self.slices.items():
            if len(shape) != 3 or z >= shape[0]:
                raise InputError(f"{path}: is the mask of slice {z}, but its image has the shape {shape}.")
            mask = read_mask_image(path)
            as_layers(mask, shape[1:], notes.append)  # only to check it: ids must stay the same across slices
            if mask.size != labels[z].size:
                raise InputError(f"{path}: is not a plain label image. Save it as one.")
            labels[z] = with_sign_restored(mask.values, notes.append).reshape(shape[1:])
        if not self.markers:
            notes.append(_PERHAPS_SPARSE)
        elif _unlabel_on_slices(labels, list(self.slices), _read_markers(self.markers, shape)):
            notes.append(_FROM_MARKERS)
        return with_notes(LabelledImage(image, renumber(labels)[None]), notes)


def find(folder: Path) -> Dataset | None:
    """The frames that have a mask, from all sequences."""
    pairs: list[Pair] = []
    faults = []
    for sequence in subfolders(folder):
        gold, silver = _masks(sequence, "gt"), _masks(sequence, "st")
        if not gold and not silver:
            continue
        frames, markers = _by_frame(sequence, _FRAME), _by_frame(_truth(sequence, "gt", "tra"), _MARKERS)
        for t in sorted({*gold, *silver}):
            if t in frames:
                pairs.append(_pair(frames[t], gold[t], silver[t], markers.get(t)))
            else:
                faults.append(f"{sequence}: frame {t} has a mask, but no image such as t{t:03}.tif. Add it.")
    return Dataset(str(folder), pairs, faults=faults) if pairs or faults else None


def _truth(sequence: Path, quality: str, task: str) -> Path | None:
    """A folder such as `01_GT/SEG`."""
    truth = subfolder(sequence.parent, [f"{name_key(sequence.name)}_{quality}"])
    return truth and subfolder(truth, [task])


def _by_frame(folder: Path | None, pattern: re.Pattern[str]) -> dict[int, Path]:
    files = list_images(folder) if folder else []
    return {int(match["t"]): path for path in files if (match := _named(pattern, path))}


def _masks(sequence: Path, quality: str) -> dict[int, _FrameMasks]:
    folder = _truth(sequence, quality, "seg")
    by_frame: dict[int, _FrameMasks] = defaultdict(_FrameMasks)
    for path in list_images(folder) if folder else []:
        if match := _named(_MASK, path):
            masks = by_frame[int(match["t"])]
            if match["z"]:
                masks.slices[int(match["z"])] = path
            else:
                masks.whole = path
    return by_frame


def _pair(image: Path, gold: _FrameMasks, silver: _FrameMasks, markers: Path | None) -> Pair:
    """A whole frame counts before slices, and then gold before silver."""
    if gold.whole:
        return WholeFrame(image, gold.whole, silver.whole, markers, is_gold=True)
    if silver.whole:
        return WholeFrame(image, silver.whole, None, markers, is_gold=False)
    return SomeSlices(image, silver.slices | gold.slices, markers)


def _unlabel_omitted(gold: LabelStack, silver: LabelStack) -> None:
    """A gold mask often leaves cells out, and they must not be learned as background."""
    in_gold = np.unique(silver[flatten(gold) > 0])
    gold[0][(silver > 0) & ~np.isin(silver, in_gold)] = UNLABELLED


def _read_markers(path: Path, shape: tuple[int, ...]) -> LabelStack:
    """As a label image. Their ids number tracks, so a note on them would mislead."""
    return flatten(read_mask(path, shape, note=lambda _: None)).clip(min=0)


def _unlabel_around(layers: LabelStack, markers: NDArray[Any]) -> bool:
    """Unlabel the background within a cell's length of each marker that lies mostly on it. Returns whether any do.

    A marker may lie anywhere in its cell. The longest outlined cell stands for the size of the others.
    """
    labels = flatten(layers)
    marked = markers > 0
    areas = np.bincount(markers[marked])
    omitted = np.flatnonzero(np.bincount(markers[marked & (labels == 0)], minlength=len(areas)) > areas / 2)
    if not omitted.size:
        return False
    reach = _longest_cell(layers)
    marker_boxes = ndimage.find_objects(markers)
    for box in (marker_boxes[marker - 1] for marker in omitted):
        starts, stops = np.array([(side.start, side.stop) for side in box]).T
        centre, radii = (starts + stops - 1) / 2, np.maximum(reach, stops - starts)
        low, high = np.clip([centre - radii, centre + radii + 1], 0, labels.shape).astype(int)
        around = tuple(map(slice, low, high))
        distance = sum(((at - mid) / r) ** 2 for at, mid, r in zip(np.ogrid[around], centre, radii, strict=True))
        layers[0][around][(distance <= 1) & (labels[around] == 0)] = UNLABELLED
    return True


def _unlabel_on_slices(labels: NDArray[Any], slices: list[int], markers: NDArray[Any]) -> bool:
    """`_unlabel_around` for each labelled slice of a volume, with the markers within a cell's length of it."""
    found = False
    for z in slices:
        plane = renumber(labels[z])[None]
        reach = int(_longest_cell(plane).max())
        found |= _unlabel_around(plane, markers[max(z - reach, 0) : z + reach + 1].max(axis=0))
        labels[z][plane[0] == UNLABELLED] = UNLABELLED
    return found


def _longest_cell(layers: LabelStack) -> NDArray[Any]:
    """The length along each axis, which is the same for y and x. Without any cell, it covers the image."""
    if layers.max() < 1:
        return np.full(layers[0].ndim, sum(layers.shape))
    corners = boxes(layers)
    lengths = (corners[:, 1] - corners[:, 0]).max(axis=0)
    lengths[-2:] = lengths[-2:].max()
    return np.asarray(lengths)


def _named(pattern: re.Pattern[str], path: Path) -> re.Match[str] | None:
    return pattern.fullmatch(name_key(path.stem))


def _short_name(frame: Path) -> str:
    return f"{frame.parent.name}/{frame.name}"
