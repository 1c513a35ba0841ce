"""JSON Lines: a table with a record on each line."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pyarrow as pa
from pyarrow.json import ReadOptions, read_json

from labor_cli.data.read.sheets.lines import byte_blocks, check_brackets
from labor_cli.data.read.sheets.sheet import ArrowSheet, as_texts
from labor_cli.data.read.sniff import reading


def _table_in(block: bytes) -> Any:
    """Arrow takes one type for each key. Where there are several, as in 12 and "n/a", all is read as text."""
    try:
        return read_json(pa.BufferReader(block), ReadOptions(block_size=len(block)))
    except pa.ArrowInvalid as error:
        if "changed from" not in str(error):
            raise
    rows = [dict(json.loads(line)) for line in block.split(b"\n") if line.strip()]
    keys = dict.fromkeys(key for row in rows for key in row)
    return pa.table({key: as_texts(row.get(key) for row in rows) for key in keys})


class JsonLinesSheet(ArrowSheet):
    def __init__(self, path: Path) -> None:
        self.path = path
        keys = dict.fromkeys(key for table in self._tables() for key in table.column_names)
        super().__init__(path, "JSON Lines", list(keys))

    def _tables(self) -> Iterator[Any]:
        for block in filter(bytes.strip, byte_blocks(self.path)):
            if block.count(b"{") + block.count(b"[") > block.count(b"\n"):
                check_brackets(self.path, block.decode())
            with reading(self.path):
                yield _table_in(block)

    def _batches(self, names: list[str]) -> Iterator[list[Any]]:
        for table in self._tables():
            yield [
                table[name].combine_chunks() if name in table.column_names else pa.nulls(len(table))
                for name in names
            ]
