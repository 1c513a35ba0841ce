"""Datasets given by path: converted once, and again when their content or their reader changes."""

import hashlib
import json
import re
import time
from contextlib import suppress
from dataclasses import replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any

from labor_cli import files, progress
from labor_cli.data import store
from labor_cli.data.dataset import Dataset
from labor_cli.data.infer.sources import find_source
from labor_cli.data.options import ReadOptions
from labor_cli.data.read import ARCHIVE_SUFFIXES, COMPRESSION, SUFFIXES
from labor_cli.data.read.contents import Source
from labor_cli.data.read.keyed_tables import declared_source
from labor_cli.data.store.writer import UNDIRECTED, DatasetWriter, Preparation
from labor_cli.data.tables import Table
from labor_cli.errors import LaborError

READER_VERSION = 7
"""Raise it whenever any file would now be read differently, so that no stored misreading outlives its fix."""
_CLOCK_STEP_NS = 2 * 10**9
"""A file changed this shortly before it was hashed could change again and keep its time stamp."""


def _stamps(source: Source) -> list[Any]:
    stats = {str(path.resolve()): path.stat() for path in source.all_files.values()}
    return [[name, s.st_size, s.st_ino, max(s.st_mtime_ns, s.st_ctime_ns)] for name, s in stats.items()]


def _content_hash(source: Source) -> str:
    whole = hashlib.sha256()
    with progress.task(f"hashing {source.path.name}"):
        for role, path in source.all_files.items():
            with path.open("rb") as file:
                whole.update(role.encode(errors="replace") + hashlib.file_digest(file, "sha256").digest())
    return whole.hexdigest()


class _Fingerprint:
    """What tells whether a source's files are those that a stored copy was made from."""

    def __init__(self, source: Source) -> None:
        self._source, self.stamps = source, _stamps(source)
        self._are_settled = all(abs(time.time_ns() - stamp[-1]) > _CLOCK_STEP_NS for stamp in self.stamps)

    @cached_property
    def facts(self) -> dict[str, Any]:
        """Stamps that are too fresh to trust are not kept, so the next run hashes the content again."""
        return {"content": _content_hash(self._source), "stamps": self.stamps if self._are_settled else None}


def _name(path: Path) -> str:
    suffixes = "|".join(map(re.escape, SUFFIXES + ARCHIVE_SUFFIXES))
    name = re.sub(rf"(\.({suffixes})|{COMPRESSION})+$", "", path.name)
    return (name or path.name or "graph").encode(errors="replace").decode()


def _open_if_current(key: str, meta: dict[str, Any], now: _Fingerprint) -> Dataset | None:
    """The stored copy, if it was made from the files as they are `now`. This needs no lock."""
    if not meta or (meta.get("stamps") != now.stamps and meta.get("content") != now.facts["content"]):
        return None
    if meta.get("stamps") != now.stamps:
        with suppress(LaborError), store.locked(key, wait=False):  # The stamps only save time.
            if store.read_meta(key) == meta:
                files.write_text(store.folder(key) / "meta.json", json.dumps(meta | now.facts, indent=1))
    try:
        return store.open_stored(key)
    except store.DamagedDataset as error:
        progress.note(f"Converting again: {error}.")
        return None


def _key(path: Path, source: Source, preparation: Preparation) -> str:
    options = source.options
    identity: list[Any] = [str(path), options.undirected, options.columns]
    identity += [each.identity for each in source.tables]
    texts = {name: value for name, value in options.given.items() if isinstance(value, str)}
    if texts or preparation not in (Preparation(), UNDIRECTED):
        steps = {"add_reverse": False, "merge_repeats": False}
        identity += [texts, steps | {step: True for step, is_on in vars(preparation).items() if is_on}]
    return f"path-{hashlib.sha256(json.dumps(identity).encode()).hexdigest()[:16]}"


def _fill(source: Source, writer: DatasetWriter) -> None:
    from labor_cli.data.convert import convert

    convert(source, writer)


def _stored_copy(source: Source, path: Path, preparation: Preparation) -> Dataset:
    """No old copy is open while a new one is built, as Windows cannot move files that are mapped."""
    key, now = _key(path, source, preparation), _Fingerprint(source)
    meta = store.read_meta(key) or {}
    is_read_alike = meta.get("reader") == READER_VERSION
    if is_read_alike and (dataset := _open_if_current(key, meta, now)):
        return dataset
    try:
        with store.locked(key):
            latest = store.read_meta(key) or {}
            was_just_converted = latest != meta and latest.get("reader") == READER_VERSION
            if was_just_converted and (dataset := _open_if_current(key, latest, now)):
                return dataset
            if meta and not is_read_alike:
                progress.note(f"Converting {meta.get('name')} again: another version of labor read it.")
            facts = now.facts | {"name": _name(path), "path": str(path), "reader": READER_VERSION}
            store.build(key, partial(_fill, source), preparation, facts | source.options.given)
            return store.open_new(key)
    except store.ReadOnlyStore:
        if is_read_alike or not meta:
            raise
    progress.note(
        f"Another version of labor stored {path}, and the store is read-only, so it is read into memory. To "
        "keep it, set LABOR_HOME to a folder that can be written to."
    )
    return store.build_in_memory(_name(path), partial(_fill, source), preparation)


def load_path(
    path: Path,
    options: ReadOptions,
    preparation: Preparation | None = None,
    expected: str = "",
    tables: tuple[Table, ...] = (),
) -> Dataset:
    """`tables` are those that an entry declares."""
    if preparation == UNDIRECTED:
        options = replace(options, undirected=True)
    source = declared_source(path, tables, options) if tables else find_source(path, options, expected)
    preparation = UNDIRECTED if options.undirected else preparation or Preparation()
    dataset = _stored_copy(source, path.resolve(), preparation)
    dataset.account.options = source.options.as_arguments()
    dataset.account.unused_files += source.unused  # They are not stored, as they come and go unnoticed.
    return dataset
