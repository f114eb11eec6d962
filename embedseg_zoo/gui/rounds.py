"""One round of training on a training set that grows."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import embedseg_zoo
from embedseg_zoo import InputError

if TYPE_CHECKING:
    from embedseg_zoo import Config, Model, TrainingProgress

RUNS_FOLDER = "runs"


@dataclass(frozen=True)
class Round:
    """The arguments of one training. `init` is the model to start from, or None to start afresh."""

    data: Path
    run: Path
    init: str | None
    minutes: float
    channels: tuple[int, ...] | None

    @classmethod
    def next_in(cls, data: Path, init: str | None, minutes: float, channels: tuple[int, ...] | None = None) -> "Round":
        """Its run is `data/runs/round-N`, with a number above all earlier ones."""
        if not data.is_dir() or not any(data.iterdir()):
            raise InputError(f"{data}: the training set is empty. Add some checked labels under 'Add'.")
        number = max(_numbered_runs(data), default=0) + 1
        return cls(data, data / RUNS_FOLDER / f"round-{number}", init, minutes, channels)

    def config(self) -> "Config":
        return embedseg_zoo.Config(channels=self.channels, validate_on=embedseg_zoo.DataFolder(self.data).validate_on())

    def train(
        self,
        on_progress: Callable[["TrainingProgress"], object] | None = None,
        should_stop: Callable[[], bool] | None = None,
    ) -> "Model":
        """See `embedseg_zoo.train`."""
        return embedseg_zoo.train(
            self.data,
            self.run,
            self.config(),
            minutes=self.minutes,
            init=self.init,
            on_progress=on_progress,
            should_stop=should_stop,
        )


def earlier_rounds(data: Path) -> list[Path]:
    """The runs in a training set that have come to a model, with the latest last."""
    return [run for _, run in sorted(_numbered_runs(data).items()) if any(run.glob("model.*"))]


def _numbered_runs(data: Path) -> dict[int, Path]:
    runs = (data / RUNS_FOLDER).glob("*")
    return {int(match[1]): run for run in runs if (match := re.fullmatch(r"round-(\d+)", run.name))}
