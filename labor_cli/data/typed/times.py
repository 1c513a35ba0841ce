"""Columns of times as integers: Unix times, ISO dates, Parquet's own, or plain numbers such as steps."""

import math
import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from decimal import Decimal
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from labor_cli.data.arrays import from_arrow
from labor_cli.data.formats.tables.text_rules import MISSING, is_number
from labor_cli.data.table_schema import TIME_UNITS
from labor_cli.errors import InputError
from labor_cli.graph import Array
from labor_cli.graph_types import Clock

_MICRO, _NANO = 10**6, 10**9
_UNIX_SECONDS = (1e8, 1e10)
"""From 1973 to 2286."""
_DATE_IN_DIGITS = re.compile(r"(19|20)\d\d(0[1-9]|1[0-2])([0-2]\d|3[01])(([01]\d|2[0-3])([0-5]\d){0,2})?")
_DAY_OR_MONTH_FIRST = re.compile(r"\d\d?[-/.]\d\d?[-/.]\d\d(\d\d)?\b")
_ZONE = r"[ T]\d.*(Z|[+-]\d\d(:?\d\d)?)$"
_TO_ISO = {
    r"^(\d{4})[-/](\d\d?)[-/](\d)": r"\1-\2-\3",
    r"^(\d{4})-(\d)-": r"\1-0\2-",
    r"^(\d{4}-\d\d)-(\d)($|[ T])": r"\1-0\2\3",
    r"^(\d{4}-\d\d)$": r"\1-01",
    r"^(\d{4})(\d\d)(\d\d)T(\d\d)(\d\d)(\d\d)": r"\1-\2-\3T\4:\5:\6",
    r"([ T])(\d):": r"\10\2:",
    r"\[[\w/+-]+\]$": "",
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
    has_fractions: bool = False
    typical: float | None = None
    """Given if the unit was judged by it."""
    digits: int | None = None
    """Given for dates that are written as one number: 8 for `20240131`."""

    @classmethod
    def of(cls, sample: Any, unit: str = "") -> "TimeColumn":
        """From its first values, as an Arrow array, and the `time_unit` if one is declared."""
        words = [
            word
            for word in sample[:1000].cast(pa.string()).to_pylist()
            if (word or "").lower() not in MISSING
        ]
        if pa.types.is_temporal(sample.type) or (words and not is_number(words[0])):
            return cls(True, _MICRO, is_numeric=False)
        numbers = np.array([float(word) for word in words if is_number(word) and "," not in word] or [0.0])
        typical, has_fractions = float(np.median(numbers)), bool((np.nan_to_num(numbers) % 1).any())
        if unit:
            return cls(TIME_UNITS[unit] > 0, TIME_UNITS[unit] or 1, has_fractions=has_fractions)
        if words and all(map(_DATE_IN_DIGITS.fullmatch, words)):
            return cls(False, digits=len(words[0]))
        for ticks in filter(None, TIME_UNITS.values()):
            if _UNIX_SECONDS[0] <= typical / ticks < _UNIX_SECONDS[1]:
                return cls(True, ticks, has_fractions=has_fractions, typical=typical)
        return cls(False, has_fractions=has_fractions)

    def read(self, values: Any, clock: Clock, where: Where, warn: Callable[[str], None]) -> Array:
        """In the ticks of `clock`, as int64."""
        if (missing := _first_missing(values)) is not None:
            raise InputError(f"{where(missing)}: the time is missing.")
        numbers = _numbers(values, where) if self.is_numeric else _microseconds(values, where)
        if self.typical:
            _check_units(numbers, self.typical, where, warn)
        factor = clock.ticks / self.ticks
        if (beyond := ~(np.abs(numbers * factor) < 2.0**63 - 2048)).any():
            raise InputError(f"{where(int(beyond.argmax()))}: the time {numbers[beyond][0]} is out of range.")
        if numbers.dtype.kind == "f":
            return np.asarray(np.floor(numbers * factor), np.int64)
        return numbers * int(factor) if factor >= 1 else numbers // (self.ticks // clock.ticks)


def _check_units(numbers: Array, typical: float, where: Where, warn: Callable[[str], None]) -> None:
    """For Unix times whose unit was judged by the `typical` one."""
    if not (far := (numbers > typical * _FAR) | (numbers < typical / _FAR)).any():
        return
    for unit, ticks in TIME_UNITS.items():
        earliest, latest = (seconds * ticks for seconds in _UNIX_SECONDS)
        if (fits := far & (numbers >= earliest) & (numbers < latest)).any():
            raise InputError(
                f"{where(int(fits.argmax()))}: the time {numbers[fits][0]} looks like a Unix time in {unit}, "
                "and the others are in another unit. Write them all in one."
            )
    warn(
        f"{where(int(far.argmax()))}: the time {numbers[far][0]} is far from the others, which are taken for "
        "Unix times. It may stand for a missing one."
    )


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
    ticks = {max(each.ticks, _MICRO) if each.has_fractions else each.ticks for each in columns.values()}
    if not ticks:
        return None
    return Clock(True in by_kind, _NANO if ticks == {_NANO} else min(max(ticks), _MICRO))


def parse_time(text: str, clock: Clock, what: str) -> int:
    """One that the user has given, rounded up to a tick, so that the same times are earlier than it."""
    value = pa.array([text := text.strip()])
    column = TimeColumn.of(value, "" if clock.is_date else "none")
    if column.is_date != clock.is_date:
        kind = "dates, such as 2024-01-31" if clock.is_date else "plain numbers"
        raise InputError(f"{what}: the graph's times are {kind}, and {text!r} is not.")
    column.read(value, clock, lambda _: what, lambda _: None)  # It refuses what is missing or out of range.
    if column.is_numeric:
        return math.ceil(Fraction(Decimal(text)) * clock.ticks / column.ticks)
    microseconds = int(_microseconds(value, lambda _: what)[0])
    return math.ceil(Fraction(microseconds * clock.ticks, _MICRO))


def _is_text(values: Any) -> bool:
    return bool(pa.types.is_string(values.type) or pa.types.is_large_string(values.type))


def _first_missing(values: Any) -> int | None:
    absent = pc.is_null(values, nan_is_null=True)
    if _is_text(values):
        absent = pc.or_(
            absent, pc.is_in(pc.ascii_lower(values), pa.array([*MISSING, "nat", "none"], values.type))
        )
    at = pc.index(absent, True).as_py()
    return None if at < 0 else int(at)


def _first_to_fail(values: Any, convert: Callable[[Any], Any]) -> int:
    """Arrow does not say where a cast failed, so halve until one value is left."""
    low, high = 0, len(values)
    while high - low > 1:
        middle = (low + high) // 2
        try:
            convert(values[low:middle])
            low = middle
        except pa.ArrowInvalid:
            high = middle
    return low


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
    try:
        return from_arrow(values.cast(pa.float64()))
    except pa.ArrowInvalid:
        at = _first_to_fail(values, lambda part: part.cast(pa.float64()))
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


def _microseconds(values: Any, where: Where) -> Array:
    if pa.types.is_timestamp(values.type) or pa.types.is_date(values.type):
        zone = getattr(values.type, "tz", None)
        return from_arrow(values.cast(pa.timestamp("us", zone), safe=False).cast(pa.int64()))
    texts = values.cast(pa.string())
    try:
        return _from_iso(texts)
    except pa.ArrowInvalid:
        at = _first_to_fail(texts, _from_iso)
    text = texts[at].as_py()
    cause = "is not a date that labor reads"
    if _DAY_OR_MONTH_FIRST.match(text):
        cause = "is in a spelling that has the day first in some countries, and the month first in others"
    raise InputError(
        f"{where(at)}: the time {text[:40]!r} {cause}. Write dates as 2024-01-31 or 2024-01-31 09:30:00, or "
        "as Unix times."
    )
