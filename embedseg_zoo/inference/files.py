"""Segment files into a folder of results."""

import hashlib
import logging
import shutil
from collections.abc import Hashable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from embedseg_zoo.errors import InputError, first_line, is_out_of_memory, reading
from embedseg_zoo.inference.pieces import PieceFolder
from embedseg_zoo.inference.prediction import Options, Predictor, with_axes_for
from embedseg_zoo.inference.results import Targets, write_results
from embedseg_zoo.models.weights import Trained
from embedseg_zoo.progress import progress_bar
from embedseg_zoo.readers.inputs import Input
from embedseg_zoo.readers.series import Series, choose_series
from embedseg_zoo.readers.stored import Stored
from embedseg_zoo.storage.identity import file_identity
from embedseg_zoo.writers.names import output_stems
from embedseg_zoo.writers.table import Provenance

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Request:
    """What the user asked of every input."""

    out: Path
    options: Options
    axes: str | None
    channels: Sequence[int] | None
    also: Sequence[str]  # the kinds of result besides the labels
    series: Sequence[int] | None = None  # all of them, if None


class Outcome(NamedTuple):
    """A label file that was written."""

    path: Path
    objects: int


def predict_files(
    trained: Trained, predictor: Predictor, inputs: Sequence[Input], request: Request, faults: list[str]
) -> Iterator[Outcome]:
    """Segment each image of each input. One that fails, for whatever reason, adds to `faults`, and the rest go on."""
    batch = _Batch(trained, predictor, request, inputs, faults)
    with progress_bar("Images", len(inputs), unit="image", leave=False, delay=2) as bar:
        for given, stem in zip(inputs, output_stems(inputs), strict=True):
            with _noting_failure(given.path, faults):
                yield from batch.predict_input(given, stem)
            bar.update()


@contextmanager
def _noting_failure(source: object, faults: list[str]) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        faults.append(str(error))
    except Exception as error:
        log.debug("%s failed.", source, exc_info=True)
        if is_out_of_memory(error):
            faults.append(f"{source}: out of memory. Use a smaller --tile.")
        else:
            faults.append(f"{source}: failed unexpectedly ({type(error).__name__}: {first_line(error)}).")


class _Batch:
    """What the inputs of one call share."""

    def __init__(
        self, trained: Trained, predictor: Predictor, request: Request, inputs: Sequence[Input], faults: list[str]
    ) -> None:
        self.spec, self.predictor, self.request, self.faults = trained.spec, predictor, request, faults
        self.model_digest = hashlib.sha256(trained.to_bytes()).hexdigest()
        self.protected = {file_identity(path) for given in inputs for path in (given.path, *given.stacked)}
        self.first_file_of: dict[frozenset[Hashable], Path] = {}

    def predict_input(self, given: Input, stem: str) -> Iterator[Outcome]:
        """Segment the chosen series of one input."""
        every = given.series(self.request.axes)
        files = {given.path}.union(*(each.entry.files for each in every if isinstance(each.entry, Stored)))
        if self._is_done_already(given.path, files):
            return
        if stem != given.stem:
            log.warning("%s: another input has the same stem, so its results are named %s.", given.path, stem)
        state = _state_of(given.path, files)
        for index in dict.fromkeys(self.request.series or range(len(every))):
            with _noting_failure(given.path if len(every) == 1 else f"{given.path}, series {index}", self.faults):
                yield self._predict_series(given, choose_series(every, index), stem, state)

    def _is_done_already(self, path: Path, files: set[Path]) -> bool:
        """An OME-TIFF acquisition may be spread over several files, each of which opens as the whole."""
        identities = frozenset(map(file_identity, files))
        self.protected |= identities
        first = self.first_file_of.setdefault(identities, path)
        if len(identities) == 1 or first == path:
            return False
        log.info("%s: is part of the same acquisition as %s, whose results cover it.", path, first.name)
        return True

    def _predict_series(self, given: Input, series: Series, stem: str, state: str) -> Outcome:
        spec, request = self.spec, self.request
        targets = Targets.of(series, request.out, stem, request.also)
        if any(file_identity(path) in self.protected for path in targets.paths):
            raise InputError(f"{series.source}: its result would overwrite an input. Choose another --out.")
        image = series.image(None if given.along else request.axes)  # a stack has applied them to its files
        all_channels = with_axes_for(image, spec, request.channels, request.options.stitch)

        # Finished blocks are reused only for the same model, options and unchanged input.
        key = repr(
            (self.model_digest, state, series.index, given.along, request.options, request.axes, request.channels)
        )
        scratch = request.out / f".blocks-{hashlib.sha256(key.encode()).hexdigest()[:16]}"
        labels, shown, measured, ndim = self.predictor.predict(
            all_channels, request.options, request.channels, PieceFolder(scratch)
        )

        provenance = Provenance(given.name, series.index, series.stored.name, series.stored.well)
        write_results(targets, labels, ndim, provenance, shown=shown, measured=measured)
        shutil.rmtree(scratch, ignore_errors=True)
        return Outcome(targets.labels, labels.count)


def _state_of(path: Path, files: set[Path]) -> str:
    """A digest that changes when the input does."""
    with reading(path):
        is_zarr = files == {path} and path.is_dir()
        statuses = [file.stat() for file in sorted(path.rglob("*") if is_zarr else files) if file.is_file()]
    stamps = [(status.st_size, status.st_mtime_ns) for status in statuses]
    return hashlib.sha256(repr((path.resolve(), stamps)).encode()).hexdigest()
