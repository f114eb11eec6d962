"""EmbedSeg instance segmentation in 2D and 3D, from labelled images to a bioimage.io package.

The names in `__all__` are the public API. The modules beneath are private.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from embedseg_zoo.dataset.editing import DataFolder
    from embedseg_zoo.dataset.synthetic import sample_cells
    from embedseg_zoo.errors import InputError
    from embedseg_zoo.evaluation import evaluate
    from embedseg_zoo.experiment import ImageResult, segment_files
    from embedseg_zoo.exporter import export
    from embedseg_zoo.model import Model
    from embedseg_zoo.models.shipped import shipped_models
    from embedseg_zoo.planning.config import Config
    from embedseg_zoo.readers.images import read_image, series_names
    from embedseg_zoo.trainer import train
    from embedseg_zoo.training.watching import TrainingProgress
    from embedseg_zoo.writers.measuring.measure import measure
    from embedseg_zoo.writers.saving import save_objects
    from embedseg_zoo.zoo.check import check

__all__ = [
    "Config",
    "DataFolder",
    "ImageResult",
    "InputError",
    "Model",
    "TrainingProgress",
    "check",
    "evaluate",
    "export",
    "measure",
    "read_image",
    "sample_cells",
    "save_objects",
    "segment_files",
    "series_names",
    "shipped_models",
    "train",
]

_HOMES = {
    "Config": "planning.config",
    "DataFolder": "dataset.editing",
    "ImageResult": "experiment",
    "InputError": "errors",
    "Model": "model",
    "TrainingProgress": "training.watching",
    "check": "zoo.check",
    "evaluate": "evaluation",
    "export": "exporter",
    "measure": "writers.measuring.measure",
    "read_image": "readers.images",
    "sample_cells": "dataset.synthetic",
    "save_objects": "writers.saving",
    "segment_files": "experiment",
    "series_names": "readers.images",
    "shipped_models": "models.shipped",
    "train": "trainer",
}


def __getattr__(name: str) -> Any:
    # Loaded on first use, because torch takes seconds to import and `--help` should not.
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
