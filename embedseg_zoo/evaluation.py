"""Score predicted labels against true ones, from arrays, files or folders."""

from collections.abc import Iterator, Sequence
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from embedseg_zoo.errors import InputError
from embedseg_zoo.objects.instances import LabelStack, renumber
from embedseg_zoo.objects.metrics import IOU_THRESHOLDS, Overlaps, average_precision
from embedseg_zoo.readers.finding.folders import list_images, list_masks, pair, preferred_masks
from embedseg_zoo.readers.formats import is_zarr
from embedseg_zoo.readers.images import as_image
from embedseg_zoo.readers.masks import as_layers, is_outline_file, read_mask, read_mask_image
from embedseg_zoo.writers.names import EXTRAS


class _Pair(NamedTuple):
    """The true and the predicted labels of one image, each as an array or a path."""

    name: str
    truth: Any
    predicted: Any


def evaluate(truth: Any, predicted: Any, *, thresholds: Sequence[float] = IOU_THRESHOLDS) -> dict[str, Any]:
    """Score predicted objects against true ones.

    A true and a predicted object match if their intersection over union (IoU) reaches a threshold. Matches
    are true positives (TP), other predictions are false positives (FP), and other true objects are false
    negatives (FN). The average precision (AP) is TP / (TP + FP + FN).

    Args:
        truth: The true labels: an array, a list of arrays, a file or a folder. A stack of binary masks counts
            as objects that may overlap.
        predicted: The predicted labels, in the same form. The files of two folders are paired by name.
        thresholds: The IoU thresholds, each above 0 and at most 1.

    Returns:
        A dictionary with `thresholds` and these lists, which have one entry for each threshold: `ap` (the
            mean over the images), `ap_pooled` (the AP of the summed counts), `tp`, `fp` and `fn`. Its key
            `images` lists each image's `name`, `ap`, `tp`, `fp` and `fn`. Each time point counts as an image.

    Raises:
        InputError: A threshold is out of range, a file cannot be read or has no partner, or two shapes differ.
    """
    if not len(thresholds) or not all(0 < threshold <= 1 for threshold in thresholds):
        raise InputError(f"thresholds {list(thresholds)}: each must be above 0 and at most 1.")
    names, counts, faults = [], [], []
    for image in _pairs(truth, predicted):
        try:
            for name, true_layers, predicted_layers in _frames(image):
                names.append(name)
                counts.append(Overlaps.of(true_layers, predicted_layers).counts(thresholds))
        except InputError as error:
            faults.append(str(error))
    if faults:
        raise InputError("\n".join(faults))
    return _scores(names, np.stack(counts), thresholds)


def _scores(names: list[str], counts: NDArray[np.intp], thresholds: Sequence[float]) -> dict[str, Any]:
    """The result of `evaluate`, from counts (images, 3, thresholds)."""
    ap = average_precision(counts)
    total = counts.sum(0)
    return {
        "thresholds": [float(threshold) for threshold in thresholds],
        "ap": ap.mean(0).tolist(),
        "ap_pooled": average_precision(total).tolist(),
        **_named_counts(total),
        "images": [{"name": name, "ap": ap[i].tolist(), **_named_counts(counts[i])} for i, name in enumerate(names)],
    }


def _named_counts(counts: NDArray[np.intp]) -> dict[str, list[int]]:
    return dict(zip(("tp", "fp", "fn"), counts.tolist(), strict=True))


def _pairs(truth: Any, predicted: Any) -> list[_Pair]:
    if isinstance(truth, str | PathLike) and isinstance(predicted, str | PathLike):
        files = _paired_files(Path(truth), Path(predicted))
        return [_Pair(true_file.name, true_file, predicted_file) for true_file, predicted_file in files]
    if not isinstance(truth, list | tuple):
        truth, predicted = [truth], [predicted]
    if len(truth) != len(predicted) or not truth:
        raise InputError(f"there are {len(truth)} true images and {len(predicted)} predicted ones.")
    return [_Pair(str(index), *both) for index, both in enumerate(zip(truth, predicted, strict=True))]


def _paired_files(truth: Path, predicted: Path) -> list[tuple[Path, Path]]:
    for path in (truth, predicted):
        if not path.exists():
            raise InputError(f"{path}: no such file or folder. Check the path.")
    is_folder = [path.is_dir() and not is_zarr(path) for path in (truth, predicted)]
    if not any(is_folder):
        return [(truth, predicted)]
    if not all(is_folder):
        raise InputError(f"{truth}, {predicted}: give two folders or two files.")
    predictions = [path for path in list_images(predicted) if not path.name.endswith(EXTRAS["overlay"])]
    pairs, faults, _ = pair(preferred_masks(list_masks(truth)), predictions, "prediction")
    if faults or not pairs:
        raise InputError("\n".join(faults) or f"{truth}: holds no label images.")
    return pairs


def _frames(image: _Pair) -> Iterator[tuple[str, LabelStack, LabelStack]]:
    """A name, the true layers and the predicted layers, for each time point."""
    predicted = _open(image.predicted)
    shape = tuple(size for dim, size in predicted.sizes.items() if dim != "c")
    if isinstance(image.truth, str | PathLike) and is_outline_file(Path(image.truth)):
        true_layers = read_mask(Path(image.truth), shape)
    else:
        truth = _open(image.truth)
        if truth.shape == shape[1:]:  # the prediction is a stack of binary masks
            shape = truth.shape
        true_layers = as_layers(truth, shape)
    predicted_layers = as_layers(predicted, shape)
    if predicted.dims[0] == "t" and predicted.ndim == len(shape):
        for t in range(shape[0]):
            yield f"{image.name} t={t}", renumber(true_layers[:, t]), renumber(predicted_layers[:, t])
    else:
        yield image.name, true_layers, predicted_layers


def _open(source: Any) -> xr.DataArray:
    return read_mask_image(Path(source)) if isinstance(source, str | PathLike) else as_image(source)
