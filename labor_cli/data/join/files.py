"""Files beside a graph, each as the holder that its kind needs."""

from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from labor_cli.data.join import memberships, splits, vectors
from labor_cli.data.join.bundle_holder import BundleHolder
from labor_cli.data.join.columns import is_header
from labor_cli.data.join.holder import Holder, Split, VertexRows
from labor_cli.data.join.id_column import keys_of
from labor_cli.data.join.sheet_holder import SheetHolder
from labor_cli.data.join.vertices import Vertices
from labor_cli.data.readers.documents import is_json, read_json
from labor_cli.data.readers.lines import mask
from labor_cli.data.readers.sheets import MemorySheet, as_cell, open_sheet
from labor_cli.data.readers.stored import is_bundle, open_bundle
from labor_cli.data.sniff import kind_of, reading
from labor_cli.data.vocabulary import role_of
from labor_cli.errors import InputError


def _texts(values: Iterable[Any]) -> Any:
    return pa.array([as_cell(value) for value in values], pa.large_string())


def json_part(values: Any, where: str, about: str, count: int, numbered: bool = False) -> VertexRows:
    if not isinstance(values, list):
        raise InputError(f"{where}: a part of a split must be a list of ids.")
    if any(isinstance(value, str) for value in values) or any(
        isinstance(v, int) and abs(v) >= 2**63 for v in values
    ):
        return splits.from_ids(where, about, _texts(values))
    return splits.from_array(where, about, np.array(values), count, numbered)


class JsonHolder(Holder):
    """An object with a value per id, or a list with one per vertex. A split may list ids by part."""

    def __init__(self, path: Path, content: Any, purposes: Iterable[str]) -> None:
        super().__init__(path.name, purposes)
        if not isinstance(content, dict | list) or not content:
            raise InputError(f"{path} must hold a JSON object or list with a value for each vertex.")
        self._where, self._content = str(path), content
        self.has_row_order = self.purposes == {"nodes"}

    def open(self, vertices: Vertices) -> None:
        self._count = vertices.count

    def _rows(self) -> VertexRows:
        content, where = self._content, self._where
        keys = keys_of(_texts(content), where) if isinstance(content, dict) else None
        values = list(content.values()) if isinstance(content, dict) else content
        about = self.name if keys is None else f"{self.name}, by its keys"
        if not all(isinstance(value, list) for value in values):
            if any(isinstance(value, list | dict) for value in values):
                raise InputError(f"{where}: the values must be all lists, or all numbers and names.")
            return VertexRows.of(where, about, mask(_texts(values)), keys)
        lengths = np.array([len(value) for value in values])
        try:
            flat = np.fromiter((each for value in values for each in value), np.float32, lengths.sum())
        except (TypeError, ValueError) as error:
            raise InputError(f"{where}: its lists must hold numbers.") from error
        return vectors.from_lists(flat, lengths, where, about, keys)

    def members(self) -> VertexRows | None:
        """A list of ids, or each id's row."""
        names = self._content
        if isinstance(names, dict):
            are_rows = all(type(row) is int for row in names.values()) and set(names.values()) == set(
                range(len(names))
            )
            names = sorted(names, key=names.__getitem__) if are_rows else []
        if (
            "nodes" not in self.purposes
            or not names
            or not all(isinstance(each, str | int) for each in names)
        ):
            return None
        return replace(splits.from_ids(self._where, self.name, _texts(names)), only_ids=True)

    def features(self) -> VertexRows | None:
        if "features" not in self.purposes:
            return None
        rows = self._rows()
        first = next(iter(rows.chunks()))
        return splits.with_values(rows, first.astype(np.float64)) if first.dtype == object else rows

    def labels(self) -> VertexRows | None:
        if "labels" not in self.purposes:
            return None
        lists = list(self._content.values()) if isinstance(self._content, dict) else []
        if not all(isinstance(each, list) for each in lists) or not any(
            isinstance(name, str) for each in lists for name in each
        ):
            return self._rows()
        lists = [each or [memberships.NO_CLASS] for each in lists]
        keys = keys_of(
            _texts(key for key, each in zip(self._content, lists, strict=True) for _ in each), self._where
        )
        classes = _texts(name for each in lists for name in each).cast(pa.string())
        return memberships.from_pairs(keys, classes, self._where, f"{self.name}, as a list of classes per id")

    def split(self) -> Split | None:
        if "split" not in self.purposes:
            return None
        content = self._content
        if not isinstance(content, dict) or not any(isinstance(value, list) for value in content.values()):
            return splits.from_words(self._rows())
        for key in content:
            if not splits.part_named(key) and not splits.is_in_no_part(key):
                raise InputError(
                    f"{self._where}: {key[:40]!r} is not a part of a split. Use train, val and test."
                )
        named = {part: values for key, values in content.items() if (part := splits.part_named(key))}
        return {
            part: json_part(values, self._where, self.name, self._count) for part, values in named.items()
        }


def _json_holder(path: Path, purposes: tuple[str, ...], id_column: str) -> Holder:
    content = read_json(path)
    values = list(content.values()) if isinstance(content, dict) else content
    if isinstance(values, list) and values and all(isinstance(value, dict) for value in values):
        keys = keys_of(_texts(content), path) if isinstance(content, dict) else None
        return SheetHolder(path.name, lambda: MemorySheet(path, values), purposes, id_column, keys)
    if isinstance(content, dict) and len(content) == 1 and role_of(next(iter(content))) in purposes:
        content = values[0]
    return JsonHolder(path, content, purposes)


def holder_of(path: Path, purposes: tuple[str, ...], id_column: str, marked_ids: bool) -> Holder:
    with reading(path):
        if is_bundle(path):
            return BundleHolder(path.name, partial(open_bundle, path), purposes, id_column=id_column)
        if is_json(path):
            return _json_holder(path, purposes, id_column)
        if (
            set(purposes) == {"labels"}
            and kind_of(path) == "text"
            and (lists := memberships.ragged_lines(path))
        ):
            return JsonHolder(path, lists, purposes)
    return SheetHolder(path.name, partial(open_sheet, path, is_header, 1, marked_ids), purposes, id_column)
