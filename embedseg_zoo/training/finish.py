"""The last stage of a run: tune the best network's thresholds, measure its halo, and write it with its report."""

import logging

from embedseg_zoo.inference.backend.engine import Engine
from embedseg_zoo.inference.preprocessing.resolved import Preprocessing
from embedseg_zoo.inference.tiling.halo import measure_halo
from embedseg_zoo.models.model_config import ModelConfig, Thresholds
from embedseg_zoo.planning.plan import Budget, TimeBudget
from embedseg_zoo.storage.atomic import write_file
from embedseg_zoo.training.folder import REPORT_FILE
from embedseg_zoo.training.session import Session
from embedseg_zoo.training.validation.report import render_report
from embedseg_zoo.training.validation.scoring import score

log = logging.getLogger(__name__)

HOPELESS_AP50 = 0.1
# With fewer steps than this, even a pretrained start has hardly seen the data.
FEW_STEPS = 50


def finish(session: Session) -> ModelConfig:
    """Return the spec of the model that was written. The checkpoint stays, so a stopped run can still go on."""
    state, validation = session.state, session.training_data.validation
    examples, plan = validation.examples, session.plan.thresholds
    engine = Engine(session.best_network, session.distributed.device, state.spec.quarter_turns)

    preprocessing = Preprocessing(pyramid=state.spec.network.size_output)

    def tuned(*, tta: bool) -> Thresholds:
        tuning = validation.tuning_examples
        outputs = (engine.fields(example.image, tta=tta, preprocessing=preprocessing) for example in tuning)
        return score(outputs, tuning, plan, tune_foreground=True).thresholds

    fields = [engine.fields(example.image, preprocessing=preprocessing) for example in examples]
    scored_with = plan.fixed_at(tuned(tta=False)) if validation.whole_images else plan
    result = score(fields, examples, scored_with, tune_foreground=True)
    spec = validation.noted_in(state.spec, result)

    if state.progress >= 1 and session.costs.affords_tta(state.step):
        # Averaging flattens the peaks of seediness, so other thresholds suit it.
        spec = spec.model_copy(update={"tta_thresholds": tuned(tta=True)})

    spec = spec.model_copy(update={"halo": measure_halo(engine, session.training_data.sample, spec)})
    session.save_model(spec)
    write_file(session.run / REPORT_FILE, render_report(session.run.name, state, spec, examples, fields, result))
    return spec


def warn_of_a_poor_run(spec: ModelConfig, budget: Budget, steps: int) -> None:
    """Say so when a finished run has given a model that is not worth using."""
    if isinstance(budget, TimeBudget) and steps < FEW_STEPS:
        log.warning(
            "There was time for only %d step(s), which is too few to learn much. "
            "Train again with more --minutes, and close other programs that are using the processor.",
            steps,
        )
    if spec.validation is not None and spec.validation.objects and spec.validation.ap[0] < HOPELESS_AP50:
        log.warning(
            "The model finds almost none of the validation objects (AP50 %.3f). Check with `embedseg-zoo inspect "
            "DATA --out DIR` that the masks fit their images. If they do, train for longer or label more images.",
            spec.validation.ap[0],
        )
