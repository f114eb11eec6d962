"""Segment files into a folder of results. While the network runs, the next file is read and the last is written."""

import csv
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass, fields, replace
from functools import partial
from pathlib import Path
from typing import NamedTuple, TypeVar

from embedseg_zoo.errors import InputError
from embedseg_zoo.inference.batch.channels import ChannelChooser, SharedChoice
from embedseg_zoo.inference.batch.jobs import BatchRequest, ImageJob, ImageJobs
from embedseg_zoo.inference.batch.record import Fault, FinishedImage, RunRecord, digest
from embedseg_zoo.inference.batch.results import write_extras, write_labels
from embedseg_zoo.inference.prediction import Prediction, Predictor
from embedseg_zoo.inference.tiling.tile_folder import TileFolder
from embedseg_zoo.inference.tiling.tiles import TILE_SHAPE
from embedseg_zoo.messages import collecting_warnings
from embedseg_zoo.readers.finding.inputs import Input
from embedseg_zoo.storage.atomic import DiskFullError, clear_partials, discard, temporary_name, writing
from embedseg_zoo.storage.locks import claiming
from embedseg_zoo.writers.names import EXTRAS
from embedseg_zoo.writers.table import Provenance

ImageOutcome = FinishedImage | Fault
_Result = TypeVar("_Result")


class _Segmented(NamedTuple):
    prediction: Prediction
    shared_choice: SharedChoice | None
    tiles: Path


class _CallerRaised(BaseException):
    """Carries what the caller's function raised past the code that takes any error for one image's fault."""


@dataclass(frozen=True)
class BatchRun:
    """One call's images. One that fails, for whatever reason, becomes a fault in the record, and the rest go on."""

    predictor: Predictor
    inputs: Sequence[Input]
    request: BatchRequest
    record: RunRecord
    on_progress: Callable[[float], object]
    on_image: Callable[[FinishedImage], object]

    def run(self) -> None:
        """Raises what the two functions raise, and InputError once the disk is full."""
        try:
            with closing(self._outcomes()) as outcomes:
                for outcome in outcomes:
                    self.record.cover(outcome)
                    if isinstance(outcome, FinishedImage):
                        self.on_image(outcome)
        except _CallerRaised as carrier:
            raise carrier.args[0] from None

    def _outcomes(self) -> Generator[ImageOutcome, None, None]:
        """In the jobs' order. At most three images are in memory: the next, this one and the last.

        The readers' libraries are not made for threads, so only one reads at a time. That is a helper thread,
        except for a large image, which is read while it is segmented, and so has the files to itself.
        """
        jobs = iter(ImageJobs(self.predictor.spec, self.inputs, self.request, self.record))
        chooser = ChannelChooser(self.predictor, self.inputs, self.request, self._resumed())
        with ThreadPoolExecutor(max_workers=1, thread_name_prefix="files") as helper:
            last: list[Future[ImageOutcome]] = []  # the job before, if it is still to be reported

            def written() -> Iterator[ImageOutcome]:
                while last:
                    yield last.pop().result()

            job = next(jobs, None)
            while job is not None:
                if not isinstance(job, ImageJob):
                    yield from written()
                    yield job
                    job = next(jobs, None)
                    continue
                with ExitStack() as claims:
                    choice = _attempt(job, partial(chooser.choice_for, job.image))
                    upcoming = helper.submit(next, jobs, None) if job.is_read else None
                    if not job.is_read:
                        yield from written()
                    segmented = _attempt(job, partial(self._segment, job, choice, claims))
                    yield from written()
                    finish = partial(self._finish, job, segmented, claims.pop_all())
                if upcoming is None:
                    yield finish()
                    job = next(jobs, None)
                else:
                    last.append(helper.submit(finish))
                    job = upcoming.result()
            yield from written()

    def _resumed(self) -> Iterator[FinishedImage]:
        paths = {str(given.path.absolute()) for given in self.inputs} if self.request.resume else set()
        return (image for image in self.record.with_this_setup() if image.input in paths)

    def _segment(self, job: ImageJob, choice: SharedChoice | Fault | None, claims: ExitStack) -> _Segmented | Fault:
        if isinstance(choice, Fault):
            return choice
        channels = choice[1] if choice else self.request.channels
        tiles = self._tile_folder(job, channels, claims)
        before, after = job.progress

        def on_progress(share: float) -> None:
            try:
                self.on_progress(before + share * (after - before))
            except Exception as error:
                raise _CallerRaised(error) from None

        prediction = self.predictor.predict(job.image, self.request.options, channels, TileFolder(tiles), on_progress)
        return _Segmented(prediction, choice, tiles)

    def _tile_folder(self, job: ImageJob, channels: Sequence[int] | None, claims: ExitStack) -> Path:
        """Finished tiles are reused for the same input and settings, unless another command is at work on them."""
        out = self.record.out
        key = digest([self.record.setup_digest, job.input_state, job.provenance.series, channels, TILE_SHAPE])
        folder = out / f".blocks-{key}"
        with writing(out):
            out.mkdir(parents=True, exist_ok=True)
            if not claims.enter_context(claiming(folder)):
                return claims.enter_context(temporary_name(out))
        for each in (folder, *folder.glob("*/")):
            clear_partials(each)
        return folder

    def _finish(self, job: ImageJob, segmented: _Segmented | Fault, claims: ExitStack) -> ImageOutcome:
        with claims:
            return segmented if isinstance(segmented, Fault) else _attempt(job, partial(self._write, job, segmented))

    def _write(self, job: ImageJob, segmented: _Segmented) -> FinishedImage:
        prediction, targets, record = segmented.prediction, job.targets, self.record
        image = FinishedImage(
            name=targets.name,
            input=str(job.input.absolute()),
            provenance=job.provenance,
            files=[targets.labels],
            statistics={"objects": prediction.labels.count},
            warnings=job.warnings,
            choices=prediction.choices,
            setup=record.setup_digest,
            input_state=job.input_state,
            shared_choice=segmented.shared_choice,
        )
        with record.staging() as stage:
            write_labels(stage, targets, prediction)
            try:
                statistics = write_extras(stage, targets, prediction, job.provenance)
            except InputError as error:
                if not isinstance(error, DiskFullError):  # the labels are whole, and may have taken hours
                    self._commit(
                        replace(image, files=[name for name in targets.files if (stage / name).exists()]), stage
                    )
                raise
            image = replace(image, files=targets.files, statistics=statistics)
            self._commit(image, stage)
        discard(segmented.tiles)
        return image

    def _commit(self, image: FinishedImage, stage: Path) -> None:
        """Files that describe the earlier labels go with them."""
        earlier, table = self.record.earlier(image.name), image.name + EXTRAS["csv"]
        outdated = {
            *(earlier.files if earlier else ()),
            *([table] if _is_object_table(self.record.out / table) else []),
        }
        with collecting_warnings([]):  # a file that is moved aside says nothing about the image
            self.record.commit(image, stage, outdated)


def _attempt(job: ImageJob, step: Callable[[], _Result]) -> _Result | Fault:
    """The step's result, or else its fault. Its warnings are added to the job's."""
    try:
        with collecting_warnings(job.warnings):
            return step()
    except Exception as error:
        return Fault.of(job.source, job.provenance, error)


def _is_object_table(path: Path) -> bool:
    """Whether a file has the columns of our tables. It may come from `measure`, or from before runs were recorded."""
    with suppress(OSError, csv.Error), path.open(encoding="utf-8", errors="replace", newline="") as file:
        return {"unit", *(field.name for field in fields(Provenance))} <= set(next(csv.reader(file), []))
    return False
