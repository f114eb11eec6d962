"""Open Zeiss CZI, Nikon ND2 and Leica LIF files, with the `microscopes` extra."""

import itertools
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from embedseg_zoo.errors import InputError, optional
from embedseg_zoo.readers.stored import Stored, axis_letters, check_at_once, check_claim, in_memory, microns


def _check(path: Path, images: int, shape: tuple[int, ...], itemsize: int) -> None:
    if images != 1:
        raise InputError(f"{path}: holds {images} separate images or positions. Save each as a file of its own.")
    check_claim(path, shape, path.stat().st_size)
    check_at_once(path, shape, itemsize)


def open_czi(path: Path) -> Stored:
    with optional("pylibCZIrw.czi", "microscopes", f"Reading {path}").open_czi(str(path)) as file:
        box = file.total_bounding_box
        ranges = [range(*box.get(axis, (0, 1))) for axis in "TZCYX"]
        _check(path, len(file.scenes_bounding_rectangle) or 1, tuple(map(len, ranges)), 4)
        planes = [file.read(plane=dict(zip("TZC", at, strict=True))) for at in itertools.product(*ranges[:3])]
        distances = file.raw_metadata and ElementTree.fromstring(file.raw_metadata).iterfind(".//Scaling//Distance")
        spacing = microns({d.get("Id", "?").lower(): (d.findtext("Value"), "m") for d in distances})
    # Planes end in an axis of samples: one, or blue, green and red.
    array = np.moveaxis(np.stack(planes)[..., ::-1], -1, 1)
    array = array.reshape(len(ranges[0]), len(ranges[1]), -1, *array.shape[-2:])
    return in_memory(array, "tzcyx", spacing=spacing, colour=planes[0].shape[-1] > 1)


def open_nd2(path: Path) -> Stored:
    with optional("nd2", "microscopes", f"Reading {path}").ND2File(path) as file:
        _check(path, file.sizes.get("P", 1), file.shape, file.dtype.itemsize)
        calibrated = file.is_legacy or all(file.metadata.channels[0].volume.axesCalibrated[:2])
        spacing = microns({a: (getattr(file.voxel_size(), a), "um") for a in "zyx"}) if calibrated else {}
        return in_memory(np.array(file.asarray()), axis_letters(list(file.sizes)), spacing=spacing, colour=file.is_rgb)


def open_lif(path: Path) -> Stored:
    with optional("liffile", "microscopes", f"Reading {path}").LifFile(path) as file:
        image = file.images[0]
        _check(path, len(file.images) * image.sizes.get("M", 1), image.shape, image.dtype.itemsize)
        steps = {dim.lower(): (at[1] - at[0], "m") for dim, at in image.coords.items() if dim in "ZYX" and len(at) > 1}
        return in_memory(image.asarray(), axis_letters(image.dims), spacing=microns(steps), colour="S" in image.dims)
