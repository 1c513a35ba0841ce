"""What a file is, judged by its first bytes, and opening it whether or not it is compressed."""

import bz2
import codecs
import csv
import errno
import gzip
import lzma
import re
import tarfile
import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import astuple, dataclass
from functools import cached_property
from itertools import chain
from pathlib import Path
from tokenize import TokenError
from typing import IO, Any

from labor_cli.data.read import FORMATS, Format
from labor_cli.errors import InputError, LaborError

_HEAD_BYTES = 1 << 16
_OPENERS: dict[bytes, Callable[..., Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh[1-9]1AY": bz2.open,
    rb"\xfd7zXZ": lzma.open,
}
_ENCODINGS = ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "latin-1")
"""Those of one byte agree on every letter, so that an id is the same in all the files that have it."""
_OLD_TORCH = rb"\x80.(\x95.{8})?\x8a\x0al\xfc\x9cF\xf9 j\xa8P\x19"
_KINDS = {rb"PAR1": "parquet", rb"\x93NUMPY": "npy", rb"PK(\x03\x04|\x05\x06)": "zip", _OLD_TORCH: "torch"}
_REFUSED = {
    rb"\x80[\x02-\x05]": "a pickle, and code in data files is never run. Save its arrays with numpy.savez",
    rb"SQLite format 3\x00": "an SQLite database. Give its own path as the dataset",
    rb"\x89HDF": "an HDF5 file. Save its arrays with numpy.savez",
    rb"\xd0\xcf\x11\xe0": "a spreadsheet or Office document. Save it as CSV",
    rb"\x28\xb5\x2f\xfd|7z\xbc\xaf|Rar!": "compressed in a format that labor does not read. Unpack it first",
    rb"version https://git-lfs": "a Git LFS pointer, not the data. Run git lfs pull",
}


def is_web_page(head: bytes) -> bool:
    return bool(re.match(rb"(\xef\xbb\xbf)?\s*<(!doctype|html|head|body|script|meta|!--|\?xml)", head, re.I))


def damaged(path: object, cause: object) -> InputError:
    return InputError(f"{path} is truncated or damaged: {cause}")


@contextmanager
def reading(path: object) -> Iterator[None]:
    """Turn what libraries raise on a broken file into an error that names it."""
    try:
        yield
    except LaborError:
        raise
    except (EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, tarfile.TarError, OSError) as error:
        # EINVAL is a seek to a damaged offset.
        if getattr(error, "errno", None) not in (None, errno.EINVAL):
            raise
        raise damaged(path, error) from error
    except (ValueError, LookupError, TypeError, OverflowError, RuntimeError, csv.Error, TokenError) as error:
        raise InputError(f"{path} is damaged, or not in the format it seems to be: {error}") from error


def open_plain(path: Path) -> IO[bytes]:
    """The file's content, with gzip, bzip2 or xz undone."""
    with path.open("rb") as file:
        head = file.read(8)
    opener = next((opener for magic, opener in _OPENERS.items() if re.match(magic, head)), open)
    return opener(path, "rb")


def _zip_kind(path: Path) -> str:
    with zipfile.ZipFile(path) as archive:
        names = archive.namelist()
    if "[Content_Types].xml" in names or "mimetype" in names:
        raise InputError(f"{path} is a spreadsheet or Office document. Save it as CSV.")
    if any(re.fullmatch(r"[^/]+/data\.pkl", name) for name in names) and path.suffix != ".zip":
        return "torch"
    arrays = names and all(name.endswith(".npy") and "/" not in name for name in names)
    return "npz" if arrays and path.suffix != ".zip" else "zip"


def in_utf8(chunks: Iterable[bytes]) -> Iterator[bytes]:
    """chardet names the encoding at the first chunk that is not ASCII. Up to there, all of them agree."""
    for chunk in (rest := iter(chunks)):
        if chunk.isascii() and b"\0" not in chunk:
            yield chunk
            continue
        import chardet

        encoding = chardet.detect(chunk, include_encodings=_ENCODINGS, max_bytes=len(chunk))["encoding"]
        yield from map(str.encode, codecs.iterdecode(chain([chunk], rest), encoding or "utf-8"))


@dataclass
class Head:
    """A file's first bytes, with any compression undone."""

    content: bytes
    compressed: bool

    @cached_property
    def text(self) -> bytes:
        """In UTF-8. Empty if they are no text."""
        with suppress(UnicodeError):
            return next(in_utf8([self.content]), b"")
        return b""


def head_of(path: Path) -> Head:
    with reading(path), open_plain(path) as file:
        return Head(file.read(_HEAD_BYTES), not hasattr(file, "raw"))


def is_tar(head: bytes) -> bool:
    return head[257:262] == b"ustar"


def format_of(path: Path) -> Format | None:
    """The one whose signature the file has."""
    head = head_of(path)
    if is_tar(head.content) or head.content.startswith((b"PK\3", b"\x93NUMPY")):
        return None
    for each in FORMATS.values():
        if each.signature and re.match(each.signature, head.text if each.is_text else head.content):
            if head.compressed and not each.is_text:
                raise InputError(f"{path} is a compressed {each.name} file. Unpack it first.")
            return each
    return None


def kind_of(path: Path) -> str:
    """zip, tar, npz, npy, torch, parquet or text. What labor is known not to read is refused by name."""
    head, compressed = astuple(head_of(path))
    if not head.strip() and len(head) < _HEAD_BYTES:
        raise InputError(f"{path} is empty.")
    if re.match(rb"(\xef\xbb\xbf)?\s*<\?xml", head) and b"<html" not in head.lower():
        raise InputError(f"{path} is XML, but neither GraphML nor GEXF. It may be a web page.")
    if is_web_page(head):
        raise InputError(f"{path}: this is a web page, not the dataset.")
    for magic, what in _REFUSED.items():
        if re.match(magic, head) and not re.match(_OLD_TORCH, head):
            raise InputError(f"{path} is {what}.")
    if is_tar(head):
        return "tar"
    kind = next((kind for magic, kind in _KINDS.items() if re.match(magic, head)), "text")
    if compressed and kind != "text":
        raise InputError(f"{path} is a compressed {kind} file. Unpack it first.")
    with reading(path):
        return _zip_kind(path) if kind == "zip" else kind
