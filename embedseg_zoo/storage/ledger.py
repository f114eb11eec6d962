"""A JSON file that several processes add to, and that survives a kill at any moment."""

import hashlib
import json
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

from embedseg_zoo.storage.atomic import replacing, writing
from embedseg_zoo.storage.locks import claiming

_PROGRAM = "embedseg-zoo"


class Ledger:
    """Sections of named entries. A change is a line in a journal at first, so its cost does not grow with the file."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._journal = path.with_name(f".{path.stem.lstrip('.')}.journal")
        self._turn = threading.RLock()
        self._is_held = False
        self._content: dict[str, Any] = {}
        self._seen: object = None

    def section(self, name: str) -> dict[str, Any]:
        """Its entries, with those that other processes have added."""
        with self._turn:
            self._refresh()
            entries = self._content.get(name)
            return entries if isinstance(entries, dict) else {}

    @contextmanager
    def exclusively(self) -> Iterator[None]:
        """Keep other threads and processes from changing it. `enter` and `save` belong in this block."""
        with self._turn, writing(self.path), ExitStack() as stack:
            if not self._is_held:  # the blocks may be nested
                self.path.parent.mkdir(parents=True, exist_ok=True)
                stack.enter_context(claiming(self._journal, wait=True))
                self._is_held = True
                stack.callback(setattr, self, "_is_held", False)
                self._refresh()
            yield

    def enter(self, section: str, name: str, value: object) -> None:
        """Set an entry or, with None, remove it."""
        line = json.dumps([section, name, value])
        with self._journal.open("a", encoding="ascii") as file:
            file.write(f"\n{line}")  # the line before may have been cut short
        self._apply(line)
        self._seen = self._state()

    def save(self, **header: object) -> None:
        """Write the file itself, with the journal's entries and the keys of `header`."""
        self._content = {"program": _PROGRAM, **header} | self._content | header
        with replacing(self.path) as temporary, temporary.open("w", encoding="ascii") as file:
            json.dump(self._content | {"checksum": _checksum(self._content)}, file, indent=1)
        self._journal.unlink(missing_ok=True)
        self._seen = self._state()

    def is_untouched(self) -> bool:
        """Whether the file is as `save` left it."""
        content = self._read()
        return bool(content.pop("checksum", None) == _checksum(content))

    def _read(self) -> dict[str, Any]:
        with suppress(OSError, ValueError, RecursionError):
            content = json.loads(self.path.read_bytes())
            if isinstance(content, dict) and content.get("program") == _PROGRAM:
                return content
        return {}

    def _refresh(self) -> None:
        if (state := self._state()) == self._seen:
            return
        self._seen, self._content = state, self._read()
        self._content.pop("checksum", None)
        with suppress(OSError), self._journal.open(encoding="ascii", errors="replace") as file:
            for line in file:
                self._apply(line)

    def _apply(self, line: str) -> None:
        with suppress(ValueError, TypeError, AttributeError):
            section, name, value = json.loads(line)
            entries = self._content.setdefault(section, {})
            entries.pop(name, None)
            if value is not None:
                entries[name] = value

    def _state(self) -> list[tuple[int, ...]]:
        """Changes whenever either file does."""
        state: list[tuple[int, ...]] = []
        for path in (self.path, self._journal):
            with suppress(OSError):
                status = path.stat()
                state.append((status.st_ino, status.st_size, status.st_mtime_ns))
        return state


def _checksum(content: dict[str, Any]) -> str:
    digest = hashlib.sha256()
    for piece in json.JSONEncoder().iterencode(content):
        digest.update(piece.encode())
    return digest.hexdigest()
