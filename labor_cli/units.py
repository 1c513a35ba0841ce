"""Sizes and text as people type and read them."""

import re
from decimal import Decimal

from labor_cli.errors import InputError

ALL = 2**31 - 1
"""The fanout that takes every neighbour: no degree exceeds it."""

_MULTIPLES = {"": 1, "k": 10**3, "m": 10**6, "g": 10**9}


def parse_size(text: str, what: str) -> int:
    """A positive whole number, written as 1000, 60k or 1.5M."""
    match = re.fullmatch(r"([+-]?(?:\d+\.?\d*|\.\d+))([kmg]?)", text.strip().replace("_", "").lower())
    if not match:
        raise InputError(f"{what} must be a number such as 1000, 60k or 1.5M, not {text!r}.")
    value = Decimal(match[1]) * _MULTIPLES[match[2]]
    if value < 1 or value != int(value):
        raise InputError(f"{what} must be a positive whole number, not {text}.")
    if value > 2**53:
        raise InputError(f"{what} is too large: {text}.")
    return int(value)


def parse_sizes(text: str, what: str) -> tuple[int, ...]:
    """Comma-separated sizes, any of which may be `all`."""
    parts = [part.strip().lower() for part in text.split(",")]
    return tuple(ALL if part == "all" else min(ALL, parse_size(part, what)) for part in parts)


def format_sizes(sizes: tuple[int, ...] | list[int]) -> str:
    return ",".join("all" if size >= ALL else str(size) for size in sizes)


def format_count(value: float) -> str:
    """About three significant digits: 987, 6.43k, 246k, 1.07M."""
    for limit, unit, suffix in ((999.5e6, 1e9, "G"), (999.5e3, 1e6, "M"), (999.5, 1e3, "k")):
        if abs(value) >= limit:
            return f"{value / unit:.3g}{suffix}"
    return f"{value:.3g}"


def printable(text: str) -> str:
    """`text` without control characters, which a terminal would obey."""
    return "".join(mark if mark.isprintable() else repr(mark)[1:-1] for mark in text)


def format_bytes(size: float) -> str:
    for unit, suffix in ((1e12, "TB"), (1e9, "GB"), (1e6, "MB"), (1e3, "kB")):
        if size >= unit:
            return f"{size / unit:.1f} {suffix}"
    return f"{size:.0f} B"
