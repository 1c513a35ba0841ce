"""JSON Lines: a table with a record on each line. Its columns are the keys that its first block has."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pyarrow as pa

from labor_cli.data.read.sheets.lines import byte_blocks, check_brackets
from labor_cli.data.read.sheets.sheet import ArrowSheet
from labor_cli.data.read.sniff import reading


class JsonLinesSheet(ArrowSheet):
    def __init__(self, path: Path) -> None:
        self.path = path
        super().__init__(path, "JSON Lines", next(self._tables()).column_names)

    def _tables(self) -> Iterator[Any]:
        from pyarrow import json

        for block in filter(bytes.strip, byte_blocks(self.path)):
            if block.count(b"{") + block.count(b"[") > block.count(b"\n"):
                check_brackets(self.path, block.decode())
            with reading(self.path):
                yield json.read_json(pa.BufferReader(block), json.ReadOptions(block_size=len(block)))

    def _batches(self, names: list[str]) -> Iterator[list[Any]]:
        for table in self._tables():
            yield [
                table[name].combine_chunks() if name in table.column_names else pa.nulls(len(table))
                for name in names
            ]
