"""Text files as blocks of numbered lines, whatever their compression, encoding and line ends."""

import os
import re
from collections.abc import Generator, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from labor_cli import progress
from labor_cli.data import limits
from labor_cli.data.arrays import from_arrow
from labor_cli.data.read.sniff import in_utf8, is_web_page, open_plain, reading
from labor_cli.data.vocabulary import MARKED_ID
from labor_cli.errors import InputError
from labor_cli.graph import Array

BLOCK_BYTES = 1 << 21
BLANKS = " \t\r\v\f\xa0\ufeff\u200b\x1a"
COMMENT = ("#", "%", "//")

_SPREADSHEET_ERROR = r"^#(N/A|DIV/0!|REF!|VALUE!|NUM!|NULL!|NAME\?)"


@dataclass(frozen=True)
class Lines:
    """`text` is an Arrow array of lines, and `numbers` counts them from the top of the file."""

    path: Path
    text: Any
    numbers: Array

    def __len__(self) -> int:
        return len(self.numbers)

    def __getitem__(self, part: slice) -> "Lines":
        return Lines(self.path, self.text[part], self.numbers[part])

    def where(self, row: int) -> str:
        return f"{self.path}, line {self.numbers[row]}"

    def keep(self, wanted: Array) -> "Lines":
        return self if wanted.all() else Lines(self.path, self.text.filter(wanted), self.numbers[wanted])

    def comments(self, marked_ids: bool = False) -> Array:
        """With `marked_ids`, a line such as `#tag,other` is no comment."""
        text = pc.utf8_ltrim(self.text, BLANKS + '"')
        marked = np.asarray(np.any([from_arrow(pc.starts_with(text, mark)) for mark in COMMENT], axis=0))
        exceptions = f"{_SPREADSHEET_ERROR}|{MARKED_ID}" if marked_ids else _SPREADSHEET_ERROR
        return marked & ~from_arrow(pc.match_substring_regex(text, exceptions)) if marked.any() else marked

    def without_empty(self) -> "Lines":
        return self.keep(from_arrow(pc.binary_length(pc.utf8_ltrim(self.text, BLANKS + ',;|"'))) > 0)

    def without_comments(self) -> "Lines":
        return self.keep(~self.comments())


def _expands_a_lot(file: IO[bytes], path: Path, size: int) -> bool:
    """Whether the `size` bytes that have come out of `file` are near the limit. Past it, they are refused."""
    packed = os.lseek(file.fileno(), 0, os.SEEK_CUR)
    limits.check_expansion(path, packed, size, is_stream=True)
    return 2 * size > limits.MAX_EXPANSION * packed


def _look_ahead(path: Path, least: int) -> int:
    """Unpacking alone meets the limit far sooner than parsing would. Returns how many bytes are within it."""
    size = 0
    with open_plain(path) as file:
        while chunk := file.read(BLOCK_BYTES):
            size += len(chunk)
            if not _expands_a_lot(file, path, size) and size >= 2 * least:
                break
    return size


def _unpacked(file: IO[bytes], path: Path) -> Iterator[bytes]:
    size = looked_at = 0
    while chunk := file.read(BLOCK_BYTES):
        size += len(chunk)
        if size > looked_at and _expands_a_lot(file, path, size):
            looked_at = _look_ahead(path, size)
        yield chunk


def _chunks(path: Path) -> Iterator[bytes]:
    """In UTF-8."""
    with reading(path), open_plain(path) as file:
        try:
            yield from in_utf8(_unpacked(file, path))
        except UnicodeDecodeError as error:
            around = error.object[max(0, error.start - 10) : error.end + 10]
            raise InputError(
                f"{path} holds binary data, is truncated, or is not all in one encoding: {around!r} is not "
                f"{error.encoding}, as what comes before it is. Save it as UTF-8."
            ) from error


def _whole_lines(path: Path) -> Iterator[bytes]:
    rest, limit = b"", limits.MAX_LINE_BYTES
    for chunk in _chunks(path):
        chunk = rest + chunk
        # A carriage return at the very end may be the first half of a pair.
        end = max(chunk.rfind(b"\n"), chunk.rfind(b"\r", 0, -1)) + 1
        rest = chunk[end:]
        # A block is shorter than the limit, so only the line that began in earlier blocks can pass it.
        if len(chunk) > limit and not re.search(rb"[\r\n]", chunk[: limit + 1]):
            raise InputError(f"{path} has a line of more than {limit:,} bytes.")
        if end:
            yield chunk[:end]
    if rest:
        yield rest + b"\n"


def byte_blocks(path: Path) -> Generator[bytes, None, None]:
    """Blocks of whole lines, each of which ends in a line feed alone."""
    for block in _whole_lines(path):
        yield re.sub(rb"\r*\n|\r", b"\n", block) if b"\r" in block else block


def read_lines(path: Path, keep_empty: bool = False) -> Generator[Lines, None, None]:
    """Blocks of lines, none of them empty. By default, a line must hold more than blanks and separators."""
    number = 1
    with reading(path), progress.task(f"reading {path.name}") as advance:
        for block in byte_blocks(path):
            if number == 1 and is_web_page(block):
                raise InputError(f"{path}: this is a web page, not the dataset.")
            if (zero := block.find(b"\0")) >= 0:
                line = number + block.count(b"\n", 0, zero)
                raise InputError(f"{path}, line {line}: binary data. This is not a text file, or is damaged.")
            text = pc.split_pattern(pa.array([block[:-1].decode()]), "\n").values
            lines = Lines(path, text, np.arange(number, number + len(text)))
            number += len(text)
            advance(status=f"{number:,} lines")
            lines = lines if keep_empty else lines.without_empty()
            if len(lines):
                yield lines


def read_text(path: Path, language: str) -> str:
    """A whole document, in any of those encodings. `language` decides the limit on its size."""
    content = bytearray()
    limits.check_document(path, language, path.stat().st_size)
    for chunk in _chunks(path):
        content += chunk
        limits.check_document(path, language, len(content))
    if b"\0" in content:
        raise InputError(f"{path} holds binary data. This is not a text file, or is damaged.")
    return content.decode().rstrip(BLANKS + "\n")


_NOT_BRACKETS = re.compile(r'(?:"(?:[^"\\]++|\\.)*+"?|[^"\[\]{}]++)++', re.S)


def check_brackets(path: Path, text: str, not_brackets: re.Pattern[str] = _NOT_BRACKETS) -> None:
    """A parser would meet deep nesting only when its stack overflows."""
    brackets = np.frombuffer(not_brackets.sub("", text).encode(), np.uint8)
    steps = np.where(np.isin(brackets, list(b"[{")), np.int8(1), np.int8(-1))
    limits.check_depth(path, int(steps.cumsum(dtype=np.int32).max(initial=0)))


_OPENS = re.compile(r'(^|[,;\t|]) *"([^"]|"")*+$')
_CLOSES = re.compile(r'([^"]|"")*+" *([,;\t|]|$)')
_MOST_LINES = 1000
"""Past this many, the quote is taken for a stray one, and the lines stay apart."""
Numbered = list[tuple[int, str]]


def _as_lines(path: Path, rows: Numbered) -> Lines:
    texts = pa.array([text for _, text in rows], pa.string())
    return Lines(path, texts, np.array([number for number, _ in rows], int))


def _joined(path: Path) -> Iterator[Lines]:
    unfinished: Numbered = []
    for block in read_lines(path, keep_empty=True):
        odd_quotes = from_arrow(pc.count_substring(block.text, '"')) % 2 == 1
        if not unfinished and not odd_quotes.any():
            yield block
            continue
        rows: Numbered = []
        for number, line, odd in zip(block.numbers.tolist(), block.text.to_pylist(), odd_quotes, strict=True):
            unfinished.append((number, line))
            if len(unfinished) == 1:
                goes_on = odd and not line.lstrip().startswith(COMMENT) and _OPENS.search(line)
            elif odd and _CLOSES.match(line):
                unfinished, goes_on = [(unfinished[0][0], " ".join(text for _, text in unfinished))], False
            else:
                goes_on = not odd and len(unfinished) < _MOST_LINES
            if not goes_on:
                rows += unfinished
                unfinished = []
        yield _as_lines(path, rows)
    yield _as_lines(path, unfinished)


def read_rows(path: Path) -> Iterator[Lines]:
    """`read_lines`, where a cell in quotes may hold line breaks, which become spaces.

    A row has the number of its first line.
    """
    return filter(len, (block.without_empty() for block in _joined(path)))
