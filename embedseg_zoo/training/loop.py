"""The second stage of a run: steps until the budget is spent, with checkpoints and validation on the way."""

import math
import statistics
import time

from embedseg_zoo.planning.plan import Budget, StepBudget
from embedseg_zoo.progress import progress_bar
from embedseg_zoo.training.callbacks import Callbacks, TrainingProgress
from embedseg_zoo.training.folder import State
from embedseg_zoo.training.optimisation.budget import BudgetTracker
from embedseg_zoo.training.session import Session
from embedseg_zoo.training.validation.scoring import Score

# A run is cut into so many equal parts. Each ends with a checkpoint, and perhaps with validation.
MILESTONES = 20
# A run of few minutes has fewer, so that it does not spend them on saving.
LEAST_MILESTONE_SECONDS = 5
# The most work that a crash can cost.
CHECKPOINT_SECONDS = 120
# Validation waits until training has seen this many times its pixels, which keeps it to a few percent.
VALIDATION_RATIO = 8
_BAR_FORMAT = "{desc} {percentage:3.0f}%|{bar}| {elapsed}, {remaining} left{postfix}"


def run_loop(session: Session, callbacks: Callbacks) -> bool:
    """Train to the end of the budget and return True, or return False when stopped before it."""
    distributed = session.distributed
    step, progress = session.state.step, session.state.progress
    batches = session.batches()
    tracker = BudgetTracker(session.plan.budget, session.costs, session.clock_zero)
    checkpoints = _Checkpoints(session)
    stopping = False
    with progress_bar("Training", 1, initial=progress, bar_format=_BAR_FORMAT, smoothing=0) as bar:
        while progress < 1 and not stopping:
            began = time.monotonic()
            loss = session.learner.step(batches, step, progress)
            step += 1
            progress = tracker.progress_after(step, progress, time.monotonic() - began)
            if distributed.is_main:
                result = checkpoints.after_step(step, progress, loss)
                scores = (result.ap50, result.mean_ap) if result else (None, None)
                callbacks.tell(TrainingProgress(step, session.seconds, progress, loss, *scores))
                bar.set_postfix_str(_status(step, session.state), refresh=False)
                stopping = callbacks.wants_stop()
            progress, stopping = distributed.follow_main(progress, stopping)
            bar.update(progress - bar.n)
    if distributed.is_main and session.state.step < step:  # stopped between two checkpoints
        checkpoints.save(step, progress, result=None)
    return progress >= 1


def _status(step: int, state: State) -> str:
    best = state.spec.validation
    return f"step {step}, AP50 {best.ap[0]:.3f}" if best else f"step {step}"


def _milestones(budget: Budget) -> int:
    if isinstance(budget, StepBudget):
        return MILESTONES
    return min(math.ceil(budget.seconds / LEAST_MILESTONE_SECONDS), MILESTONES)


class _Checkpoints:
    """Decides after which steps to validate and to save."""

    def __init__(self, session: Session) -> None:
        self._session = session
        self._milestones = _milestones(session.plan.budget)
        self._saved_at = time.monotonic()
        self._losses: list[float] = []  # since the last checkpoint

    def after_step(self, step: int, progress: float, loss: float) -> Score | None:
        """Save if that is due. Return the validation score, if there is a new one."""
        session, last = self._session, self._session.state
        self._losses.append(loss)
        at_milestone = int(progress * self._milestones) > int(last.progress * self._milestones)
        overdue = time.monotonic() - self._saved_at > CHECKPOINT_SECONDS
        if not (at_milestone or overdue):
            return None
        trained_enough = step - last.validated_at >= VALIDATION_RATIO * session.costs.validation_steps
        result = session.validate() if progress >= 1 or (at_milestone and trained_enough) else None
        self.save(step, progress, result)
        return result

    def save(self, step: int, progress: float, result: Score | None) -> None:
        self._session.record(step, progress, statistics.fmean(self._losses), result)
        self._session.save()
        self._saved_at = time.monotonic()
        self._losses.clear()
