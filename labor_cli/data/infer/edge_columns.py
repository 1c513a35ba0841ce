"""Which columns of an edge list hold the source, the target, the weight, the time and the relation."""

import re
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from labor_cli.data.infer.edge_kinds import kinds_named
from labor_cli.data.infer.edge_times import holds_dates, surely_holds_times
from labor_cli.data.options import ReadOptions
from labor_cli.data.read.contents import Contents
from labor_cli.data.read.sheets.sheet import SAMPLE_LINES, Sheet
from labor_cli.data.read.sheets.sheet_files import open_sheet
from labor_cli.data.read.sheets.text_rules import is_number
from labor_cli.data.read.sniff import reading
from labor_cli.data.report import some
from labor_cli.data.tables import EDGES, Table
from labor_cli.data.vocabulary import (
    SOURCE,
    TARGET,
    columns_named,
    is_index_name,
    is_triple_header,
    noun_of,
    triple_columns,
    weight_columns,
)
from labor_cli.errors import InputError
from labor_cli.graph_types import PLAIN

_INDEX = re.compile(r"|unnamed\d*|index|indexlevel\d|idx|row|id|edgeid")
FEW_ROWS = 10
_WAY_OUT = "Choose the source, target and any weight with --columns, by name or by number from 1."


def _word_for(sheet: Sheet, column: int) -> str:
    """Its name, or else a number that is no other column's name."""
    words = (sheet.names[column], f"{column + 1}", f"0{column + 1}")
    return next(word for word in words if word and sheet.position(word) == column)


class EdgeColumns(NamedTuple):
    """By their positions from 0."""

    source: int
    target: int
    weight: int | None = None
    time: int | None = None
    relation: int | None = None

    @property
    def by_role(self) -> dict[str, int]:
        return {role: column for role, column in self._asdict().items() if column is not None}

    def as_table(self, sheet: Sheet) -> Table:
        words: dict[str, Any] = {role: _word_for(sheet, column) for role, column in self.by_role.items()}
        ends = ((words.pop("source"), PLAIN.source), (words.pop("target"), PLAIN.target))
        return Table(sheet.path.name, (sheet.path,), EDGES, "", ends, relation_name=PLAIN.name, **words)

    @property
    def option(self) -> str:
        """The option that names these columns."""
        third = (self.weight,) if self.relation is None else ()
        named = (self.source, self.relation, self.target, *third)
        return "--columns " + ",".join(str(column + 1) for column in named if column is not None)


def _counts_rows(cells: list[str]) -> bool:
    return any(cells == [str(first + i) for i in range(len(cells))] for first in (0, 1))


def _column_called(sheet: Sheet, word: str) -> int:
    """By its number from 1, or by its name."""
    if word.isdecimal() and 1 <= int(word) <= sheet.width:
        return int(word) - 1
    if (column := sheet.position(word)) is None:
        raise InputError(sheet.no_such_column(word))
    return column


def _chosen(sheet: Sheet, wanted: tuple[str, ...]) -> list[int]:
    columns = [_column_called(sheet, word) for word in wanted]
    if len(columns) not in (2, 3) or len(set(columns)) < len(columns):
        raise InputError("--columns takes two or three different columns: source, target and perhaps weight.")
    return columns


def _by_header(sheet: Sheet, free: list[int], types: list[str]) -> list[int]:
    """The ends are named after the `types`, or source and target; or they are the only two that can be."""
    names = sheet.names
    weights = [at for at in weight_columns(names) if at in free]
    rest = [at for at in free if at not in weights]
    typed = [at for at in rest if types and not is_index_name(names[at])]
    by_type = [[at for at in typed if noun_of(names[at]) == noun_of(name)] for name in types or ["", ""]]
    by_role = [[at for at in columns_named(names, each) if at in free] for each in (SOURCE, TARGET)]
    for sources, targets in (by_type, by_role):
        if len(sources) == len(targets) == 1 and sources != targets and len(weights) <= 1:
            return sources + targets + weights
    if len(rest) > 2:
        rest = [at for at in rest if at not in columns_named(names, _INDEX)]
    if [names[at] for at in rest] == ["0", "1", "2"]:
        return rest
    if len(rest) > 2 and (
        all(surely_holds_times(sheet, at) for at in rest[2:])
        or (not types and kinds_named(names[rest[0]], names[rest[1]]))
    ):
        rest = rest[:2]
    if len(rest) != 2 or len(weights) > 1:
        raise InputError(
            f"{sheet.path}: cannot tell the edges from the columns {some(names, 20)}. {_WAY_OUT} For two "
            "types of vertex, or for times, see --vertex-types and --time-column."
        )
    sources, targets = by_type if by_type[0] != by_type[1] else by_role
    return (rest[::-1] if rest[0] in targets or rest[1] in sources else rest) + weights


def _like_ids(one: set[str], other: set[str]) -> bool:
    """Whether two columns could name the same vertices: both by words, or by whole numbers of one size."""
    if not all(cell.isdecimal() and len(cell) < 19 for cell in one | other):
        return not any(map(is_number, other))
    low, high = sorted(max(map(int, cells)) for cells in (one, other))
    return high <= 2 * low or len({len(cell) for cell in one | other}) == 1


def holds_triples(sheet: Sheet, time: int | None = None) -> bool:
    """Rows of a head, a relation and a tail: the outer columns are alike, and the middle has few values."""
    columns = [column for column in range(sheet.width) if column != time]
    if len(columns) != 3 or len(sheet.sample) < FEW_ROWS or holds_dates(sheet, columns[2]):
        return False
    heads, middle, tails = (set(sheet.sample_of(column)) for column in columns)
    if any(map(is_number, middle)):
        has_few = 2 * len(middle) <= min(len(heads), len(tails))
    else:
        has_few = middle.isdisjoint(heads | tails) and len(middle) < min(len(heads), len(tails))
    return has_few and _like_ids(heads, tails)


def _are_triples(sheet: Sheet, time: int | None = None) -> bool:
    """Beyond doubt: the header says so, or the last column cannot be weights."""
    if sheet.header:
        return is_triple_header(sheet.header)
    last = sheet.width - 1 - (time == sheet.width - 1)
    return holds_triples(sheet, time) and not all(map(is_number, sheet.sample_of(last)))


def holds_named_relations(path: Path) -> bool:
    with suppress(InputError), reading(path):
        return holds_triples(sheet := open_sheet(path, is_triple_header, 2)) or _are_triples(sheet)
    return False


def _about_too_many(sheet: Sheet) -> str:
    if sheet.titles and len(names := sheet.titles[-1]) > 1:
        return (
            f"{sheet.path} has {len(names)} names ({some(names)}) above rows of {sheet.width} columns, so "
            f"they are taken for a title. {_WAY_OUT}"
        )
    if len(sheet.sample) == min(sheet.width, SAMPLE_LINES):
        return (
            f"{sheet.path} has {sheet.width} columns and no header, and may be an adjacency matrix. Save "
            "such a matrix as npy. For a list of edges, choose the source and target with --columns."
        )
    return f"{sheet.path} has {sheet.width} columns and no header. {_WAY_OUT}"


def _by_position(sheet: Sheet, free: list[int]) -> list[int]:
    konect = sheet.path.name.startswith("out.") or any(line.startswith("%") for line in sheet.comments)
    if any("matrixmarket" in line.lower() for line in sheet.comments):
        raise InputError(f"{sheet.path} looks like Matrix Market, but its first line is not the banner.")
    if len(free) > 3 and not konect:
        raise InputError(_about_too_many(sheet))
    if len(free) == 3 and len(sheet.sample) >= FEW_ROWS:
        firsts, seconds, thirds = map(sheet.sample_of, free)
        weighs = all(map(is_number, thirds)) and not all(map(str.isdecimal, thirds))
        if _counts_rows(firsts) and not weighs and seconds[:-1] != firsts[1:]:
            raise InputError(
                f"{sheet.path}: the first column counts the rows, so it may be an index or the sources. "
                f"Pass {EdgeColumns(*free[1:]).option} for an index, or {EdgeColumns(*free).option}."
            )
    return free[:3]


def declares_undirected(sheet: Sheet) -> bool:
    """SNAP and KONECT say so in a comment, and Gephi in a column."""
    if any(re.match(r"\s*(#\s*undirected\b|%\s*sym\b)", line, re.I) for line in sheet.comments):
        return True
    for column in columns_named(sheet.names, re.compile("type")):
        if sheet.sample[0][column].lower() == "undirected":
            return all(kind.lower() == "undirected" for kind in sheet.distinct(column))
    return False


def _of_triples(sheet: Sheet, chosen: list[int], time: int | None) -> EdgeColumns:
    if len(chosen) != 3:
        raise InputError(
            f"cannot tell which columns of {sheet.path} are the head, the relation and the tail. Name the "
            "three in --columns."
        )
    head, relation, tail = chosen
    return EdgeColumns(head, tail, time=time, relation=relation)


def edge_columns(sheet: Sheet, contents: Contents, options: ReadOptions) -> EdgeColumns:
    time = _column_called(sheet, options.time_column) if options.has_times else None
    wanted = options.columns or contents.edge_columns
    free = [at for at in (_chosen(sheet, wanted) if wanted else range(sheet.width)) if at != time]
    if contents.are_triples or (not wanted and _are_triples(sheet, time)):
        return _of_triples(sheet, triple_columns(sheet.names) if sheet.header and not wanted else free, time)
    if len(free) < 2:
        raise InputError(
            f"{sheet.path} needs a column for the source and one for the target, beside any time."
        )
    if not wanted:
        free = _by_header(sheet, free, options.end_types) if sheet.header else _by_position(sheet, free)
        if time is None and len(free) == 3 and holds_dates(sheet, free[2]):
            free = free[:2]
    return EdgeColumns(*free)._replace(time=time)
