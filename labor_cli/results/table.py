"""A table of words and numbers, and its forms as Markdown, LaTeX, CSV and HTML. No cell is read as markup."""

import csv
import html
import io
import re
from collections.abc import Iterator, Sequence
from dataclasses import astuple, dataclass, field, replace

from labor_cli.results.fields import POSITIVE, Estimate, Range, as_estimate
from labor_cli.units import format_bytes, printable

IN_BOLD = "Bold marks the best, and those that cannot be told from it."


@dataclass(frozen=True)
class Number:
    """`text` is for reading. CSV gets the whole `value`, and a further column for each of `details`."""

    value: float | None
    text: str
    details: dict[str, float] = field(default_factory=dict)
    is_best: bool = False
    """Whether it is shown in bold."""

    def __str__(self) -> str:
        return self.text


Value = str | Number
Measured = Estimate | float | None
NO_NUMBER = Number(None, "-")


def is_best(cell: Value) -> bool:
    return isinstance(cell, Number) and cell.is_best


@dataclass(frozen=True)
class Table:
    """`name` is fit for a file name. The first `labels` columns say what a row is; the rest are figures."""

    name: str
    title: str
    columns: list[str]
    rows: Sequence[Sequence[Value]]
    notes: list[str] = field(default_factory=list)
    labels: int = 1
    breaks: Sequence[int] = ()
    """The rows that begin a new group."""
    reading: Sequence[str] = ()
    """How the data was read, for a table that stands alone in a file."""

    @property
    def has_best(self) -> bool:
        return any(is_best(cell) for row in self.rows for cell in row)

    @property
    def all_notes(self) -> list[str]:
        return [*[IN_BOLD] * self.has_best, *self.notes, *self.reading]

    @property
    def texts(self) -> list[list[str]]:
        return [[str(cell) for cell in row] for row in self.rows]


def column_groups(widths: Sequence[float], labels: int, room: float, gap: float) -> Iterator[list[int]]:
    """Groups of columns that fit the `room`, each led by the labels. No figure is ever cut short."""
    group = list(range(labels))
    for column in range(labels, len(widths)):
        if len(group) > labels and sum(widths[i] + gap for i in group) + widths[column] > room:
            yield group
            group = group[:labels]
        group = [*group, column]
    yield group


def number(measured: Measured, decimals: int = 0, scale: float = 1, within: Range = POSITIVE) -> Number:
    """An interval that would leave the range `within` is given by its ends."""
    value, ci = astuple(as_estimate(measured))
    if value is None:
        return NO_NUMBER
    text = f"{value * scale:,.{decimals}f}"
    if ci is None:
        return Number(value * scale, text)
    low, high = Estimate(value, ci).ends(within)
    if (low, high) != (value - ci, value + ci):
        ends = " to ".join(f"{end * scale:,.{decimals if end else 0}f}" for end in (low, high))
        details = {"ci": ci * scale, "from": low * scale, "to": high * scale}
        return Number(value * scale, f"{text} ({ends})", details)
    # Rounded to nothing, an interval would claim that the value is exact.
    width = f"{ci * scale:,.{decimals}f}" if ci * scale >= 10**-decimals else f"{ci * scale:.1g}"
    return Number(value * scale, f"{text} ±{width}", {"ci": ci * scale})


def significant(measured: Measured, scale: float = 1, within: Range = POSITIVE) -> Number:
    """With at least three significant digits."""
    value, ci = astuple(as_estimate(measured))
    if value is None:
        return NO_NUMBER
    exponent = int(f"{value * scale:.2e}".partition("e")[2])
    cell = number(measured, max(0, 2 - exponent) if value else 0, scale, within)
    if exponent >= -5:
        return cell
    interval = f" ±{ci * scale:.0e}" if ci else ""
    if "from" in cell.details:
        interval = " ({from:.2g} to {to:.2g})".format(**cell.details)
    return replace(cell, text=f"{value * scale:.1e}{interval}")


def milliseconds(seconds: Measured) -> Number:
    return significant(seconds, scale=1000)


def whole_if_large(count: Measured) -> Number:
    """For a mean count."""
    value = as_estimate(count).value or 0
    return number(count, decimals=1 if value < 100 and value % 1 else 0)


def times(ratio: float | None) -> Number:
    return NO_NUMBER if ratio is None else Number(ratio, f"{ratio:.{2 if ratio < 10 else 1}f}x")


def percent(share: float | None) -> Number:
    return NO_NUMBER if share is None else Number(share, f"{share:+.1%}")


def in_bytes(size: float | None) -> Number:
    return NO_NUMBER if size is None else Number(size, format_bytes(size))


def between(ends: Sequence[int] | None) -> Number:
    if not ends:
        return NO_NUMBER
    return Number(None, f"{ends[0]:,} to {ends[1]:,}", {"from": ends[0], "to": ends[1]})


def to_markdown(table: Table) -> str:
    def text(cell: Value) -> str:
        escaped = re.sub(r"([\\`*_|\[\]<>&$~#])", r"\\\1", printable(str(cell)))
        return f"**{escaped}**" if is_best(cell) else escaped

    rule = [":--" if i < table.labels else "--:" for i in range(len(table.columns))]
    lines = [list(map(text, table.columns)), rule, *(list(map(text, row)) for row in table.rows)]
    body = "\n".join(f"| {' | '.join(line)} |" for line in lines)
    return "\n\n".join([f"**{text(table.title)}**", body, *map(text, table.all_notes)]) + "\n"


def to_csv(table: Table) -> str:
    """Numbers are whole and plain, and no word can act as a formula. The `reading` is the last column."""

    def plain(cell: Value) -> str | float | None:
        if isinstance(cell, Number):
            return cell.value
        is_formula = cell.lstrip().startswith(tuple("=+-@"))
        return f"'{printable(cell)}" if is_formula else printable(cell)

    columns = []
    for i, name in enumerate(table.columns):
        cells = [row[i] for row in table.rows]
        details = [cell.details if isinstance(cell, Number) else {} for cell in cells]
        values = [plain(cell) for cell in cells]
        if not any(details) or any(value is not None for value in values):
            columns.append([plain(name), *values])
        for detail in dict.fromkeys(key for each in details for key in each):
            columns.append([plain(f"{name} {detail}"), *(each.get(detail) for each in details)])
    if table.reading:
        columns.append(["reading", *[plain(" ".join(table.reading))] * len(table.rows)])
    out = io.StringIO()
    csv.writer(out, lineterminator="\n").writerows(zip(*columns, strict=True))
    return out.getvalue()


def to_html(table: Table) -> str:
    def text(cell: Value) -> str:
        escaped = re.sub(r"\b([VE])\^(\d+)", r"\1<sup>\2</sup>", html.escape(str(cell)))
        return f"<b>{escaped}</b>" if is_best(cell) else escaped

    def line(cells: Sequence[Value], tag: str, begins_group: bool = False) -> str:
        opened = [tag if i < table.labels else f'{tag} class="figure"' for i in range(len(cells))]
        shown = "".join(f"<{o}>{text(cell)}</{tag}>" for o, cell in zip(opened, cells, strict=True))
        return f'<tr class="group">{shown}</tr>' if begins_group else f"<tr>{shown}</tr>"

    rows = "\n".join(line(row, "td", at in table.breaks) for at, row in enumerate(table.rows))
    notes = "".join(f'<p class="note">{html.escape(note)}</p>' for note in table.all_notes)
    return (
        f'<div class="table"><table><caption>{html.escape(table.title)}</caption>\n'
        f"<thead>{line(table.columns, 'th')}</thead>\n<tbody>{rows}</tbody></table></div>{notes}"
    )
