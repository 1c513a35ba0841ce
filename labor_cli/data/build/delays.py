"""How long after its row's time a target is known."""

import math
import re
from collections.abc import Iterable
from fractions import Fraction

from labor_cli.data.build.parts import VertexSet
from labor_cli.data.report import LoadReport
from labor_cli.data.tables import Table
from labor_cli.errors import InputError
from labor_cli.graph_types import Clock

_SECONDS = {
    "s|secs?|seconds?": 1,
    "mins?|minutes?": 60,
    "h|hours?": 3600,
    "d|days?": 86400,
    "w|weeks?": 604800,
}
_LONGEST = 2**62
"""Added to any date, this many ticks still fit an integer."""


def _in_ticks(text: str, clock: Clock, what: str) -> int:
    """Rounded up. Among dates, months are refused as they differ in length, and so is a bare number."""
    units = _SECONDS if clock.is_date else {"": 1}
    for unit, length in units.items():
        if found := re.fullmatch(rf"(\d{{1,20}}(?:\.\d{{1,20}})?) ?(?:{unit})", text.strip().lower()):
            return min(_LONGEST, math.ceil(Fraction(found[1]) * length * clock.ticks))
    if text.strip() == "0":
        return 0
    form = 'a number of seconds, minutes, hours, days or weeks, such as "30 days"'
    raise InputError(
        f"{what} must be {form if clock.is_date else 'a number from 0, as the times are'}, not {text!r}."
    )


def target_delay(
    tables: Iterable[Table], sets: dict[str, VertexSet], clock: Clock | None, report: LoadReport
) -> int | None:
    """That of the one table which has a target, in the clock's ticks."""
    for table in (each for each in tables if each.target_delay and each.target):
        what = f"the table {table.name}: target_delay"
        if not clock or sets[table.describes or table.name].times is None:
            raise InputError(f"{what} counts from each row's time, and its rows have none.")
        report.remark(
            f"Examples read the targets of earlier rows, after a target_delay of {table.target_delay}."
        )
        return _in_ticks(table.target_delay, clock, what)
    return None
