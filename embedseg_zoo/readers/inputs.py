"""Find the images among the files and folders that a user names."""

import logging
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from embedseg_zoo.errors import InputError
from embedseg_zoo.readers.formats import extension, image_stem, is_image, is_zarr
from embedseg_zoo.readers.listing import visible_entries
from embedseg_zoo.readers.series import Series, list_series
from embedseg_zoo.readers.stacks import stack_series

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Input:
    """A file, or a folder whose files `stacked` make one image along the axis `along`."""

    path: Path
    along: str | None = None
    stacked: tuple[Path, ...] = ()

    @property
    def name(self) -> str:
        """Also for a folder that was given as "." or ".."."""
        return self.path.resolve().name if self.path.name in ("", "..") else self.path.name

    @property
    def stem(self) -> str:
        """The name without its extension."""
        return self.name if self.along else image_stem(Path(self.name))

    def series(self, axes: str | None = None) -> list[Series]:
        """Its images. A stack needs the user's `axes` here, since they name the axes of each of its files."""
        return [stack_series(self.path, self.stacked, self.along, axes)] if self.along else list_series(self.path)


def find_inputs(paths: Sequence[Path], stack: str | None = None) -> tuple[list[Input], list[str]]:
    """The inputs among files and folders, each once; and the faults. With `stack`, each folder is one input."""
    found, faults = [], []
    for path in paths:
        try:
            found += _inputs_at(path, stack)
        except (InputError, OSError) as error:
            faults.append(str(error))
    return list({each.path.absolute(): each for each in found}.values()), faults


def _inputs_at(path: Path, stack: str | None) -> list[Input]:
    if not path.is_dir() or is_zarr(path) or extension(path) == ".zarr":
        if stack and path.exists():
            raise InputError(f"{path}: --stack joins the files of a folder. Give the folder instead.")
        return [Input(path)]
    entries = visible_entries(path)
    images = list(filter(is_image, entries))
    skipped = _count_by_type(set(entries) - set(images))
    if not images:
        raise InputError(f"{path}: holds no images that can be read." + (f" Skipped {skipped}" if skipped else ""))
    if skipped:
        log.warning("%s: skipped %s", path, skipped)
    return [Input(path, stack, tuple(images))] if stack else [Input(image) for image in images]


def _count_by_type(paths: set[Path]) -> str:
    """Such as "3 file(s) of other types (2 .txt, 1 .oir).", or nothing if there are none."""
    types = Counter(extension(path) or "without extension" for path in sorted(paths) if not path.is_dir())
    folders = len(paths) - types.total()
    parts = []
    if types:
        listed = ", ".join(f"{count} {kind}" for kind, count in types.most_common())
        parts.append(f"{types.total()} file(s) of other types ({listed})")
    if folders:
        parts.append(f"{folders} folder(s); folders within a folder are not searched")
    return " and ".join(parts) + "." if parts else ""
