"""Signs that edges have times which are not read. A split of their links would then show the future."""

import re
from collections.abc import Callable

import numpy as np

from labor_cli.data.read.sheets.sheet import SAMPLE_LINES, Sheet
from labor_cli.data.read.sheets.text_rules import YEAR, is_date, is_number
from labor_cli.data.vocabulary import is_time_name

_DATE_IN_DIGITS = re.compile(rf"{YEAR}((0[1-9]|1[0-2])([0-3]\d(\d\d){{0,3}})?)?|[0-3]?\d[0-3]\d{YEAR}")
_SPREADSHEET_DAY = re.compile(r"4\d{4}([.,]\d+)?")
"""Days since 1900, from 2009 to 2036."""
_FEW_STEPS = 10


def _mostly(sheet: Sheet, column: int, fits: Callable[[str], object]) -> bool:
    """A few cells may stand for a missing time, as a 0 does."""
    cells = sheet.filled_cells(column)
    return sum(bool(fits(cell)) for cell in cells) > 0.9 * len(cells)


def _is_unix_time(cell: str) -> bool:
    value = float(cell.replace(",", ".")) if is_number(cell) else 0
    return any(3.2e8 * unit <= value <= 4.1e9 * unit for unit in (1, 1e3, 1e6, 1e9))


def holds_dates(sheet: Sheet, column: int) -> bool:
    return _mostly(sheet, column, is_date)


def holds_times(sheet: Sheet, column: int) -> bool:
    """Unix times from 1980 to 2100, in seconds or finer; dates such as 20240131 or 202401; or years."""
    may_vary = len(set(sheet.sample_of(column))) > 1 or len(sheet.sample) >= SAMPLE_LINES - 1
    is_digit_date = _mostly(sheet, column, lambda cell: _DATE_IN_DIGITS.fullmatch(cell.removesuffix(".0")))
    return may_vary and (is_digit_date or _mostly(sheet, column, _is_unix_time))


def _keeps_rising(cells: list[str]) -> bool:
    """As the steps of a log do, and not by one in each row, as an index does."""
    if len(cells) < _FEW_STEPS or not all(map(is_number, cells)):
        return False
    steps = np.diff(np.nan_to_num([float(cell.replace(",", ".")) for cell in cells]))
    return bool((steps >= 0).all() and np.count_nonzero(steps) > 1 and (steps != 1).any())


def surely_holds_times(sheet: Sheet, column: int) -> bool:
    return holds_dates(sheet, column) or (is_time_name(sheet.names[column]) and holds_times(sheet, column))


def may_hold_times(sheet: Sheet, column: int) -> bool:
    if holds_dates(sheet, column) or holds_times(sheet, column) or is_time_name(sheet.names[column]):
        return True
    return _keeps_rising(sheet.sample_of(column)) or _mostly(sheet, column, _SPREADSHEET_DAY.fullmatch)
