"""What each column of a table of vertices holds. Each function is one rule."""

import re
from collections.abc import Collection
from typing import Any

from labor_cli.data.build.encoding import MOST_CATEGORIES, is_vector
from labor_cli.data.build.sheet_rows import holds_lists
from labor_cli.data.read.sheets.sheet import MemorySheet, Sheet
from labor_cli.data.read.sheets.text_rules import A_DATE, is_number
from labor_cli.data.read.splits import is_in_no_part, is_truth, part_named
from labor_cli.data.report import some
from labor_cli.data.vocabulary import (
    GROUPINGS,
    PARTS,
    is_id_name,
    is_index_name,
    plainness,
    role_of,
    words_of,
)
from labor_cli.errors import InputError

_DRAWING = {"r", "g", "b", "x", "y", "z", "size"}
"""What Gephi saves of how a vertex is drawn."""
_MOST_CLASSES_IN_Y = 7
"""Beside an `x`, a `y` with more values than this is a coordinate."""


def is_header(row: list[str]) -> bool:
    """A row that names an id, a label or a split. `Class_1` is a class, and `user_7` an id."""
    telling = [name for name in row if not re.search(r"\d", name) and not part_named(name.replace("_", "?"))]
    named = any(is_id_name(name) or role_of(name) in ("labels", "split") for name in telling)
    numbers = [name for name in row if is_number(name)]
    return named and (not numbers or (all(map(str.isdecimal, numbers)) and not is_number(row[0])))


def holds_numbers(sheet: Sheet, column: int) -> bool:
    """Most cells decide, so that a stray word is refused with its line and does not drop the column."""
    cells = sheet.filled_cells(column)
    numeric = sum(
        bool(re.match(r"[-+\u2212($€£]*[.,]?\d[\d.,' \xa0\u202f\u2019eE+-]*[%)€]?$", cell)) for cell in cells
    )
    is_date = bool(cells) and bool(re.fullmatch(r"\d{1,4}([-.])\d\d?\1\d{1,4}", cells[0]))
    are_truths = bool(cells) and all(cell.lower() in ("true", "false") for cell in cells)
    return (2 * numeric > len(cells) and not is_date) or are_truths


def _is_binary(sheet: Sheet, column: int) -> bool:
    return all(is_truth(cell) or cell in ("-1", "-1.0") for cell in sheet.filled_cells(column))


def _looks_like_classes(sheet: Sheet, column: int) -> bool:
    cells = sheet.filled_cells(column)
    fractions = any(is_number(cell) and float(cell.replace(",", ".")) % 1 for cell in cells)
    return bool(cells) and not fractions and len(set(cells)) <= max(2, len(cells) * 0.6)


def is_bookkeeping(sheet: Sheet, column: int) -> bool:
    """Row numbers, and ids from some other system."""
    name, cells = sheet.names[column], sheet.sample_of(column)
    are_whole = all(map(str.isdecimal, cells))
    if not sheet.header or (not name and not (are_whole and column == 0)):
        return False
    numbered = are_whole and re.search(r"(id|\b(number|no|nr))$", " ".join(words_of(name)))
    is_serial = bool(numbered) and len(set(cells)) == len(cells) >= 10
    return is_index_name(name) or is_serial or (is_id_name(name) and 2 * len(set(cells)) > len(cells))


def repeats_the_ids(sheet: Sheet, column: int, keys: Any) -> bool:
    """As Cytoscape's `value` does. Labels may be the ids by chance, in a small table."""
    cells = sheet.sample_of(column)
    if len(set(cells)) < max(10, len(cells)) or not all(map(str.isdecimal, cells)):
        return False
    return bool(sheet.whole_column(column)[: len(keys)].equals(keys.cast("large_string")))


def split_column(sheet: Sheet, free: Collection[int]) -> int | None:
    """The first that holds the words train, val and test, whatever it is called."""
    for column in free:
        cells = set(sheet.sample_of(column))
        named = role_of(sheet.names[column]) == "split"
        words = [cell for cell in cells if not is_in_no_part(cell)]
        if words and all(part_named(cell) and (named or len(cell) > 2) for cell in words):
            return column
    return next((column for column in free if role_of(sheet.names[column]) == "split"), None)


def mask_columns(sheet: Sheet, free: Collection[int]) -> dict[str, list[int]]:
    """Those of true and false that are called `train_mask` or the like, by part."""
    named = {column: role_of(sheet.names[column]) for column in free}
    found = {
        part: [c for c in free if named[c] == part and all(map(is_truth, sheet.sample_of(c)))]
        for part in PARTS
    }
    found = {part: columns for part, columns in found.items() if columns}
    firsts = [columns[0] for columns in found.values()]
    overlap = any(sum(row[c] in ("1", "1.0") for c in firsts) > 1 for row in sheet.sample)
    are_words = overlap and all(len(words_of(sheet.names[c])) == 1 for c in firsts)  # As in a bag of words.
    return {} if are_words else found


def _has_x(sheet: Sheet) -> bool:
    return any(name.lower() == "x" and not holds_lists(sheet, at) for at, name in enumerate(sheet.names))


def is_doubtful_label(sheet: Sheet, column: int) -> bool:
    """A `y` beside an `x`, or a name such as `ticket_class`."""
    words = words_of(sheet.names[column])
    if words == ["y"]:
        return _has_x(sheet)
    return words[-1:] in (["class"], ["label"]) and not role_of(sheet.names[column])


def holds_types(sheet: Sheet, column: int) -> bool:
    """Several types of vertex, in the column that Neo4j or Gremlin calls their label."""
    name = sheet.names[column]
    is_beside_node_id = name == "labels" and "nodeId" in sheet.names
    is_of_a_database = name in (":LABEL", "~label", "_labels") or is_beside_node_id
    return is_of_a_database and len(sheet.whole_column(column).unique()) > 1


def _one_hot_labels(sheet: Sheet, free: Collection[int]) -> list[int]:
    """`label_red` and `label_blue`, as pandas makes them of a column called `label`."""
    named = [c for c in free if words_of(sheet.names[c])[:1] in (["label"], ["class"], ["target"])]
    named = [c for c in named if not role_of(sheet.names[c]) and _is_binary(sheet, c)]
    return named if len(named) > 1 else []


def named_as_labels(sheet: Sheet, free: Collection[int], groupings: bool) -> list[int]:
    """These never become features. A `Label` of names is a caption, and a `y` may be a coordinate.

    The `groupings` are names that mean a class only where nothing else does, such as `club`.
    """
    found = []
    for column in free:
        words = words_of(sheet.names[column])
        is_plain = role_of(sheet.names[column]) == "labels" and set(words).isdisjoint(GROUPINGS)
        is_grouping = role_of(sheet.names[column]) == "labels" or words[-1:] in (["class"], ["label"])
        if not (is_plain or (groupings and is_grouping)):
            continue
        sure = is_plain and "y" not in words and holds_numbers(sheet, column) and len(words) == 1
        if _looks_like_classes(sheet, column) or holds_lists(sheet, column) or sure:
            found.append(column)
    names = [name.lower() for name in sheet.names]
    if _has_x(sheet) and "y" in names:
        y = names.index("y")
        if len(found) > 1 or len(set(sheet.filled_cells(y))) > _MOST_CLASSES_IN_Y or "z" in names:
            found = [column for column in found if column != y]
    return found + _one_hot_labels(sheet, free)


def _is_newmans_value(sheet: Sheet, free: list[int]) -> bool:
    """Many public GML files have a vertex's class as its only number, under the name `value`."""
    numeric = [column for column in free if holds_numbers(sheet, column) or sheet.names[column] == "value"]
    return [sheet.names[column] for column in numeric] == ["value"] and _looks_like_classes(sheet, numeric[0])


def _rank_as_label(sheet: Sheet, column: int) -> tuple[bool, Any]:
    return is_doubtful_label(sheet, column), plainness(words_of(sheet.names[column]))


def doubt_about_label(sheet: Sheet, column: int, free: list[int], purposes: Collection[str]) -> str:
    """What else a column may be that was guessed to hold the labels."""
    if holds_types(sheet, column):
        return "the types of the vertices, which a graph database keeps there"
    if is_doubtful_label(sheet, column) and not (free == [column] and "labels" in purposes):
        return "a feature"
    for other in named_as_labels(sheet, free, groupings=True):
        pairs = set(zip(sheet.sample_of(column), sheet.sample_of(other), strict=True))
        are_alike = all(len(set(cells)) == len(pairs) for cells in zip(*pairs, strict=True))
        if _rank_as_label(sheet, other) == _rank_as_label(sheet, column) and not are_alike:
            return f"not, if {sheet.title(other)} does"
    return ""


def label_columns(sheet: Sheet, free: list[int], purposes: Collection[str]) -> list[int]:
    """One column of classes, or several of zeros and ones."""
    if not free:
        return []
    for_labels, for_features = "labels" in purposes, "features" in purposes
    named = named_as_labels(sheet, free, groupings=for_labels or not for_features)
    stems = {re.sub(r"\d", "", sheet.names[column]) for column in named}
    if len(stems) == 1 and all(_is_binary(sheet, column) for column in named):
        return named
    if named and named == _one_hot_labels(sheet, free):
        return named
    if named:
        return [min(named, key=lambda column: _rank_as_label(sheet, column))]
    if isinstance(sheet, MemorySheet) and not for_features and _is_newmans_value(sheet, free):
        return [sheet.names.index("value")]
    if for_features or not for_labels:  # As in LINQS's files, the class may follow the features.
        last, has_more = sheet.width - 1, len(free) > 1 or sheet.width > 2
        ends_in_words = not sheet.header and not holds_numbers(sheet, last) and not holds_lists(sheet, last)
        return [last] if last in free and has_more and (ends_in_words or for_labels) else []
    if len(free) == 1 or all(_is_binary(sheet, column) for column in free):
        return free
    classes = [column for column in free if _looks_like_classes(sheet, column)]
    others = [column for column in free if column not in classes]
    if len(classes) == 1 and not any(holds_numbers(sheet, column) for column in others):
        return classes
    example = sheet.names[(classes or free)[-1]] or (classes or free)[-1] + 1
    raise InputError(
        f"{sheet.path}: the labels may be in {some([sheet.title(column) for column in free])}. "
        f"Name the column, as in --labels-from {sheet.path.name}:{example}"
    )


def feature_columns(sheet: Sheet, free: list[int]) -> list[int]:
    """A column of lists that is called features; failing that, all that hold numbers."""
    lists = [column for column in free if holds_lists(sheet, column)]
    if named := [c for c in lists if role_of(re.sub(r"\(.*", "", sheet.names[c])) == "features"]:
        return named[:1]
    drawn = _DRAWING if {"r", "g", "b"} <= set(sheet.names) else set()
    return [c for c in free if sheet.names[c] not in drawn and (c in lists or holds_numbers(sheet, c))]


def kind_of_column(name: str, cells: list[str]) -> str | None:
    """`features` or `categories`, by its first filled cells. None for ids, dates and free text."""
    is_id = is_id_name(name.partition(":")[0]) or is_index_name(name) or name.endswith(":IGNORE")
    if not cells or is_id or A_DATE.match(cells[0]):
        return None
    are_numbers = all(is_number(cell) or cell.lower() in ("true", "false") for cell in cells)
    if are_numbers or all(map(is_vector, cells)):
        return "features"
    values = {value for cell in cells for value in cell.split("|")}
    return "categories" if len(values) <= min(2 * MOST_CATEGORIES, max(2, len(cells) // 2)) else None
