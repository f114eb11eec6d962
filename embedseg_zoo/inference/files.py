"""Segment files into a folder of results."""

import hashlib
import logging
import math
import shutil
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import xarray as xr

from embedseg_zoo.errors import InputError, reading
from embedseg_zoo.inference.pieces import PieceFolder
from embedseg_zoo.inference.segment import Options, Runner, Segmentation, segment
from embedseg_zoo.models.weights import Trained
from embedseg_zoo.network.normalise import normalise
from embedseg_zoo.progress import progress_bar
from embedseg_zoo.readers.axes import pick_channels, pixels, with_axes
from embedseg_zoo.readers.folders import list_images, name_key
from embedseg_zoo.readers.images import is_zarr, read_image
from embedseg_zoo.storage.atomic import write_file
from embedseg_zoo.storage.identity import file_identity
from embedseg_zoo.writers import labels as label_files
from embedseg_zoo.writers import outlines, pictures, table

log = logging.getLogger(__name__)

EXTRAS = {"rois": ".rois.zip", "geojson": ".geojson", "csv": ".csv", "overlay": ".overlay.png"}
OVERLAY_SIDE = 2048


@dataclass(frozen=True)
class Request:
    out: Path
    options: Options
    axes: str | None
    channels: Sequence[int] | None
    also: Sequence[str]


def find_inputs(paths: Sequence[Path]) -> tuple[list[Path], list[str]]:
    """The images among files and folders, each once; and the faults."""
    found, faults = [], []
    for path in paths:
        if not path.is_dir() or is_zarr(path) or path.suffix == ".zarr":
            found.append(path)
        elif images := list_images(path):
            found += images
        else:
            faults.append(f"{path}: holds no images that can be read. Folders within it are not searched.")
    return list({path.absolute(): path for path in found}.values()), faults


def output_stems(inputs: Sequence[Path]) -> list[str]:
    """Each input's stem. Those that share one gain their extension, then their folder, then a number."""
    stems = [path.stem for path in inputs]
    for attempt in range(len(inputs) + 3):
        uses = Counter(map(name_key, stems))
        shared = [i for i, stem in enumerate(stems) if uses[name_key(stem)] > 1]
        if not shared:
            break
        for i in shared:
            path = inputs[i].absolute()
            typed = f"{path.stem}_{path.suffix[1:]}"
            stems[i] = [typed, f"{path.parent.name}_{path.stem}", f"{stems[i]}_{i + 1}"][min(attempt, 2)]
    return stems


def predict_files(
    trained: Trained, run: Runner, inputs: Sequence[Path], request: Request, faults: list[str]
) -> Iterator[tuple[Path, int]]:
    """Yield each label file with its count of objects. A bad input adds to `faults`, and the rest go on."""
    model = hashlib.sha256(trained.to_bytes()).hexdigest()
    protected = {file_identity(path) for path in inputs}
    with progress_bar("Images", len(inputs), unit="image", leave=False, delay=2) as bar:
        for path, stem in zip(inputs, output_stems(inputs), strict=True):
            targets = {"labels": request.out / (stem + (".zarr" if is_zarr(path) else ".tif"))}
            targets |= {kind: request.out / (stem + EXTRAS[kind]) for kind in request.also}
            try:
                if any(file_identity(target) in protected for target in targets.values()):
                    raise InputError(f"{path}: its result would overwrite an input. Choose another --out.")
                if stem != path.stem:
                    log.warning(
                        "%s: another input has the same stem, so its result is %s.", path, targets["labels"].name
                    )
                yield targets["labels"], _predict_file(trained, model, run, path, targets, request)
            except InputError as error:
                faults.append(str(error))
            bar.update()


def _predict_file(
    trained: Trained, model: str, run: Runner, path: Path, targets: dict[str, Path], request: Request
) -> int:
    spec = trained.spec
    stored = with_axes(read_image(path, axes=request.axes), spec.ndim, spec.channels, request.channels)
    image = pick_channels(stored, spec.channels, request.channels)
    # Finished blocks are reused only for the same model, options and unchanged input.
    with reading(path):
        files = sorted(path.rglob("*")) if path.is_dir() else [path]
        stamps = [(status.st_size, status.st_mtime_ns) for status in (file.stat() for file in files)]
    key = repr((model, path.resolve(), stamps, request.options, request.axes, request.channels))
    scratch = request.out / f".blocks-{hashlib.sha256(key.encode()).hexdigest()[:16]}"
    result = segment(image, spec, run, request.options, PieceFolder(scratch))

    layout = label_files.Layout(result.axes, result.shape, result.count, image.attrs["spacing"], image.attrs["origin"])
    if is_zarr(path):
        label_files.write_zarr(targets["labels"], layout, result, "0.5" if (path / "zarr.json").exists() else "0.4")
    else:
        label_files.write_tiff(targets["labels"], layout, result)
    if request.also:
        labels = read_image(targets["labels"])
        # Intensities are measured in every channel, not just the one that was segmented.
        _write_extras(
            targets, path.name, layout, result, labels, image if request.channels is None else stored, spec.ndim
        )
        if "overlay" in targets:
            write_file(targets["overlay"], _overlay(image, labels))
    shutil.rmtree(scratch, ignore_errors=True)
    return result.count


def _write_extras(
    targets: dict[str, Path],
    name: str,
    layout: label_files.Layout,
    result: Segmentation,
    labels: xr.DataArray,
    image: xr.DataArray,
    ndim: int,
) -> None:
    objects = table.measure(layout, result, image)
    if "csv" in targets:
        table.write_csv(targets["csv"], name, layout, objects, ndim)
    for kind, write in (("geojson", outlines.write_geojson), ("rois", outlines.write_rois)):
        if kind in targets:
            write(targets[kind], outlines.outlines(labels, layout.axes, objects))


def _overlay(image: xr.DataArray, labels: xr.DataArray) -> bytes:
    """The middle slice of the first time point, thinned out if it is large."""
    step = slice(None, None, math.ceil(max(image.sizes["y"], image.sizes["x"]) / OVERLAY_SIDE))
    view = {"t": 0, "z": image.sizes.get("z", 0) // 2, "y": step, "x": step}
    plane, ids = (pixels(each.isel(view, missing_dims="ignore")) for each in (image, labels))
    return pictures.png([pictures.painted(pictures.plain(normalise(plane)), ids[0])])
