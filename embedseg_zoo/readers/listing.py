"""List a folder, and compare and order file names as people do."""

import re
import unicodedata
from pathlib import Path

from embedseg_zoo.errors import InputError, reading


def visible_entries(folder: Path) -> list[Path]:
    """The files and folders in `folder`, sorted, without the hidden ones."""
    if not folder.is_dir():
        raise InputError(f"{folder}: no such folder. Check the path.")
    with reading(folder):
        return sorted(path for path in folder.iterdir() if not path.name.startswith("."))


def name_key(name: str) -> str:
    """What is left of a name on a file system that ignores case and the encoding of accents."""
    return unicodedata.normalize("NFC", name).casefold()


def natural_key(name: str) -> list[str | int]:
    """Sorts z2 before z10."""
    text_and_numbers = re.split(r"(\d+)", name_key(name))
    return [int(part) if part.isdecimal() else part for part in text_and_numbers]
