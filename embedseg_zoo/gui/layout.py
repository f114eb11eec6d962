"""Arrange controls alike on every page. A part is a widget of magicgui or of Qt."""

from typing import Any

from qtpy.QtCore import Qt
from qtpy.QtWidgets import QFormLayout, QFrame, QHBoxLayout, QLabel, QScrollArea, QVBoxLayout, QWidget
from superqt import QCollapsible

SPACING = 5  # pixels


def page(explanation: str, *parts: Any) -> QScrollArea:
    """A few words and the parts beneath them. It scrolls if the window is too low."""
    content = QWidget()
    column = QVBoxLayout(content)
    column.setContentsMargins(SPACING, SPACING, SPACING, SPACING)
    column.setSpacing(SPACING)
    for part in (QLabel(explanation, wordWrap=True), *parts):
        column.addWidget(_native(part))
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


def folded(*parts: Any) -> QCollapsible:
    """For the options that few need."""
    fold = QCollapsible("More options")
    fold.toggleButton().setToolTip("Show or hide the options that are seldom needed.")
    fold.layout().setContentsMargins(0, 0, 0, 0)
    fold.content().layout().setContentsMargins(0, 0, 0, 0)
    for part in parts:
        fold.addWidget(_native(part))
    return fold


def _native(part: Any) -> QWidget:
    return part if isinstance(part, QWidget) else part.native
