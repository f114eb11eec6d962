"""`Plan`: what a training run will do. Nothing in it is left open, and each stage gets only its own part.

Fields have the names of the settings in `Config`, which explains them.
"""

from dataclasses import asdict, dataclass, replace
from typing import Any, Self

from pydantic import TypeAdapter

from embedseg_zoo.models.architecture import Architecture
from embedseg_zoo.models.model_config import ChannelRoles, Thresholds
from embedseg_zoo.planning.config import Augment, Centre, Config, OptimiserName, Recipe, Tunable, ValidateOn
from embedseg_zoo.storage.records import parse


@dataclass(frozen=True)
class StepBudget:
    steps: int


@dataclass(frozen=True)
class TimeBudget:
    minutes: float

    @property
    def seconds(self) -> float:
        return 60 * self.minutes


Budget = StepBudget | TimeBudget


@dataclass(frozen=True)
class SamplingPlan:
    """How examples become batches. `crop` is in the images' own pixels, before binning."""

    crop: tuple[int, ...]
    augment: Augment
    crowding: int
    quarter_turns: bool
    centre: Centre
    batch_size: int
    seed: int
    object_radius: tuple[float, ...]
    finds_sizes: bool = False
    channel_roles: ChannelRoles = "fixed"
    shares: tuple[float, ...] | None = None


@dataclass(frozen=True)
class LossPlan:
    """The paper's w_IoU, w_var, w_seed and w_fg."""

    iou_weight: float
    variance_weight: float
    seed_weight: float
    foreground_weight: float


@dataclass(frozen=True)
class OptimiserPlan:
    """How gradients change the weights. The `recipe` decides on the schedule, on clipping and on averaging."""

    recipe: Recipe
    optimiser: OptimiserName
    learning_rate: float
    weight_decay: float
    virtual_batches: int


@dataclass(frozen=True)
class ThresholdPlan:
    """The clustering's thresholds at the start, and which of them validation may change."""

    foreground_threshold: float
    seed_threshold: float
    min_size: int
    tune: tuple[Tunable, ...]
    min_relative_size: float = 0

    @property
    def initial(self) -> Thresholds:
        return Thresholds(
            foreground=self.foreground_threshold,
            seed=self.seed_threshold,
            min_size=self.min_size,
            min_relative_size=self.min_relative_size,
        )

    def fixed_at(self, thresholds: Thresholds) -> Self:
        """With these thresholds, and none left to tune."""
        return replace(
            self,
            foreground_threshold=thresholds.foreground,
            seed_threshold=thresholds.seed,
            min_size=thresholds.min_size,
            tune=(),
        )


@dataclass(frozen=True)
class Plan:
    """Get one from `resolve`."""

    network: Architecture
    object_radius: tuple[float, ...]
    validate_on: ValidateOn
    budget: Budget
    sampling: SamplingPlan
    loss: LossPlan
    optimiser: OptimiserPlan
    thresholds: ThresholdPlan

    @classmethod
    def of(cls, complete: Config) -> Self:
        """From a config with no setting left open, such as a checkpoint's. Raises ValueError for any other."""
        settings = complete.model_dump(exclude_none=True)
        # Each part takes the settings that it has a field for, and ignores the rest.
        parts = dict.fromkeys(["budget", "sampling", "loss", "optimiser", "thresholds"], settings)
        return TypeAdapter(cls).validate_python(settings | parts)

    def as_config(self, request: Config) -> Config:
        """The config that repeats this plan. How the data is read and split comes from `request`."""
        settings: dict[str, Any] = {
            "network": self.network,
            "object_radius": self.object_radius,
            "validate_on": self.validate_on,
        }
        for part in (self.budget, self.sampling, self.loss, self.optimiser, self.thresholds):
            settings |= asdict(part)
        return parse(Config, request.model_dump(exclude_none=True) | settings, "the settings")
