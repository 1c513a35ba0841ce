"""The rows of a JSON file."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from labor_cli.data.arrays import from_arrow
from labor_cli.data.build import memberships, vectors
from labor_cli.data.build.array_rows import pick_columns
from labor_cli.data.ids import keys_of
from labor_cli.data.read import splits
from labor_cli.data.read.rows import SplitRows, VertexRows
from labor_cli.data.read.sheets.sheet import as_texts
from labor_cli.data.tables import Table
from labor_cli.data.vertices import Vertices
from labor_cli.errors import InputError


class JsonRows:
    """An object with a value per id, or a list with one per vertex. A split may list ids by part."""

    def __init__(self, path: Path, content: Any) -> None:
        if not isinstance(content, dict | list) or not content:
            raise InputError(f"{path} must hold a JSON object or list with a value for each vertex.")
        self.name, self._where, self._content = path.name, str(path), content

    def _rows(self) -> VertexRows:
        content, where = self._content, self._where
        keys = keys_of(as_texts(content), where) if isinstance(content, dict) else None
        values = list(content.values()) if isinstance(content, dict) else content
        about = self.name if keys is None else f"{self.name}, by its keys"
        if not all(isinstance(value, list) for value in values):
            if any(isinstance(value, list | dict) for value in values):
                raise InputError(f"{where}: the values must be all lists, or all numbers and names.")
            return VertexRows.of(where, about, from_arrow(as_texts(values)), keys)
        lengths = np.array([len(value) for value in values])
        try:
            flat = np.fromiter((each for value in values for each in value), np.float32, lengths.sum())
        except (TypeError, ValueError) as error:
            raise InputError(f"{where}: its lists must hold numbers.") from error
        return vectors.from_lists(VertexRows.of(where, about, lengths, keys), flat, lengths)

    def nodes(self, table: Table, vertices: Vertices) -> VertexRows | None:
        """A list of ids, or each id's row."""
        names = self._content
        if isinstance(names, dict):
            rows = names.values()
            are_rows = all(type(row) is int for row in rows) and set(rows) == set(range(len(rows)))
            names = sorted(names, key=names.__getitem__) if are_rows else []
        if not names or not all(isinstance(each, str | int) for each in names):
            return None
        return replace(splits.from_ids(self._where, self.name, as_texts(names)), only_ids=True)

    def features(self, table: Table, vertices: Vertices) -> VertexRows:
        rows = replace(self._rows(), naming=f"{self.name}:1-")
        first = next(iter(rows.chunks()))
        rows = rows.with_values(first.astype(np.float64)) if first.dtype == object else rows
        words = ",".join(table.features)
        return rows.only(pick_columns(words, first[0].size, self.name) if words else [])

    def labels(self, table: Table, vertices: Vertices) -> VertexRows:
        lists = list(self._content.values()) if isinstance(self._content, dict) else []
        are_lists = all(isinstance(each, list) for each in lists)
        if not are_lists or not any(isinstance(name, str) for each in lists for name in each):
            return self._rows()
        lists = [each or [memberships.NO_CLASS] for each in lists]
        owners = as_texts(key for key, each in zip(self._content, lists, strict=True) for _ in each)
        keys = keys_of(owners, self._where)
        classes = as_texts(name for each in lists for name in each).cast(pa.string())
        return memberships.from_pairs(keys, classes, self._where, f"{self.name}, as a list of classes per id")

    def split(self, table: Table, vertices: Vertices) -> SplitRows:
        content, where = self._content, self._where
        if not isinstance(content, dict) or not any(isinstance(value, list) for value in content.values()):
            return splits.from_words(self._rows())
        for key in content:
            if not splits.part_named(key) and not splits.is_in_no_part(key):
                raise InputError(f"{where}: {key[:40]!r} is not a part of a split. Use train, val and test.")
        named = {part: values for key, values in content.items() if (part := splits.part_named(key))}
        return {part: splits.json_part(named[part], where, self.name, vertices.count) for part in named}
