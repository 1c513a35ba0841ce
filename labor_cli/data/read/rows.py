"""Rows of features, labels or a split, and the means to tell whose they are."""

from collections.abc import Callable, Container, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from labor_cli.data import limits
from labor_cli.data.npy import NpyStream
from labor_cli.data.read.arrays.bundles import Stored
from labor_cli.data.read.sniff import kind_of, reading
from labor_cli.graph import Array


@dataclass(frozen=True)
class VertexRows:
    """`count` rows, read in `chunks`. Without `keys` or `numbered`, only their order can place them."""

    where: str
    """For errors."""
    about: str
    """For the account: the file's name, with its key or columns."""
    count: int
    chunks: Callable[[], Iterable[Array]]
    keys: Any = None
    """Each row's id."""
    numbered: bool = False
    """The format says that row `i` is that of vertex `i`."""
    names: list[str] = field(default_factory=list)
    """Of the columns, if they are a table's."""
    sparse: bool = False
    """Only the vertices that have something to say are listed. Any other has zeros, or no labels."""
    blank: Array | None = None
    """In a matrix of labels, true for the rows whose cell was empty, and so gives none."""
    of_array: bool = False
    """A program wrote them, which usually has vertex `i` in row `i`."""
    only_ids: bool = False
    """The file holds nothing else."""
    naming: str = "FILE:COLUMNS"
    """How --features-from names all their columns."""
    named: Container[int] = range(limits.MAX_FEATURES)
    """The columns that the user chose one by one, and that stay even if they give the target away."""

    @classmethod
    def of(cls, where: object, about: str, values: Array, keys: Any = None, **more: Any) -> "VertexRows":
        keys = pa.array(keys.astype(np.int64)) if isinstance(keys, np.ndarray) else keys
        return cls(str(where), about, len(values), lambda: [values], keys, **more)

    @property
    def is_by_position(self) -> bool:
        return self.keys is None and not self.numbered

    def with_values(self, values: Array) -> "VertexRows":
        return replace(self, count=len(values), chunks=lambda: [values])

    def only(self, columns: Sequence[int]) -> "VertexRows":
        """With these columns, or with all if none is given."""
        if not columns:
            return self
        return replace(
            self, chunks=lambda: (each.reshape(len(each), -1)[:, columns] for each in self.chunks())
        )

    def stream(self) -> Iterator[Array]:
        """The `chunks`, for a caller that has not opened their file."""
        with reading(self.where):
            yield from self.chunks()

    def whole(self) -> Array:
        chunks = list(self.chunks())
        return chunks[0] if len(chunks) == 1 else np.concatenate(chunks)


SplitRows = dict[str, VertexRows]
"""For train, val and test: true in the rows of those that belong to it."""


def rows_of(array: Stored, about: str, numbered: bool = True) -> VertexRows:
    shape = array.shape or (1,)
    return VertexRows(array.where, about, shape[0], array.rows, numbered=numbered, of_array=True)


def file_rows(path: Path, key: str | None = None) -> VertexRows:
    """For an array that a format declares to have a row per vertex."""
    kind_of(path)
    with reading(path):
        return rows_of(NpyStream(path, key), path.name if key is None else f"{path.name} ({key})")
