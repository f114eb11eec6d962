"""The last stage of a run: tune the best network's thresholds, measure its halo, and write it with its report."""

from embedseg_zoo.inference.engine import Engine
from embedseg_zoo.inference.halo import measure_halo
from embedseg_zoo.inference.preprocessing.resolved import Preprocessing
from embedseg_zoo.models.spec import Spec
from embedseg_zoo.storage.atomic import write_file
from embedseg_zoo.training.folder import REPORT_FILE
from embedseg_zoo.training.report import render_report
from embedseg_zoo.training.session import Session
from embedseg_zoo.training.validation import score


def finish(session: Session) -> Spec:
    """Return the spec of the model that was written. The checkpoint stays, so a stopped run can still go on."""
    state, validation = session.state, session.material.validation
    examples, thresholds = validation.examples, session.plan.thresholds
    engine = Engine(session.best_network, session.team.device, state.spec.quarter_turns)

    preprocessing = Preprocessing(pyramid=state.spec.network.size_output)
    fields = [engine.fields(example.image, preprocessing=preprocessing) for example in examples]
    result = score(fields, examples, thresholds, tune_foreground=True)
    spec = validation.noted_in(state.spec, result)

    if state.progress >= 1 and session.costs.affords_tta(state.step):
        # Averaging flattens the peaks of seediness, so other thresholds suit it.
        averaged_fields = (engine.fields(example.image, tta=True, preprocessing=preprocessing) for example in examples)
        averaged = score(averaged_fields, examples, thresholds, tune_foreground=True)
        spec = spec.model_copy(update={"tta_thresholds": averaged.thresholds})

    spec = spec.model_copy(update={"halo": measure_halo(engine, session.material.sample, spec)})
    session.save_model(spec)
    write_file(session.run / REPORT_FILE, render_report(session.run.name, state, spec, examples, fields, result))
    return spec
