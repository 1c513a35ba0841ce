"""Columns of times as integers: Unix times, ISO dates, Parquet's own, or plain numbers such as steps."""

import math
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from decimal import Decimal
from fractions import Fraction
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from labor_cli.data.arrays import from_arrow
from labor_cli.data.read.sheets.cells import first_to_fail
from labor_cli.data.read.sheets.text_rules import MISSING, is_number
from labor_cli.data.tables import TIME_UNITS
from labor_cli.errors import InputError, unknown
from labor_cli.graph import Array
from labor_cli.graph_types import Clock

_MICRO, _NANO = 10**6, 10**9
_STEPS = (_MICRO, _NANO, 10**12, 10**15)
"""How finely numbers with fractions can be kept."""
_UNIX_SECONDS = (1e8, 1e10)
"""From 1973 to 2286."""
_DAY, _MONTH, _HOUR = r"(0[1-9]|[12]\d|3[01])", r"(0[1-9]|1[0-2])", r"([01]\d|2[0-3])"
_YEAR_FIRST = re.compile(rf"(19|20)\d\d{_MONTH}({_DAY}({_HOUR}([0-5]\d){{0,2}})?)?")
_YEAR_LAST = re.compile(rf"({_DAY}{_MONTH}|{_MONTH}{_DAY})(19|20)\d\d({_HOUR}([0-5]\d){{1,2}})?")
_SHORT_YEAR_LAST = re.compile(rf"({_DAY}{_MONTH}|{_MONTH}{_DAY})\d\d")
_WITH_ONE_POINT = re.compile(
    rf"(0?[1-9]|1[0-2])\.(19|20)\d\d|(0?[1-9]|[12]\d|3[01])\.{_MONTH}|(19|20)\d\d\.([1-9]|1[0-2])"
)
_WRITE_DATES = "Write dates as 2024-01-31 or 2024-01-31 09:30:00, or as Unix times."
_DAY_OR_MONTH_FIRST = re.compile(r"\d\d?[-/.]\d\d?[-/.]\d\d(\d\d)?\b")
_ZONE = r"[ T]\d.*(Z|[+-]\d\d(:?\d\d)?)$"
_OFFSET, _NO_ZONE = r":[\d.]+ ?[+-]0*:?0*[1-9]", r"[ T]\d+:[\d:.]+$"
_TO_ISO = {
    r"^(\d{4})[-/](\d\d?)[-/](\d)": r"\1-\2-\3",
    r"^(\d{4})-(\d)-": r"\1-0\2-",
    r"^(\d{4}-\d\d)-(\d)($|[ T])": r"\1-0\2\3",
    r"^(\d{4}-\d\d)$": r"\1-01",
    r"^(\d{4})(\d\d)(\d\d)T(\d\d)(\d\d)(\d\d)": r"\1-\2-\3T\4:\5:\6",
    r"([ T])(\d):": r"\10\2:",
    r"([ T].*(Z|[+-]\d\d(:?\d\d)?))\[[\w/+-]+\]$": r"\1",
    r" ?UTC$": "Z",
    r" ([+-]\d\d:?\d\d)$": r"\1",
    r"(\.\d{6})\d+": r"\1",
}
"""Near misses that leave no doubt, such as `2024/1/5 9:30`, and Neo4j's name of a zone after its offset."""
_FAR = 100
"""A Unix time that is this many times larger or smaller than the others is likely in another unit."""

Where = Callable[[int], str]
"""Names a row, for an error."""


class TimeColumn(NamedTuple):
    """How one column writes its times. It has `ticks` in a second, if it holds dates."""

    is_date: bool
    ticks: int = 1
    is_numeric: bool = True
    steps: int = 1
    """A power of ten that makes its numbers whole."""
    largest: float = 0
    typical: float | None = None
    """Given for Unix times of the usual size."""
    unit: str = ""
    """That which the user has declared."""
    digits: int | None = None
    """Given for dates that are written as one number: 8 for `20240131`."""
    disorder: str = ""
    """Given if it seems to hold dates, such as `31012024`, that are not in order as numbers."""

    @classmethod
    def of(cls, first: Any, unit: str = "", others: Iterable[Any] = ()) -> "TimeColumn":
        """From its blocks, as Arrow arrays, and the `time_unit` if one is declared."""
        if unit and unit not in TIME_UNITS:
            raise unknown("--time-unit", unit, TIME_UNITS)
        words = first[:1000].filter(~are_missing(first[:1000])).cast(pa.string()).to_pylist()
        if pa.types.is_temporal(first.type) or (words and not is_number(words[0])):
            return cls(True, _MICRO, is_numeric=False)
        steps, largest = map(max, zip(*map(_precision, chain([first], others)), strict=True))
        column = cls(False, steps=int(steps), largest=largest, unit=unit)
        typical = float(
            np.median([float(each) for each in words if is_number(each) and "," not in each] or 0)
        )
        if unit:
            ticks = TIME_UNITS[unit]
            is_usual = ticks and _is_unix(typical, ticks)
            return column._replace(is_date=ticks > 0, ticks=ticks or 1, typical=typical if is_usual else None)
        dates = list(filter(_YEAR_FIRST.fullmatch, words))
        if 2 * len(dates) > len(words) and max(map(len, dates)) >= 8:
            return column._replace(digits=len(dates[0]))
        if len(dates) < len(words) and _have_year_last(words):
            return column._replace(disorder="with its year last")
        if _have_one_point(words):
            return column._replace(disorder="with a point beside its month")
        for ticks in filter(None, TIME_UNITS.values()):
            if _is_unix(typical, ticks):
                return column._replace(is_date=True, ticks=ticks, typical=typical)
        return column

    def read(self, values: Any, clock: Clock, where: Where) -> Array:
        """In the ticks of `clock`, as int64."""
        if (missing := are_missing(values)).any():
            raise InputError(f"{where(int(missing.argmax()))}: the time is missing.")
        numbers = _numbers(values, where) if self.is_numeric else _microseconds(values, where)
        for is_odd, cause in self._doubts(numbers):
            if is_odd.any():
                raise InputError(f"{where(int(is_odd.argmax()))}: the time {values[is_odd.argmax()]} {cause}")
        factor = clock.ticks / self.ticks
        if (beyond := ~(np.abs(numbers * factor) < 2.0**63 - 2048)).any():
            raise InputError(f"{where(int(beyond.argmax()))}: the time {numbers[beyond][0]} is out of range.")
        if numbers.dtype.kind == "f":
            return np.asarray(np.rint(numbers * factor), np.int64)
        return numbers * int(factor) if factor >= 1 else numbers // (self.ticks // clock.ticks)

    def _doubts(self, numbers: Array) -> Iterator[tuple[Array, str]]:
        """Masks of the times that may be in another order than their numbers are, and why."""
        as_numbers = "If they are in order as numbers, pass --time-unit none."
        if self.disorder:
            cause = f"may be a date {self.disorder}, as the others may."
            yield np.ones(len(numbers), bool), f"{cause} {_WRITE_DATES} {as_numbers}"
        if self.digits:
            is_odd = (numbers < 10 ** (self.digits - 1)) | (numbers >= 10**self.digits)
            yield is_odd, f"is among dates of {self.digits} digits. Write them all alike. {as_numbers}"
        if not self.typical:
            return
        far = (numbers > self.typical * _FAR) | (numbers < self.typical / _FAR)
        for unit, ticks in TIME_UNITS.items():
            if ticks and far.any():
                cause = f"looks like a Unix time in {unit}, and the others are in another unit."
                yield far & _is_unix(numbers, ticks), f"{cause} Write them all in one."
        if not self.unit:
            unit = next(name for name, ticks in TIME_UNITS.items() if ticks == self.ticks)
            cause = "is far from the others, which are Unix times. If it stands for a missing one, take"
            yield far, f"{cause} such rows out. If it is meant, pass --time-unit {unit}."


def _is_unix(numbers: Any, ticks: int) -> Any:
    return (numbers >= _UNIX_SECONDS[0] * ticks) & (numbers < _UNIX_SECONDS[1] * ticks)


def _have_year_last(words: list[str]) -> bool:
    """A number has lost any zero at its start. Six digits are often a date by chance, so all must be one."""
    whole = [word.zfill(len(word) + len(word) % 2) for word in words]
    if 2 * len(list(filter(_YEAR_LAST.fullmatch, whole))) > len(words):
        return True
    return all(map(_SHORT_YEAR_LAST.fullmatch, whole)) and max(map(len, words)) == 6


def _have_one_point(words: list[str]) -> bool:
    """As in `11.2023`, `15.11` and `2023.9`. Years in tenths have only one digit after the point."""
    return all(map(_WITH_ONE_POINT.fullmatch, words)) and any(word[-2] != "." for word in words)


def _precision(values: Any) -> tuple[int, float]:
    """A power of ten that makes them whole, and their largest size. What is no number is refused later."""
    with suppress(InputError):
        numbers = _numbers(values.drop_null(), str).astype(np.float64)
        numbers = numbers[np.isfinite(numbers)]
        fits = (steps for steps in _STEPS if np.array_equal(np.rint(numbers * steps) / steps, numbers))
        return 1 if not (numbers % 1).any() else next(fits, _STEPS[-1]), np.abs(numbers).max(initial=0)
    return 1, 0


def common_clock(columns: Mapping[str, TimeColumn]) -> Clock | None:
    """One that is fine enough for all. `columns` are by what a message calls them."""
    by_kind = {column.is_date: name for name, column in columns.items()}
    if len(by_kind) > 1:
        raise InputError(
            f"{by_kind[True]} holds dates, but {by_kind[False]} holds plain numbers, so they cannot be put "
            'in one order. If the numbers are Unix times, give their table a time_unit, such as "s".'
        )
    if len(by_digits := {column.digits: name for name, column in columns.items() if column.digits}) > 1:
        one, other, *_ = by_digits.values()
        raise InputError(
            f"{one} and {other} write their dates with different numbers of digits. Write them alike."
        )
    if not columns:
        return None
    if False in by_kind:
        largest = max(each.largest for each in columns.values())
        finest = max(steps for steps in (1, 10**3, *_STEPS) if steps == 1 or largest * steps < 2**53)
        return Clock(False, min(finest, max(each.steps for each in columns.values())))
    ticks = {max(each.ticks, _MICRO) if each.steps > 1 else each.ticks for each in columns.values()}
    return Clock(True, _NANO if ticks == {_NANO} else min(max(ticks), _MICRO))


def parse_time(text: str, clock: Clock, what: str) -> int:
    """One that the user has given, as the first tick that is not earlier than it."""
    value = pa.array([text := text.strip()])
    column = TimeColumn.of(value, "" if clock.is_date else "none")
    if column.is_date != clock.is_date:
        kind = "dates, such as 2024-01-31" if clock.is_date else "plain numbers"
        raise InputError(f"{what}: the graph's times are {kind}, and {text!r} is not.")
    as_stored = int(column.read(value, clock, lambda _: what)[0])
    if clock.ticks >= (_MICRO if clock.is_date else 2):  # The graph's own times may have been rounded to it.
        return as_stored
    if column.is_numeric:
        return math.ceil(Fraction(Decimal(text)) * clock.ticks / column.ticks)
    microseconds = int(_microseconds(value, lambda _: what)[0])
    return math.ceil(Fraction(microseconds * clock.ticks, _MICRO))


def _is_text(values: Any) -> bool:
    return bool(pa.types.is_string(values.type) or pa.types.is_large_string(values.type))


def are_missing(values: Any) -> Array:
    absent = pc.is_null(values, nan_is_null=True)
    if _is_text(values):
        absent = pc.or_(
            absent, pc.is_in(pc.ascii_lower(values), pa.array([*MISSING, "nat", "none"], values.type))
        )
    return from_arrow(absent)


def _cast(values: Any, kinds: list[Any]) -> Any:
    """To the first of the `kinds` that fits, or None. A cast is slow to fail, so one value is tried first."""
    for kind in kinds:
        with suppress(pa.ArrowInvalid):
            values[:1].cast(kind)
            return values.cast(kind)
    return None


def _numbers(values: Any, where: Where) -> Array:
    if (whole := _cast(values, [pa.int64()])) is not None:
        return from_arrow(whole)
    if values.type == pa.float32():  # By way of its text, or 2.01 would become 2.00999999.
        values = values.cast(pa.string())
    try:
        return from_arrow(values.cast(pa.float64()))
    except pa.ArrowInvalid:
        at = first_to_fail(values, lambda part: part.cast(pa.float64()))
    raise InputError(
        f"{where(at)}: the time {str(values[at])[:40]!r} is not a number, as the first times are."
    )


def _from_iso(texts: Any) -> Array:
    """A time without a zone is taken to be in UTC."""
    kinds = [pa.timestamp(unit, zone) for unit in ("us", "ns") for zone in (None, "UTC")]
    if (times := _cast(texts, kinds)) is not None:
        return from_arrow(times.cast(pa.int64())) // (TIME_UNITS[times.type.unit] // _MICRO)
    for pattern, replacement in _TO_ISO.items():
        texts = pc.replace_substring_regex(texts, pattern, replacement)
    has_zone, times = from_arrow(pc.match_substring_regex(texts, _ZONE)), np.empty(len(texts), np.int64)
    for chosen, zone in ((has_zone, "UTC"), (~has_zone, None)):
        times[chosen] = from_arrow(texts.filter(chosen).cast(pa.timestamp("us", zone)).cast(pa.int64()))
    return times


def _check_zones(texts: Any, where: Where) -> None:
    """Beside times with an offset from UTC, one that has no zone is as likely to be local."""
    if pc.any(pc.match_substring_regex(texts, _OFFSET)).as_py():
        bare = from_arrow(pc.match_substring_regex(texts, _NO_ZONE))
        if bare.any():
            raise InputError(
                f"{where(int(bare.argmax()))}: the time {texts[bare.argmax()]} has no zone, and others have "
                "an offset. Give it its own, or Z if it is in UTC."
            )


def _microseconds(values: Any, where: Where) -> Array:
    if pa.types.is_timestamp(values.type) or pa.types.is_date(values.type):
        zone = getattr(values.type, "tz", None)
        return from_arrow(values.cast(pa.timestamp("us", zone), safe=False).cast(pa.int64()))
    texts = values.cast(pa.string())
    _check_zones(texts, where)
    try:
        return _from_iso(texts)
    except pa.ArrowInvalid:
        at = first_to_fail(texts, _from_iso)
    text = texts[at].as_py()
    cause = "is not a date that labor reads"
    if _DAY_OR_MONTH_FIRST.match(text):
        cause = "is in a spelling that has the day first in some countries, and the month first in others"
    elif text.endswith("]"):
        cause = "names its zone, but lacks the offset, as in 09:30:00+01:00"
    raise InputError(f"{where(at)}: the time {text[:40]!r} {cause}. {_WRITE_DATES}")
