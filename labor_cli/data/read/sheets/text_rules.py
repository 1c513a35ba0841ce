"""The rules by which the first lines of a text file show its separator, its header and its first row.

People save tables from spreadsheets, pandas and R, with titles above them and empty columns beside them.
Each function here is one rule, and sees only the sample of lines that it is given.
"""

import re
from collections import Counter
from collections.abc import Callable
from typing import Any, NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

from labor_cli.data.arrays import from_arrow
from labor_cli.data.read.sheets.cells import SPACE, split_line
from labor_cli.graph import Array

Row = list[str]
TITLE_LINES = 12
"""The most lines that may stand above the first row."""
SEPARATORS = {
    "\t": "tabs",
    ";": "semicolons",
    "|": "bars",
    ",": "commas",
    SPACE: "spaces",
    "::": "double colons",
    ":": "colons",
}
MISSING = ("", "na", "n/a", "#n/a", "<na>", "nan", "null", "\\n", "?")
_NUMBER = re.compile(r"[+-]?(\d+([.,]\d*)?|[.,]\d+)([eE][+-]?\d+)?|[+-]?(nan|inf|infinity)", re.I)
_DATE_AND_TIME = re.compile(r"\b\d{1,4}[-/.]\d\d?[-/.]\d{1,4}[ T]\d\d?:\d\d(:\d\d)?( ?[+-]\d\d:?\d\d)?")
A_DATE = re.compile(r"\d{1,4}[-/.]\d\d?[-/.]\d{1,4}")
YEAR = r"(19|20)\d\d"
_DATE = re.compile(
    rf"{YEAR}[-/.][01]?\d([-/.]\d\d?([ T].*)?)?|\d\d?([-/]\d\d?[-/]\d\d|[-/.]\d\d?[-/.]{YEAR})( .*)?"
    rf"|(\d\d?[ -][^\W\d]{{3,9}}[ -]|[^\W\d]{{3,9}}\.? \d\d?,? )(\d\d|{YEAR})( .*)?"
    r"|(.*[ T])?\d\d?:\d\d(:\d\d)?([ .+Z].*)?"
)


def is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell))


def is_date(cell: str) -> bool:
    """A date or a time of day, in any common spelling that is no plain number."""
    return bool(_DATE.fullmatch(cell[:80])) and not is_number(cell)


def are_missing(texts: Any) -> Array:
    """`is_missing`, for an Arrow array."""
    return from_arrow(pc.is_in(pc.ascii_lower(texts), pa.array(MISSING, texts.type)))


def is_missing(cell: str) -> bool:
    """What R, pandas, spreadsheets and databases write where there is no value."""
    return cell.lower() in MISSING


def declared_separator(first_line: str) -> str | None:
    """Excel may begin a file with `sep=;`."""
    found = re.fullmatch(r'"?sep=(.)"?', first_line.strip(" "), re.I)
    return found[1] if found else None


def _cuts_a_cell(separator: str, row: Row) -> bool:
    """Colons and spaces may stand in a cell, as in `u1,m1,8 4 2024 11:19:53`. Other separators show it."""
    cells, others = {":": (row, r"[,;|]| \d|\d "), SPACE: (row[:1], r"[,;|].")}.get(separator, ([], ""))
    return any(re.search(others, cell) and not is_number(cell) for cell in cells)


def likeliest_separator(head: list[str], least_columns: int) -> str:
    """The one that splits the most lines alike, leaving out the first few, which may be titles.

    A tie is settled by numbers in the cells, then by the first line, and then by the order above.
    The space and the colons in `2024-01-31 09:30:00` separate nothing.
    """
    head = [_DATE_AND_TIME.sub("0", line) if ":" in line else line for line in head]
    lines = head[len(head) // 4 :]

    def merit(separator: str) -> tuple[float, bool, bool]:
        rows = [row for row in (split_line(line, separator) for line in lines) if len(row) > 1]
        alike = max(Counter(map(len, rows)).values(), default=0) / len(lines)
        if alike > 0.6:
            alike = 1
        elif least_columns == 1:  # A few lines that happen to split are no reason to think that all should.
            alike = 0
        numbers = [is_number(cell) for row in rows for cell in row if cell]
        cuts_a_list = any("\t" in cell for row in rows for cell in row)  # As commas do in `7<tab>1,0,0`.
        cuts = cuts_a_list or any(_cuts_a_cell(separator, row) for row in rows)
        fits_first = any(len(row) == len(split_line(head[0], separator)) for row in rows[:1])
        return alike, sum(numbers) > 0.6 * len(numbers) and not cuts, fits_first

    best = max(SEPARATORS, key=merit)
    return best if merit(best)[0] else "\t"


def most_cells(lines: list[str]) -> int:
    """By any one separator, without the time that splitting a very long line would take."""
    counts = [line.count(mark) for line in lines for mark in ",;|\t"]
    return max([*counts, *(len(line.split()) - 1 for line in lines)], default=0) + 1


def says_the_same(row: Row, header: Row) -> bool:
    return [cell.lower() for cell in row] == [name.lower() for name in header]


def usual_width(rows: list[Row]) -> int:
    return Counter(map(len, rows)).most_common(1)[0][0]


def is_ragged(rows: list[Row]) -> bool:
    """Whether the rows are lists of many lengths, and not a table with a faulty row or two."""
    lengths = Counter(len(_filled(row)) for row in rows)
    return len(lengths) > 2 and 4 * (len(rows) - max(lengths.values())) > len(rows)


class Body(NamedTuple):
    """What the rows look like, judged by the second half of the sample, which lies below any title."""

    width: int
    has_numbers: bool
    """Whether some column holds numbers nearly throughout."""
    dates: tuple[int, ...] = ()
    """The columns that hold dates throughout."""

    @classmethod
    def of(cls, rows: list[Row]) -> "Body":
        tail = rows[len(rows) // 2 :]
        width = usual_width(tail)
        counts = [
            sum(column < len(row) and is_number(row[column]) for row in tail) for column in range(width)
        ]
        full = [row for row in tail if len(row) == width]
        dates = tuple(column for column in range(width) if all(is_date(row[column]) for row in full))
        return cls(width, any(count / len(tail) > 0.9 for count in counts), dates)


def _filled(row: Row) -> Row:
    return [cell for cell in row if cell]


def _is_all_words(row: Row) -> bool:
    return not any(map(is_number, _filled(row)))


def is_pandas_header(row: Row, below: list[Row]) -> bool:
    """pandas calls unnamed columns 0, 1, 2. It shows by an empty cell above the index, or above fractions."""
    filled = _filled(row)
    if len(filled) < 2 or filled != [str(i) for i in range(len(filled))]:
        return False
    return not row[0] or are_fractions(below, row)


def are_fractions(rows: list[Row], header: Row) -> bool:
    """Whether every cell has a decimal point, but in the rows that repeat the header."""
    others = [row for row in rows if row != header]
    return bool(others) and all("." in cell for row in others for cell in row)


def is_r_header(row: Row, below: list[Row], body: Body) -> bool:
    """R's write.table numbers the rows from 1, and writes no cell above those numbers."""
    numbered = all(each[0] == str(number) for number, each in enumerate(below, 1))
    return _is_all_words(row) and 1 < len(row) == body.width - 1 and numbered


def is_title(row: Row, body: Body, least_columns: int) -> bool:
    """Whether a row is unlike those below it: too short, or with words where they have numbers or dates."""
    filled = _filled(row)
    if all(map(is_number, filled)):
        return False
    if len(filled) < min(2, least_columns, body.width):
        return True
    other_width = len(row) != body.width and not is_number(filled[0])
    above_dates = [row[column] for column in body.dates if len(row) == body.width]
    names_dates = any(not (is_missing(cell) or re.search(r"\d", cell)) for cell in above_dates)
    return (body.has_numbers and other_width) or ((body.has_numbers or names_dates) and _is_all_words(row))


def names_the_columns(title: Row, body: Body, least_columns: int) -> bool:
    """Whether the last title, though none of its words is known, has the shape of a header."""
    return _is_all_words(title) and len(title) == body.width and len(_filled(title)) >= least_columns


def find_start(
    rows: list[Row], is_header: Callable[[Row], bool], least_columns: int
) -> tuple[int, Row | None]:
    """The position of the first row of data, and the header. `is_header` knows one by its words."""
    for at, row in enumerate(rows[:TITLE_LINES]):
        if is_header(row):
            return at + 1, row
    body, start, header = Body.of(rows), 0, None
    for row in rows[: min(TITLE_LINES, len(rows) - 1)]:
        if is_pandas_header(row, rows[start + 1 :]) or is_r_header(row, rows[start + 1 :], body):
            return start + 1, row
        if not is_title(row, body, least_columns):
            break
        start, header = start + 1, row if names_the_columns(row, body, least_columns) else None
    return start, header


def used_width(rows: list[Row], header: Row | None, least_columns: int) -> int:
    """The usual width, without the empty columns that spreadsheets leave on the right."""
    width = usual_width(rows)
    while width > least_columns and not any(any(row[width - 1 : width]) for row in [*rows, header or []]):
        width -= 1
    return width


def full_header(header: Row, rows: list[Row], width: int) -> Row:
    """With a name for each column. R gives none to its first, which holds the rows' own names.

    Any other short header lacks its last names, as when one name stands for a list of features.
    """
    has_row_names = len(header) == width - 1 and len({row[0] for row in rows if row}) == len(rows)
    return ([""] * has_row_names + header + [""] * width)[:width]


def commented_header(
    comment: str, separator: str, width: int, is_header: Callable[[Row], bool]
) -> Row | None:
    """SNAP and NumPy put the header in the last comment, and may separate it by spaces alone."""
    row = split_line(comment.lstrip("#%/ "), separator)
    if len(row) != width:
        row = comment.lstrip("#%/").split()
    return row if len(row) == width and is_header(row) else None


def named_width(header: Row | None) -> int:
    """Up to the last column that has a name."""
    return max((column + 1 for column, name in enumerate(header or []) if name), default=0)


def looks_like_a_row(comment: str, separator: str, width: int) -> bool:
    """A line such as `#tag,other` may be a comment, or a row whose first id begins with that mark."""
    cells = split_line(comment, separator)
    return len(cells) == width and bool(re.match(r"(#|%|//)\w", cells[0]))
