"""The times of all tables, on one clock."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from labor_cli.data.build.times import TimeColumn, are_missing, common_clock, parse_time
from labor_cli.data.read.sheets.cells import Columns
from labor_cli.data.read.table_rows import TableRows
from labor_cli.data.report import LoadReport
from labor_cli.graph import Array

_NONE = np.zeros(0, np.int64)


def _spelling(rows: TableRows, unit: str) -> TimeColumn | None:
    """None if no row is left."""
    values = (block.arrays[0] for _, block in rows.blocks([rows.table.time]))
    first = next(values, None)
    return None if first is None else TimeColumn.of(first, rows.table.time_unit or unit, values)


def _leave_out(rows: TableRows, mask: Array, why: str, report: LoadReport) -> None:
    """The `mask` is of the rows that are still there."""
    if mask.any():
        kept = np.ones(len(mask), bool) if rows.kept is None else rows.kept
        kept[np.flatnonzero(kept)[mask]] = False
        rows.kept = kept
        report.remark(f"Left out of {rows.table.name}: {mask.sum():,} of {len(kept):,} rows, {why}.")


class TableTimes:
    """`clock` is None if no table has a time. It leaves out the rows that a table does not want.

    The `unit` is for the tables that declare none.
    """

    def __init__(self, tables: Sequence[TableRows], unit: str, report: LoadReport) -> None:
        timed = [rows for rows in tables if rows.table.time]
        for rows in (each for each in timed if each.table.skip_missing_times):
            masks = [are_missing(block.arrays[0]) for _, block in rows.blocks([rows.table.time])]
            _leave_out(rows, np.concatenate(masks), "with no time", report)
        self._columns = {rows: column for rows in timed if (column := _spelling(rows, unit))}
        by_title = {f"the table {rows.table.name}": column for rows, column in self._columns.items()}
        self.clock = common_clock(by_title)
        for rows in (each for each in timed if each.table.until):
            if self.clock:
                last = parse_time(rows.table.until, self.clock, f"the end of the table {rows.table.name}")
                _leave_out(rows, self.of_all(rows) > last, f"later than {self.clock.show(last)}", report)

    def in_block(self, rows: TableRows, block: Columns) -> Array:
        assert self.clock
        return self._columns[rows].read(block.arrays[0], self.clock, partial(rows.where, block))

    def of_all(self, rows: TableRows) -> Array:
        blocks = rows.blocks([rows.table.time])
        return np.concatenate([_NONE, *(self.in_block(rows, block) for _, block in blocks)])
