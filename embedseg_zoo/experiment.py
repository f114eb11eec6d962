"""`segment_files`: from the files of an experiment to a folder of labels, tables and a report."""

import hashlib
import json
from collections.abc import Callable, Iterable, Sequence
from contextlib import nullcontext
from dataclasses import asdict
from os import PathLike
from pathlib import Path
from typing import Any, Literal

import numpy as np

from embedseg_zoo.errors import InputError
from embedseg_zoo.inference.backend.engine import Engine
from embedseg_zoo.inference.backend.workers import run_on_dask
from embedseg_zoo.inference.batch.jobs import BatchRequest
from embedseg_zoo.inference.batch.pipeline import BatchRun
from embedseg_zoo.inference.batch.record import Fault, FinishedImage, ImageResult, RunRecord, program_version
from embedseg_zoo.inference.options import USUAL_SENSITIVITY, Options, channel_numbers
from embedseg_zoo.inference.prediction import Predictor
from embedseg_zoo.inference.segment import run_here
from embedseg_zoo.model import Model, ModelSource, bundle_of
from embedseg_zoo.models.bundle import ModelBundle
from embedseg_zoo.progress import progress_bar
from embedseg_zoo.readers.finding.inputs import find_inputs
from embedseg_zoo.writers.names import EXTRAS
from embedseg_zoo.writers.table import Provenance

_KINDS = (*EXTRAS, "report")
_BAR = "{l_bar}{bar}| {n:.0f}/{total} [{elapsed}<{remaining}]"


def segment_files(
    model: ModelSource,
    inputs: str | PathLike[str] | Iterable[str | PathLike[str]],
    out: str | PathLike[str],
    *,
    also: str | Iterable[str] = (),
    axes: str | None = None,
    channels: int | Sequence[int] | None = None,
    series: int | Sequence[int] | None = None,
    stack: Literal["z", "t", "c"] | None = None,
    tta: bool = False,
    tile: int | None = None,
    scale: float | Literal["auto"] | None = None,
    stitch: bool = False,
    diameter: float | str | None = None,
    pixel_size: float | Sequence[float] | str | None = None,
    sensitivity: float = USUAL_SENSITIVITY,
    min_diameter: float | str | None = None,
    max_diameter: float | str | None = None,
    drop_edge: bool = False,
    expand: float | str | None = None,
    resume: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
    device: str | None = None,
    on_progress: Callable[[float], object] | None = None,
    on_image: Callable[[ImageResult], object] | None = None,
) -> list[ImageResult]:
    """Segment every image in some files and folders, as the command `predict` does.

    A file in a result's place moves to `out/replaced`, unless it is an untouched result of an earlier run.

    Args:
        model: A `Model`, a run folder, an exported package, or the name of a shipped model.
        inputs: A file or a folder, or several.
        out: The folder for the results. `summary/run.json` in it records the model, the settings and each image.
        also: More results, among `"csv"`, `"report"`, `"nuclei"`, `"rois"`, `"geojson"` and `"overlay"`.
        axes: As in `Model.predict`.
        channels: The channels to use, counted from 0. By default, they are chosen once for all images that have the
            same ones.
        series: Which of each file's images to segment, counted from 0. By default, all.
        stack: `"z"` and `"t"` read each folder as the slices or frames of one image. `"c"` joins the files whose
            names differ only in the channel.
        tta: As in `Model.predict`.
        tile: Likewise.
        scale: Likewise.
        stitch: Likewise.
        diameter: Likewise.
        pixel_size: Likewise.
        sensitivity: Likewise.
        min_diameter: Likewise.
        max_diameter: Likewise.
        drop_edge: Likewise.
        expand: Likewise. The objects before they grew are written as `NAME.nuclei.tif`.
        resume: Whether to skip the images that are finished, if their input and the settings are unchanged.
        workers: The number of local Dask workers that share the tiles.
        scheduler: The address of a running Dask cluster that shares them.
        device: Where the network runs. By default, where a `Model` was loaded, or else the best that works.
        on_progress: Is called after each tile with the share of the whole run that is done. To cancel, raise an
            exception in it. Finished images stay.
        on_image: Is called with each image's result, once that is written.

    Returns:
        A result for each image, in the order of the inputs, including those that `resume` skipped.

    Raises:
        InputError: An argument cannot be used, `out` cannot be written, or the disk is full. Or some images failed:
            the others and the summary are written first, and the error then lists them.
    """
    kinds = _kinds(also)
    options = Options(
        tta=tta,
        tile=tile,
        scale=scale,
        stitch=stitch,
        diameter=diameter,
        pixel_size=pixel_size,
        sensitivity=sensitivity,
        min_diameter=min_diameter,
        max_diameter=max_diameter,
        drop_edge=drop_edge,
        expand=expand,
        nuclei="nuclei" in kinds,
    )
    numbers = None if series is None else np.atleast_1d(series).tolist()
    request = BatchRequest(options, axes, channel_numbers(channels), kinds, numbers, resume)
    paths = [Path(inputs)] if isinstance(inputs, str | PathLike) else list(map(Path, inputs))
    if not paths:
        raise InputError("No inputs were given. Name a file or a folder.")
    if workers is not None and (workers < 1 or scheduler is not None):
        raise InputError(f"--workers {workers}: must be 1 or more, and does not go with --scheduler.")
    bundle = bundle_of(model)
    options.check_for(bundle.spec)
    if device is None and isinstance(model, Model):
        device = str(model._device)  # noqa: SLF001
    engine = Engine.of(bundle, "cpu" if scheduler else device)

    record = RunRecord(Path(out), "images", _setup(bundle, request, stack), kinds)
    found, unusable = find_inputs(paths, stack)
    if not found and not unusable:
        raise InputError("All the inputs are results of an earlier run. Give the images that they were made from.")
    results: list[ImageResult] = []
    is_shared = workers is not None or scheduler is not None
    with (
        record.running(_about(record.setup)),
        run_on_dask(bundle, device, workers, scheduler) if is_shared else nullcontext(run_here(engine)) as runner,
        progress_bar("Images", len(found), bar_format=_BAR, leave=False, delay=2) as bar,
    ):

        def tell_progress(share: float) -> None:
            bar.update(int(share * len(found)) - bar.n)
            if on_progress is not None:
                on_progress(share)

        def tell_image(image: FinishedImage) -> None:
            results.append(image.result_in(record.out))
            if on_image is not None:
                on_image(results[-1])

        for path, message in unusable:
            record.cover(Fault(message, Provenance(path.name)))
        BatchRun(Predictor(bundle.spec, engine, runner), found, request, record, tell_progress, tell_image).run()
    return results


def _kinds(also: str | Iterable[str]) -> set[str]:
    kinds = {kind.strip() for kind in (also.split(",") if isinstance(also, str) else also)} - {""}
    if unknown := kinds.difference(_KINDS):
        raise InputError(f"--also has no {min(unknown)!r}. Choose among {', '.join(_KINDS)}.")
    return kinds


def _setup(bundle: ModelBundle, request: BatchRequest, stack: str | None) -> dict[str, Any]:
    """All that the labels depend on, but for the input."""
    settings = asdict(request.options) | {"axes": request.axes, "channels": request.channels, "stack": stack}
    return {
        "version": program_version(),
        "model": {"name": bundle.name, "sha256": hashlib.sha256(bundle.to_bytes()).hexdigest()},
        "settings": json.loads(json.dumps(settings, default=lambda value: np.asarray(value).tolist())),
    }


def _about(setup: dict[str, Any]) -> dict[str, str]:
    """The head of the report, with the settings that are not the usual ones."""
    usual = asdict(Options())
    changed = [f"{name} {value}" for name, value in setup["settings"].items() if value != usual.get(name)]
    return {"Model": setup["model"]["name"], "Settings": "; ".join(changed) or "defaults", "Version": setup["version"]}
