"""The one dock widget: what is worked on, the steps, and what became of them."""

import functools

from napari import Viewer
from qtpy.QtCore import QEvent, QSize
from qtpy.QtWidgets import QApplication, QTabWidget, QVBoxLayout, QWidget

from embedseg_zoo.gui.layout import SPACING
from embedseg_zoo.gui.opening import ChannelSplitter
from embedseg_zoo.gui.status import Status
from embedseg_zoo.gui.steps.add import AddStep
from embedseg_zoo.gui.steps.correct import CorrectStep
from embedseg_zoo.gui.steps.export import ExportStep
from embedseg_zoo.gui.steps.folder import FolderStep
from embedseg_zoo.gui.steps.results import ResultsStep
from embedseg_zoo.gui.steps.segment import SegmentStep
from embedseg_zoo.gui.steps.train import TrainStep
from embedseg_zoo.gui.workspace import Workspace

Step = SegmentStep | CorrectStep | ResultsStep | FolderStep | AddStep | TrainStep | ExportStep

# In pixels, for a laptop's screen of 1366 × 768.
WIDTH = 400
LEAST_STEPS_HEIGHT = 340
STEPS_TO_MESSAGES = 3  # the ratio of their heights


class Dock(QWidget):
    def __init__(self, napari_viewer: Viewer) -> None:
        super().__init__()
        self.status = status = Status()
        self.workspace = workspace = Workspace(napari_viewer)
        self.segment = SegmentStep(workspace, status)
        self.correct = correct = CorrectStep(workspace, status)
        self.results = ResultsStep(workspace, status, self.segment)
        self.folder = FolderStep(workspace, status, self.segment)
        self.add = AddStep(workspace, status)
        self.train = TrainStep(workspace, status, self.segment, self.add)
        self.export = ExportStep(workspace, status, self.segment)
        splitter = ChannelSplitter(napari_viewer)

        self.tabs = QTabWidget(usesScrollButtons=False)
        self.tabs.setMinimumHeight(LEAST_STEPS_HEIGHT)
        steps: list[Step] = [self.segment, self.correct, self.results, self.folder, self.add, self.train, self.export]
        for number, step in enumerate(steps):
            self.tabs.addTab(step.page, step.TITLE)
            self.tabs.setTabToolTip(number, step.__doc__)
        self.tabs.currentChanged.connect(lambda _: correct.put_tools_down())
        self.tabs.currentChanged.connect(lambda _: self.results.refresh())

        column = QVBoxLayout(self)
        column.setContentsMargins(SPACING, SPACING, SPACING, SPACING)
        column.addWidget(workspace.widget)
        column.addWidget(self.tabs, stretch=STEPS_TO_MESSAGES)
        column.addWidget(status, stretch=1)

        # Not a method: by the time of `destroyed`, Qt would no longer call one. The cache lets it run only once.
        @functools.cache
        def shut_down() -> None:
            workspace.disconnect()
            correct.disconnect()
            splitter.disconnect()
            status.end_job()

        self._shut_down = shut_down
        self.destroyed.connect(lambda: shut_down())
        QApplication.instance().aboutToQuit.connect(status.end_job)

    def changeEvent(self, event: QEvent) -> None:
        """When only the dock is closed, napari does not destroy it, but takes it out of its frame."""
        super().changeEvent(event)
        if event.type() == QEvent.Type.ParentChange and self.parent() is None:
            self._shut_down()
            self.deleteLater()

    def sizeHint(self) -> QSize:
        """Narrow, so that the image has room."""
        return QSize(WIDTH, super().sizeHint().height())
