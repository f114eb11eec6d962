"""Train on the training set, and try the new model."""

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from magicgui.widgets import CheckBox, FloatSpinBox

from embedseg_zoo.gui import layout
from embedseg_zoo.gui.curve import Curve
from embedseg_zoo.gui.jobs import Job
from embedseg_zoo.gui.rounds import Round
from embedseg_zoo.gui.status import Status
from embedseg_zoo.gui.steps.add import AddStep
from embedseg_zoo.gui.steps.segment import SegmentStep
from embedseg_zoo.gui.workspace import Workspace

if TYPE_CHECKING:
    from embedseg_zoo import TrainingProgress

SHORTEST, LONGEST = 0.1, 24 * 60  # minutes


class TrainStep:
    """Teach the model with the training set."""

    TITLE = "Train"

    def __init__(self, workspace: Workspace, status: Status, segment: SegmentStep, add: AddStep) -> None:
        self._workspace, self._status, self._segment, self._add = workspace, status, segment, add
        self.minutes = FloatSpinBox(
            value=1, min=SHORTEST, max=LONGEST, step=1, tooltip="How long to train. Take ten or more for a final model."
        )
        self.minutes.native.setDecimals(1)
        self.run = status.button("Train", "Train, and segment the image with the result.", self._start, starts_job=True)
        self.curve = Curve()
        self.afresh = CheckBox(
            text="Start afresh, not from the chosen model",
            tooltip="For objects unlike any that the model knows. It needs more minutes.",
        )
        self.page = layout.page(
            "The chosen model learns from the training set, and the new one segments the image again.",
            layout.form({"Minutes": layout.row(self.minutes, self.run)}),
            self.curve,
            layout.Folded(self.afresh),
        )

    def _start(self) -> None:
        training = Round.next_in(
            self._add.path(),
            init=None if self.afresh.value else self._workspace.model.value,
            minutes=self.minutes.value,
            channels=self._segment.chosen_channels(),
        )
        self.curve.restart(60 * training.minutes)
        start = "afresh" if self.afresh.value else f"from {self._workspace.model.current_choice}"
        self._status.start(f"Training {training.run.name} {start}…", partial(self._train, training), self._try_out)

    def _train(self, training: Round, job: Job) -> Path:
        def on_progress(progress: "TrainingProgress") -> None:
            job.tell_progress(progress.fraction)
            if progress.ap50 is not None:
                job.post(self.curve.add, progress.seconds, progress.ap50)

        training.train(on_progress, job.stop.is_set)
        return training.run

    def _try_out(self, run: Path) -> None:
        self._add.list_rounds()
        self._workspace.choose_model(run)
        self._status.say(f"The new model is in {run}.")
        self._segment.suit_a_trained_model()
        self.afresh.value = False
        if self._workspace.image.value is not None:
            self._segment.start()
