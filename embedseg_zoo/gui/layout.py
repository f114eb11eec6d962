"""Arrange controls alike on every page. A part is a widget of magicgui or of Qt."""

from typing import Any

from qtpy.QtCore import Qt
from qtpy.QtWidgets import QFormLayout, QFrame, QHBoxLayout, QLabel, QPushButton, QScrollArea, QVBoxLayout, QWidget

SPACING = 5  # pixels


def page(explanation: str, *parts: Any, filled_by: QWidget | None = None) -> QScrollArea:
    """A few words and the parts beneath them. It scrolls if the window is too low."""
    content = QWidget()
    column = QVBoxLayout(content)
    column.setContentsMargins(SPACING, SPACING, SPACING, SPACING)
    column.setSpacing(SPACING)
    for part in (QLabel(explanation, wordWrap=True), *parts):
        column.addWidget(_native(part), stretch=int(part is filled_by))
    column.addStretch()
    area = QScrollArea(widgetResizable=True, frameShape=QFrame.Shape.NoFrame)
    area.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
    area.setWidget(content)
    return area


def form(rows: dict[str, Any]) -> QWidget:
    """Each part with its title to the left."""
    widget = QWidget()
    grid = QFormLayout(widget)
    grid.setContentsMargins(0, 0, 0, 0)
    grid.setSpacing(SPACING)
    grid.setFieldGrowthPolicy(QFormLayout.FieldGrowthPolicy.AllNonFixedFieldsGrow)
    for title, part in rows.items():
        grid.addRow(QLabel(title, toolTip=_native(part).toolTip()), _native(part))
    return widget


def show_row(form: QWidget, part: Any, shown: bool) -> None:
    """Show or hide a part of a `form`, with its title."""
    for widget in (_native(part), form.layout().labelForField(_native(part))):
        widget.setVisible(shown)


def row(*parts: Any, widen_first: bool = False) -> QWidget:
    """The parts side by side."""
    widget = QWidget(toolTip=_native(parts[0]).toolTip())
    line = QHBoxLayout(widget)
    line.setContentsMargins(0, 0, 0, 0)
    line.setSpacing(SPACING)
    for part in parts:
        line.addWidget(_native(part))
    line.setStretch(0, int(widen_first))
    return widget


class Folded(QWidget):
    """For the options that few need. They are hidden until its button is pressed."""

    def __init__(self, *parts: Any) -> None:
        super().__init__()
        self.button = QPushButton(checkable=True, toolTip="Show or hide the options that are seldom needed.")
        self.button.setStyleSheet("QPushButton { background: transparent; text-align: left }")
        self._parts = [_native(part) for part in parts]
        column = QVBoxLayout(self)
        column.setContentsMargins(0, 0, 0, 0)
        column.setSpacing(SPACING)
        for part in (self.button, *self._parts):
            column.addWidget(part)
        self.button.toggled.connect(self._unfold)
        self._unfold(False)

    def _unfold(self, is_open: bool) -> None:
        self.button.setText(f"{'▾' if is_open else '▸'} More options")
        for part in self._parts:
            part.setVisible(is_open)


def _native(part: Any) -> QWidget:
    return part if isinstance(part, QWidget) else part.native
