"""A table as a holder of features, labels and a split."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow.compute as pc

from labor_cli.data.account import some
from labor_cli.data.join import columns as rules
from labor_cli.data.join import id_column, memberships, odd_rows, splits, vectors
from labor_cli.data.join.holder import Holder, Split, VertexRows
from labor_cli.data.join.id_column import find_id_column, keys_of
from labor_cli.data.join.vertices import Vertices
from labor_cli.data.options import NONE, WrongChoice
from labor_cli.data.readers.cells import Cells
from labor_cli.data.readers.lines import mask
from labor_cli.data.readers.sheets import Sheet
from labor_cli.data.vocabulary import PARTS, role_of, words_of
from labor_cli.errors import InputError
from labor_cli.graph import Array


class SheetHolder(Holder):
    """`id_column` is the option of that name. A graph's own attributes come with their `keys` instead."""

    has_row_order = True

    def __init__(
        self,
        name: str,
        sheet: Callable[[], Sheet],
        purposes: tuple[str, ...],
        id_column: str = "",
        keys: Any = None,
    ) -> None:
        super().__init__(name, purposes)
        self._open_sheet, self._id_column, self._keys = sheet, id_column, keys
        self._key: int | None = None
        self._count, self._matched = 0, ""
        self._used: dict[str, list[int]] = {}

    @cached_property
    def sheet(self) -> Sheet:
        return self._open_sheet()

    def has(self, words: str) -> bool:
        return rules.select(words, self.sheet.names) is not None

    def _chosen(self, role: str) -> list[int]:
        found = rules.select(self.chosen[role], self.sheet.names) if role in self.chosen else []
        if found is None:
            have = some(self.sheet.header, 20) if self.sheet.header else f"1 to {self.sheet.width}"
            raise WrongChoice(
                f"{self.sheet.path} has no column {self.chosen[role]!r}. Its columns are {have}."
            )
        return found

    def choose_as(self, other: "SheetHolder", role: str) -> None:
        """Take the columns with the names of those that the `other` used, if they are all here."""
        names = [other.sheet.names[column] for column in other._used.get(role, ())]
        if names and all(names) and set(names) <= set(self.sheet.names):
            self.chosen[role] = ",".join(str(self.sheet.names.index(name) + 1) for name in names)

    def _find_key(self, vertices: Vertices, taken: list[int]) -> int | None:
        sheet = self.sheet
        if self._id_column == NONE or (sheet.width == 1 and "nodes" not in self.purposes):
            return None
        for word in filter(None, self._id_column.split(",")):
            if found := rules.select(word, sheet.names):
                return found[0]
        return 0 if self._are_triplets else find_id_column(sheet, vertices, taken)

    def _find_keys(self, vertices: Vertices, taken: list[int]) -> int:
        """Set the id column and the rows' ids, if there are any. Returns the number of rows."""
        sheet, self._key = self.sheet, self._find_key(vertices, taken)
        tries_aliases = vertices.aliases and self._id_column != NONE and sheet.width > 1
        if tries_aliases and (found := id_column.by_alias(sheet, self._key, bool(self._id_column), vertices)):
            self._key, alias, self._keys = found
            self._matched = f", which are the vertices' {alias!r}"
            return len(self._keys)
        spellings = sheet.whole_column(self._key or 0)
        if self._key is None:
            return len(spellings)
        count, warning = odd_rows.without_totals(sheet, self._key, spellings, vertices)
        self.warnings += [warning] if warning else []
        self._keys, title = (
            keys_of(spellings[:count], sheet.path),
            f"{sheet.title(self._key)} of {sheet.path}",
        )
        if not self._id_column and id_column.is_doubtful(sheet, self._key, self._keys, vertices):
            self.warnings.append(f"{title} is taken for the ids. If it is not, pass --id-column none.")
        if id_column.may_be_the_other_id(sheet, self._key, self._keys, vertices):
            self.warnings.append(f"{title} is matched with the vertices' labels, and not with their ids.")
        return count

    @property
    def _are_triplets(self) -> bool:
        return "features" in self.purposes and not self.chosen and rules.are_triplets(self.sheet)

    def open(self, vertices: Vertices) -> None:
        if self._count:
            return
        self._vertices, count = vertices, 0 if self._keys is None else len(self._keys)
        if self._keys is None:
            self.sheet = odd_rows.with_unknown_header(self.sheet, vertices)
        taken = [column for role in self.chosen for column in self._chosen(role)]
        if self._keys is None:
            count = self._find_keys(vertices, taken)
        others = [column for column in range(self.sheet.width) if column != self._key and column not in taken]
        free = [column for column in others if not rules.is_bookkeeping(self.sheet, column)]
        if self._keys is not None:
            free = [column for column in free if not rules.repeats_the_ids(self.sheet, column, self._keys)]
        self._masks = rules.mask_columns(self.sheet, free)
        self._words = rules.split_column(self.sheet, free)
        of_split = {self._words, *(column for columns in self._masks.values() for column in columns)}
        self._free, self._count = [column for column in free if column not in of_split], count

    def _about(self, role: str, columns: list[int]) -> str:
        """Note the columns as used, and describe them."""
        self._used[role], sheet = columns, self.sheet
        titles = f"{sheet.title(columns[0])} to {sheet.title(columns[-1])}"
        if len(columns) > (8 if sheet.header else 3):
            titles = f"{len(columns):,} columns, {titles}"
        else:
            titles = some([*map(sheet.title, columns)], 8)
        joined = "" if self._key is None else f", by the ids in {sheet.title(self._key)}{self._matched}"
        return f"{self.name} ({titles}){joined}"

    def _blocks(self, columns: list[int]) -> Iterator[Cells]:
        left = self._count
        for cells in self.sheet.blocks(columns):
            if left > 0:
                yield cells.head(left)
            left -= len(cells)

    def _numbers(self, columns: list[int], where: str, about: str, finite: bool = True) -> VertexRows:
        def chunks() -> Iterator[Array]:
            for cells in self._blocks(columns):
                values = self.sheet.values(cells)
                if finite and not (sound := np.abs(values) <= np.finfo(np.float32).max).all():
                    row, at = np.argwhere(~sound)[0]
                    title = self.sheet.title(columns[at])
                    way_out = " Fill it in, or name other columns in --features-from." * (len(columns) > 1)
                    raise InputError(
                        f"{cells.where(row)}: a feature is missing or not finite, in {title}.{way_out}"
                    )
                yield values

        names = [self.sheet.names[column] or str(column + 1) for column in columns]
        return VertexRows(where, about, self._count, chunks, self._keys, names=names)

    def _lists(self, column: int, about: str) -> VertexRows:
        values, lengths = [], []
        for cells in self._blocks([column]):
            pieces = pc.split_pattern_regex(pc.utf8_trim(cells.values, "[]() \t"), rules.LIST_GAPS)
            flat, owners = pieces.flatten(), mask(pc.list_parent_indices(pieces))
            filled = mask(pc.binary_length(flat)) > 0
            each = replace(cells, values=flat.filter(filled), lines=cells.lines[owners[filled]])
            values.append(each.numbers(np.float64).ravel())
            lengths.append(np.bincount(owners[filled], minlength=len(cells)))
        return vectors.from_lists(
            np.concatenate(values), np.concatenate(lengths), str(self.sheet.path), about, self._keys
        )

    def _texts(self, column: int, about: str) -> VertexRows:
        words = self.sheet.whole_column(column)[: self._count]
        if self.sheet.width == 1 and self._keys is None:
            words = odd_rows.with_empty_rows(self.sheet, words, self._vertices.count)
        return VertexRows.of(self.sheet.path, about, mask(words), self._keys)

    def _label_columns(self) -> list[int]:
        return self._chosen("labels") or (
            rules.label_columns(self.sheet, self._free, self.purposes) if self._free else []
        )

    def labels(self) -> VertexRows | None:
        if self._are_triplets or not (columns := self._label_columns()):
            return None
        about = self._about("labels", columns)
        if (
            len(columns) == 1
            and not self.chosen.get("labels")
            and rules.is_doubtful_label(self.sheet, columns[0])
        ):
            self.warnings.append(
                f"{self.sheet.title(columns[0])} of {self.sheet.path} is taken for the labels. If it is "
                "not, name another column, or none, in --labels-from."
            )
        if len(columns) == 1 and rules.holds_types(self.sheet, columns[0]) and not self.chosen.get("labels"):
            self.warnings.append(
                f"{self.sheet.title(columns[0])} of {self.sheet.path} is taken for the classes, but a graph "
                "database keeps the type of a vertex there, and labor samples graphs with one type. If the "
                "classes are in another column, name it in --labels-from."
            )
        if len(columns) > 1:
            return self._numbers(columns, str(self.sheet.path), about, finite=False)
        if rules.holds_lists(self.sheet, columns[0]):
            return self._lists(columns[0], about)
        rows = self._texts(columns[0], about)
        return memberships.from_bars(rows) or (memberships.gathered(rows) if self.sheet.width == 2 else rows)

    def _triplets(self) -> VertexRows:
        columns, where = list(range(1, self.sheet.width)), str(self.sheet.path)
        about = f"{self._about('features', columns)}, as a row for each feature of a vertex"
        numbers = self._numbers(columns, where, about).whole()
        values = numbers[:, 1] if len(columns) == 2 else np.ones(len(numbers))
        return vectors.from_triplets(self._keys, numbers[:, 0], values, where, about)

    def _feature_columns(self) -> list[int]:
        if not self.purposes & {"features", "nodes"}:
            return []
        labels = rules.named_as_labels(self.sheet, self._free, groupings=False)
        labels = [column for column in labels if not rules.is_doubtful_label(self.sheet, column)]
        labels += [column for column in self._free if words_of(self.sheet.names[column])[-1:] == ["label"]]
        labels += [] if "labels" in self.chosen else self._label_columns()
        if self.labels_are_elsewhere:  # A copy of them is then known by its values.
            labels = [column for column in labels if "label" in self.sheet.names[column].lower()]
        return rules.feature_columns(self.sheet, [column for column in self._free if column not in labels])

    def features(self) -> VertexRows | None:
        if self._are_triplets:
            return self._triplets()
        if not (columns := self._chosen("features") or self._feature_columns()):
            return None
        about, where = self._about("features", columns), str(self.sheet.path)
        lists = [column for column in columns if rules.holds_lists(self.sheet, column)]
        scalars = [column for column in columns if column not in lists]
        pieces = [self._numbers(scalars, where, about)] if scalars else []
        pieces += [self._lists(column, about) for column in lists]
        if len(pieces) == 1:
            return pieces[0]
        return VertexRows.of(where, about, np.hstack([piece.whole() for piece in pieces]), self._keys)

    def split(self) -> Split | None:
        chosen, words = self._chosen("split"), self._words
        masks = {part: columns[0] for part, columns in self._masks.items()}
        if len(chosen) > 1 or (chosen and role_of(self.sheet.names[chosen[0]]) == "train"):
            masks, words = dict(zip(PARTS, chosen, strict=False)), None
        elif chosen or (words is None and not masks and "split" in self.purposes and len(self._free) == 1):
            words = (chosen or self._free)[0]
        if words is not None:
            return splits.from_words(self._texts(words, self._about("split", [words])))
        if "train" not in masks and len(masks) < 2:
            return None
        about = self._about("split", list(masks.values()))
        rows = {part: self._texts(column, about) for part, column in masks.items()}
        flags = {part: splits.truths(each.whole(), each.where) for part, each in rows.items()}
        if "train" not in flags:  # GraphSAGE marks the other two.
            flags["train"] = ~(flags["val"] | flags["test"])
        return {part: splits.with_values(next(iter(rows.values())), flag) for part, flag in flags.items()}

    def members(self) -> VertexRows | None:
        if self._key is None or "nodes" not in self.purposes:
            return None
        about, only_ids = f"{self.name} ({self.sheet.title(self._key)})", self.sheet.width == 1
        return VertexRows.of(
            self.sheet.path, about, np.ones(self._count, bool), self._keys, only_ids=only_ids
        )

    def doubts(self) -> list[str]:
        return [*self.warnings, *self.sheet.warnings.values()]

    def unused(self, taken: set[str]) -> list[str]:
        used = {self._key, *(column for role in taken for column in self._used.get(role, ()))}
        left = [column for column in range(self.sheet.width) if column not in used]
        return [
            self.sheet.title(column)
            for column in left
            if self.sheet.names[column] or any(self.sheet.sample_of(column))
        ]
