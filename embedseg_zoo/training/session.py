"""A run in progress: all that the loop changes, and that a checkpoint saves."""

import copy
import time
from collections.abc import Iterator
from pathlib import Path

from embedseg_zoo.errors import reading
from embedseg_zoo.models.bundle import MODEL_FILE, ModelBundle
from embedseg_zoo.models.model_config import ModelConfig
from embedseg_zoo.sampling.batches import Batch, batches, workers_for
from embedseg_zoo.storage.atomic import write_file
from embedseg_zoo.training import folder
from embedseg_zoo.training.data import TrainingData
from embedseg_zoo.training.distributed import DistributedContext
from embedseg_zoo.training.folder import Point
from embedseg_zoo.training.loss.terms import Loss
from embedseg_zoo.training.optimisation.budget import Costs
from embedseg_zoo.training.optimisation.learner import Learner
from embedseg_zoo.training.starts.start import Start, storable
from embedseg_zoo.training.validation.scoring import Score, score_network


class Session:
    """Only `save` and `save_model` write to the folder `run`.

    Attributes:
        state: Where the run stood at the last call of `record`.
        best_network: The latest network whose validation score was within a standard error of the highest.
            Before the first score, simply the latest.
        clock_zero: The time.monotonic() at which the run would have begun, had it never been stopped.
    """

    def __init__(
        self, run: Path, start: Start, training_data: TrainingData, distributed: DistributedContext, started: float
    ) -> None:
        plan = start.plan
        self.run = run
        self.plan = plan
        self.training_data = training_data
        self.distributed = distributed
        self.costs = Costs.of(plan, training_data.validation)
        self.clock_zero = started - start.state.seconds
        spec = start.state.spec.model_copy(update={"sample_name": storable(training_data.sample_name)})
        self.state = start.state.model_copy(update={"spec": spec})
        self.best_network = copy.deepcopy(start.network)
        self.learner = Learner(
            start.network, Loss.of(plan, distributed.device), plan.optimiser, distributed, plan.sampling.seed
        )
        if start.saved is not None:
            with reading(run / folder.CHECKPOINT_FILE):
                self.learner.restore(start.saved)
                self.best_network.load_state_dict(start.saved["best"])

    @property
    def seconds(self) -> float:
        return time.monotonic() - self.clock_zero

    def batches(self) -> Iterator[Batch]:
        """This process's stream, from where the run stands."""
        first = self.state.step * self.plan.optimiser.virtual_batches
        workers = workers_for(self.distributed.device, self.distributed.size)
        return batches(self.training_data.cache, self.plan.sampling, first, self.distributed.rank, workers)

    def validate(self) -> Score:
        """Score the network as it is now."""
        examples = self.training_data.validation.examples
        return score_network(self.learner.average, self.distributed.device, examples, self.plan.thresholds)

    def record(self, step: int, progress: float, loss: float, result: Score | None) -> None:
        """Add a point to the curves, and keep the network unless an earlier one was clearly better."""
        state = self.state
        standard_error = self.training_data.validation.standard_error
        if state.best is None or (result is not None and result.value >= state.best - standard_error(state.best)):
            self._keep_as_best(step, result)
        point = Point(
            step=step,
            seconds=self.seconds,
            loss=loss,
            ap50=result.ap50 if result else None,
            ap_mean=result.mean_ap if result else None,
        )
        self._update(step=step, progress=progress, seconds=point.seconds, history=(*state.history, point))
        if result is not None:
            self._update(validated_at=step)

    def save(self) -> None:
        """Write the checkpoint and, once there has been a step, the best model."""
        folder.save_checkpoint(self.run, self.state, self.learner.tensors() | {"best": self.best_network.state_dict()})
        if self.state.step:
            self.save_model(self.state.spec)

    def save_model(self, spec: ModelConfig) -> None:
        write_file(self.run / MODEL_FILE, ModelBundle(spec, self.best_network, self.training_data.sample).to_bytes())

    def _keep_as_best(self, step: int, result: Score | None) -> None:
        self.best_network = copy.deepcopy(self.learner.average).cpu()
        spec = self.state.spec.model_copy(update={"steps": step})
        if result is None:
            self._update(spec=spec)
        else:
            highest = max(result.value, self.state.best or 0)
            self._update(spec=self.training_data.validation.noted_in(spec, result), best=highest)

    def _update(self, **changes: object) -> None:
        self.state = self.state.model_copy(update=changes)
