"""Named arrays as a holder of features, labels and a split."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property
from pathlib import Path

import numpy as np

from labor_cli.data.account import some
from labor_cli.data.join import ids, splits
from labor_cli.data.join.columns import select
from labor_cli.data.join.holder import Holder, Split, VertexRows
from labor_cli.data.join.id_column import shuffled_ids
from labor_cli.data.join.vertices import Vertices
from labor_cli.data.npy import NpyStream
from labor_cli.data.options import NONE, WrongChoice
from labor_cli.data.readers.sparse import Sparse
from labor_cli.data.readers.stored import Bundle, Stored
from labor_cli.data.sniff import kind_of, reading
from labor_cli.data.vocabulary import PARTS, plainness, role_of, words_of
from labor_cli.errors import InputError
from labor_cli.graph import Array


def rows_of(array: Stored, about: str, numbered: bool = True) -> VertexRows:
    shape = array.shape or (1,)
    return VertexRows(array.where, about, shape[0], array.rows, numbered=numbered, of_array=True)


def file_rows(path: Path, key: str | None = None) -> VertexRows:
    """For an array that a format declares to have a row per vertex."""
    kind_of(path)
    with reading(path):
        return rows_of(NpyStream(path, key), path.name if key is None else f"{path.name} ({key})")


class BundleHolder(Holder):
    """The arrays of the graph's `own` file have a row for each of its vertices, in order.

    `spoken_for` are the keys that the graph itself was read from.
    """

    has_row_order = True

    def __init__(
        self,
        name: str,
        bundle: Callable[[], Bundle],
        purposes: tuple[str, ...] = (),
        own: bool = False,
        spoken_for: tuple[str, ...] = (),
        id_column: str = "",
    ) -> None:
        super().__init__(name, purposes)
        self._open_bundle, self._own, self._spoken_for, self._id_column = bundle, own, spoken_for, id_column
        self._used: dict[str, list[str]] = {}

    @cached_property
    def bundle(self) -> Bundle:
        return {key: array for key, array in self._open_bundle().items() if key not in self._spoken_for}

    def has(self, words: str) -> bool:
        return all(key in self.bundle for key in words.partition(":")[0].split(","))

    def open(self, vertices: Vertices) -> None:
        self._vertices, _ = vertices, self.bundle

    def keys_for(self, role: str) -> list[str]:
        """By their names, the plainest first. The only array of a file needs no name."""
        named = sorted(
            (key for key in self.bundle if role_of(key) == role), key=lambda k: plainness(words_of(k))
        )
        return named or (list(self.bundle) if len(self.bundle) == 1 and role in self.purposes else [])

    def _choice(self, role: str) -> tuple[list[str], str]:
        """The keys, and the columns, that `KEY`, `KEY:COLUMNS` or for one array `COLUMNS` name."""
        words = self.chosen.get(role, "")
        if words and self.has(words):
            return words.partition(":")[0].split(","), words.partition(":")[2]
        if words and len(self.bundle) > 1:
            raise WrongChoice(
                f"{self.name} has no array named {words!r}. It has {some(list(self.bundle), 20)}."
            )
        return list(self.bundle) if words else [], words

    def _about(self, role: str, *keys: str) -> str:
        self._used[role] = list(keys)
        return f"{self.name} ({', '.join(keys)})" if any(keys) else self.name

    def _rows(self, role: str) -> VertexRows | None:
        chosen, columns = self._choice(role)
        if not (keys := chosen or self.keys_for(role)):
            return None
        count = self._vertices.count
        key = next((key for key in keys if len(keys) > 1 and count in self.bundle[key]().shape), keys[0])
        array = self.bundle[key]()
        rows, shape = rows_of(array, self._about(role, key), self._own), array.shape
        if len(shape) == 2 and shape[0] != count and (shape[0] == 1 or (self._own and shape[1] == count)):
            rows = replace(
                rows, count=shape[1], chunks=lambda: [array.read().T], about=f"{rows.about}, transposed"
            )
            shape = shape[::-1]
        width = shape[1] if len(shape) == 2 else 1
        if columns:
            if (picked := select(columns, [""] * width)) is None:
                raise WrongChoice(f"{array.where} has no column {columns!r}. Its columns are 1 to {width}.")
            return _some_columns(rows, picked, f"{rows.about}, column {columns}")
        return (
            rows if self._own or width == 1 or isinstance(array, Sparse) else self._with_any_ids(rows, width)
        )

    def _with_any_ids(self, rows: VertexRows, width: int) -> VertexRows:
        first = next(iter(rows.chunks()))[:, 0]
        if self._id_column == NONE or first.dtype.kind not in "fiu" or len(np.unique(first)) < len(first):
            return rows
        keys = shuffled_ids(np.concatenate([chunk[:, 0].copy() for chunk in rows.chunks()]), self._vertices)
        if keys is None:
            return rows
        about = f"{rows.about}, by the ids in its first column"
        self.warnings.append(
            f"The first column of {rows.where} is taken for ids. If it is not, pass --id-column none."
        )
        return replace(_some_columns(rows, list(range(1, width)), about), keys=keys)

    def rows_follow_ids(self) -> None:
        """The graph's own file has an array of ids, which its edges use."""
        self._own = False
        self.purposes.add("nodes")

    def members(self) -> VertexRows | None:
        if "nodes" not in self.purposes or not (named := self.keys_for("nodes")):
            return None
        array = self.bundle[named[0]]()
        if len(array.shape) != 1 or (values := array.read()).dtype.kind not in "iuUSO":
            return None
        rows = splits.from_ids(array.where, self._about("nodes", named[0]), ids.from_array(values))
        return replace(rows, only_ids=True)

    def features(self) -> VertexRows | None:
        return self._rows("features")

    def labels(self) -> VertexRows | None:
        return self._rows("labels")

    def split(self) -> Split | None:
        chosen, _ = self._choice("split")
        named = {part: keys[0] for part in PARTS if (keys := self.keys_for(part))}
        if len(chosen) > 1 or (chosen and role_of(chosen[0]) == "train"):
            named = dict(zip(PARTS, chosen, strict=False))
        elif words := chosen or ([] if named else self.keys_for("split")):
            array = self.bundle[words[0]]()
            if not chosen and "split" not in self.purposes and array.read().dtype.kind not in "USO":
                return None  # Numbers do not say which part is which.
            return splits.from_words(rows_of(array, self._about("split", words[0]), self._own))
        if not named:
            return None
        if "train" not in named and len(named) < 2:
            raise InputError(f"{self.name}: the split has no training vertices.")
        about, count = self._about("split", *named.values()), self._vertices.count
        arrays = {part: self.bundle[key]() for part, key in named.items()}
        return {
            part: splits.from_array(a.where, about, a.read(), count, self._own) for part, a in arrays.items()
        }

    def unused(self, taken: set[str]) -> list[str]:
        used = {key for role in taken for key in self._used.get(role, ())}
        return [key for key in self.bundle if key and key not in used]


def _some_columns(rows: VertexRows, columns: list[int], about: str) -> VertexRows:
    def chunks() -> Iterator[Array]:
        return (chunk.reshape(len(chunk), -1)[:, columns] for chunk in rows.chunks())

    return replace(rows, chunks=chunks, about=about)
