"""A pair in two files: an image, and its label image or outlines."""

from dataclasses import dataclass
from pathlib import Path

import xarray as xr

from embedseg_zoo.dataset.alignment import align, name_axes_for_outlines
from embedseg_zoo.dataset.pairs import LabelledImage, PairNames
from embedseg_zoo.readers.axes import as_plane, spatial_shape, unknown_axes
from embedseg_zoo.readers.images import read_image
from embedseg_zoo.readers.masks import is_outline_file, outlines_span_planes, read_mask, read_mask_image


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
        if not is_outline_file(self.mask):
            return align(image, read_mask_image(self.mask))
        if unknown_axes(image):
            image = name_axes_for_outlines(image, on_slices=outlines_span_planes(self.mask))
        return LabelledImage(image, read_mask(self.mask, spatial_shape(image, "tzyx")))


def load_image(path: Path, axes: str | None) -> xr.DataArray:
    """The whole image, in memory."""
    return as_plane(read_image(path, axes=axes).compute())
