"""Spend a budget of steps or minutes, and leave time for what comes after the last step."""

import math
import time
from dataclasses import dataclass
from typing import Self

from embedseg_zoo.dataset.examples import Example
from embedseg_zoo.planning.plan import Budget, Plan, StepBudget
from embedseg_zoo.training.validation.scoring import ValidationSet

# A step is a forward pass and a backward pass that takes twice as long.
FORWARD_PASSES_PER_STEP = 3
# Tuning on a pixel, with one forward pass and some clusterings, takes about this share of the time to learn from it.
TUNING_COST = 0.5
# Thresholds are tuned for test-time augmentation too, if that takes under this share of the run.
TTA_SHARE = 0.06
# What the halo, the report and the files take at the end: so many seconds, and the time of so many steps.
FINISH_SECONDS = 1
FINISH_STEPS = 12
# However slow the end is, it gets no more than this share of the budget.
MAX_FINISH_SHARE = 0.5
# The time of a step is a running mean over about so many.
TIMED_STEPS = 20
_INSTANT = 1e-9  # seconds; keeps a divisor above 0


@dataclass(frozen=True)
class Costs:
    """What work other than training costs, in training steps.

    Attributes:
        validation_steps: The steps that see as many pixels as the validation images have.
        tuning_steps: Tuning the thresholds on whole images, as a run with strips does.
        tta_tuning: Tuning the thresholds for test-time augmentation; infinite if there are none to tune.
    """

    validation_steps: float
    tuning_steps: float
    tta_tuning: float

    @classmethod
    def of(cls, plan: Plan, images: ValidationSet) -> Self:
        sampling = plan.sampling
        step_pixels = math.prod(sampling.crop) * sampling.batch_size * plan.optimiser.virtual_batches

        def in_steps(examples: list[Example]) -> float:
            return sum(example.pixel_count for example in examples) / step_pixels

        views = 2 ** len(sampling.crop) * (2 if sampling.quarter_turns else 1)
        tta_tuning = in_steps(images.tuning_examples) * views / FORWARD_PASSES_PER_STEP
        return cls(
            validation_steps=in_steps(images.examples),
            tuning_steps=TUNING_COST * in_steps(images.whole_images),
            tta_tuning=tta_tuning if plan.thresholds.tune else math.inf,
        )

    def affords_tta(self, steps: float) -> bool:
        """Whether a run of so many steps tunes thresholds for test-time augmentation."""
        return self.tta_tuning <= TTA_SHARE * steps


class BudgetTracker:
    """Says what share of the budget is spent. `clock_zero` is the time.monotonic() at which it began."""

    def __init__(self, budget: Budget, costs: Costs, clock_zero: float) -> None:
        self._budget = budget
        self._costs = costs
        self._clock_zero = clock_zero
        self._steps_timed = 0
        self._step_seconds = 0.0

    def progress_after(self, step: int, progress_before: float, seconds: float) -> float:
        """From 0 to 1, now that step number `step`, counted from 1, has taken `seconds`."""
        if isinstance(self._budget, StepBudget):
            return step / self._budget.steps
        self._steps_timed += 1
        self._step_seconds += (seconds - self._step_seconds) / min(self._steps_timed, TIMED_STEPS)

        total = self._budget.seconds
        deadline = self._clock_zero + total - self._seconds_to_finish(step, total)
        # The step takes the same share of the progress that was left as it took of the time that was left.
        # So the learning rate does not jump after a pause, such as a validation.
        left_before = deadline - time.monotonic() + seconds
        share = seconds / max(left_before, _INSTANT)
        if share >= 1 or left_before <= 0:
            return 1.0
        return progress_before + (1 - progress_before) * share

    def _seconds_to_finish(self, step: int, total: float) -> float:
        """The last validation, the tuning and the report come out of the same budget."""
        expected_steps = max(step, total / max(self._step_seconds, _INSTANT))
        steps = self._costs.validation_steps + self._costs.tuning_steps + FINISH_STEPS
        if self._costs.affords_tta(expected_steps):
            steps += self._costs.tta_tuning
        return min(FINISH_SECONDS + steps * self._step_seconds, MAX_FINISH_SHARE * total)
