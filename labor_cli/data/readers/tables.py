"""Tables as people save them, in text or Parquet: finding the separator, the header and the rows."""

import re
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from labor_cli.data.readers.cells import SPACE, Cells, split_cells, split_line
from labor_cli.data.readers.lines import BLANKS, Lines, mask, read_lines
from labor_cli.data.sniff import kind_of, reading
from labor_cli.errors import InputError
from labor_cli.graph import Array

SAMPLE_LINES, TITLE_LINES = 300, 12
SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", SPACE: "spaces", ":": "colons"}
_NUMBER = re.compile(r"[+-]?(\d+([.,]\d*)?|[.,]\d+)([eE][+-]?\d+)?|[+-]?(nan|inf|infinity)", re.I)
_NETWORKX = r" \{(?:'weight': ([^,}]+))?\}$"


def is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell))


def plain(name: str) -> str:
    """A column's name without case, spaces and punctuation."""
    return re.sub(r"[\W_]", "", name).lower()


def _separator(lines: list[str], least: int) -> str:
    """The one that splits the most lines alike. Numbers in the cells settle a tie, then the order above."""

    def merit(separator: str) -> tuple[float, float]:
        rows = [cells for line in lines if len(cells := split_line(line, separator)) > 1]
        alike = max(Counter(map(len, rows)).values(), default=0) / len(lines)
        numbers = [is_number(cell) for row in rows for cell in row if cell]
        return 1 if alike > 0.6 else alike * (least > 1), sum(numbers) > 0.6 * len(numbers)

    best = max(SEPARATORS, key=merit)
    return best if merit(best)[0] else "\t"


class Table:
    """`header` is None where there is none. `sample` holds the first rows, as text."""

    path: Path
    width: int
    header: list[str] | None
    sample: list[list[str]]
    description: str
    comments: list[str]
    separator = ""
    hidden: tuple[int, str] | None = None
    """The first line that was skipped as a comment but has the look of a row."""

    def blocks(self, columns: list[int]) -> Iterator[Cells]:
        raise NotImplementedError

    def reals(self, cells: Cells) -> Array:
        """The cells as float64, with a decimal comma where the comma does not separate columns."""
        if pa.types.is_string(cells.values.type) and pc.any(pc.match_substring(cells.values, ",")).as_py():
            commas = mask(pc.match_substring(cells.values, ","))
            grouped = mask(pc.match_substring_regex(cells.values, r"^[+-]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?$"))
            if grouped[commas].all():
                at = int(np.argmax(commas))
                raise InputError(
                    f"{cells.where(at // cells.width)}: the comma in {cells.values[at].as_py()!r} may mark "
                    "decimals or thousands. Save numbers with a decimal point and no grouping."
                )
            cells = replace(cells, values=pc.replace_substring(cells.values, ",", "."))
        return cells.numbers(np.float64)


class TextTable(Table):
    """`is_header` recognises a row of column names. A table has at least `least` columns."""

    def __init__(self, path: Path, is_header: Callable[[list[str]], bool], least: int) -> None:
        self.path, self.comments, self._networkx = path, [], False
        numbers, lines = self._head()
        if declared := re.fullmatch(r'"?sep=(.)"?', lines[0].strip(" "), re.I):
            numbers, lines = numbers[1:], lines[1:]
        if not lines:
            raise InputError(f"{path} has no rows.")
        if self._networkx:
            lines = [re.sub(_NETWORKX, r" \1", line) for line in lines]
        self.separator = declared[1] if declared else _separator(lines[len(lines) // 4 :], least)
        rows = [split_line(line, self.separator) for line in lines]
        start, self.header = self._find_start(rows, is_header, least)
        if start == len(rows):
            raise InputError(f"{path} has a header but no rows.")
        used = Counter(len(row) for row in rows[start:]).most_common(1)[0][0]
        while used > least and not any(
            any(row[used - 1 : used]) for row in [*rows[start:], self.header or []]
        ):
            used -= 1  # Spreadsheets leave empty columns on the right.
        if self.header is None and self.comments:
            commented = split_line(self.comments[-1].lstrip("#%/ "), self.separator)
            commented = commented if len(commented) == used else self.comments[-1].lstrip("#%/").split()
            self.header = commented if len(commented) == used and is_header(commented) else None
        self.width = max(least, used, len(np.trim_zeros(np.array([bool(n) for n in self.header or []]), "b")))
        if self.header:  # R leaves out the name of its column of row names.
            self.header = ([""] * (self.width - len(self.header)) + self.header)[: self.width]
        self.first_line = numbers[start]
        self.sample = [(row + [""] * self.width)[: self.width] for row in rows[start:]]
        self.description = f"text separated by {SEPARATORS.get(self.separator, repr(self.separator))}"
        if titles := start - (start > 0 and self.header is not None):
            self.description += f", below {titles} title line{'s' * (titles > 1)}"

    def _head(self) -> tuple[list[int], list[str]]:
        numbers: list[int] = []
        lines: list[str] = []
        for block in read_lines(self.path):
            comments = block.comments()
            if not lines:
                leading = len(block) if comments.all() else int(np.argmin(comments))
                self.comments += block.text[max(0, leading - 50) : leading].to_pylist()
            block = block.keep(~comments)[:SAMPLE_LINES]
            numbers, lines = numbers + block.numbers.tolist(), lines + block.text.to_pylist()
            if len(lines) >= SAMPLE_LINES:
                break
        if not lines:
            raise InputError(f"{self.path} is empty, but for comments and blank lines.")
        self._networkx = bool(re.search(_NETWORKX, lines[0]))
        return numbers, lines

    @staticmethod
    def _find_start(
        rows: list[list[str]], is_header: Callable[[list[str]], bool], least: int
    ) -> tuple[int, list[str] | None]:
        """The position of the first row of data, and the header."""
        for at, row in enumerate(rows[:TITLE_LINES]):
            if is_header(row):
                return at + 1, row
        tail = rows[len(rows) // 2 :]
        width = Counter(map(len, tail)).most_common(1)[0][0]
        numeric = [
            c for c in range(width) if np.mean([any(map(is_number, row[c : c + 1])) for row in tail]) > 0.9
        ]
        start, header = 0, None
        for row in rows[: min(TITLE_LINES, len(rows) - 1)]:
            filled = [cell for cell in row if cell]
            if len(filled) > 1 and not row[0] and filled == [str(i) for i in range(len(filled))]:
                return start + 1, row  # The header that pandas gives to unnamed columns.
            words, row_names = not any(map(is_number, filled)), [after[0] for after in rows[start + 1 :]]
            if (
                words
                and 1 < len(row) == width - 1
                and row_names == [str(i + 1) for i in range(len(row_names))]
            ):
                return start + 1, row  # R's write.table, whose header skips the row numbers.
            misfit = len(filled) < min(2, least, width) or (
                numeric and len(row) != width and not is_number(filled[0])
            )
            if all(map(is_number, filled)) or not (misfit or (numeric and words)):
                break
            start, header = start + 1, row if words and len(row) == width and len(filled) >= least else None
        return start, header

    def _data(self, block: Lines) -> Lines:
        comments = block.comments()
        if self.hidden is None and comments.any():
            skipped = block.keep(comments & (block.numbers > self.first_line - 2))
            for number, line in zip(skipped.numbers, skipped.text.to_pylist(), strict=True):
                cells = split_line(line, self.separator)
                if (
                    len(cells) == self.width
                    and re.match(r"[#%]\w", cells[0])
                    and (number > self.first_line or not self.header)
                ):
                    self.hidden = self.hidden or (int(number), line.strip(BLANKS))
        block = block.keep(~comments & (block.numbers >= self.first_line))
        if self._networkx:
            block = replace(block, text=pc.replace_substring_regex(block.text, _NETWORKX, r" \1"))
        return block

    def blocks(self, columns: list[int]) -> Iterator[Cells]:
        for block in map(self._data, read_lines(self.path)):
            if len(block):
                least = max(columns) + 1 if self.header and self.separator != SPACE else None
                yield split_cells(block, self.separator, self.width, least).columns(columns)


class ParquetTable(Table):
    def __init__(self, path: Path) -> None:
        import pyarrow.parquet as pq

        self.path, self.comments, self.description = path, [], "Parquet"
        with reading(path):
            self._file = pq.ParquetFile(path)
            self.header = self._file.schema_arrow.names
            self.width = len(self.header)
            first = next(self._file.iter_batches(SAMPLE_LINES), None)
        if first is None:
            raise InputError(f"{path} has no rows.")
        self.sample = [
            list(map(str, row)) for row in zip(*(c.to_pylist() for c in first.columns), strict=True)
        ]

    def blocks(self, columns: list[int]) -> Iterator[Cells]:
        """Values become text, so that one set of rules covers both kinds of file."""
        assert self.header is not None
        done, names = 0, [self.header[column] for column in columns]
        with reading(self.path):
            for batch in self._file.iter_batches(max(1, 2**20 // len(names)), columns=names):
                parts = [batch.column(name).cast(pa.string()).fill_null("") for name in names]
                order = np.arange(len(batch) * len(names)).reshape(len(names), -1).T.ravel()
                rows = np.arange(done + 1, done + len(batch) + 1)
                yield Cells(self.path, pa.concat_arrays(parts).take(order), len(names), rows, "row")
                done += len(batch)


def open_table(path: Path, is_header: Callable[[list[str]], bool], least: int) -> Table:
    return ParquetTable(path) if kind_of(path) == "parquet" else TextTable(path, is_header, least)
