"""Replace only what we wrote and nobody has changed since. Anything else in a result's place is kept in `replaced/`."""

import hashlib
import itertools
import logging
import os
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Self

from embedseg_zoo.storage.atomic import discard, put_in_place, scratch_folder, temporary_name, writing
from embedseg_zoo.storage.ledger import Ledger

log = logging.getLogger(__name__)

SUMMARY, REPLACED = "summary", "replaced"
RUN_FILE = f"{SUMMARY}/run.json"
_HIDDEN_FILE = ".embedseg-zoo.json"  # the record of commands that write single files
_WRITTEN = "written"  # the ledger's section with each file's checksum
_LEFT_BY_FILE_BROWSERS = (".DS_Store", "Thumbs.db", "desktop.ini")


class OwnedFiles:
    """The files that we wrote in `folder`, as a ledger records them."""

    def __init__(self, folder: Path, ledger_name: str) -> None:
        self.folder = folder
        self.ledger = Ledger(folder / ledger_name)

    @classmethod
    def of_runs(cls, folder: Path) -> Self:
        """The results of `predict` and `measure`."""
        return cls(folder, RUN_FILE)

    def was_written(self, path: Path) -> bool:
        """Whether we wrote a file of this name. It may have changed since."""
        return self._name(path) in self.ledger.section(_WRITTEN)

    def is_untouched(self, path: Path) -> bool:
        """Whether `path` is still what we wrote there."""
        recorded = self.ledger.section(_WRITTEN).get(self._name(path))
        return recorded is not None and not path.is_symlink() and recorded == checksum(path)

    def commit(self, finished: Mapping[Path, Path], outdated: Iterable[Path] = ()) -> None:
        """Clear away the `outdated` files, and then rename each temporary file in `finished` to the path it maps to."""
        checksums = {path: checksum(temporary) for temporary, path in finished.items()}
        with self.ledger.exclusively():
            for path in outdated:
                self._clear(path)
            # The first may be labels, and the rest must not be seen to describe them until they do.
            for path in list(checksums)[1:]:
                if checksum(path) != checksums[path]:
                    self._clear(path)
            for temporary, path in finished.items():
                with writing(path):
                    if not self._may_be_replaced(path, by=checksums[path]):
                        self._set_aside(path)
                    self.ledger.enter(_WRITTEN, self._name(path), checksums[path])
                    put_in_place(temporary, path)

    def save(self, **header: object) -> None:
        """Bring the ledger's file up to date."""
        with self.ledger.exclusively():
            if not self.ledger.is_untouched():
                self._set_aside(self.ledger.path)
            self.ledger.save(**header)

    def _may_be_replaced(self, path: Path, by: str | None) -> bool:
        return self.is_untouched(path) or (by is not None and not path.is_symlink() and checksum(path) == by)

    def _clear(self, path: Path) -> None:
        with writing(path):
            if self.is_untouched(path):
                with temporary_name(path.parent) as old:  # half a folder would look like somebody's work
                    path.rename(old)
            self._set_aside(path)
            if self.was_written(path):
                self.ledger.enter(_WRITTEN, self._name(path), None)

    def _set_aside(self, path: Path) -> None:
        if not os.path.lexists(path):
            return
        shelf = self.folder / REPLACED
        shelf.mkdir(exist_ok=True)
        stem, dot, ending = path.name.partition(".")
        names = (path.name if number == 1 else f"{stem}_{number}{dot}{ending}" for number in itertools.count(1))
        place = next(shelf / name for name in names if not os.path.lexists(shelf / name))
        reason = "was changed after it was written" if self.was_written(path) else "is not a result on record"
        path.rename(place)
        log.warning("%s: %s, so it is kept as %s.", path, reason, place)

    def _name(self, path: Path) -> str:
        return path.relative_to(self.folder).as_posix()


@contextmanager
def replacing_own(path: Path) -> Iterator[Path]:
    """Like `replacing`, for a path at which the user may have a file of their own."""
    owned = OwnedFiles(path.parent, _HIDDEN_FILE)
    with writing(path), scratch_folder(path.parent) as scratch:
        yield scratch / path.name
        owned.commit({scratch / path.name: path})
        owned.save()


def remove_own(path: Path) -> None:
    """Delete what `replacing_own` wrote at `path`, unless it has been changed."""
    if OwnedFiles(path.parent, _HIDDEN_FILE).is_untouched(path):
        discard(path)


def is_own_folder(path: Path) -> bool:
    """Whether this is the `summary` or the `replaced` folder of one of our runs."""
    records = (path.parent / RUN_FILE, path.parent / _HIDDEN_FILE)
    return path.name in (SUMMARY, REPLACED) and any(record.is_file() for record in records)


def checksum(path: Path) -> str | None:
    """The SHA-256 of a file, or one over the names and contents of a folder's files. None if it cannot be read."""
    with suppress(OSError):
        if path.is_file():
            with path.open("rb") as file:
                return hashlib.file_digest(file, "sha256").hexdigest()
        if path.is_dir():
            digest = hashlib.sha256()
            for member in sorted(path.rglob("*")):
                if not member.is_dir() and member.name not in _LEFT_BY_FILE_BROWSERS:
                    digest.update(repr((member.relative_to(path).as_posix(), checksum(member))).encode())
            return digest.hexdigest()
    return None
