"""What a run did, in `summary/run.json`, and the tables and the report that cover all its images."""

import hashlib
import json
import logging
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass, field
from importlib import metadata
from pathlib import Path
from typing import Any

from embedseg_zoo.errors import InputError, first_line, is_out_of_memory
from embedseg_zoo.storage.atomic import (
    DiskFullError,
    check_writable,
    clear_partials,
    discard,
    put_in_place,
    temporary_name,
    writing,
)
from embedseg_zoo.storage.ownership import SUMMARY, OwnedFiles
from embedseg_zoo.writers.summary.images import ImageEntry, write_images_table
from embedseg_zoo.writers.table import Provenance, join_tables

log = logging.getLogger(__name__)

OBJECTS_FILE, IMAGES_FILE, REPORT_FILE = "objects.csv", "images.csv", "report.html"
# Each image's share of the summary is kept, out of reach of the user's edits, so that a resumed run covers it too.
_SHARES = ".images"
TABLE_SHARE, PREVIEWS_SHARE = ".table", ".previews"
_DIGEST_LENGTH = 16


@dataclass(frozen=True)
class Fault:
    """Why an image has no result."""

    message: str
    provenance: Provenance
    stops_the_run: bool = False

    @classmethod
    def of(cls, source: object, provenance: Provenance, error: Exception) -> "Fault":
        """From any error that working on `source` raised."""
        if isinstance(error, InputError):
            return cls(str(error), provenance, isinstance(error, DiskFullError))
        log.debug("%s failed.", source, exc_info=error)
        if is_out_of_memory(error):
            return cls(str(InputError(f"{source}: out of memory. Use a smaller --tile.")), provenance)
        return cls(f"{source}: failed unexpectedly ({type(error).__name__}: {first_line(error)}).", provenance)


@dataclass(frozen=True)
class ImageResult:
    """What `segment_files` or `measure_files` made of one image.

    Attributes:
        path: Its label file or, from `measure_files`, its table.
        objects: The number of its objects.
        warnings: What speaks against trusting the result.
    """

    path: Path
    objects: int
    warnings: tuple[str, ...]


@dataclass(frozen=True)
class FinishedImage:
    """One image's entry in `run.json`."""

    name: str  # the stem of its results
    input: str  # the absolute path
    provenance: Provenance
    files: list[str]
    statistics: dict[str, Any]  # with "objects"
    warnings: list[str]
    choices: dict[str, Any] = field(default_factory=dict)
    setup: str = ""  # the digest of its model and settings, which are listed under "setups"
    input_state: str = ""
    shared_choice: tuple[str, list[int]] | None = None  # the channels chosen for all images of its kind

    def result_in(self, out: Path) -> ImageResult:
        """What the caller is told of it."""
        return ImageResult(out / self.files[0], self.statistics["objects"], tuple(self.warnings))


def digest(value: object) -> str:
    """A short name for a value that JSON can hold."""
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:_DIGEST_LENGTH]


def program_version() -> str:
    with suppress(metadata.PackageNotFoundError):
        return metadata.version("embedseg-zoo")
    return "unknown"


class RunRecord:
    """One command's work in the folder `out`. Other commands may work there at the same time."""

    def __init__(self, out: Path, section: str, setup: dict[str, Any], also: Collection[str]) -> None:
        """`section` holds the images in `run.json`, and `setup` is all that their labels depend on but the input."""
        self.out, self.setup, self.setup_digest = out, setup, digest(setup)
        self.owned = OwnedFiles.of_runs(out)
        self._section, self._also = section, also
        self._summary = out / SUMMARY
        self._shares = self._summary / _SHARES / section
        self._covered: list[FinishedImage | Fault] = []
        self._has_begun = False
        check_writable(out)
        check_writable(self._summary)
        for folder in (out, self._summary):
            clear_partials(folder)

    def earlier(self, name: str) -> FinishedImage | None:
        """The entry of the results that have this stem."""
        with suppress(KeyError, TypeError):
            entry = self.owned.ledger.section(self._section)[name]
            return FinishedImage(**entry | {"provenance": Provenance(**entry["provenance"])})
        return None

    def with_this_setup(self) -> list[FinishedImage]:
        """The images in the folder that were made with the same model and settings."""
        images = map(self.earlier, list(self.owned.ledger.section(self._section)))
        return [image for image in images if image and image.setup == self.setup_digest]

    def share(self, name: str, ending: str) -> Path:
        """Where a part of the summary waits."""
        return self._shares / (name + ending)

    @contextmanager
    def staging(self) -> Iterator[Path]:
        """A hidden folder in which files are made, so that they appear together."""
        with writing(self.out), temporary_name(self.out) as stage:
            stage.mkdir()
            yield stage

    def commit(self, image: FinishedImage, stage: Path, outdated: Collection[str] = ()) -> None:
        """Move the image's files out of `stage`. No table that describes the files they replace is left."""
        self._begin()
        ledger, earlier = self.owned.ledger, self.earlier(image.name)
        if earlier and earlier.input != image.input and Path(earlier.input).exists():
            log.warning("%s: its results replace those of %s, which has the same name.", image.input, earlier.input)
        old = [self.out / name for name in outdated if name not in image.files] + self._summary_files()
        with ledger.exclusively():
            ledger.enter(self._section, image.name, None)
            self.owned.commit({stage / name: self.out / name for name in image.files}, old)
            for ending in (TABLE_SHARE, PREVIEWS_SHARE):
                self._keep_share(stage / ending, self.share(image.name, ending))
            ledger.enter(self._section, image.name, asdict(image))

    def cover(self, outcome: FinishedImage | Fault) -> None:
        """Give an image its place in the summary. Raises InputError if the run cannot go on."""
        self._covered.append(outcome)
        if isinstance(outcome, Fault) and outcome.stops_the_run:
            raise DiskFullError(f"{self._listed_faults()}\nThe remaining images were not begun.")

    @contextmanager
    def running(self, about: Mapping[str, str]) -> Iterator[None]:
        """After the block, write the summary, and raise one InputError for all faults. `about` heads the report."""
        try:
            yield
            if any(isinstance(outcome, FinishedImage) for outcome in self._covered):
                self._begin()
                self._write_summary(about)
                self._save(finished=True)
        except BaseException:
            with suppress(InputError):  # the journal has it all, and the first error matters more
                if self._has_begun:
                    self._save(finished=False)
            raise
        if self._faults():
            raise InputError(self._listed_faults())

    def _begin(self) -> None:
        """Not before there is a result, so that a mistyped command leaves an earlier run's record as it was."""
        if not self._has_begun:
            self._save(finished=False)
            self._has_begun = True

    def _save(self, finished: bool) -> None:
        with self.owned.ledger.exclusively():
            self.owned.ledger.enter("setups", self.setup_digest, self.setup)
            self.owned.save(**self.setup, also=sorted(self._also), finished=finished, faults=self._faults())

    def _keep_share(self, staged: Path, share: Path) -> None:
        discard(share)
        if staged.exists():
            share.parent.mkdir(parents=True, exist_ok=True)
            put_in_place(staged, share)

    def _summary_files(self) -> list[Path]:
        paths = (self._summary / name for name in (OBJECTS_FILE, IMAGES_FILE, REPORT_FILE))
        return list(filter(self.owned.was_written, paths))

    def _write_summary(self, about: Mapping[str, str]) -> None:
        names = [outcome.name for outcome in self._covered if isinstance(outcome, FinishedImage)]
        entries = list(map(self._entry, self._covered))
        with self.staging() as stage:
            if "csv" in self._also:
                join_tables(stage / OBJECTS_FILE, [self.share(name, TABLE_SHARE) for name in names])
                write_images_table(stage / IMAGES_FILE, entries)
            if "report" in self._also:
                from embedseg_zoo.writers.summary.report import write_report  # only now, as Jinja is slow to import

                write_report(stage / REPORT_FILE, entries, dict(about))
            finished = {path: self._summary / path.name for path in stage.iterdir()}
            self.owned.commit(finished)
        if finished and (others := len(self.owned.ledger.section(self._section).keys() - set(names))):
            log.warning(
                "%s: covers this run alone, and not the %d other image(s) in the folder.", self._summary, others
            )

    def _entry(self, outcome: FinishedImage | Fault) -> ImageEntry:
        if isinstance(outcome, Fault):
            return ImageEntry(name=outcome.provenance.file, provenance=outcome.provenance, error=outcome.message)
        return ImageEntry(
            name=outcome.name,
            provenance=outcome.provenance,
            statistics=outcome.statistics,
            warnings=tuple(outcome.warnings),
            choices=outcome.choices,
            previews=self.share(outcome.name, PREVIEWS_SHARE) if "report" in self._also else None,
        )

    def _faults(self) -> list[str]:
        return [outcome.message for outcome in self._covered if isinstance(outcome, Fault)]

    def _listed_faults(self) -> str:
        faults = self._faults()
        return "\n  ".join([f"{len(faults)} input(s) failed:", *faults])
