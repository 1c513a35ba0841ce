"""Which columns of a table hold the ids, the features, the labels and the split."""

import operator
import shlex
from collections.abc import Callable
from functools import cached_property
from pathlib import Path
from typing import Any

from labor_cli.data.build.sheet_rows import SheetRows, are_triplets
from labor_cli.data.infer import columns as rules
from labor_cli.data.infer import id_column
from labor_cli.data.infer.guesser import Guesser
from labor_cli.data.options import NONE
from labor_cli.data.read.sheets.sheet import Sheet, as_ranges, select
from labor_cli.data.read.sheets.text_rules import is_number
from labor_cli.data.read.sheets.text_sheet import TextSheet
from labor_cli.data.tables import Table
from labor_cli.data.vertices import Vertices
from labor_cli.data.vocabulary import PARTS, words_of
from labor_cli.errors import InputError


def _skip_count_line(sheet: Sheet) -> None:
    """word2vec and node2vec begin with the number of rows, and the number of values after each id."""
    count, *rest = sheet.sample[0] if isinstance(sheet, TextSheet) and not sheet.header else [""]
    if count.isdecimal() and sheet.width > 2 and rest == [str(len(rest))] + [""] * (len(rest) - 1):
        sheet.first_line, sheet.sample = sheet.first_line + 1, sheet.sample[1:]
        if str(rows := sheet.count_rows()) != count:
            raise InputError(f"{sheet.path} has {rows:,} rows, but its first line announces {count[:20]}.")


def _with_unknown_header(sheet: Sheet, vertices: Vertices) -> Sheet:
    """The sheet, with its first row as the header if the graph shows that row to be no vertex's.

    The other way round, `Ana,y` is a vertex and its class, though `y` may name a column of labels.
    """
    if isinstance(sheet, TextSheet) and sheet.header and sheet.width > 1 and vertices.has_text:
        name, last = sheet.header[0], sheet.header[-1]
        if vertices.has(name) and name not in sheet.sample_of(0) and last in sheet.sample_of(-1):
            return TextSheet(sheet.path, lambda row: False, 1, marked_ids=sheet.marked_ids)
    if sheet.header or not isinstance(sheet, TextSheet) or len(sheet.sample) < 3:
        return sheet
    first, rest = sheet.sample[0], sheet.sample[1:]
    numbers_columns = first == [str(column) for column in range(sheet.width)]
    if numbers_columns or sheet.width == 1:
        is_one_more = len(sheet.whole_column(0)) == vertices.count + 1
        if numbers_columns and sheet.width == 1 and is_one_more and not vertices.complete:
            raise InputError(
                f"{sheet.path} has one row more than the graph has vertices, and begins with 0. That may be "
                "a header from pandas, or a value. Give it a header in words."
            )
        is_header = is_one_more and (numbers_columns or (first not in rest and not is_number(first[0])))
    else:
        no_vertex = not any(is_number(cell) or vertices.has(cell) for cell in first)
        is_header = no_vertex and not any(any(map(operator.eq, first, row)) for row in rest if row != first)
    if not is_header:
        return sheet
    return TextSheet(sheet.path, lambda row: row[: sheet.width] == first, 1, marked_ids=sheet.marked_ids)


class SheetGuesser(Guesser):
    """`id_column` is the option of that name. A graph's own attributes come with their `keys` instead."""

    def __init__(
        self,
        path: Path,
        sheet: Callable[[], Sheet],
        purposes: tuple[str, ...],
        id_column: str = "",
        keys: Any = None,
    ) -> None:
        super().__init__(path, purposes)
        self._open_sheet, self._id_column, self._own_keys = sheet, id_column, keys
        self._is_open, self.key = False, ""
        """The word for its column of ids."""
        self._columns: dict[str, list[int]] = {}
        """Those that were guessed for each role."""

    @cached_property
    def sheet(self) -> Sheet:
        return self._open_sheet()

    def has(self, words: str) -> bool:
        return select(words, self.sheet.names) is not None

    def _chosen(self, role: str) -> list[int]:
        return self.sheet.chosen_columns(self.chosen[role]) if role in self.chosen else []

    def choose_as(self, other: "SheetGuesser", role: str) -> None:
        """Take the columns with the names of those that the `other` used, if they are all here."""
        names = [other.sheet.names[column] for column in other._columns.get(role, ())]
        if names and all(names) and set(names) <= set(self.sheet.names):
            self.chosen[role] = ",".join(str(self.sheet.names.index(name) + 1) for name in names)

    def _find_key(self, vertices: Vertices, taken: list[int]) -> str:
        sheet = self.sheet
        if self._id_column == NONE or (sheet.width == 1 and "nodes" not in self.purposes):
            return ""
        if said := next(filter(self.has, filter(None, self._id_column.split(","))), None):
            return said
        column = 0 if self._are_triplets else id_column.find_id_column(sheet, vertices, taken)
        if vertices.aliases and sheet.width > 1:
            column = id_column.by_alias(sheet, column, vertices)
        if column is not None:
            self._check_key(column, vertices)
        return "" if column is None else str(column + 1)

    def _check_key(self, column: int, vertices: Vertices) -> None:
        sheet, (keys, _) = self.sheet, self.file.keys(str(column + 1), vertices)
        title = f"{sheet.title(column)} of {sheet.path}"
        is_pair = sheet.width == 2 and "features" not in self.purposes  # What is it for, if not to join?
        if not is_pair and id_column.is_doubtful(sheet, column, keys, vertices):
            word = shlex.quote(sheet.names[column] or str(column + 1))
            raise InputError(
                f"{title} may hold the ids, or a rank. If the ids, pass --id-column {word}. If a rank, name "
                "it among the columns of --features-from, or pass --id-column none if no table has ids."
            )
        if id_column.may_be_the_other_id(sheet, column, keys, vertices):
            raise InputError(
                f"{title} fits both the vertices' ids and their labels. For the ids, pass --id-column id; "
                f"for the labels, pass --id-column {column + 1}, or give the column another name."
            )

    @property
    def _are_triplets(self) -> bool:
        is_whole = not self.chosen or self._chosen("features") == list(range(1, self.sheet.width))
        return "features" in self.purposes and is_whole and are_triplets(self.sheet)

    def open(self, vertices: Vertices) -> None:
        if self._is_open:
            return
        if self._own_keys is None:
            _skip_count_line(self.sheet)
            self.sheet = _with_unknown_header(self.sheet, vertices)
        sheet, taken = self.sheet, [column for role in self.chosen for column in self._chosen(role)]
        self.file = SheetRows(self.name, sheet, self._own_keys)
        self.key = self._find_key(vertices, taken) if self._own_keys is None else ""
        self._columns["nodes"] = sheet.chosen_columns(self.key)[:1] if self.key else []
        others = sorted(set(range(sheet.width)) - {*self._columns["nodes"], *taken})
        free = [column for column in others if not rules.is_bookkeeping(sheet, column)]
        if (keys := self.file.keys(self.key, vertices)[0]) is None:
            sheet.count_rows()  # So that a table which is damaged further down fails as it is opened.
        else:
            free = [column for column in free if not rules.repeats_the_ids(sheet, column, keys)]
        self._masks, self._words = rules.mask_columns(sheet, free), rules.split_column(sheet, free)
        of_split = {self._words, *(column for columns in self._masks.values() for column in columns)}
        self._free = [column for column in free if column not in of_split]
        self._is_open = True

    def _label_columns(self) -> list[int]:
        return self._chosen("labels") or rules.label_columns(self.sheet, self._free, self.purposes)

    def _labels(self) -> list[int]:
        sheet, columns = self.sheet, [] if self._are_triplets else self._label_columns()
        is_guess = len(columns) == 1 and "labels" not in self.chosen
        if is_guess and (doubt := rules.doubt_about_label(sheet, columns[0], self._free, self.purposes)):
            raise InputError(
                f"{sheet.title(columns[0])} of {sheet.path} may hold the labels, or {doubt}. Name the column "
                "of labels in --labels-from, or pass --labels-from none."
            )
        return columns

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

    def _features(self) -> list[int]:
        if self._are_triplets:
            return list(range(1, self.sheet.width))
        return self._chosen("features") or self._feature_columns()

    def _split(self) -> list[int | None]:
        """A column of words; or one for each of the parts, with None for a part that has none."""
        masks = {part: columns[0] for part, columns in self._masks.items()}
        if "split" in self.chosen or self._words is not None:
            return [*self._chosen("split")] or [self._words]
        if not masks and "split" in self.purposes and len(self._free) == 1:
            return [*self._free]
        return list(map(masks.get, PARTS)) if "train" in masks or len(masks) > 1 else []

    def _guess(self, role: str) -> Table | None:
        if role == "nodes":
            return self._table(role, key=self.key) if self.key and role in self.purposes else None
        if role == "split":
            self._columns[role] = [column for column in self._split() if column is not None]
            words = ",".join("" if column is None else str(column + 1) for column in self._split())
        else:
            columns = self._columns[role] = self._features() if role == "features" else self._labels()
            words = as_ranges(columns) if columns else ""
        return self._table(role, words, self.key) if words else None

    def remarks(self) -> list[str]:
        return list(self.sheet.remarks.values())

    def unused(self, taken: set[str]) -> list[str]:
        sheet = self.sheet
        used = {column for role in ("nodes", *taken) for column in self._columns.get(role, ())}
        left = [column for column in range(sheet.width) if column not in used]
        return [sheet.title(column) for column in left if sheet.names[column] or any(sheet.sample_of(column))]
