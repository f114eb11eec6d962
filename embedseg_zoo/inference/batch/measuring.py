"""Make the tables of a run from label files that came from anywhere."""

from collections.abc import Callable
from os import PathLike
from pathlib import Path
from typing import Literal, NamedTuple

from embedseg_zoo.errors import InputError
from embedseg_zoo.inference.batch.record import Fault, FinishedImage, ImageResult, RunRecord, program_version
from embedseg_zoo.inference.batch.results import provenance_of, write_own_and_shared_table
from embedseg_zoo.messages import collecting_warnings
from embedseg_zoo.readers.finding.folders import list_masks, pair, without_their_masks
from embedseg_zoo.readers.finding.inputs import Input, distinct_names, find_inputs
from embedseg_zoo.readers.formats import extension, image_stem, is_zarr
from embedseg_zoo.readers.metadata.lengths import GivenPixelSize, parse_pixel_size
from embedseg_zoo.readers.series.opening import Series
from embedseg_zoo.storage.identity import file_identity
from embedseg_zoo.writers.measuring.measure import measure_table
from embedseg_zoo.writers.names import EXTRAS, output_stems, series_stem
from embedseg_zoo.writers.summary.images import image_statistics
from embedseg_zoo.writers.table import Provenance


class _Image(NamedTuple):
    given: Input
    number: int  # of the series in its file
    series: Series | None  # kept only if its file has several, which would be slow to list for each
    name: str  # as `predict` would name its results
    file: str


def measure_files(
    labels: str | PathLike[str],
    images: str | PathLike[str],
    out: str | PathLike[str],
    *,
    stack: Literal["z", "t", "c"] | None = None,
    axes: str | None = None,
    pixel_size: GivenPixelSize | None = None,
    on_image: Callable[[ImageResult], object] | None = None,
) -> list[ImageResult]:
    """Write the tables of `segment_files` for labels that came from anywhere, as the command `measure` does.

    Args:
        labels: A label file, or a folder of them.
        images: Its image, or a folder of images of the same names.
        out: The folder for the tables.
        stack: As in `segment_files`.
        axes: As in `measure`.
        pixel_size: As in `measure`.
        on_image: Is called with each image's result, once its table is written.

    Returns:
        A result for each image.

    Raises:
        InputError: At the end, for all files that have no partner or cannot be measured.
    """
    labels, images, out = Path(labels), Path(images), Path(out)
    if pixel_size is not None:
        parse_pixel_size(pixel_size)  # a fault in it is reported once, and not for each image
    settings = {"labels": str(labels.absolute()), "stack": stack, "axes": axes, "pixel_size": pixel_size}
    record = RunRecord(out, "measured", {"measure": {"version": program_version(), **settings}}, ["csv"])
    results = []
    with record.running({}):
        for image, label_file in _pairs(labels, _images(images, stack, axes, record), record):
            try:
                outcome = _measure(image, label_file, axes, pixel_size, record)
            except Exception as error:
                record.cover(Fault.of(label_file, Provenance(image.file, image.number), error))
            else:
                record.cover(outcome)
                results.append(outcome.result_in(out))
                if on_image is not None:
                    on_image(results[-1])
    return results


def _images(path: Path, stack: str | None, axes: str | None, record: RunRecord) -> list[_Image]:
    inputs, faults = find_inputs([path], stack)
    for fault in faults:
        record.cover(Fault(fault.message, Provenance(fault.path.name)))
    kept = set(without_their_masks([given.path for given in inputs]))
    inputs = [given for given in inputs if given.path in kept]
    images = []
    for given, stem, file in zip(inputs, output_stems(inputs), distinct_names(inputs), strict=True):
        try:
            for each in given.series(axes):
                images.append(
                    _Image(given, each.index, each if each.count > 1 else None, series_stem(stem, each), file)
                )
        except Exception as error:
            record.cover(Fault.of(given.path, Provenance(file), error))
    return images


def _pairs(labels: Path, images: list[_Image], record: RunRecord) -> list[tuple[_Image, Path]]:
    if not labels.exists():
        raise InputError(f"{labels}: no such file or folder. Check the path.")
    is_one_file = not labels.is_dir() or is_zarr(labels)
    if is_one_file and len(images) == 1:
        return [(images[0], labels)]
    inputs = {file_identity(path) for image in images for path in (image.given.path, *image.given.stacked)}
    label_files = (
        [labels] if is_one_file else [path for path in list_masks(labels) if file_identity(path) not in inputs]
    )
    # A series or a stack has no file of its own to pair, so each image stands under the name of its results.
    named = {
        image.given.path.parent / (image.name + (extension(image.given.path) or ".tif")): image for image in images
    }
    pairing = pair(list(named), label_files, "label file")
    for message in [] if is_one_file and pairing.pairs else pairing.faults:
        record.cover(Fault(message, Provenance("")))
    return [(named[path], label_file) for path, label_file in pairing.pairs]


def _measure(
    image: _Image, labels: Path, axes: str | None, pixel_size: GivenPixelSize | None, record: RunRecord
) -> FinishedImage:
    given, table_name = image.given, image.name + EXTRAS["csv"]
    nuclei = labels.with_name(image_stem(labels) + EXTRAS["nuclei"])
    warnings: list[str] = []
    with collecting_warnings(warnings):
        series = image.series or given.series(axes)[0]
        pixels = series.image(None if given.along else axes)
        table = measure_table(labels, pixels, nuclei=nuclei if nuclei.exists() else None, pixel_size=pixel_size)
    provenance = provenance_of(given, series, image.file)
    statistics = image_statistics(table)
    finished = FinishedImage(
        image.name,
        str(given.path.absolute()),
        provenance,
        [table_name],
        statistics,
        warnings,
        setup=record.setup_digest,
    )
    with record.staging() as stage:
        write_own_and_shared_table(stage / table_name, table, provenance)
        record.commit(finished, stage)
    return finished
