"""Work the napari plugin with the mouse, for its tests and its screenshots."""

import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from qtpy.QtCore import QEvent, QPointF, Qt, QTimer
from qtpy.QtGui import QKeySequence, QMouseEvent
from qtpy.QtTest import QTest
from qtpy.QtWidgets import QApplication, QDialogButtonBox, QLineEdit, QMessageBox, QOpenGLWidget

from embedseg_zoo.gui.dock import Dock

LONGEST_JOB = 300  # seconds
PAUSE = 0.05  # seconds between two looks at a running job
REDRAW_MILLISECONDS = 60
LEFT, NO_BUTTON = Qt.MouseButton.LeftButton, Qt.MouseButton.NoButton


class Hand:
    """Sends the events that a real mouse would."""

    def __init__(self, viewer: Any, dock: Dock) -> None:
        self.viewer, self.dock = viewer, dock
        self.questions: list[str] = []  # those that were answered

    def press(self, button: Any) -> None:
        """Turn to the page of one of the dock's buttons, and click it."""
        tabs = self.dock.tabs
        for number in range(tabs.count()):
            if tabs.widget(number).isAncestorOf(button.native):
                tabs.setCurrentIndex(number)
        if not (button.native.isVisible() and button.native.isEnabled()):
            raise RuntimeError(f"{button.text} cannot be pressed.")
        QTest.mouseClick(button.native, LEFT)

    def run(self, button: Any) -> str:
        """Press a button, and return the messages once its work is done."""
        self.press(button)
        return self.wait()

    def wait(self, until: Any = None) -> str:
        """Return the messages once `until()` is true or, without it, once no job runs."""
        deadline = time.monotonic() + LONGEST_JOB
        while self.dock.status.job is not None and not (until and until()):
            if time.monotonic() > deadline:
                raise TimeoutError("The job does not end.")
            QApplication.processEvents()
            time.sleep(PAUSE)
        return str(self.dock.status.messages.toPlainText())

    def answer_next_dialog(self, path: Path) -> None:
        """Choose this path in the file dialog that the next click opens."""

        def answer() -> None:
            dialog = QApplication.activeModalWidget()
            try:
                dialog.findChild(QLineEdit, "fileNameEdit").setText(str(path))
                dialog.findChild(QDialogButtonBox).accepted.emit()
            finally:
                if dialog.isVisible():  # it refused the path, and would wait for ever
                    dialog.reject()

        QTimer.singleShot(REDRAW_MILLISECONDS, answer)

    def answer_next_question(self, answer: str) -> None:
        """Press this button of the next message box, which may take a job to appear."""

        def look() -> None:
            box = QApplication.activeModalWidget()
            if isinstance(box, QMessageBox):
                self.questions.append(box.text())
                next(button for button in box.buttons() if answer in button.text()).click()
            else:
                QTimer.singleShot(REDRAW_MILLISECONDS, look)

        look()

    def click_row(self, row: int) -> None:
        """Of the table of results."""
        table = self.dock.results.table
        table.scrollTo(cell := table.model().index(row, 0))
        QTest.mouseClick(table.viewport(), LEFT, pos=table.visualRect(cell).center())

    def type(self, key: str) -> None:
        """Press a key such as "N" or "Ctrl+Z" over the image."""
        QTest.keySequence(self._canvas(), QKeySequence(key))

    def redraw(self) -> None:
        QTest.qWait(REDRAW_MILLISECONDS)
        self.viewer.screenshot(flash=False)

    def drag(self, *points: Sequence[float]) -> None:
        """Press at the first of these (y, x) in the world, move through the others, and let go. One is a click."""
        self.redraw()
        canvas = self._canvas()
        camera = self.viewer.scene.camera
        middle = np.array([canvas.height(), canvas.width()]) / 2
        places = [QPointF(*(middle + (np.array(point) - camera.center[-2:]) * camera.zoom)[::-1]) for point in points]
        events = [
            (QEvent.Type.MouseMove, places[0], NO_BUTTON, NO_BUTTON),
            (QEvent.Type.MouseButtonPress, places[0], LEFT, LEFT),
            *((QEvent.Type.MouseMove, place, NO_BUTTON, LEFT) for place in places[1:]),
            (QEvent.Type.MouseButtonRelease, places[-1], LEFT, NO_BUTTON),
        ]
        for kind, place, button, held in events:
            event = QMouseEvent(kind, place, canvas.mapToGlobal(place), button, held, Qt.KeyboardModifier.NoModifier)
            QApplication.sendEvent(canvas, event)
            QTest.qWait(REDRAW_MILLISECONDS // 2)

    def _canvas(self) -> Any:
        (canvas,) = [each for each in self.dock.window().findChildren(QOpenGLWidget) if each.isVisible()]
        return canvas
