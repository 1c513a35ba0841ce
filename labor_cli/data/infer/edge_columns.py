"""Which columns of an edge list hold the source, the target and the weight."""

import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from labor_cli.data.formats.sniff import reading
from labor_cli.data.formats.tables.sheet_files import open_sheet
from labor_cli.data.formats.tables.sheets import SAMPLE_LINES, Sheet
from labor_cli.data.formats.tables.text_rules import is_number
from labor_cli.data.infer.columns import no_such_column
from labor_cli.data.report import some
from labor_cli.data.vocabulary import (
    SOURCE,
    TARGET,
    columns_named,
    is_triple_header,
    is_weight_name,
    weight_columns,
)
from labor_cli.errors import InputError

_INDEX = re.compile(r"|unnamed\d*|index|indexlevel\d|idx|row|id|edgeid")
_FEW_ROWS = 10
TRIPLES = (
    "seems to hold triples of a head, a relation and a tail. To read it so, pass --read-as triples. To read "
    "it without the relations, pass --columns 1,3."
)
_WAY_OUT = "Choose the source, target and any weight with --columns, by name or by number from 1."


def _counts_rows(cells: list[str]) -> bool:
    return any(cells == [str(first + i) for i in range(len(cells))] for first in (0, 1))


def column_called(sheet: Sheet, word: str) -> int:
    """By its name, or by its number from 1."""
    names = [name.strip().lower() for name in sheet.header or []]
    if word.isdecimal() and 1 <= int(word) <= sheet.width:
        return int(word) - 1
    if word.lower() in names:
        return names.index(word.lower())
    raise InputError(no_such_column(sheet, word))


def _chosen(sheet: Sheet, wanted: tuple[str, ...]) -> list[int]:
    columns = [column_called(sheet, word) for word in wanted]
    if len(columns) not in (2, 3) or len(set(columns)) < len(columns):
        raise InputError("--columns takes two or three different columns: source, target and perhaps weight.")
    return columns


def _by_header(sheet: Sheet, header: list[str]) -> list[int]:
    sources = columns_named(header, SOURCE)
    targets = columns_named(header, TARGET)
    weights = weight_columns(header)
    if len(sources) == len(targets) == 1 and len(weights) <= 1:
        return sources + targets + weights
    rest = [column for column in range(sheet.width) if column not in weights]
    if len(rest) > 2:
        rest = [column for column in rest if column not in columns_named(header, _INDEX)]
    if [header[column] for column in rest] == ["0", "1", "2"]:
        return rest
    if len(rest) != 2 or len(weights) > 1:
        raise InputError(
            f"{sheet.path}: cannot tell the edges from the columns {some(header, 20)}. {_WAY_OUT} For two "
            "types of vertex, or for times, see --vertex-types and --time-column."
        )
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
    if len(columns) != 3 or len(sheet.sample) < _FEW_ROWS:
        return False
    heads, middle, tails = (set(sheet.sample_of(column)) for column in columns)
    if any(map(is_number, middle)):
        has_few = 2 * len(middle) <= min(len(heads), len(tails))
    else:
        has_few = middle.isdisjoint(heads | tails) and len(middle) < min(len(heads), len(tails))
    return has_few and _like_ids(heads, tails)


def are_triples(sheet: Sheet, time: int | None = None) -> bool:
    """Beyond doubt: the header says so, or the last column cannot be weights."""
    if sheet.header:
        return is_triple_header(sheet.header)
    last = sheet.width - 1 - (time == sheet.width - 1)
    return holds_triples(sheet, time) and not all(map(is_number, sheet.sample_of(last)))


def holds_named_relations(path: Path) -> bool:
    with suppress(InputError), reading(path):
        return holds_triples(sheet := open_sheet(path, is_triple_header, 2)) or are_triples(sheet)
    return False


def holds_times(sheet: Sheet, column: int) -> bool:
    """Unix times from 1980 to 2100, in seconds or finer; dates such as 20240131 or 202401; or years."""
    cells = sheet.sample_of(column)
    if not all(map(is_number, cells)) or len(set(cells)) < 2:
        return False
    values = [float(cell.replace(",", ".")) for cell in cells]
    low, high = min(values), max(values)
    if any(3.2e8 * unit <= low and high <= 4.1e9 * unit for unit in (1, 1e3, 1e6, 1e9)):
        return True
    return all(re.fullmatch(r"(19|20)\d\d((0[1-9]|1[0-2])([0-3]\d)?)?", cell) for cell in cells)


def doubt_about_times(sheet: Sheet, columns: list[int]) -> Iterator[str]:
    """`columns` are the source, the target and the weight."""
    source, target, weight = (column + 1 for column in columns)
    if not is_weight_name(sheet.names[columns[2]]) and holds_times(sheet, columns[2]):
        yield (
            f"{sheet.title(columns[2]).capitalize()} of {sheet.path} seems to hold times, and is taken for "
            f"the weights. To sample by time, pass --time-column {weight}. To ignore the weights, pass "
            f"--columns {source},{target}."
        )


def _by_position(sheet: Sheet) -> list[int]:
    konect = sheet.path.name.startswith("out.") or any(line.startswith("%") for line in sheet.comments)
    if any("matrixmarket" in line.lower() for line in sheet.comments):
        raise InputError(f"{sheet.path} looks like Matrix Market, but its first line is not the banner.")
    if sheet.width > 3 and not konect:
        if len(sheet.sample) == min(sheet.width, SAMPLE_LINES):
            raise InputError(
                f"{sheet.path} has {sheet.width} columns and no header, and may be an adjacency matrix. Save "
                "such a matrix as npy. For a list of edges, choose the source and target with --columns."
            )
        raise InputError(f"{sheet.path} has {sheet.width} columns and no header. {_WAY_OUT}")
    if any(re.match(r"%\s*bip\b", line) for line in sheet.comments):
        raise InputError(
            f"{sheet.path} is bipartite: its two columns number different vertices, which would be merged. "
            "Name the two kinds, as in --vertex-types user,item."
        )
    if sheet.width == 3 and len(sheet.sample) >= _FEW_ROWS and _counts_rows(sheet.sample_of(0)):
        chain = sum(row[1] == after[0] for row, after in zip(sheet.sample, sheet.sample[1:], strict=False))
        weighs = all(map(is_number, sheet.sample_of(2))) and not all(map(str.isdecimal, sheet.sample_of(2)))
        if not weighs and chain < len(sheet.sample) - 1:
            raise InputError(
                f"{sheet.path}: the first column counts the rows, so it may be an index or the sources. "
                "Pass --columns 2,3 for an index, or --columns 1,2,3."
            )
    return list(range(min(3, sheet.width)))


def declares_undirected(sheet: Sheet) -> bool:
    """SNAP and KONECT say so in a comment, and Gephi in a column."""
    if any(re.match(r"\s*(#\s*undirected\b|%\s*sym\b)", line, re.I) for line in sheet.comments):
        return True
    for column in columns_named(sheet.names, re.compile("type")):
        if sheet.sample[0][column].lower() == "undirected":
            kinds = (cell for cells in sheet.blocks([column]) for cell in cells.values.unique().to_pylist())
            return all(kind.lower() == "undirected" for kind in kinds)
    return False


def edge_columns(sheet: Sheet, wanted: tuple[str, ...]) -> list[int]:
    if wanted:
        return _chosen(sheet, wanted)
    return _by_header(sheet, sheet.header) if sheet.header else _by_position(sheet)
