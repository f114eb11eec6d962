"""Read Fiji's ROI sets as objects."""

from collections import defaultdict
from pathlib import Path, PurePosixPath

from roifile import ImagejRoi

from embedseg_zoo.errors import InputError, reading
from embedseg_zoo.objects.instances import LabelStack
from embedseg_zoo.readers.annotations import roi_shapes
from embedseg_zoo.readers.annotations.notes import Note, note_lines_and_points
from embedseg_zoo.readers.annotations.patches import Patch, filled, joined, layers_of
from embedseg_zoo.storage.archives import open_zip

ROI_SUFFIXES = (".zip", ".roi")
MAX_UNPACKED_BYTES = 2**30


def is_roi_file(path: Path) -> bool:
    """Whether the name is that of a Fiji ROI, or of a set of them."""
    return path.suffix.lower() in ROI_SUFFIXES


def rois_span_planes(path: Path) -> bool:
    """Whether any ROI lies beyond the first plane of a stack."""
    with reading(path):
        return any(max(roi.position, roi.t_position, roi.z_position) > 1 for roi in filter(_is_outline, _load(path)))


def read_rois(path: Path, shape: tuple[int, ...], note: Note) -> LabelStack:
    """One object for each ROI. In a stack, ROIs on different slices that share a name are one object."""
    is_stack = len(shape) > 2
    objects: dict[str | int, list[Patch]] = defaultdict(list)
    with reading(path):
        every = _load(path)
        outlines = list(filter(_is_outline, every))
        skipped = [f"the ROI {roi.name!r}" for roi in every if not _is_outline(roi)]
        note_lines_and_points(path, skipped, len(outlines), note)
        for number, roi in enumerate(outlines):
            identity = roi.name if is_stack and roi.name else number
            objects[identity].append(_patch(roi, shape, path))
        return layers_of(map(joined, objects.values()), shape)


def _load(path: Path) -> list[ImagejRoi]:
    if path.suffix.lower() == ".roi":
        return [ImagejRoi.frombytes(path.read_bytes())]
    with open_zip(path, MAX_UNPACKED_BYTES) as archive:
        names = [name for name in archive.namelist() if name.lower().endswith(".roi")]
        if archive.namelist() and not names:
            raise InputError(f"{path}: holds no ROI. Save it from Fiji's ROI Manager.")
        visible = [name for name in names if not PurePosixPath(name).name.startswith(".")]
        return [ImagejRoi.frombytes(archive.read(name)) for name in visible]


def _is_outline(roi: ImagejRoi) -> bool:
    return roi.roitype in roi_shapes.AREA_TYPES


def _patch(roi: ImagejRoi, shape: tuple[int, ...], path: Path) -> Patch:
    patch = filled([roi_shapes.rings(roi)], shape[-2:])
    if patch is None:
        raise InputError(f"{path}: the ROI {roi.name!r} lies outside its image of shape {shape}.")
    return patch.on_plane(_plane(roi, shape[:-2], path))


def _plane(roi: ImagejRoi, stack_shape: tuple[int, ...], path: Path) -> list[int]:
    """Where the ROI lies along the axes before y and x. ImageJ counts from 1, and 0 means no position."""
    if not stack_shape:
        return []
    positions = [roi.t_position, roi.z_position]
    if len(stack_shape) == 1:
        positions = [max(positions) or roi.position]
    if not all(1 <= position <= length for position, length in zip(positions, stack_shape, strict=True)):
        raise InputError(f"{path}: the ROI {roi.name!r} is on no slice of its stack. Set its position in Fiji.")
    return [position - 1 for position in positions]
