"""A table of coloured rows, each of which may lead to a place."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import qt

from .form import Form, tooltip
from .parts import GROUNDS

MOST_ROWS_SHOWN = 7


@dataclass(frozen=True)
class Row:
    cells: Sequence[str]
    detail: str
    tone: str = "plain"
    position: Sequence[float] | None = None  # LPS
    mode: str = "two_colours"  # the review's mode that shows it best


class Table:
    """The caller places `widget`. A `compact` one has rows of one line, and is as tall as they are."""

    def __init__(
        self,
        form: Form,
        name: str,
        columns: Sequence[str],
        tip: str,
        choose: Callable[[Row], object],
        *,
        compact: bool = False,
    ) -> None:
        self._rows: list[Row] = []
        self._choose, self._is_compact = choose, compact
        self.widget = table = form.named(qt.QTableWidget(), name, tip)
        table.setColumnCount(len(columns))
        table.setHorizontalHeaderLabels(list(columns))
        table.setEditTriggers(qt.QAbstractItemView.NoEditTriggers)
        table.setSelectionBehavior(qt.QAbstractItemView.SelectRows)
        table.setSelectionMode(qt.QAbstractItemView.SingleSelection)
        table.verticalHeader().visible = False
        table.horizontalHeader().setSectionResizeMode(qt.QHeaderView.ResizeToContents)
        table.horizontalHeader().setSectionResizeMode(0, qt.QHeaderView.Stretch)
        if compact:
            table.wordWrap = False
            table.verticalHeader().minimumSectionSize = 1
            table.verticalHeader().defaultSectionSize = table.fontMetrics().lineSpacing() + 5
        else:
            table.verticalHeader().setSectionResizeMode(qt.QHeaderView.ResizeToContents)
            table.minimumHeight = 300
        # The arrow keys change the selection; a click on the selected row does not.
        form.on_use(table, "itemSelectionChanged()", lambda: self._take(table.currentRow()))
        form.on_use(table, "cellClicked(int,int)", lambda row, _: self._take(row))

    def show(self, rows: list[Row]) -> bool:
        """Whether they are new."""
        if rows == self._rows:
            return False
        table, self._rows = self.widget, rows
        table.setRowCount(0)
        table.setRowCount(len(rows))
        for number, row in enumerate(rows):
            for column, text in enumerate(row.cells):
                item = qt.QTableWidgetItem(text)
                item.setToolTip(tooltip(row.detail))
                if row.tone in GROUNDS:
                    item.setBackground(qt.QBrush(qt.QColor(GROUNDS[row.tone])))
                    item.setForeground(qt.QBrush(qt.QColor("#000000")))
                table.setItem(number, column, item)
        if self._is_compact:
            height = min(len(rows), MOST_ROWS_SHOWN) * table.verticalHeader().defaultSectionSize
            table.setFixedHeight(height + table.horizontalHeader().sizeHint.height() + 2 * table.frameWidth)
        return True

    def _take(self, number: int) -> None:
        if 0 <= number < len(self._rows):
            self._choose(self._rows[number])
