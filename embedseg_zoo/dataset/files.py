"""A pair in two files: an image, and its label image or ImageJ ROIs."""

from dataclasses import dataclass
from pathlib import Path

from embedseg_zoo.dataset.alignment import align
from embedseg_zoo.dataset.pairs import LabelledImage, PairNames
from embedseg_zoo.readers.axes import as_plane, ask_for_axes, spatial_shape, unknown_axes
from embedseg_zoo.readers.images import read_image
from embedseg_zoo.readers.masks import is_roi_file
from embedseg_zoo.readers.rois import read_rois


@dataclass(frozen=True)
class FilePair:
    """A `Pair` on disk."""

    image: Path
    mask: Path

    @property
    def names(self) -> PairNames:
        return PairNames(short=self.image.name, image=str(self.image), mask=str(self.mask))

    def read(self, axes: str | None) -> LabelledImage:
        image = as_plane(read_image(self.image, axes=axes).compute())
        if not is_roi_file(self.mask):
            return align(image, read_image(self.mask))
        if unknown_axes(image):  # ROIs have no shape that could show which axes are spatial
            raise ask_for_axes(image)
        return LabelledImage(image, read_rois(self.mask, spatial_shape(image, "tzyx")))
