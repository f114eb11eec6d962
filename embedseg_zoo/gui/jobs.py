"""Long work in a thread of its own. The thread never touches Qt, so the window may close at any time."""

import logging
import queue
import threading
from collections.abc import Callable
from functools import partial
from typing import Any, Protocol

from embedseg_zoo import reporting_to


class StoppedError(Exception):
    """The user pressed Stop, and the work has no result."""


class Listener(Protocol):
    """Who hears of a job. All calls come in the thread that calls `Job.deliver`."""

    def show_progress(self, fraction: float) -> None: ...
    def show_record(self, record: logging.LogRecord) -> None: ...
    def show_failure(self, error: BaseException) -> None: ...
    def job_ended(self) -> None: ...


class Job:
    """Runs `work(job)` in the background, and then `on_result` with what it returned."""

    def __init__(self, work: Callable[["Job"], Any], on_result: Callable[[Any], None], listener: Listener) -> None:
        self.stop = threading.Event()
        self._listener = listener
        self._calls: queue.SimpleQueue[Callable[[], object]] = queue.SimpleQueue()
        self._thread = threading.Thread(target=self._run, args=(work, on_result), name="embedseg-zoo")
        self._thread.start()

    def post(self, function: Callable[..., object], *arguments: object) -> None:
        """From the work: have the window's thread make this call."""
        self._calls.put(partial(function, *arguments))

    def tell_progress(self, fraction: float) -> None:
        """From the work: say how much is done."""
        self.post(self._listener.show_progress, fraction)

    def end_if_stopped(self) -> None:
        """From the work: give up here, if the user wants that."""
        if self.stop.is_set():
            raise StoppedError

    def go_on(self, fraction: float) -> None:
        """From the work: say how much is done, and give up if the user wants that."""
        self.end_if_stopped()
        self.tell_progress(fraction)

    def deliver(self) -> None:
        """From the window: make the calls that were posted."""
        while not self._calls.empty():
            self._calls.get()()

    def stop_and_wait(self) -> None:
        """From the window: let the work end at its next safe point, so that no file is left half written."""
        self.stop.set()
        self._thread.join()

    def _run(self, work: Callable[["Job"], Any], on_result: Callable[[Any], None]) -> None:
        try:
            with reporting_to(_ToListener(self, self._listener)):
                outcome = partial(on_result, work(self))
        except BaseException as error:
            outcome = partial(self._listener.show_failure, error)
        self.post(self._end, outcome)

    def _end(self, outcome: Callable[[], None]) -> None:
        """One call, since nothing is delivered after `job_ended`. That comes first: `outcome` may start a new job."""
        self._listener.job_ended()
        outcome()


class _ToListener(logging.Handler):
    """What the command line would print goes to the listener. Make it in the job's thread."""

    def __init__(self, job: Job, listener: Listener) -> None:
        super().__init__()
        self._job, self._listener, self._thread = job, listener, threading.get_ident()

    def emit(self, record: logging.LogRecord) -> None:
        if record.thread == self._thread:  # another window may have a job too
            self._job.post(self._listener.show_record, record)
