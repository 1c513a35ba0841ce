"""Tables in Parquet."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from labor_cli.data.read.sheets.cells import Columns
from labor_cli.data.read.sheets.sheet import SAMPLE_LINES, ArrowSheet
from labor_cli.data.read.sniff import reading
from labor_cli.errors import InputError


def _range_index(schema: Any, rows: int) -> dict[str, range]:
    """pandas keeps an index that rises in even steps in the metadata, and not in a column.

    The default one, from 0 and with no name, says nothing.
    """
    for index in (schema.pandas_metadata or {}).get("index_columns", [])[:1]:
        if isinstance(index, dict) and index.get("kind") == "range":
            values, name = range(index["start"], index["stop"], index["step"]), index.get("name")
            says_something = name is not None or values != range(rows)
            if says_something and len(values) == rows and name not in schema.names:
                return {"__index_level_0__" if name is None else str(name): values}
    return {}


class ParquetSheet(ArrowSheet):
    def __init__(self, path: Path) -> None:
        with reading(path):
            self._file = pq.ParquetFile(path)
            self._index = _range_index(self._file.schema_arrow, self.count_rows())
            super().__init__(path, "Parquet", [*self._file.schema_arrow.names, *self._index])

    def count_rows(self) -> int:
        return int(self._file.metadata.num_rows)

    def _batches(self, names: list[str]) -> Iterator[list[Any]]:
        done, stored = 0, [name for name in names if name not in self._index] or self.names[:1]
        with reading(self.path):
            for batch in self._file.iter_batches(max(SAMPLE_LINES, 2**19 // len(names)), columns=stored):
                for name, index in self._index.items():
                    batch = batch.append_column(name, pa.array(index[done : done + len(batch)], pa.int64()))
                yield list(map(batch.column, names))
                done += len(batch)


class ListsSheet(ParquetSheet):
    """A row for each item of the lists in the column `listed`."""

    def __init__(self, path: Path, listed: str) -> None:
        super().__init__(path)
        if (place := self.position(listed)) is None:
            raise InputError(self.no_such_column(listed))
        self._listed = place

    def typed_blocks(self, columns: list[int]) -> Iterator[Columns]:
        wanted = list(dict.fromkeys([self._listed, *columns]))
        for block in super().typed_blocks(wanted):
            lists, *others = block.arrays
            with reading(self.path):
                rows = pc.list_parent_indices(lists)
            found = dict(
                zip(wanted, [pc.list_flatten(lists), *(each.take(rows) for each in others)], strict=True)
            )
            yield replace(block, arrays=[found[at] for at in columns], lines=block.lines[rows.to_numpy()])
