"""Open the inputs of one call, and make a job of each image in them that is not finished yet."""

import logging
from collections.abc import Collection, Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import xarray as xr

from embedseg_zoo.errors import InputError, reading
from embedseg_zoo.inference.batch.record import PREVIEWS_SHARE, TABLE_SHARE, Fault, FinishedImage, RunRecord, digest
from embedseg_zoo.inference.batch.results import Targets, provenance_of
from embedseg_zoo.inference.options import Options
from embedseg_zoo.inference.prediction import with_axes_for
from embedseg_zoo.messages import collecting_warnings
from embedseg_zoo.models.model_config import ModelConfig
from embedseg_zoo.readers.arrays.stored import Stored
from embedseg_zoo.readers.finding.inputs import Input, distinct_names
from embedseg_zoo.readers.series.opening import LAZY_BYTES, Series, choose_series
from embedseg_zoo.storage.identity import file_identity
from embedseg_zoo.writers.names import output_stems
from embedseg_zoo.writers.table import Provenance

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class BatchRequest:
    """What the user asked of every input."""

    options: Options
    axes: str | None
    channels: Sequence[int] | None
    also: Collection[str]  # the kinds of result besides the labels
    series: Sequence[int] | None  # all of them, if None
    resume: bool

    def series_numbers(self, count: int) -> list[int]:
        """Those that are wanted of a file with so many."""
        return list(dict.fromkeys(self.series or range(count)))

    def image_of(self, given: Input, series: Series, spec: ModelConfig) -> xr.DataArray:
        """With all its channels, and every axis named. A large image stays on disk."""
        image = series.image(None if given.along else self.axes)  # a stack has applied them to its files
        if image.nbytes <= LAZY_BYTES:
            image = image.compute()
        return with_axes_for(image, spec, self.channels, self.options.stitch)


@dataclass(frozen=True)
class ImageJob:
    """One image to segment."""

    source: str  # what messages call it
    input: Path
    input_state: str  # changes when the input does
    progress: tuple[float, float]  # the shares of the whole run that are done before and after it
    image: xr.DataArray
    targets: Targets
    provenance: Provenance
    warnings: list[str]  # grows as the work goes on

    @property
    def is_read(self) -> bool:
        """A large image is read tile by tile instead."""
        return self.image.nbytes <= LAZY_BYTES


class ImageJobs:
    """Each chosen image of each input, in their order. A file is opened only when its turn comes."""

    def __init__(self, spec: ModelConfig, inputs: Sequence[Input], request: BatchRequest, record: RunRecord) -> None:
        self._spec, self._inputs, self._request, self._record = spec, inputs, request, record
        paths = {path.absolute() for given in inputs for path in (given.path, *given.stacked)}
        self._protected = set(map(file_identity, paths.union(*(path.parents for path in paths))))
        self._first_file_of: dict[frozenset[Hashable], Path] = {}

    def __iter__(self) -> Iterator[ImageJob | FinishedImage | Fault]:
        named = zip(self._inputs, output_stems(self._inputs), distinct_names(self._inputs), strict=True)
        for number, (given, stem, file) in enumerate(named):
            try:
                yield from self._jobs_of_input(number, given, stem, file)
            except Exception as error:
                yield Fault.of(given.path, Provenance(file), error)

    def _jobs_of_input(
        self, number: int, given: Input, stem: str, file: str
    ) -> Iterator[ImageJob | FinishedImage | Fault]:
        file_warnings: list[str] = []
        with collecting_warnings(file_warnings):
            every = given.series(self._request.axes)
        files = {given.path}.union(*(each.entry.files for each in every if isinstance(each.entry, Stored)))
        if self._is_covered_already(given.path, files):
            return
        if stem != given.stem:
            log.warning("%s: another input has the same stem, so its results are named %s.", given.path, stem)
        state = _input_state(given.path, files)
        indices = self._request.series_numbers(len(every))
        for place, index in enumerate(indices):
            before, after = ((number + done / len(indices)) / len(self._inputs) for done in (place, place + 1))
            source = str(given.path) if len(every) == 1 else f"{given.path}, series {index}"
            try:
                series = choose_series(every, index)
                targets, provenance = self._targets(series, stem), provenance_of(given, series, file)
                outcome: ImageJob | FinishedImage | None = self._finished_earlier(targets, provenance, state)
                if outcome is None:
                    with collecting_warnings(warnings := list(file_warnings)):
                        image = self._request.image_of(given, series, self._spec)
                    outcome = ImageJob(source, given.path, state, (before, after), image, targets, provenance, warnings)
                yield outcome
            except Exception as error:
                yield Fault.of(source, Provenance(file, index), error)

    def _is_covered_already(self, path: Path, files: set[Path]) -> bool:
        """An OME-TIFF acquisition may be spread over several files, each of which opens as the whole."""
        identities = frozenset(map(file_identity, files))
        self._protected |= identities
        if len(identities) == 1 or (first := self._first_file_of.setdefault(identities, path)) == path:
            return False
        log.info("%s: is part of the same acquisition as %s, whose results cover it.", path, first.name)
        return True

    def _targets(self, series: Series, stem: str) -> Targets:
        request = self._request
        has_nuclei = request.options.expand is not None
        targets = Targets.of(series, stem, {*request.also, *(["nuclei"] if has_nuclei else [])})
        if any(file_identity(self._record.out / name) in self._protected for name in targets.files):
            raise InputError(f"{series.source}: its result would overwrite an input. Choose another --out.")
        return targets

    def _finished_earlier(self, targets: Targets, provenance: Provenance, state: str) -> FinishedImage | None:
        """The image's entry, if the run is resumed and nothing has changed or gone missing."""
        record = self._record
        earlier = record.earlier(targets.name) if self._request.resume else None
        if earlier is None or not set(targets.files) <= set(earlier.files):
            return None
        if (earlier.setup, earlier.input_state, earlier.provenance) != (record.setup_digest, state, provenance):
            return None
        shares = {"csv": TABLE_SHARE, "report": PREVIEWS_SHARE}
        needed = [record.share(targets.name, ending) for kind, ending in shares.items() if kind in targets.also]
        if not all(path.exists() for path in needed + [record.out / name for name in targets.files]):
            return None
        labels = record.out / targets.labels
        if needed and not record.owned.is_untouched(labels):
            warning = (
                f"{labels}: was changed after it was written, and stays so. The tables and the report do not show "
                "the change; `embedseg-zoo measure` makes tables that do."
            )
            log.warning("%s", warning)
            return replace(earlier, warnings=[*earlier.warnings, warning])
        return earlier


def _input_state(path: Path, files: set[Path]) -> str:
    with reading(path):
        is_zarr = files == {path} and path.is_dir()
        members = [file for file in sorted(path.rglob("*") if is_zarr else files) if file.is_file()]
        stamps = [(file.name, (status := file.stat()).st_size, status.st_mtime_ns) for file in members]
    return digest([str(path.resolve()), stamps])
