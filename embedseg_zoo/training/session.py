"""A run in progress: all that the loop changes, and that a checkpoint saves."""

import copy
import time
from collections.abc import Iterator
from pathlib import Path

from embedseg_zoo.errors import reading
from embedseg_zoo.models.spec import Spec
from embedseg_zoo.models.weights import MODEL_FILE, Trained
from embedseg_zoo.sampling.batches import Batch, batches, workers_for
from embedseg_zoo.storage.atomic import write_file
from embedseg_zoo.training import folder
from embedseg_zoo.training.folder import Point
from embedseg_zoo.training.learner import Learner
from embedseg_zoo.training.loss import Loss
from embedseg_zoo.training.material import Material
from embedseg_zoo.training.pace import Costs
from embedseg_zoo.training.start import Start, storable
from embedseg_zoo.training.team import Team
from embedseg_zoo.training.validation import Score, score_network


class Session:
    """Only `save` and `save_model` write to the folder `run`.

    Attributes:
        state: Where the run stood at the last call of `record`.
        best_network: The network that did best on the validation images. Before they are first scored, the latest.
        clock_zero: The time.monotonic() at which the run would have begun, had it never been stopped.
    """

    def __init__(self, run: Path, start: Start, material: Material, team: Team, started: float) -> None:
        plan = start.plan
        self.run = run
        self.plan = plan
        self.material = material
        self.team = team
        self.costs = Costs.of(plan, material.validation)
        self.clock_zero = started - start.state.seconds
        spec = start.state.spec.model_copy(update={"sample_name": storable(material.sample_name)})
        self.state = start.state.model_copy(update={"spec": spec})
        self.best_network = copy.deepcopy(start.network)
        self.learner = Learner(start.network, Loss.of(plan, team.device), plan.optimiser, team, plan.sampling.seed)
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
        workers = workers_for(self.team.device, self.team.size)
        return batches(self.material.store, self.plan.sampling, first, self.team.rank, workers)

    def validate(self) -> Score:
        """Score the network as it is now."""
        examples = self.material.validation.examples
        return score_network(self.learner.average, self.team.device, examples, self.plan.thresholds)

    def record(self, step: int, progress: float, loss: float, result: Score | None) -> None:
        """Add a point to the curves, and keep the network if it is the best so far."""
        state = self.state
        if state.best is None or (result is not None and result.value >= state.best):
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

    def save_model(self, spec: Spec) -> None:
        write_file(self.run / MODEL_FILE, Trained(spec, self.best_network, self.material.sample).to_bytes())

    def _keep_as_best(self, step: int, result: Score | None) -> None:
        self.best_network = copy.deepcopy(self.learner.average).cpu()
        spec = self.state.spec.model_copy(update={"steps": step})
        if result is None:
            self._update(spec=spec)
        else:
            self._update(spec=self.material.validation.noted_in(spec, result), best=result.value)

    def _update(self, **changes: object) -> None:
        self.state = self.state.model_copy(update=changes)
