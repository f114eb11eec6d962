"""Open the inputs of one call, and make a job of each image in them."""

import hashlib
import logging
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import xarray as xr

from embedseg_zoo.errors import InputError, first_line, is_out_of_memory, reading
from embedseg_zoo.inference.blocks import TILE_SHAPE
from embedseg_zoo.inference.prediction import Options, with_axes_for
from embedseg_zoo.inference.results import Targets
from embedseg_zoo.models.weights import Trained
from embedseg_zoo.readers.inputs import Input
from embedseg_zoo.readers.series import LAZY_BYTES, Series, choose_series
from embedseg_zoo.readers.stored import Stored
from embedseg_zoo.storage.identity import file_identity
from embedseg_zoo.writers.names import output_stems
from embedseg_zoo.writers.table import Provenance

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class FileRequest:
    """What the user asked of every input."""

    out: Path
    options: Options
    axes: str | None
    channels: Sequence[int] | None
    also: Sequence[str]  # the kinds of result besides the labels
    series: Sequence[int] | None = None  # all of them, if None


@dataclass(frozen=True)
class Job:
    """One image to segment."""

    source: str  # what messages call it
    inputs_before: int
    image: xr.DataArray  # with all its channels, and every axis named
    is_read: bool  # a large image stays on disk, and is read block by block
    targets: Targets
    provenance: Provenance
    scratch: Path  # for its finished blocks


@dataclass(frozen=True)
class Fault:
    """Why an image has no result."""

    message: str

    @classmethod
    def of(cls, source: object, error: Exception) -> "Fault":
        """From any error that working on `source` raised."""
        if isinstance(error, InputError):
            return cls(str(error))
        log.debug("%s failed.", source, exc_info=error)
        if is_out_of_memory(error):
            return cls(f"{source}: out of memory. Use a smaller --tile.")
        return cls(f"{source}: failed unexpectedly ({type(error).__name__}: {first_line(error)}).")


def jobs_of(trained: Trained, inputs: Sequence[Input], request: FileRequest) -> Iterator[Job | Fault]:
    """Each chosen image of each input, in their order. A file is opened only when its turn comes."""
    batch = _JobMaker(trained, request, inputs)
    for number, (given, stem) in enumerate(zip(inputs, output_stems(inputs), strict=True)):
        try:
            yield from batch.jobs_of_input(number, given, stem)
        except Exception as error:
            yield Fault.of(given.path, error)


class _JobMaker:
    """What the inputs of one call share."""

    def __init__(self, trained: Trained, request: FileRequest, inputs: Sequence[Input]) -> None:
        self.spec, self.request = trained.spec, request
        self.model_digest = hashlib.sha256(trained.to_bytes()).hexdigest()
        self.protected = {file_identity(path) for given in inputs for path in (given.path, *given.stacked)}
        self.first_file_of: dict[frozenset[Hashable], Path] = {}

    def jobs_of_input(self, number: int, given: Input, stem: str) -> Iterator[Job | Fault]:
        """For the chosen series of one input."""
        every = given.series(self.request.axes)
        files = {given.path}.union(*(each.entry.files for each in every if isinstance(each.entry, Stored)))
        if self._is_done_already(given.path, files):
            return
        if stem != given.stem:
            log.warning("%s: another input has the same stem, so its results are named %s.", given.path, stem)
        state = _input_digest(given.path, files)
        for index in dict.fromkeys(self.request.series or range(len(every))):
            try:
                yield self._job(number, given, choose_series(every, index), stem, state)
            except Exception as error:
                yield Fault.of(given.path if len(every) == 1 else f"{given.path}, series {index}", error)

    def _is_done_already(self, path: Path, files: set[Path]) -> bool:
        """An OME-TIFF acquisition may be spread over several files, each of which opens as the whole."""
        identities = frozenset(map(file_identity, files))
        self.protected |= identities
        first = self.first_file_of.setdefault(identities, path)
        if len(identities) == 1 or first == path:
            return False
        log.info("%s: is part of the same acquisition as %s, whose results cover it.", path, first.name)
        return True

    def _job(self, number: int, given: Input, series: Series, stem: str, state: str) -> Job:
        spec, request = self.spec, self.request
        targets = Targets.of(series, request.out, stem, request.also)
        if any(file_identity(path) in self.protected for path in targets.paths):
            raise InputError(f"{series.source}: its result would overwrite an input. Choose another --out.")
        image = series.image(None if given.along else request.axes)  # a stack has applied them to its files
        is_read = image.nbytes <= LAZY_BYTES
        if is_read:
            image = image.compute()
        all_channels = with_axes_for(image, spec, request.channels, request.options.stitch)

        # Finished blocks are reused only for the same model, unchanged input, options and size of blocks.
        asked = (request.options, request.axes, request.channels)
        key = repr((self.model_digest, state, series.index, given.along, asked, TILE_SHAPE))
        scratch = request.out / f".blocks-{hashlib.sha256(key.encode()).hexdigest()[:16]}"
        provenance = Provenance(given.name, series.index, series.stored.name, series.stored.well)
        return Job(series.source, number, all_channels, is_read, targets, provenance, scratch)


def _input_digest(path: Path, files: set[Path]) -> str:
    """A digest that changes when the input does."""
    with reading(path):
        is_zarr = files == {path} and path.is_dir()
        statuses = [file.stat() for file in sorted(path.rglob("*") if is_zarr else files) if file.is_file()]
    stamps = [(status.st_size, status.st_mtime_ns) for status in statuses]
    return hashlib.sha256(repr((path.resolve(), stamps)).encode()).hexdigest()
