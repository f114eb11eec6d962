"""Lay the images of a run out on their plates."""

import re
import string
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

from embedseg_zoo.writers.summary.images import ImageEntry

_ROW_NAMES = [*string.ascii_uppercase, *(f"A{letter}" for letter in "ABCDEF")]
_USUAL_PLATES = ((2, 3), (3, 4), (4, 6), (6, 8), (8, 12), (16, 24), (32, 48))  # rows and columns
_WELL = re.compile(r"([A-Z]|A[A-F])\W?0*([1-9]\d?)")


@dataclass(frozen=True)
class Plate:
    """The numbers of the entries in each well, by its row's name and its column from 1."""

    name: str
    wells: dict[tuple[str, int], list[int]]

    @property
    def grid(self) -> tuple[list[str], range]:
        """The rows and columns of the smallest usual plate that has all the wells."""
        height = 1 + max(_ROW_NAMES.index(row) for row, _ in self.wells)
        width = max(column for _, column in self.wells)
        fitting = (size for size in _USUAL_PLATES if size[0] >= height and size[1] >= width)
        rows, columns = next(fitting, (height, width))
        return _ROW_NAMES[:rows], range(1, columns + 1)


def plates_of(entries: Sequence[ImageEntry]) -> list[Plate]:
    """Files of one plate have the same path up to the well's name, as `day1/plate2_B07.tif` has `day1/plate2`."""
    by_name: dict[str, dict[tuple[str, int], list[int]]] = defaultdict(lambda: defaultdict(list))
    as_one: dict[tuple[str, int], list[int]] = defaultdict(list)
    for number, entry in enumerate(entries):
        if match := _WELL.fullmatch(entry.provenance.well.upper()):
            row, column = well = match[1], int(match[2])
            pattern = rf"(?<![a-z]){row}[\W_]*0*{column}(?!\d)|r0*{_ROW_NAMES.index(row) + 1}c0*{column}(?!\d)"
            before, *_ = re.split(pattern, entry.provenance.file, flags=re.IGNORECASE)
            by_name[before.rstrip("_-/ ")][well].append(number)
            as_one[well].append(number)
    if any(len(wells) > 1 for wells in by_name.values()):
        return [Plate(name, dict(wells)) for name, wells in by_name.items()]
    return [Plate("", dict(as_one))] if as_one else []  # the names begin with something that varies, such as a time
