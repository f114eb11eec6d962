"""The layout of the Cell Tracking Challenge.

A sequence `01` has a file for each frame, such as `01/t007.tif`. Its gold masks, which people drew, are in
`01_GT/SEG`, and its silver masks, which programs made, in `01_ST/SEG`. `man_seg007.tif` is the mask of a whole
frame, and `man_seg_007_012.tif` that of its slice 12.
"""

import re
from collections import defaultdict
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from embedseg_zoo.dataset.files import FilePair, load_image
from embedseg_zoo.dataset.layouts.names import subfolder, subfolders
from embedseg_zoo.dataset.pairs import Dataset, LabelledImage, Pair, PairNames
from embedseg_zoo.errors import InputError
from embedseg_zoo.objects.instances import UNLABELLED, Layers, flatten, renumber
from embedseg_zoo.readers.axes import name_axes, spatial_shape
from embedseg_zoo.readers.folders import list_images
from embedseg_zoo.readers.listing import name_key
from embedseg_zoo.readers.masks import as_layers, read_mask, read_mask_image

_FRAME = re.compile(r"t(?P<t>\d+)")
_MASK = re.compile(r"man_seg_?(?P<t>\d+)(_(?P<z>\d+))?")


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

    @property
    def names(self) -> PairNames:
        return PairNames(short=_short_name(self.image), image=str(self.image), mask=str(self.mask))

    def read(self, axes: str | None) -> LabelledImage:
        image, layers = FilePair(self.image, self.mask).read(axes)
        if self.silver:
            _unlabel_omitted(layers, flatten(read_mask(self.silver, layers.shape[1:])))
        return LabelledImage(image, layers)


@dataclass(frozen=True, eq=False)
class SomeSlices:
    """A `Pair` with masks for some slices of a volume, by their index. The other slices are unlabelled."""

    image: Path
    slices: dict[int, Path]

    @property
    def names(self) -> PairNames:
        return PairNames(short=_short_name(self.image), image=str(self.image), mask=str(self.slices[min(self.slices)]))

    def read(self, axes: str | None) -> LabelledImage:
        image = name_axes(load_image(self.image, axes), ndim=3, channels=1)
        shape = spatial_shape(image, "tzyx")
        labels = np.full(shape, UNLABELLED, np.int64)
        for z, path in self.slices.items():
            if len(shape) != 3 or z >= shape[0]:
                raise InputError(f"{path}: is the mask of slice {z}, but its image has the shape {shape}.")
            mask = read_mask_image(path)
            as_layers(mask, shape[1:])  # for its checks alone: it renumbers, and ids must stay the same across slices
            if mask.size != labels[z].size:
                raise InputError(f"{path}: is not a plain label image. Save it as one.")
            labels[z] = mask.values.reshape(shape[1:])
        return LabelledImage(image, renumber(labels)[None])


def find(folder: Path) -> Dataset | None:
    """The frames that have a mask, from all sequences."""
    pairs: list[Pair] = []
    faults = []
    for sequence in subfolders(folder):
        gold, silver = _masks(sequence, "gt"), _masks(sequence, "st")
        if not gold and not silver:
            continue
        frames = {int(match["t"]): path for path in list_images(sequence) if (match := _named(_FRAME, path))}
        for t in sorted({*gold, *silver}):
            if t in frames:
                pairs.append(_pair(frames[t], gold[t], silver[t]))
            else:
                faults.append(f"{sequence}: frame {t} has a mask, but no image such as t{t:03}.tif. Add it.")
    return Dataset(str(folder), pairs, faults=faults) if pairs or faults else None


def _masks(sequence: Path, quality: str) -> dict[int, _FrameMasks]:
    truth = subfolder(sequence.parent, [f"{name_key(sequence.name)}_{quality}"])
    folder = truth and subfolder(truth, ["seg"])
    by_frame: dict[int, _FrameMasks] = defaultdict(_FrameMasks)
    for path in list_images(folder) if folder else []:
        if match := _named(_MASK, path):
            masks = by_frame[int(match["t"])]
            if match["z"]:
                masks.slices[int(match["z"])] = path
            else:
                masks.whole = path
    return by_frame


def _pair(image: Path, gold: _FrameMasks, silver: _FrameMasks) -> Pair:
    """A whole frame counts before slices, and then gold before silver."""
    if gold.whole:
        return WholeFrame(image, gold.whole, silver.whole)
    if silver.whole:
        return WholeFrame(image, silver.whole, None)
    return SomeSlices(image, silver.slices | gold.slices)


def _unlabel_omitted(gold: Layers, silver: Layers) -> None:
    """A gold mask often leaves cells out, and they must not be learned as background."""
    in_gold = np.unique(silver[flatten(gold) > 0])
    gold[0][(silver > 0) & ~np.isin(silver, in_gold)] = UNLABELLED


def _named(pattern: re.Pattern[str], path: Path) -> re.Match[str] | None:
    return pattern.fullmatch(name_key(path.stem))


def _short_name(frame: Path) -> str:
    return f"{frame.parent.name}/{frame.name}"
