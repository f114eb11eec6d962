"""Remember the series of the last few files, so that reading each in turn does not list them all each time."""

import threading
import time
from dataclasses import dataclass
from pathlib import Path

from embedseg_zoo.errors import reading
from embedseg_zoo.readers.arrays.header_cache import FILES_KEPT, Stamp, stamps
from embedseg_zoo.readers.arrays.stored import Stored
from embedseg_zoo.readers.series.opening import Series, choose_series, list_series

# A file that is written twice within one tick of its file system's clock keeps its stamp. In nanoseconds:
_SECOND = 10**9
_FINE_TICK = _SECOND // 50
_COARSE_TICK = 2 * _SECOND  # where times are whole seconds, as on FAT


@dataclass(frozen=True)
class _Listing:
    """A file's series, and the state at the `time` of listing of all that describes them."""

    every: list[Series]
    time: int
    states: dict[Path, tuple[Stamp, ...]]

    def holds(self, index: int) -> bool:
        """Whether the series of that index is surely still as it was listed."""
        if index not in range(len(self.every)) or not isinstance(self.every[int(index)].entry, Stored):
            return False
        return all(self._is_unchanged(path) for path in _described_by(self.every[int(index)]))

    def _is_unchanged(self, path: Path) -> bool:
        state = self.states[path]
        return stamps(path) == state and not any(map(self._is_too_fresh, state))

    def _is_too_fresh(self, stamp: Stamp) -> bool:
        tick = _FINE_TICK if stamp.modified % _SECOND else _COARSE_TICK
        return abs(self.time - stamp.modified) < tick


_listings: dict[tuple[Path, Path], _Listing] = {}  # by the path as given and as an absolute one; the newest last
_lock = threading.Lock()


def all_series(path: Path) -> list[Series]:
    """Every image in a file, listed anew."""
    started = time.time_ns()
    with reading(path):
        states = {path: stamps(path)}
        every = list_series(path)
        if len(every) == 1:
            return every
        states |= {other: stamps(other) for other in {*(p for each in every for p in _described_by(each))} - {path}}
    with _lock:
        _listings.pop(_key(path), None)
        _listings[_key(path)] = _Listing(every, started, states)
        if len(_listings) > FILES_KEPT:
            del _listings[next(iter(_listings))]
    return every


def one_series(path: Path, index: int | None) -> Series:
    """The series of that `index` or, without one, the file's only series."""
    listing = _listings.get(_key(path))
    with reading(path):
        every = listing.every if listing and index is not None and listing.holds(index) else all_series(path)
    return choose_series(every, index)


def _key(path: Path) -> tuple[Path, Path]:
    return path, path.absolute()


def _described_by(series: Series) -> list[Path]:
    others = [*series.entry.files, *series.entry.metadata_in] if isinstance(series.entry, Stored) else []
    return [series.path, *others]
