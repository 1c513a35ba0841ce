"""The times of all tables, on one clock."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from labor_cli.data.formats.tables.cells import Columns
from labor_cli.data.report import LoadReport
from labor_cli.data.typed.table_rows import TableRows
from labor_cli.data.typed.times import TimeColumn, common_clock
from labor_cli.graph import Array


def _spelling(rows: TableRows) -> TimeColumn:
    _, first = next(rows.blocks([rows.table.time]))
    return TimeColumn.of(first.arrays[0], rows.table.time_unit)


class TableTimes:
    """`clock` is None if no table has a time."""

    def __init__(self, tables: Sequence[TableRows], report: LoadReport) -> None:
        self._columns = {rows: _spelling(rows) for rows in tables if rows.table.time}
        by_title = {f"the table {rows.table.name}": column for rows, column in self._columns.items()}
        self.clock = common_clock(by_title)
        self._report, self._has_warned = report, False

    def _warn_once(self, text: str) -> None:
        if not self._has_warned:
            self._report.warn(text)
        self._has_warned = True

    def in_block(self, rows: TableRows, block: Columns, column: int) -> Array:
        assert self.clock
        where = partial(rows.where, block)
        return self._columns[rows].read(block.arrays[column], self.clock, where, self._warn_once)

    def of_all(self, rows: TableRows) -> Array:
        return np.concatenate([self.in_block(rows, block, 0) for _, block in rows.blocks([rows.table.time])])
