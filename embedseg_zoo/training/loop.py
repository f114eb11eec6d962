"""The training loop: steps until the budget is spent, with checkpoints and validation on the way."""

import copy
import math
import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from embedseg_zoo.dataset.examples import Example
from embedseg_zoo.inference.engine import Engine
from embedseg_zoo.models.spec import Spec, Validation
from embedseg_zoo.network.erfnet import ErfNet
from embedseg_zoo.objects.metrics import THRESHOLDS
from embedseg_zoo.progress import progress_bar
from embedseg_zoo.sampling.batches import Batch
from embedseg_zoo.training.folder import Point, State
from embedseg_zoo.training.learner import Learner
from embedseg_zoo.training.validation import Score, score

CHECKPOINTS = 20
CHECKPOINT_SECONDS = 120
# Validation waits until training has seen this many times its pixels, which keeps it to a few percent.
VALIDATION_RATIO = 8
# Thresholds are tuned for test-time augmentation too, if that takes under this share of the run.
TTA_SHARE = 0.06


@contextmanager
def _stop_requests() -> Iterator[threading.Event]:
    """The first Ctrl-C or SIGTERM sets the event, so that a step is never left half done."""
    asked = threading.Event()
    if threading.current_thread() is not threading.main_thread():
        yield asked
        return

    def handle(*_: Any) -> None:
        if asked.is_set():
            raise KeyboardInterrupt
        asked.set()

    before = {number: signal.signal(number, handle) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        yield asked
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


def scored(spec: Spec, result: Score, val: list[Example], held_out: bool) -> Spec:
    validation = Validation(
        thresholds=THRESHOLDS,
        ap=tuple(result.ap.mean(0).tolist()),
        images=len(val),
        objects=sum(max(int(example.layers.max()), 0) for example in val),
        held_out=held_out,
    )
    return spec.model_copy(update={"thresholds": result.thresholds, "validation": validation})


class Loop:
    """`started` is the time.monotonic() from which the run's seconds count."""

    def __init__(
        self, learner: Learner, state: State, best: ErfNet, val: list[Example], held_out: bool, started: float
    ) -> None:
        self.learner, self.state, self.best = learner, state, best
        self.val, self.held_out, self.started = val, held_out, started
        config = state.config
        assert config.crop and config.batch_size and config.virtual_batches
        step_pixels = math.prod(config.crop) * config.batch_size * config.virtual_batches
        self.val_steps = sum(example.image[0].size for example in val) / step_pixels
        # A forward pass is a third of a step.
        self.tta_steps = self.val_steps * 2 ** (state.spec.ndim + state.spec.quarter_turns) / 3
        self.step_seconds = 0.0
        self.losses: list[float] = []

    def run(self, batches: Iterator[Batch], save: Callable[[State, ErfNet], None]) -> bool:
        """Train to the end of the budget and return True, or return False when asked to stop."""
        team, step, progress = self.learner.team, self.state.step, self.state.progress
        saved, first = time.monotonic(), step
        layout = "{desc} {percentage:3.0f}%|{bar}| {elapsed}, {remaining} left{postfix}"
        with (
            _stop_requests() as asked,
            progress_bar("Training", 1, initial=progress, bar_format=layout, smoothing=0) as bar,
        ):
            stop = 0.0
            while progress < 1 and not stop:
                before = time.monotonic()
                self.losses.append(self.learner.step(batches, step, progress))
                step += 1
                self.step_seconds += (time.monotonic() - before - self.step_seconds) / min(step - first, 20)
                last = progress
                progress, stop = team.agree(self._progress(step, progress, before), asked.is_set())
                mark = int(progress * CHECKPOINTS) > int(last * CHECKPOINTS)
                if team.leads and (mark or stop or time.monotonic() - saved > CHECKPOINT_SECONDS):
                    due = mark and step - self.state.validated_at >= VALIDATION_RATIO * self.val_steps
                    self._record(step, progress, due or progress >= 1)
                    save(self.state, self.best)
                    saved = time.monotonic()
                    checked = self.state.spec.validation
                    bar.set_postfix_str(
                        f"step {step}" + (f", AP50 {checked.ap[0]:.3f}" if checked else ""), refresh=False
                    )
                bar.update(progress - bar.n)
        return progress >= 1

    def affords_tta(self, steps: float) -> bool:
        return bool(self.state.config.tune) and self.tta_steps <= TTA_SHARE * steps

    def _progress(self, step: int, progress: float, before: float) -> float:
        config, now = self.state.config, time.monotonic()
        if config.steps is not None:
            return step / config.steps
        assert config.minutes is not None
        # The last validation, the tuning and the report come out of the same budget.
        tuning = self.tta_steps * self.affords_tta(max(step, config.minutes * 60 / max(self.step_seconds, 1e-9)))
        reserve = min(3 + self.step_seconds * (self.val_steps + tuning + 12), config.minutes * 30)
        left = self.started + config.minutes * 60 - reserve - now
        share = (now - before) / max(left + now - before, 1e-9)
        return 1.0 if share >= 1 else progress + (1 - progress) * share

    def _record(self, step: int, progress: float, validate: bool) -> None:
        state, average = self.state, self.learner.average
        change: dict[str, Any] = {"step": step, "progress": progress}
        point: dict[str, Any] = {"step": step, "loss": sum(self.losses) / len(self.losses)}
        spec, improved = state.spec, state.best is None
        if validate:
            engine = Engine(average, self.learner.team.device, False)
            result = score((engine.fields(example.image) for example in self.val), self.val, state.config, False)
            point |= {"ap50": result.ap[:, 0].mean(), "ap_mean": result.ap.mean()}
            change["validated_at"] = step
            improved = state.best is None or result.value >= state.best
            if improved:
                spec, change["best"] = scored(spec, result, self.val, self.held_out), result.value
        if improved:
            self.best = copy.deepcopy(average).cpu()
            change["spec"] = spec.model_copy(update={"steps": step})
        self.losses = []
        seconds = time.monotonic() - self.started
        history = (*state.history, Point(seconds=seconds, **point))
        self.state = state.model_copy(update={**change, "seconds": seconds, "history": history})
