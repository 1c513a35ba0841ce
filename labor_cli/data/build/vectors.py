"""Rows of numbers: from lists of values, lists of the ids of features, or (vertex, feature, value)."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow.compute as pc

from labor_cli.data import limits
from labor_cli.data.arrays import from_arrow, whole_numbers
from labor_cli.data.read.arrays.sparse import HeldSparse
from labor_cli.data.read.rows import VertexRows
from labor_cli.errors import InputError
from labor_cli.graph import Array


def _matrix(rows: Array, columns: Array, values: Array, count: int, where: str) -> HeldSparse:
    from scipy.sparse import csr_array

    columns = whole_numbers(columns, f"{where}: the ids of features")
    if not columns.size or columns.min() < 0 or columns.max() >= limits.MAX_FEATURES:
        raise InputError(f"{where}: the ids of features must lie between 0 and {limits.MAX_FEATURES:,}.")
    return HeldSparse(csr_array((values, (rows, columns)), (count, columns.max() + 1)), where)


def from_lists(values: Array, lengths: Array, where: str, about: str, keys: Any) -> VertexRows:
    """Lists of one length are rows. Whole numbers in lists of unequal length name the columns that hold 1."""
    if lengths.min() == lengths.max():
        return VertexRows.of(where, about, values.reshape(len(lengths), lengths[0]), keys)
    usual = np.bincount(lengths).argmax()
    with np.errstate(invalid="ignore"):
        are_ids = (values == np.floor(values)).all() and values.min() >= 0
    if not are_ids or (values.max() <= 1 < lengths.max() - 1):
        odd = int(np.argmax(lengths != usual))
        raise InputError(f"{where}, row {odd + 1}: a list of {lengths[odd]} values among lists of {usual}.")
    owners = np.repeat(np.arange(len(lengths)), lengths)
    matrix = _matrix(owners, values, np.ones(len(values), np.float32), len(lengths), where)

    def chunks() -> Iterator[Array]:
        return (np.minimum(chunk, 1) for chunk in matrix.rows())

    return VertexRows(where, f"{about}, as lists of the columns that hold 1", len(lengths), chunks, keys)


def from_triplets(keys: Any, columns: Array, values: Array, where: str, about: str) -> VertexRows:
    encoded = pc.dictionary_encode(keys)
    matrix = _matrix(from_arrow(encoded.indices), columns, values, len(encoded.dictionary), where)
    if matrix.matrix.nnz < len(values):
        raise InputError(f"{where} gives one feature of one vertex more than once.")
    return VertexRows(where, about, len(encoded.dictionary), matrix.rows, encoded.dictionary, sparse=True)
