"""The foot of the dock: it runs one job at a time, and shows progress and messages."""

import logging
import os
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

from magicgui.widgets import PushButton
from napari.utils.notifications import notification_manager
from qtpy.QtCore import QTimer
from qtpy.QtGui import QColor, QTextCharFormat, QTextCursor
from qtpy.QtWidgets import QHBoxLayout, QPlainTextEdit, QProgressBar, QVBoxLayout, QWidget

from embedseg_zoo import InputError
from embedseg_zoo.gui.jobs import Job, StoppedError

POLL_MILLISECONDS = 50
BAR_STEPS = 100
MESSAGES_HEIGHT = 90  # the least, in pixels
MOST_MESSAGES = 5000
# Both can be read on napari's dark and light themes.
WARNING_COLOUR, ERROR_COLOUR = "#d98c00", "#f0524f"


class Status(QWidget):
    def __init__(self) -> None:
        super().__init__()
        self.job: Job | None = None
        self._starters: list[PushButton] = []
        self._timer = QTimer(self, interval=POLL_MILLISECONDS, timeout=self._poll)

        self.bar = QProgressBar(maximum=BAR_STEPS, toolTip="How much of the running work is done.")
        self.stop_button = PushButton(
            text="Stop", tooltip="End the running work at its next safe point. A training keeps its best model."
        )
        self.stop_button.clicked.connect(self._stop)
        self.messages = QPlainTextEdit(readOnly=True, toolTip="Results, warnings and errors of the last step.")
        self.messages.setPlaceholderText("Results and warnings appear here.")
        self.messages.setMaximumBlockCount(MOST_MESSAGES)
        self.messages.setMinimumHeight(MESSAGES_HEIGHT)

        row = QHBoxLayout()
        row.addWidget(self.bar, stretch=1)
        row.addWidget(self.stop_button.native)
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.addLayout(row)
        layout.addWidget(self.messages)
        self._show_busy(False)

    def button(self, text: str, tooltip: str, action: Callable[[], None], *, starts_job: bool = False) -> PushButton:
        """A button whose bad input is shown here. One that starts a job is greyed out while another runs."""

        def press() -> None:
            if self.job is None:
                self.messages.clear()
            self.attempt(action)

        button = PushButton(text=text, tooltip=tooltip)
        button.clicked.connect(press)
        if starts_job:
            self._starters.append(button)
        return button

    def attempt(self, action: Callable[[], None]) -> None:
        """Do something short, and show what is wrong with its input."""
        try:
            action()
        except (InputError, OSError, MemoryError) as error:
            self.show_failure(error)

    def start(self, title: str, work: Callable[[Job], Any], on_result: Callable[[Any], None]) -> None:
        """Run `work` in the background; see `Job`."""
        self.say(title)
        self._show_busy(True)
        self.job = Job(work, on_result, self)
        self._timer.start()

    def say(self, text: str, colour: str | None = None) -> None:
        """Add a message. It is never read as markup."""
        text = re.sub(rf"(?<!\S){re.escape(str(Path.home()))}(?={re.escape(os.sep)})", "~", text)  # the dock is narrow
        style = QTextCharFormat()
        if colour:
            style.setForeground(QColor(colour))
        self.messages.moveCursor(QTextCursor.MoveOperation.End)
        self.messages.textCursor().insertText(text if self.messages.document().isEmpty() else f"\n{text}", style)
        self.messages.ensureCursorVisible()

    def warn(self, text: str) -> None:
        self.say(text, WARNING_COLOUR)

    def show_progress(self, fraction: float) -> None:
        self.bar.setValue(round(fraction * BAR_STEPS))

    def show_record(self, record: logging.LogRecord) -> None:
        self.say(record.getMessage(), WARNING_COLOUR if record.levelno >= logging.WARNING else None)

    def show_failure(self, error: BaseException) -> None:
        if isinstance(error, StoppedError):
            self.say("Stopped.")
        elif isinstance(error, InputError | OSError):
            self.say(f"Error: {error}", ERROR_COLOUR)
        elif isinstance(error, MemoryError):
            self.say("Error: out of memory. Segment the visible part only, or use a smaller tile.", ERROR_COLOUR)
        else:  # not the user's doing, so napari offers the traceback
            self.say(f"Unexpected error: {type(error).__name__}: {error}", ERROR_COLOUR)
            notification_manager.receive_error(type(error), error, error.__traceback__)

    def job_ended(self) -> None:
        self.job = None
        self._timer.stop()
        self._show_busy(False)

    def end_job(self) -> None:
        """For a window that closes: this touches nothing of Qt's."""
        if self.job is not None:
            self.job.stop_and_wait()

    def _poll(self) -> None:
        if self.job is not None:
            self.attempt(self.job.deliver)

    def _stop(self) -> None:
        if self.job is not None:
            self.job.stop.set()
            self.stop_button.enabled = False
            self.say("Stopping…")

    def _show_busy(self, busy: bool) -> None:
        # Qt's endlessly moving bar would redraw the whole window, and without a GPU that starves the work.
        self.bar.reset()
        self.stop_button.enabled = busy
        for button in self._starters:
            button.enabled = not busy
