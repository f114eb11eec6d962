"""Show a table of measurements."""

from typing import TYPE_CHECKING, Any

from qtpy.QtCore import QAbstractTableModel, QModelIndex, Qt
from qtpy.QtWidgets import QAbstractItemView, QTableView

if TYPE_CHECKING:
    import pandas as pd

ROW_HEIGHT = 20  # pixels
ROWS_THAT_SET_THE_WIDTH = 20
DIGITS = 6


class _Rows(QAbstractTableModel):
    """Cells are made only as they are shown, so that 100,000 objects are no burden."""

    def __init__(self, frame: "pd.DataFrame") -> None:
        super().__init__()
        self.frame = frame

    def rowCount(self, parent: Any = None) -> int:  # noqa: N802
        return len(self.frame)

    def columnCount(self, parent: Any = None) -> int:  # noqa: N802
        return len(self.frame.columns)

    def headerData(self, section: int, orientation: Any, role: int = Qt.ItemDataRole.DisplayRole) -> Any:  # noqa: N802
        is_title = role == Qt.ItemDataRole.DisplayRole and orientation == Qt.Orientation.Horizontal
        return str(self.frame.columns[section]) if is_title else None

    def data(self, index: QModelIndex, role: int = Qt.ItemDataRole.DisplayRole) -> Any:
        if role != Qt.ItemDataRole.DisplayRole:
            return None
        value = self.frame.iat[index.row(), index.column()]
        return f"{value:.{DIGITS}g}" if isinstance(value, float) else str(value)

    def sort(self, column: int, order: Any = Qt.SortOrder.AscendingOrder) -> None:
        if column >= 0:
            self.beginResetModel()
            ascending = order == Qt.SortOrder.AscendingOrder
            self.frame = self.frame.sort_values(self.frame.columns[column], ascending=ascending, kind="stable")
            self.endResetModel()


class Table(QTableView):
    """A row for each object. A click on a column's title sorts by it."""

    def __init__(self) -> None:
        super().__init__(toolTip="Click a row to see its object, or a column's title to sort by it.")
        self._rows: _Rows | None = None
        self.setSelectionBehavior(QAbstractItemView.SelectionBehavior.SelectRows)
        self.setSelectionMode(QAbstractItemView.SelectionMode.SingleSelection)
        self.setSortingEnabled(True)
        self.verticalHeader().hide()
        self.verticalHeader().setDefaultSectionSize(ROW_HEIGHT)
        self.horizontalHeader().setResizeContentsPrecision(ROWS_THAT_SET_THE_WIDTH)

    @property
    def frame(self) -> "pd.DataFrame | None":
        """The rows, in the order in which they are shown."""
        return None if self._rows is None else self._rows.frame

    def fill(self, frame: "pd.DataFrame | None") -> None:
        rows = None if frame is None else _Rows(frame)
        self.horizontalHeader().setSortIndicator(-1, Qt.SortOrder.AscendingOrder)
        self.setModel(rows)
        self._rows = rows  # only now, since Qt used the earlier ones until here
        self.resizeColumnsToContents()
