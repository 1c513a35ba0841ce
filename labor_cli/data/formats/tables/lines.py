"""Text files as blocks of numbered lines, whatever their compression, encoding and line ends."""

import codecs
import os
import re
from collections.abc import Generator, Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from labor_cli import progress
from labor_cli.data import limits
from labor_cli.data.arrays import from_arrow
from labor_cli.data.formats.sniff import is_web_page, open_plain, reading
from labor_cli.data.vocabulary import MARKED_ID
from labor_cli.errors import InputError
from labor_cli.graph import Array

BLOCK_BYTES = 1 << 21
BLANKS = " \t\r\v\f\xa0\ufeff\u200b\x1a"
COMMENT = ("#", "%", "//")

_SPREADSHEET_ERROR = r"^#(N/A|DIV/0!|REF!|VALUE!|NUM!|NULL!|NAME\?)"
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_LEGACY = "".join(bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(256))
"""Windows-1252 with its gaps filled. Under any other one-byte code page, distinct ids stay distinct."""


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


def _wide_encoding(head: bytes) -> str | None:
    """UTF-16 or UTF-32, known by its mark or by the zero bytes beside ASCII letters."""
    if marked := next((name for mark, name in _MARKS if head.startswith(mark)), None):
        return marked
    even, odd = head[0:1024:2], head[1:1024:2]
    for name, high, low in (("utf-16-le", odd, even), ("utf-16-be", even, odd)):
        if 2 * high.count(0) > len(high) and 4 * low.count(0) < len(low):
            return name
    return None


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


def _chunks(file: IO[bytes], path: Path) -> Iterator[bytes]:
    """The content, with wide encodings turned into UTF-8."""
    chunk, size, looked_at = file.read(BLOCK_BYTES), 0, 0
    encoding = _wide_encoding(chunk)
    decoder = codecs.getincrementaldecoder(encoding)() if encoding else None
    while chunk:
        size += len(chunk)
        if size > looked_at and _expands_a_lot(file, path, size):
            looked_at = _look_ahead(path, size)
        following = file.read(BLOCK_BYTES)
        try:
            yield decoder.decode(chunk, not following).encode() if decoder else chunk
        except UnicodeError as error:
            raise InputError(f"{path} is truncated, or is not valid {encoding}: {error}") from error
        chunk = following


def _whole_lines(file: IO[bytes], path: Path) -> Iterator[bytes]:
    rest, limit = b"", limits.MAX_LINE_BYTES
    for chunk in _chunks(file, path):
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


class _Decoder:
    """UTF-8, or else a legacy code page. A mixture would split one id in two, so it is refused."""

    def __init__(self, path: Path) -> None:
        self.path, self.sound, self.broken, self.first_broken = path, 0, 0, 0

    def _line(self, line: bytes, number: int) -> str:
        with suppress(UnicodeDecodeError):
            text = line.decode()
            self.sound += not line.isascii()
            return text
        text = line.decode("latin-1").translate(_LEGACY)
        if not text.lstrip().startswith(COMMENT):
            self.broken, self.first_broken = self.broken + 1, self.first_broken or number
        return text

    def decode(self, block: bytes, first_line: int) -> str:
        try:
            text = block.decode()
            self.sound += 0 if block.isascii() else len(re.findall(rb"[\x80-\xff].*", block[:65536]))
        except UnicodeDecodeError:
            text = "\n".join(self._line(line, n) for n, line in enumerate(block.split(b"\n"), first_line))
        if 0 < self.broken < self.sound:
            raise InputError(
                f"{self.path}, line {self.first_broken}: a byte is not valid UTF-8, as the others are."
            )
        return text.lstrip("\ufeff")


def byte_blocks(path: Path) -> Generator[bytes, None, None]:
    """Blocks of whole lines, each of which ends in a line feed alone."""
    with reading(path), open_plain(path) as file:
        for block in _whole_lines(file, path):
            yield re.sub(rb"\r*\n|\r", b"\n", block) if b"\r" in block else block


def read_lines(path: Path, keep_empty: bool = False) -> Generator[Lines, None, None]:
    """Blocks of lines, none of them empty. By default, a line must hold more than blanks and separators."""
    number, decoder = 1, _Decoder(path)
    with reading(path), progress.task(f"reading {path.name}") as advance:
        for block in byte_blocks(path):
            if number == 1 and is_web_page(block):
                raise InputError(f"{path}: this is a web page, not the dataset.")
            if (zero := block.find(b"\0")) >= 0:
                line = number + block.count(b"\n", 0, zero)
                raise InputError(f"{path}, line {line}: binary data. This is not a text file, or is damaged.")
            text = pc.split_pattern(pa.array([decoder.decode(block[:-1], number)]), "\n").values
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
    with reading(path), open_plain(path) as file:
        for chunk in _chunks(file, path):
            content += chunk
            limits.check_document(path, language, len(content))
    if b"\0" in content:
        raise InputError(f"{path} holds binary data. This is not a text file, or is damaged.")
    return _Decoder(path).decode(bytes(content), 1).rstrip(BLANKS + "\n")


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
