"""All that a caller says about a training run."""

from dataclasses import dataclass
from pathlib import Path

from embedseg_zoo.dataset.pairs import Dataset
from embedseg_zoo.models.bundle import ModelBundle
from embedseg_zoo.planning.config import Config
from embedseg_zoo.training.starts.parents import Init


@dataclass(frozen=True)
class Request:
    """The arguments of `train`, in the forms that the inner code takes."""

    dataset: Dataset
    run: Path  # the folder to write
    config: Config
    init: ModelBundle | Init  # the model to fine-tune, or how to choose a start
    resume: bool
    device: str | None
    started: float  # the time.monotonic() from which a budget in minutes counts
