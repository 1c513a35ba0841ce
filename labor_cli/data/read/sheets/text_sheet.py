"""A table in a text file: its separator, header and comments, and the rows below them."""

import re
from collections.abc import Callable, Generator, Iterator
from contextlib import closing
from dataclasses import replace
from functools import cached_property
from pathlib import Path

import numpy as np
import pyarrow.compute as pc

from labor_cli import progress
from labor_cli.data import limits
from labor_cli.data.arrays import from_arrow
from labor_cli.data.read.sheets import text_rules as rules
from labor_cli.data.read.sheets.cells import (
    SPACE,
    Cells,
    Columns,
    split_cells,
    split_line,
)
from labor_cli.data.read.sheets.clean_csv import clean_columns
from labor_cli.data.read.sheets.lines import BLANKS, Lines, byte_blocks, read_rows
from labor_cli.data.read.sheets.number_marks import DECIMAL_COMMA, doubt_about_points
from labor_cli.data.read.sheets.sheet import SAMPLE_LINES, NoRows, Sheet
from labor_cli.errors import InputError
from labor_cli.graph import Array
from labor_cli.units import counted

_NAMES_TRIED = 10
_NETWORKX = r" \{(?:'weight': ([^,}]+))?\}$"
"""networkx ends each edge with a dict of its attributes."""


class TextSheet(Sheet):
    """`is_header` recognises a row of column names. A table has at least `least` columns.

    With `marked_ids`, ids are known to begin with #, % or //, so a comment needs a space after its mark.
    Under `full_rows_count`, a line that has all the columns is a row, however it begins. A `given_header`
    comes from another file.
    """

    def __init__(
        self,
        path: Path,
        is_header: Callable[[list[str]], bool],
        least: int,
        separator: str = "",
        marked_ids: bool = False,
        full_rows_count: bool = False,
        given_header: list[str] | None = None,
    ) -> None:
        super().__init__(path)
        self._is_header, self.marked_ids, self._full_rows_count = is_header, marked_ids, full_rows_count
        numbers, lines = self._head()
        self._networkx = bool(re.search(_NETWORKX, lines[0]))
        if declared := rules.declared_separator(lines[0]):
            numbers, lines = numbers[1:], lines[1:]
        if not lines:
            raise NoRows(f"{path} has no rows.")
        if self._networkx:
            lines = [re.sub(_NETWORKX, r" \1", line) for line in lines]
        self.separator = declared or separator or rules.likeliest_separator(lines, least)
        rows = [split_line(line, self.separator) for line in lines]
        start, header = (0, given_header) if given_header else rules.find_start(rows, is_header, least)
        self.titles = rows[: start if header is None else max(0, start - 1)]
        self._header_line = numbers[start - 1] if header is not None and start else 0
        could_be_a_row = (
            header and all(map(rules.is_number, header)) and not rules.are_fractions(rows[start:], header)
        )
        self._written_header = None if could_be_a_row else header
        own = [at for at in range(len(rows)) if at < start or not self._repeats_header(rows[at])]
        numbers, rows = [numbers[at] for at in own], [rows[at] for at in own]
        if start == len(rows):
            raise NoRows(f"{path} has a header but no rows.")
        self.is_ragged = header is None and rules.is_ragged(rows[start:])
        used = rules.used_width(rows[start:], header, least)
        if header is None and self.comments:
            header = rules.commented_header(self.comments[-1], self.separator, used, is_header)
        self.width, self.first_line = max(least, used, rules.named_width(header)), numbers[start]
        self.header = header and rules.full_header(header, rows[start:], self.width)
        self.sample = [(row + [""] * self.width)[: self.width] for row in rows[start:]]
        self.description = f"text separated by {rules.SEPARATORS.get(self.separator, repr(self.separator))}"
        if start == 1 and len(rows[0]) == 1 and self.separator == "," and self.width == 2 and least == 1:
            self.doubts["one column"] = (
                f"{path} has one name above rows such as {lines[1][:20]!r}, which may be two columns or "
                "one. If the comma marks decimals, use a point. If not, name both columns."
            )
        if self.titles:
            self.description += f", below {counted(len(self.titles), 'title line', 'title lines')}"
        ends = (cell for row in self.sample for cell in row[:2])
        self._has_numbered_ends = least > 1 and all(map(rules.is_number, ends))

    def _head(self) -> tuple[list[int], list[str]]:
        numbers: list[int] = []
        lines: list[str] = []
        for block in read_rows(self.path):
            limits.check_columns(self.path, rules.most_cells(block.text[: rules.TITLE_LINES].to_pylist()))
            comments = block.comments(self.marked_ids)
            if not lines:
                leading = len(block) if comments.all() else int(np.argmin(comments))
                self.comments = [*self.comments, *block.text[max(0, leading - 50) : leading].to_pylist()]
            block = block.keep(~comments)[:SAMPLE_LINES]
            numbers, lines = numbers + block.numbers.tolist(), lines + block.text.to_pylist()
            if len(lines) >= SAMPLE_LINES:
                break
        if not lines:
            raise InputError(f"{self.path} is empty, but for comments and blank lines.")
        return numbers, lines

    def _repeats_header(self, row: list[str]) -> bool:
        return self._written_header is not None and rules.says_the_same(row, self._written_header)

    def _without_headers(self, block: Lines) -> Lines:
        """Files that were joined with `cat` have their header again among the rows."""
        if self._written_header is None:
            return block
        keep = np.ones(len(block), bool)
        for at in np.flatnonzero(from_arrow(pc.match_substring_regex(block.text, self._like_the_header))):
            row, where = split_line(block.text[at].as_py(), self.separator), f"Line {block.numbers[at]}"
            if self._repeats_header(row):
                keep[at] = False
                self.remarks.setdefault(
                    "header", f"{where} of {self.path} repeats the header, and is left out."
                )
            elif rules.says_the_same(sorted(row, key=str.lower), sorted(self._written_header, key=str.lower)):
                self.doubts.setdefault(
                    "other header",
                    f"{where} of {self.path} has the header's names in another order. If it is a header, put "
                    "the columns below it in the order of the first. If it is a row, rename the columns.",
                )
        return block.keep(keep)

    @cached_property
    def _like_the_header(self) -> str:
        """A pattern that rules out most lines at their first letter."""
        names = filter(None, (self._written_header or [])[:_NAMES_TRIED])
        words = "|".join(re.sub(r"\W", ".", name[:20]) for name in names)
        return rf"(?i)^[\s\x{{feff}}\",;|]*({words})"

    def _note_hidden_row(self, skipped: Lines) -> None:
        """Without a header, only the comment just above the first row may be a row itself."""
        skipped = skipped.keep(skipped.numbers > (self._header_line or self.first_line - 2))
        for number, line in zip(skipped.numbers, skipped.text.to_pylist(), strict=True):
            is_the_header = self.header and self._is_header(split_line(line.lstrip("#%"), self.separator))
            if rules.looks_like_a_row(line, self.separator, self.width) and not is_the_header:
                self.hidden = int(number), line.strip(BLANKS)
                return

    def _data(self, block: Lines) -> Lines:
        comments = block.comments(self.marked_ids)
        if self._full_rows_count and self.width > 1 and comments.any():
            cells = (split_line(line, self.separator) for line in block.keep(comments).text.to_pylist())
            comments = comments.copy()
            comments[comments] = [len(row) != self.width for row in cells]
        if self.hidden is None and comments.any() and not self._has_numbered_ends:
            self._note_hidden_row(block.keep(comments))
        block = self._without_headers(block.keep(~comments & (block.numbers >= self.first_line)))
        if self._networkx:
            block = replace(block, text=pc.replace_substring_regex(block.text, _NETWORKX, r" \1"))
        return block

    @cached_property
    def _has_decimal_comma(self) -> bool:
        return any(DECIMAL_COMMA.fullmatch(cell) for row in self.sample for cell in row if "," in cell)

    def reals(self, cells: Cells) -> Array:
        values = super().reals(cells)
        if doubt := doubt_about_points(cells, self._has_decimal_comma, self.separator):
            self.doubts.setdefault("points", doubt)
        return values

    def _by_rules(self, columns: list[int], after: int) -> Generator[Cells, None, None]:
        """The rows below line `after`."""
        least = max(columns) + 1 if self.header and self.separator != SPACE else None
        for lines in read_rows(self.path):
            if len(block := self._data(lines.keep(lines.numbers > after))):
                yield split_cells(block, self.separator, self.width, least).columns(columns)

    def _while_clean(self, columns: list[int], after: int) -> Generator[Columns, None, int | None]:
        """The rows below line `after`, up to a block that is not clean. Returns the line above that one."""
        done = 0
        with progress.task(f"reading {self.path.name}") as advance:
            for block in byte_blocks(self.path):
                if done < after:
                    done += block.count(b"\n")
                    continue
                arrays = clean_columns(block, self.separator, self.width, self._written_header)
                if done > after or arrays is None:
                    return after
                yield Columns(self.path, arrays, np.arange(len(arrays[0])) + done + 1).columns(columns)
                after = done = done + len(arrays[0])
                advance(status=f"{done:,} lines")
        return None if done == after else after

    def typed_blocks(self, columns: list[int]) -> Iterator[Cells | Columns]:
        """Our rules read the first block, with its header and comments, and all from an unclean one on."""
        with closing(self._by_rules(columns, 0)) as blocks:
            if (first := next(blocks, None)) is None:
                return
        yield first
        done = yield from self._while_clean(columns, int(first.lines[-1]))
        if done is not None:
            yield from self._by_rules(columns, done)
