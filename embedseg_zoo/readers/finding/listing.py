"""List a folder, and compare and order file names as people do."""

import re
import unicodedata
from collections.abc import Sequence
from decimal import Decimal
from pathlib import Path

from embedseg_zoo.errors import InputError, reading
from embedseg_zoo.storage.ownership import is_own_folder

_INTEGER, _DECIMAL = re.compile(r"(\d+)"), re.compile(r"(\d+(?:\.\d+)?)")


def visible_entries(folder: Path) -> list[Path]:
    """The files and folders in `folder`, sorted, without the hidden ones and those that go with our results."""
    if not folder.is_dir():
        raise InputError(f"{folder}: no such folder. Check the path.")
    with reading(folder):
        return sorted(path for path in folder.iterdir() if not path.name.startswith(".") and not is_own_folder(path))


def name_key(name: str) -> str:
    """What is left of a name on a file system that ignores case and the encoding of accents."""
    return unicodedata.normalize("NFC", name).casefold()


def natural_key(name: str) -> list[str | int]:
    """Sorts z2 before z10."""
    text_and_numbers = _INTEGER.split(name_key(name))
    return [int(part) if part.isdecimal() else part for part in text_and_numbers]


def counting_keys(names: Sequence[str]) -> list[list[str | Decimal]]:
    """Each name as text and numbers by turns. They sort z0.25 before z0.5, but scan1.9 before scan1.10.

    No program writes both 1.9 and 1.10 for decimals, so among such names a dot parts two whole numbers.
    """
    fractions = zip(*(re.findall(r"(?<=\d\.)\d+", name) for name in names), strict=False)
    dot_parts_integers = any(
        len(set(map(len, digits))) > 1 and any(len(each) > 1 and each.endswith("0") for each in digits)
        for digits in fractions
    )
    split = (_INTEGER if dot_parts_integers else _DECIMAL).split
    return [
        [Decimal(part) if place % 2 else part for place, part in enumerate(split(name_key(name)))] for name in names
    ]
