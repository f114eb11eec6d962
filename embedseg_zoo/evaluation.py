"""Score predicted labels against true ones, from arrays, files or folders."""

from collections.abc import Iterator, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from embedseg_zoo.errors import InputError
from embedseg_zoo.objects.instances import Layers, renumber
from embedseg_zoo.objects.metrics import THRESHOLDS, Overlaps, average_precision
from embedseg_zoo.readers.folders import list_images, pair
from embedseg_zoo.readers.images import as_image, is_zarr, read_image
from embedseg_zoo.readers.masks import as_layers, is_roi_file, read_mask


def evaluate(truth: Any, predicted: Any, *, thresholds: Sequence[float] = THRESHOLDS) -> dict[str, Any]:
    """Score two label arrays, two lists of them, two files or two folders.

    The result has `thresholds` and, for each, `ap` (the mean over images of TP / (TP + FP + FN)),
    `ap_pooled` (the same ratio of the summed counts), `tp`, `fp` and `fn`. `images` has each
    image's `name`, `ap`, `tp`, `fp` and `fn`. A stack of binary masks counts as overlapping objects.
    """
    if not len(thresholds) or not all(0 < threshold <= 1 for threshold in thresholds):
        raise InputError(f"thresholds {list(thresholds)}: each must be above 0 and at most 1.")
    names, rows, faults = [], [], []
    for name, true, found in _pairs(truth, predicted):
        try:
            for suffix, a, b in _frames(true, found):
                names.append(name + suffix)
                rows.append(Overlaps.of(a, b).counts(thresholds))
        except InputError as error:
            faults.append(str(error))
    if faults:
        raise InputError("\n".join(faults))
    counts = np.stack(rows)
    ap = average_precision(counts)

    def by_name(three: Any) -> dict[str, Any]:
        return dict(zip(("tp", "fp", "fn"), three.tolist(), strict=True))

    return {
        "thresholds": [float(threshold) for threshold in thresholds],
        "ap": ap.mean(0).tolist(),
        "ap_pooled": average_precision(counts.sum(0)).tolist(),
        **by_name(counts.sum(0)),
        "images": [{"name": name, "ap": ap[i].tolist(), **by_name(counts[i])} for i, name in enumerate(names)],
    }


def _pairs(truth: Any, predicted: Any) -> list[tuple[str, Any, Any]]:
    if isinstance(truth, str | PathLike) and isinstance(predicted, str | PathLike):
        return [(a.name, a, b) for a, b in _paired_files(Path(truth), Path(predicted))]
    if not isinstance(truth, list | tuple):
        truth, predicted = [truth], [predicted]
    if len(truth) != len(predicted) or not truth:
        raise InputError(f"there are {len(truth)} true images and {len(predicted)} predicted ones.")
    return [(str(i), a, b) for i, (a, b) in enumerate(zip(truth, predicted, strict=True))]


def _paired_files(truth: Path, predicted: Path) -> list[tuple[Path, Path]]:
    for path in (truth, predicted):
        if not path.exists():
            raise InputError(f"{path}: no such file or folder. Check the path.")
    folders = [path.is_dir() and not is_zarr(path) for path in (truth, predicted)]
    if not any(folders):
        return [(truth, predicted)]
    if not all(folders):
        raise InputError(f"{truth}, {predicted}: give two folders or two files.")
    found = [path for path in list_images(predicted) if not path.name.endswith(".overlay.png")]
    pairs, faults = pair(list_images(truth, rois=True), found, "prediction")
    if faults or not pairs:
        raise InputError("\n".join(faults) or f"{truth}: holds no label images.")
    return pairs


def _open(source: Any) -> xr.DataArray:
    return read_image(source) if isinstance(source, str | PathLike) else as_image(source)


def _frames(truth: Any, predicted: Any) -> Iterator[tuple[str, Layers, Layers]]:
    """Both as layers, time point by time point."""
    found = _open(predicted)
    shape = tuple(n for dim, n in found.sizes.items() if dim != "c")
    if isinstance(truth, str | PathLike) and is_roi_file(Path(truth)):
        true = read_mask(Path(truth), shape)
    else:
        mask = _open(truth)
        if mask.shape == shape[1:]:
            shape = mask.shape
        true = as_layers(mask, shape)
    layers = as_layers(found, shape)
    if found.dims[0] == "t" and found.ndim == len(shape):
        for t in range(shape[0]):
            yield f" t={t}", renumber(true[:, t]), renumber(layers[:, t])
    else:
        yield "", true, layers
