"""Find the images among the files and folders that a user names."""

import functools
import logging
import os
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import takewhile
from pathlib import Path
from typing import NamedTuple

from embedseg_zoo.errors import InputError
from embedseg_zoo.readers.finding.channel_files import group_by_channel, likely_grouping
from embedseg_zoo.readers.finding.listing import visible_entries
from embedseg_zoo.readers.formats import extension, image_stem, is_image, is_zarr
from embedseg_zoo.readers.series.opening import Series, list_series
from embedseg_zoo.readers.series.stacks import channel_series, stack_series
from embedseg_zoo.storage.ownership import OwnedFiles, is_own_folder

log = logging.getLogger(__name__)

STACK_AXES = ("z", "t", "c")


@dataclass(frozen=True)
class Input:
    """A file, or the files `stacked` that make one image along the axis `along`.

    The `path` of slices or frames is their folder. That of channels ends in the name that they share.
    """

    path: Path
    along: str | None = None
    stacked: tuple[Path, ...] = ()
    channel_names: tuple[str, ...] = ()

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
        if self.along == "c":
            return [channel_series(self.path, self.stacked, self.channel_names, axes)]
        return [stack_series(self.path, self.stacked, self.along, axes)] if self.along else list_series(self.path)


class Unusable(NamedTuple):
    """A path that gives no input, and why."""

    path: Path
    message: str


def find_inputs(paths: Sequence[Path], stack: str | None = None) -> tuple[list[Input], list[Unusable]]:
    """The inputs among files and folders, each once, and without the results of our earlier runs."""
    if stack not in (None, *STACK_AXES):
        raise InputError(f"--stack is {stack!r}, but must be one of {', '.join(STACK_AXES)}.")
    owned_in = functools.cache(OwnedFiles.of_runs)
    if len(paths) > 1:  # the shell's `*` matches our results too
        paths = _without_results([path for path in paths if not is_own_folder(path)], owned_in)
    found, faults = [], []
    for path in paths:
        try:
            found += _inputs_at(path, stack, owned_in)
        except (InputError, OSError) as error:
            faults.append(Unusable(path, str(error)))
    inputs = list({each.path.absolute(): each for each in found}.values())
    if stack is None:
        _hint_at_channels(inputs)
    if stack != "c":
        return inputs, faults
    joined = [each for files in _by_folder(inputs) for each in _joined_channels(files)]
    faults += [each for each in joined if isinstance(each, Unusable)]
    return [each for each in joined if isinstance(each, Input)], faults


def distinct_names(inputs: Sequence[Input]) -> list[str]:
    """Each input's name, with as many of its folders as tell the inputs' folders apart: day1/a.tif."""
    paths = [Path(os.path.normpath(each.path.absolute())) for each in inputs]
    levels = zip(*(path.parent.parts for path in paths), strict=False)
    shared = len(list(takewhile(lambda folders: len(set(folders)) == 1, levels)))
    return [Path(*path.parts[shared:]).as_posix() for path in paths]


def _inputs_at(path: Path, stack: str | None, owned_in: Callable[[Path], OwnedFiles]) -> list[Input]:
    joins_folder = stack in ("z", "t")
    if not path.is_dir() or is_zarr(path) or extension(path) == ".zarr":
        if joins_folder and path.exists():
            raise InputError(f"{path}: --stack joins the files of a folder. Give the folder instead.")
        if stack == "c" and not path.exists():
            raise InputError(f"{path}: no such file or folder. Check the path.")
        return [Input(path)]
    entries = _without_results(visible_entries(path), owned_in)
    images = list(filter(is_image, entries))
    skipped = _count_by_type(set(entries) - set(images))
    if not images:
        raise InputError(f"{path}: holds no images that can be read." + (f" Skipped {skipped}" if skipped else ""))
    if skipped:
        log.warning("%s: skipped %s", path, skipped)
    return [Input(path, stack, tuple(images))] if joins_folder else [Input(image) for image in images]


def _without_results(paths: Sequence[Path], owned_in: Callable[[Path], OwnedFiles]) -> list[Path]:
    """A result that the user has corrected is still no input."""
    results = {path for path in paths if owned_in(path.parent).was_written(path)}
    if results:
        first = min(results)
        log.warning("%s: skipped %d result(s) of an earlier run, such as %s.", first.parent, len(results), first.name)
    return [path for path in paths if path not in results]


def _by_folder(inputs: Sequence[Input]) -> list[list[Path]]:
    files = defaultdict(list)
    for each in inputs:
        files[each.path.parent].append(each.path)
    return list(files.values())


def _hint_at_channels(inputs: Sequence[Input]) -> None:
    for files in _by_folder(inputs):
        if grouping := likely_grouping(files):
            log.warning(
                "%s: each file is taken for an image of its own. If %s are the channels of one image, add --stack c.",
                files[0].parent,
                grouping.example,
            )


def _joined_channels(files: list[Path]) -> Iterator[Input | Unusable]:
    """An image that lacks a channel is refused, since the others would take its place."""
    folder = files[0].parent
    try:
        grouping = group_by_channel(files)
    except InputError as error:
        yield Unusable(folder, str(error))
        return
    channels = grouping.channels
    legend = ", ".join(f"{number}: {name}" for number, name in enumerate(channels))
    log.log(
        logging.INFO if grouping.is_sure else logging.WARNING,
        "%s: joined the files into %d image(s) with the channels %s, as in %s.%s",
        *(folder, len(grouping.images), legend, grouping.example),
        "" if grouping.is_sure else " Check that, since these are not the usual names of channels.",
    )
    for name, members in grouping.images.items():
        path = folder / (name or folder.resolve().name)
        held, stacked = zip(*members, strict=True)
        if held == channels:
            yield Input(path, "c", stacked, channels)
        else:
            fault = f"has files for the channels {', '.join(held)}, but other images have {', '.join(channels)}"
            yield Unusable(path, f"{path}: {fault}. Add what is missing, or move its files away.")
    for path in grouping.others:
        yield Unusable(path, f"{path}: its name says no channel, so --stack c cannot join it. Segment it separately.")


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
