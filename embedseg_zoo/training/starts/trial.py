"""`--init auto`: train briefly from shipped weights and from scratch, and go on with the start that does better."""

import copy
import logging
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

from embedseg_zoo.dataset.examples import Example
from embedseg_zoo.network.erfnet import ErfNet
from embedseg_zoo.planning.plan import StepBudget
from embedseg_zoo.sampling.batches import batches, workers_for
from embedseg_zoo.training.callbacks import Callbacks, TrainingProgress
from embedseg_zoo.training.data import TrainingData
from embedseg_zoo.training.distributed import DistributedContext
from embedseg_zoo.training.loss.terms import Loss
from embedseg_zoo.training.optimisation.learner import Learner
from embedseg_zoo.training.starts.start import Start
from embedseg_zoo.training.validation.scoring import Score, score_network

log = logging.getLogger(__name__)

# Each start gets this share of the budget, up to a limit. The winner's steps are kept, so only the loser's are lost.
TRIAL_SHARE = 0.1
MOST_SECONDS = 40
MOST_STEPS = 300
# A trial is scored on the first validation images, until they have this many pixels.
SCORED_PIXELS = 2**19
SCREENED_PIXELS = 2**16  # enough to choose among shipped models
# Shipped weights that score this well plainly suit the objects, and the second trial is saved.
CONVINCING_AP50 = 0.75
# In a trial of fewer steps than this, scratch cannot get far, so a lower score convinces in proportion.
STEPS_TO_CONVINCE = 60
# Scratch is still catching up at the end of a trial, so it wins once it has this share of the other's score.
CATCHING_UP = 0.9


class Candidate(NamedTuple):
    """A start, and the data in the form that its plan needs."""

    start: Start
    training_data: TrainingData


@dataclass(frozen=True)
class _Outcome:
    candidate: Candidate  # where the trial ended
    score: Score


@dataclass(frozen=True)
class Trial:
    """What the two trials share. `clock_zero` is the time.monotonic() at which the run began."""

    distributed: DistributedContext
    callbacks: Callbacks
    clock_zero: float

    def best_of(self, pretrained: list[Candidate], scratch: Candidate) -> Candidate:
        """The best start, moved on to the end of its trial. Its choice is logged.

        Of several pretrained models, only the one that does best as it is gets a trial, so that more cost no steps.
        """
        rival = pretrained[0]
        if len(pretrained) > 1:
            rival = max(pretrained, key=lambda each: self._score(each.start.network, each, SCREENED_PIXELS).value)
        name = rival.start.state.config.init
        log.info("Trying whether the model %s is a good start.", name)
        first = self._run(rival, self.callbacks.tell)
        convincing = CONVINCING_AP50 * min(first.candidate.start.state.step / STEPS_TO_CONVINCE, 1)
        if first.score.ap50 > convincing or self.callbacks.wants_stop():
            log.info("Starting from the model %s: after a short trial its AP50 is %.2f.", name, first.score.ap50)
            return first.candidate

        second = self._run(scratch, lambda _: None)  # the caller has been told of these step numbers already
        scratch_wins = second.score.value > CATCHING_UP * first.score.value
        log.info(
            "Starting from %s: after a short trial, AP50 is %.2f from the model %s and %.2f from scratch.",
            "scratch" if scratch_wins else f"the model {name}",
            first.score.ap50,
            name,
            second.score.ap50,
        )
        return second.candidate if scratch_wins else first.candidate

    def _run(self, candidate: Candidate, tell: Callable[[TrainingProgress], None]) -> _Outcome:
        """Take the first steps of the run that the candidate plans."""
        start, training_data = candidate
        plan, distributed = start.plan, self.distributed
        learner = Learner(
            copy.deepcopy(start.network),
            Loss.of(plan, distributed.device),
            plan.optimiser,
            distributed,
            plan.sampling.seed,
        )
        stream = batches(
            training_data.cache, plan.sampling, 0, distributed.rank, workers_for(distributed.device, distributed.size)
        )
        began = time.monotonic()
        step, progress = 0, 0.0
        while not self._is_over(start, step, time.monotonic() - began):
            loss = learner.step(stream, step, progress)
            step += 1
            progress = self._progress(start, step, began)
            tell(TrainingProgress(step, time.monotonic() - self.clock_zero, progress, loss))

        result = self._score(learner.average, candidate)
        if not step:
            return _Outcome(candidate, result)
        state = start.state.model_copy(update={"step": step, "progress": progress})
        saved = learner.tensors() | {"best": learner.average.state_dict()}
        return _Outcome(Candidate(replace(start, state=state, saved=saved), training_data), result)

    def _is_over(self, start: Start, step: int, seconds: float) -> bool:
        budget = start.plan.budget
        if isinstance(budget, StepBudget):
            spent = step + 1 > min(TRIAL_SHARE * budget.steps, MOST_STEPS)
        else:
            spent = seconds > min(TRIAL_SHARE * budget.seconds, MOST_SECONDS)
        return spent or self.callbacks.wants_stop()

    def _progress(self, start: Start, step: int, began: float) -> float:
        """The share of the run that is done, if this start wins."""
        budget = start.plan.budget
        if isinstance(budget, StepBudget):
            return step / budget.steps
        return min((time.monotonic() - began) / budget.seconds, TRIAL_SHARE)

    def _score(self, network: ErfNet, candidate: Candidate, pixels: int = SCORED_PIXELS) -> Score:
        examples = candidate.training_data.validation.examples
        chosen: list[Example] = []
        for example in examples:
            if example.object_count and sum(each.pixel_count for each in chosen) < pixels:
                chosen.append(example)
        return score_network(network, self.distributed.device, chosen or examples[:1], candidate.start.plan.thresholds)
