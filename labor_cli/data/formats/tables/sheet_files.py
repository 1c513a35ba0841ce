"""Opening a file as a sheet: in Parquet, or else in text."""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from labor_cli.data import limits
from labor_cli.data.formats.sniff import kind_of, reading
from labor_cli.data.formats.tables.cells import (
    Columns,
    column_as_text,
)
from labor_cli.data.formats.tables.sheets import SAMPLE_LINES, NoRows, Sheet
from labor_cli.data.formats.tables.text_sheet import TextSheet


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


def parquet_rows(path: Path) -> int:
    import pyarrow.parquet as pq

    return int(pq.read_metadata(path).num_rows)


class ParquetSheet(Sheet):
    def __init__(self, path: Path) -> None:
        import pyarrow.parquet as pq

        self.path, self.comments, self.description = path, [], "Parquet"
        with reading(path):
            self._file = pq.ParquetFile(path)
            limits.check_columns(path, self._file.metadata.num_columns)
            self._index = _range_index(self._file.schema_arrow, self._file.metadata.num_rows)
            self.header = [*self._file.schema_arrow.names, *self._index]
            self.width = len(self.header)
            first = next(self._file.iter_batches(SAMPLE_LINES), None)
        if first is None:
            raise NoRows(f"{path} has no rows.")
        columns = [*first.columns, *(pa.array(index[: len(first)]) for index in self._index.values())]
        self.sample = [
            list(row) for row in zip(*(column_as_text(c).to_pylist() for c in columns), strict=True)
        ]

    def count_rows(self) -> int:
        return int(self._file.metadata.num_rows)

    def typed_blocks(self, columns: list[int]) -> Iterator[Columns]:
        done, names = 0, [self.names[column] for column in columns]
        stored = [name for name in names if name not in self._index] or self.names[:1]
        with reading(self.path):
            for batch in self._file.iter_batches(max(1, 2**19 // len(names)), columns=stored):
                for name, index in self._index.items():
                    batch = batch.append_column(name, pa.array(index[done : done + len(batch)], pa.int64()))
                yield Columns(
                    self.path, list(map(batch.column, names)), np.arange(len(batch)) + done + 1, "row"
                )
                done += len(batch)


def open_sheet(
    path: Path,
    is_header: Callable[[list[str]], bool],
    least: int,
    marked_ids: bool = False,
    full_rows_count: bool = False,
) -> Sheet:
    if kind_of(path) == "parquet":
        return ParquetSheet(path)
    return TextSheet(path, is_header, least, marked_ids=marked_ids, full_rows_count=full_rows_count)
