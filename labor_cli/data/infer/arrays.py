"""Which of a file's arrays hold the features, the labels and the split."""

from collections.abc import Callable, Iterable
from functools import partial
from itertools import chain, starmap
from pathlib import Path

import numpy as np

from labor_cli.data.build.array_rows import ArrayRows, pick_columns
from labor_cli.data.build.descriptions import Description, describe
from labor_cli.data.build.parts import VertexSet
from labor_cli.data.build.vertex_data import VertexData, require_sound_split
from labor_cli.data.infer.guesser import Guesser
from labor_cli.data.infer.id_column import are_shuffled_ids
from labor_cli.data.npy import HeldArray
from labor_cli.data.options import NONE, ReadOptions, WrongChoice
from labor_cli.data.read.arrays.bundles import Bundle
from labor_cli.data.read.arrays.sparse import Sparse
from labor_cli.data.read.typed_arrays import NamedArrays
from labor_cli.data.report import LoadReport, some
from labor_cli.data.tables import Table
from labor_cli.data.vertices import Vertices
from labor_cli.data.vocabulary import PARTS, keys_with_role
from labor_cli.errors import InputError
from labor_cli.graph import Array


class ArrayGuesser(Guesser):
    """The arrays of the graph's `own` file have a row for each of its vertices, in order."""

    def __init__(
        self, path: Path, bundle: Bundle, purposes: Iterable[str] = (), own: bool = False, id_column: str = ""
    ) -> None:
        super().__init__(path, purposes, ArrayRows(path.name, bundle, numbered=own))
        self._bundle, self._own, self._id_column = bundle, own, id_column
        self._keys: dict[str, list[str]] = {}
        """Those that were guessed for each role."""

    def has(self, words: str) -> bool:
        return self.file.has(words)

    def open(self, vertices: Vertices) -> None:
        self._vertices = vertices

    def _keys_for(self, role: str) -> list[str]:
        """By their names, the plainest first. The only array of a file needs no name."""
        keys = list(self._bundle)
        return keys_with_role(keys, role) or (keys if len(keys) == 1 and role in self.purposes else [])

    def _values(self, role: str) -> str | None:
        keys = self._keys_for(role)
        fitting = (key for key in keys if len(keys) > 1 and self._vertices.count in self._bundle[key]().shape)
        return next(chain(fitting, keys), None)

    def _begins_with_ids(self, key: str, columns: str) -> bool:
        if self._own or self._id_column == NONE or isinstance(self._bundle[key](), Sparse):
            return False
        rows, width = self.file.whole_array(key, self._vertices)
        if width == 1 or (columns and 0 in pick_columns(columns, width, rows.where)):
            return False
        first = next(iter(rows.chunks()))[:, 0]
        if first.dtype.kind not in "fiu" or len(np.unique(first)) < len(first):
            return False
        return are_shuffled_ids(rows.only([0]).whole().ravel(), self._vertices)

    def _split(self) -> str | None:
        named = {part: keys[0] for part in PARTS if (keys := keys_with_role(self._bundle, part))}
        if named:
            return ",".join(named.get(part, "") for part in PARTS)
        for key in self._keys_for("split")[:1]:
            # Numbers do not say which part is which.
            if "split" in self.purposes or self._bundle[key]().read().dtype.kind in "USO":
                return key
        return None

    def _guess(self, role: str) -> Table | None:
        if role == "nodes":
            self._keys[role] = self._keys_for(role)[:1] if role in self.purposes else []
            return next((self._table(role, key=key) for key in self._keys[role]), None)
        words = self.chosen.get(role) or (self._split() if role == "split" else self._values(role))
        if words is None:
            return None
        if role == "split":
            self._keys[role] = words.split(",")
            return self._table(role, words)
        choices = self.file.choices(words)
        self._keys[role] = [key for key, _ in choices]
        return self._table(role, words, "1" if all(starmap(self._begins_with_ids, choices)) else "")

    def unused(self, taken: set[str]) -> list[str]:
        used = {key for role in taken for key in self._keys.get(role, ())}
        return [key for key in self._bundle if key and key not in used]


def _held(read: Callable[[], Array], where: str) -> HeldArray:
    try:
        return HeldArray(read(), where)
    except InputError as error:
        raise InputError(f"{where}: {error}") from error


def describe_by_arrays(own: VertexSet, name: str, arrays: NamedArrays, options: ReadOptions) -> LoadReport:
    """For `arrays` that a program holds of these vertices, with a row for each."""
    bundle = {key: partial(_held, read, f"{name} ({key})") for key, read in arrays.items()}
    guesser, report = ArrayGuesser(Path(name), bundle, own=True), LoadReport()
    guesser.open(own.vertices)
    guesser.chosen = {role: keys for role, keys in options.origins.items() if keys != NONE}
    for role, keys in guesser.chosen.items():
        if not guesser.has(keys):
            raise WrongChoice(f"{role}_from: {name} has no {keys!r}. It has {some(list(bundle), 20)}.")

    def find(role: str, vertices: Vertices) -> Description | None:
        tables = [] if options.origins.get(role) == NONE else guesser.guess(role)
        return describe(role, tables, vertices, role in guesser.chosen)

    own.keeps_class_numbers = True
    VertexData(own, find, options, report).add()
    require_sound_split(report)
    if unused := guesser.unused({*report.used, *report.faults}):
        report.unused.append(f"{some(unused, 12)} in {name}")
    return report
