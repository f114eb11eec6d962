"""How a caller follows a run, and how it stops one."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field


@dataclass(frozen=True)
class TrainingProgress:
    """Where a training run stands after one of its steps.

    Attributes:
        step: The number of steps taken. Like `seconds`, it includes those before a resumed run was stopped.
        seconds: The time since the run began.
        fraction: The share of the budget that is spent. It is 1 at the last step.
        loss: This step's error on its training crops. It is noisy, and falls as the model learns.
        ap50: The AP at IoU 0.5 on the validation images, if they were scored at this step, or else None.
        mean_ap: Likewise, the mean AP over the IoU thresholds from 0.5 to 0.9.
    """

    step: int
    seconds: float
    fraction: float
    loss: float
    ap50: float | None = None
    mean_ap: float | None = None


@dataclass(frozen=True)
class Callbacks:
    """The caller's two functions, either of which may be absent, and whether Ctrl-C was pressed."""

    on_progress: Callable[[TrainingProgress], object] | None = None
    should_stop: Callable[[], bool] | None = None
    interrupted: threading.Event = field(default_factory=threading.Event)

    def tell(self, progress: TrainingProgress) -> None:
        """Pass the progress on to the caller."""
        if self.on_progress is not None:
            self.on_progress(progress)

    def wants_stop(self) -> bool:
        """Whether the run should end after this step."""
        return self.interrupted.is_set() or (self.should_stop is not None and bool(self.should_stop()))


@contextmanager
def deferred_interrupt(interrupted: threading.Event) -> Iterator[None]:
    """The first Ctrl-C or SIGTERM only sets the event, so that no step is left half done. A second one raises."""
    if threading.current_thread() is not threading.main_thread():  # no other thread gets signals
        yield
        return

    def handle(*_: object) -> None:
        if interrupted.is_set():
            raise KeyboardInterrupt
        interrupted.set()

    handlers_before = {number: signal.signal(number, handle) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        yield
    finally:
        for number, handler in handlers_before.items():
            signal.signal(number, handler)
