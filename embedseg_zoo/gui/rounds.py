"""One round of training on a training set that grows."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import embedseg_zoo
from embedseg_zoo import InputError

if TYPE_CHECKING:
    from embedseg_zoo import Model, TrainingProgress

RUNS_FOLDER = "runs"
# In a smaller set, an image that is set aside for validation would waste too many of the user's corrections.
FEWEST_IMAGES_TO_SPARE_ONE = 6


@dataclass(frozen=True)
class Round:
    """The arguments of one training. `init` is the model to start from, or None to start afresh."""

    data: Path
    run: Path
    init: str | None
    minutes: float
    channels: tuple[int, ...] | None
    sets_images_aside: bool

    @classmethod
    def next_in(cls, data: Path, init: str | None, minutes: float, channels: tuple[int, ...] | None = None) -> "Round":
        """Its run is `data/runs/round-N`, with a number above all earlier ones."""
        if not data.is_dir() or not any(data.iterdir()):
            raise InputError(f"{data}: the training set is empty. Add some checked labels under '3 Add'.")
        runs = data / RUNS_FOLDER
        earlier = [int(match[1]) for run in runs.glob("*") if (match := re.fullmatch(r"round-(\d+)", run.name))]
        count = len(embedseg_zoo.DataFolder(data).names())
        is_small = 0 < count < FEWEST_IMAGES_TO_SPARE_ONE and not (data / "val").is_dir()
        return cls(data, runs / f"round-{max(earlier, default=0) + 1}", init, minutes, channels, not is_small)

    def train(
        self,
        on_progress: Callable[["TrainingProgress"], object] | None = None,
        should_stop: Callable[[], bool] | None = None,
    ) -> "Model":
        config = embedseg_zoo.Config(channels=self.channels)
        if not self.sets_images_aside:
            config = embedseg_zoo.Config(channels=self.channels, val_fraction=0)
        return embedseg_zoo.train(
            self.data,
            self.run,
            config,
            minutes=self.minutes,
            init=self.init,
            on_progress=on_progress,
            should_stop=should_stop,
        )
