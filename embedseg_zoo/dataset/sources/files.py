"""A pair in two files: an image, and its label image or outlines."""

from dataclasses import dataclass
from functools import partial
from pathlib import Path

import xarray as xr

from embedseg_zoo.dataset.masks.alignment import align, name_axes_for_outlines
from embedseg_zoo.dataset.masks.orientation import in_best_orientation
from embedseg_zoo.dataset.pairs import LabelledImage, PairNames, with_notes
from embedseg_zoo.readers.annotations.labelme import is_labelme
from embedseg_zoo.readers.images import read_image
from embedseg_zoo.readers.masks import is_outline_file, outlines_span_planes, read_mask, read_mask_image
from embedseg_zoo.readers.metadata.axes import as_plane, spatial_shape, unknown_axes


@dataclass(frozen=True)
class FilePair:
    """A `Pair` on disk."""

    image: Path
    mask: Path

    @property
    def names(self) -> PairNames:
        return PairNames(short=self.image.name, image=str(self.image), mask=str(self.mask))

    def read(self, axes: str | None) -> LabelledImage:
        image = load_image(self.image, axes)
        return in_best_orientation(image, partial(annotated, mask=self.mask), tool_turns=is_labelme(self.mask))


def annotated(image: xr.DataArray, mask: Path) -> LabelledImage:
    """The image with the objects in the file `mask`."""
    if not is_outline_file(mask):
        return align(image, read_mask_image(mask))
    if unknown_axes(image):
        image = name_axes_for_outlines(image, on_slices=outlines_span_planes(mask))
    notes: list[str] = []
    layers = read_mask(mask, spatial_shape(image, "tzyx"), notes.append)
    return with_notes(LabelledImage(image, layers), notes)


def load_image(path: Path, axes: str | None) -> xr.DataArray:
    """The whole image, in memory."""
    return as_plane(read_image(path, axes=axes).compute())
