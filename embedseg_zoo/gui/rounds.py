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
# A smaller set validates on strips: the image that is set aside might hold the very corrections of this round.
FEWEST_IMAGES_TO_SPARE_ONE = 6


@dataclass(frozen=True)
class Round:
    """The arguments of one training. `init` is the model to start from, or None to start afresh."""

    data: Path
    run: Path
    init: str | None
    minutes: float
    channels: tuple[int, ...] | None
    is_small: bool

    @classmethod
    def next_in(cls, data: Path, init: str | None, minutes: float, channels: tuple[int, ...] | None = None) -> "Round":
        """Its run is `data/runs/round-N`, with a number above all earlier ones."""
        if not data.is_dir() or not any(data.iterdir()):
            raise InputError(f"{data}: the training set is empty. Add some checked labels under '3 Add'.")
        runs = data / RUNS_FOLDER
        earlier = [int(match[1]) for run in runs.glob("*") if (match := re.fullmatch(r"round-(\d+)", run.name))]
        count = len(embedseg_zoo.DataFolder(data).names())
        is_small = 0 < count < FEWEST_IMAGES_TO_SPARE_ONE
        return cls(data, runs / f"round-{max(earlier, default=0) + 1}", init, minutes, channels, is_small)

    def config(self) -> "Config":
        return embedseg_zoo.Config(channels=self.channels, validate_on="strips" if self.is_small else None)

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
