"""Segment files into a folder of results. While the network runs, the next file is read and the last is written."""

import shutil
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

from embedseg_zoo.inference.jobs import Fault, FileRequest, Job, jobs_of
from embedseg_zoo.inference.pieces import PieceFolder
from embedseg_zoo.inference.prediction import Prediction, Predictor
from embedseg_zoo.inference.results import write_results
from embedseg_zoo.models.weights import Trained
from embedseg_zoo.progress import progress_bar
from embedseg_zoo.readers.inputs import Input


class Outcome(NamedTuple):
    """A label file that was written."""

    path: Path
    objects: int


def predict_files(
    trained: Trained, predictor: Predictor, inputs: Sequence[Input], request: FileRequest, faults: list[str]
) -> Iterator[Outcome]:
    """Segment each image of each input. One that fails, for whatever reason, adds to `faults`, and the rest go on."""
    with progress_bar("Images", len(inputs), unit="image", leave=False, delay=2) as bar:

        def predict(job: Job) -> Prediction | Fault:
            bar.update(job.inputs_before - bar.n)
            try:
                return predictor.predict(job.image, request.options, request.channels, PieceFolder(job.scratch))
            except Exception as error:
                return Fault.of(job.source, error)

        for result in _overlapped(jobs_of(trained, inputs, request), predict):
            if isinstance(result, Fault):
                faults.append(result.message)
            else:
                yield result


def _overlapped(jobs: Iterator[Job | Fault], predict: Callable[[Job], Prediction | Fault]) -> Iterator[Outcome | Fault]:
    """The jobs' results, in their order. At most three images are in memory: the next, this one and the last.

    The readers' libraries are not made for threads, so only one touches files at a time. That is a helper thread,
    except for a large image, which is read while it is segmented, and so has the files to itself.
    """
    with ThreadPoolExecutor(max_workers=1, thread_name_prefix="files") as helper:
        writing: list[Future[Outcome | Fault]] = []  # the last job, if it is still to be reported

        def read_next() -> Job | Fault | None:
            return next(jobs, None)

        def written() -> Iterator[Outcome | Fault]:
            while writing:
                yield writing.pop().result()

        job = read_next()
        while job is not None:
            if isinstance(job, Job) and job.is_read:
                upcoming = helper.submit(read_next)
                prediction = predict(job)
                yield from written()
                writing.append(helper.submit(_write, job, prediction))
            else:
                yield from written()
                yield job if isinstance(job, Fault) else _write(job, predict(job))
                upcoming = helper.submit(read_next)
            job = upcoming.result()
        yield from written()


def _write(job: Job, prediction: Prediction | Fault) -> Outcome | Fault:
    if isinstance(prediction, Fault):
        return prediction
    labels, shown, measured, ndim = prediction
    try:
        write_results(job.targets, labels, ndim, job.provenance, shown=shown, measured=measured)
    except Exception as error:
        return Fault.of(job.source, error)
    shutil.rmtree(job.scratch, ignore_errors=True)
    return Outcome(job.targets.labels, labels.count)
