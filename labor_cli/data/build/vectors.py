"""Rows of numbers: from lists of values, lists of the ids of features, or (vertex, feature, value)."""

from collections.abc import Iterator
from dataclasses import replace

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


def from_lists(rows: VertexRows, values: Array, lengths: Array) -> VertexRows:
    """Lists of one length are rows. Whole numbers in lists of unequal length name the columns that hold 1."""
    if lengths.min() == lengths.max():
        return rows.with_values(values.reshape(len(lengths), lengths[0]))
    usual = np.bincount(lengths).argmax()
    with np.errstate(invalid="ignore"):
        are_ids = (values == np.floor(values)).all() and values.min() >= 0
    if not are_ids or (values.max() <= 1 < lengths.max() - 1):
        odd = int(np.argmax(lengths != usual))
        raise InputError(
            f"{rows.where}, row {odd + 1}: a list of {lengths[odd]} values among lists of {usual}."
        )
    owners = np.repeat(np.arange(len(lengths)), lengths)
    matrix = _matrix(owners, values, np.ones(len(values), np.float32), len(lengths), rows.where)

    def chunks() -> Iterator[Array]:
        return (np.minimum(chunk, 1) for chunk in matrix.rows())

    return replace(rows, about=f"{rows.about}, as lists of the columns that hold 1", chunks=chunks)


def from_triplets(rows: VertexRows) -> VertexRows:
    """Each of the `rows` has the number of one of its vertex's features, and perhaps the value."""
    numbers, encoded = rows.whole(), pc.dictionary_encode(rows.keys)
    values = numbers[:, 1] if numbers.shape[1] == 2 else np.ones(len(numbers))
    keys, about = encoded.dictionary, f"{rows.about}, as a row for each feature of a vertex"
    matrix = _matrix(from_arrow(encoded.indices), numbers[:, 0], values, len(keys), rows.where)
    if matrix.matrix.nnz < len(values):
        raise InputError(f"{rows.where} gives one feature of one vertex more than once.")
    return VertexRows(rows.where, about, len(keys), matrix.rows, keys, sparse=True)
