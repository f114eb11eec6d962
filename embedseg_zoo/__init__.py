"""EmbedSeg instance segmentation in 2D and 3D, from labelled images to a bioimage.io package.

The names in `__all__` are the public API. The modules beneath are private.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from embedseg_zoo.dataset.editing.data_folder import DataFolder
    from embedseg_zoo.dataset.sources.fetch import fetch
    from embedseg_zoo.dataset.sources.synthetic import sample_cells
    from embedseg_zoo.demo import run_demo
    from embedseg_zoo.errors import InputError
    from embedseg_zoo.evaluation import evaluate
    from embedseg_zoo.experiment import segment_files
    from embedseg_zoo.exporter import export
    from embedseg_zoo.inference.batch.measuring import measure_files
    from embedseg_zoo.inference.batch.record import ImageResult
    from embedseg_zoo.inference.saved_fields import cluster_file
    from embedseg_zoo.inspection import inspect_data
    from embedseg_zoo.model import Model
    from embedseg_zoo.models.shipped import shipped_models
    from embedseg_zoo.planning.config import Config
    from embedseg_zoo.publisher import Publication, publish
    from embedseg_zoo.readers.images import read_image, series_names
    from embedseg_zoo.reporting import reporting_to
    from embedseg_zoo.trainer import train
    from embedseg_zoo.training.callbacks import TrainingProgress
    from embedseg_zoo.writers.measuring.measure import measure
    from embedseg_zoo.writers.saving import save_objects
    from embedseg_zoo.zoo.verify.check import check

__all__ = [
    "Config",
    "DataFolder",
    "ImageResult",
    "InputError",
    "Model",
    "Publication",
    "TrainingProgress",
    "check",
    "cluster_file",
    "evaluate",
    "export",
    "fetch",
    "inspect_data",
    "measure",
    "measure_files",
    "publish",
    "read_image",
    "reporting_to",
    "run_demo",
    "sample_cells",
    "save_objects",
    "segment_files",
    "series_names",
    "shipped_models",
    "train",
]

_HOMES = {
    "Config": "planning.config",
    "DataFolder": "dataset.editing.data_folder",
    "ImageResult": "inference.batch.record",
    "InputError": "errors",
    "Model": "model",
    "Publication": "publisher",
    "TrainingProgress": "training.callbacks",
    "check": "zoo.verify.check",
    "cluster_file": "inference.saved_fields",
    "evaluate": "evaluation",
    "export": "exporter",
    "fetch": "dataset.sources.fetch",
    "inspect_data": "inspection",
    "measure": "writers.measuring.measure",
    "measure_files": "inference.batch.measuring",
    "publish": "publisher",
    "read_image": "readers.images",
    "reporting_to": "reporting",
    "run_demo": "demo",
    "sample_cells": "dataset.sources.synthetic",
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
