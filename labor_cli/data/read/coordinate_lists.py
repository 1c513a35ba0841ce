"""Text with an edge on each line, whose ends are numbered from 1: Matrix Market, DIMACS and TU."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import chain, islice
from pathlib import Path

import numpy as np
import pyarrow.compute as pc

from labor_cli.data.arrays import from_arrow
from labor_cli.data.read.arrays.sparse import check_square
from labor_cli.data.read.contents import Contents, Edges, Source, present
from labor_cli.data.read.sheets.cells import Cells, numeric_table, split_cells
from labor_cli.data.read.sheets.lines import BLANKS, Lines, read_lines
from labor_cli.data.read.sniff import damaged
from labor_cli.data.report import LoadReport
from labor_cli.data.vertices import Vertices
from labor_cli.errors import InputError
from labor_cli.graph import Array

_VALUES = {"pattern": 0, "real": 1, "integer": 1, "double": 1, "complex": 2}
_SYMMETRIES = ("general", "symmetric", "skew-symmetric", "hermitian")
_DIMACS_PROBLEM = re.compile(r"\s*p\s+([a-z]+)\s+(\d{1,18})\s+(\d{1,18})\s*")
_DIMACS_UNUSED = "what {} says of vertices, capacities and costs"


def _ends_from_one(cells: Cells, count: int) -> tuple[Array, Array]:
    """The first two columns, which number the vertices from 1, as numbers from 0."""
    i, j = (cells.column(column).numbers(np.int64).ravel() - 1 for column in (0, 1))
    if (bad := np.flatnonzero((np.minimum(i, j) < 0) | (np.maximum(i, j) >= count))).size:
        raise InputError(f"{cells.where(bad[0])}: an index is out of range (1 to {count}).")
    return i, j


def _matrix_sizes(path: Path, blocks: Iterable[Lines]) -> tuple[list[int], Lines]:
    """The rows, columns and entries, and the rest of their block. Some sites make a comment of that line."""
    comment = ""
    for whole in blocks:
        block = whole.without_comments()
        above = whole.keep(whole.numbers < block.numbers[0]) if len(block) else whole
        comment = above.text[-1].as_py() if len(above) else comment
        if not len(block):
            continue
        hidden = re.fullmatch(r"\s*%+\s*(\d{1,18})\s+\1\s+(\d{1,18})\s*", comment)
        if hidden and block.text[0].as_py().split()[:2] != [hidden[1]] * 2:
            return [int(hidden[1]), int(hidden[1]), int(hidden[2])], block
        return split_cells(block[:1], " ", 3).numbers(np.int64)[0].tolist(), block[1:]
    raise damaged(path, "it has no line with its sizes.")


def read_matrix_market(source: Source) -> Contents:
    """Entry (i, j) is the edge `i -> j`."""
    path, blocks = source.path, read_lines(source.path)
    first = next(blocks, None)
    banner = first.text[0].as_py().lower().split() if first else []
    if not first or len(banner) != 5 or banner[1:3] != ["matrix", "coordinate"]:
        raise InputError(f"{path}, line 1: only Matrix Market's sparse form, 'matrix coordinate', is read.")
    if banner[3] not in _VALUES or banner[4] not in _SYMMETRIES:
        raise InputError(f"{path}, line 1: Matrix Market has no {banner[3]} {banner[4]} matrix.")
    report, values = LoadReport([f"Matrix Market, {banner[4]}, rows as sources"]), _VALUES[banner[3]]
    if banner[3] == "complex" or banner[4] == "skew-symmetric":
        report.refuse(
            "weights", f"{path}, line 1: a {banner[3]} {banner[4]} matrix cannot hold edge weights."
        )
    (rows, columns, entries), after_sizes = _matrix_sizes(path, chain([first], blocks))
    check_square(path, rows, columns)

    def chunks() -> Iterator[tuple[Array, Array, Array | None, Array]]:
        count = 0
        for block in chain([after_sizes], blocks):
            cells = split_cells(block.without_comments(), " ", 2 + values)
            i, j = _ends_from_one(cells, rows)
            weights = cells.column(2).numbers(np.float64).ravel() if values else None
            yield i, j, weights, cells.lines
            if banner[4] != "general":
                back = i != j
                yield j[back], i[back], None if weights is None else weights[back], cells.lines[back]
            count += len(i)
        if count != entries:
            raise damaged(path, f"it has {count:,} entries, and announces {entries}.")

    return Contents(report, Edges(Vertices(rows, first=1), chunks(), f"{path}, line", count=entries))


def _starts_with(block: Lines, pattern: str) -> Array:
    return from_arrow(pc.match_substring_regex(block.text, f"^({pattern})"))


def _dimacs_lines(path: Path) -> Iterator[Lines]:
    """The blocks without their comments."""
    for block in read_lines(path):
        block = replace(block, text=pc.utf8_trim(block.text, BLANKS))
        if len(block := block.keep(~_starts_with(block, r"c\b"))):
            yield block


def _dimacs_edge_lines(blocks: Iterable[Lines], report: LoadReport) -> Iterator[Lines]:
    for block in blocks:
        if (about_vertices := _starts_with(block, r"[nv]\s")).any():
            report.unused[:] = [_DIMACS_UNUSED.format(block.path.name)]
        if len(block := block.keep(~about_vertices)):
            yield block


def read_dimacs(source: Source) -> Contents:
    """`p` gives the counts, `a` an arc, and `e` an undirected edge."""
    path, columns, report = source.path, source.options.columns, LoadReport(["DIMACS"])
    if columns not in ((), ("2", "3"), ("2", "3", "4")):
        raise InputError(f"{path} is a DIMACS file, so --columns can only be 2,3 or 2,3,4.")
    if (head := next(statements := _dimacs_lines(path), None)) is None:
        raise InputError(f"{path} is empty, but for comments and blank lines.")
    if not (problem := _DIMACS_PROBLEM.fullmatch(head.text[0].as_py())):
        raise InputError(f"{head.where(0)}: DIMACS begins with p, a word and two counts.")
    vertices, announced = Vertices(int(problem[2]), first=1), int(problem[3])
    blocks = _dimacs_edge_lines(chain([head[1:]], statements), report)
    first = list(islice(blocks, 1))
    words = first[0].text[0].as_py().split() if first else ["a"]
    mark = words[0] if words[0] in ("a", "e") else ""  # The PACE challenges leave the letter out.
    if (width := max(2, len(words) - len(mark))) > 3:
        report.unused[:] = [_DIMACS_UNUSED.format(path.name)]
    weighted = width == 3 and len(columns) != 2

    def chunks() -> Iterator[tuple[Array, Array, Array | None, Array]]:
        count = 0
        for block in chain(first, blocks):
            if (odd := np.flatnonzero(~_starts_with(block, rf"{mark}\s" if mark else r"\d"))).size:
                raise InputError(f"{block.where(odd[0])}: this is no edge like those before it.")
            cells = split_cells(replace(block, text=pc.utf8_ltrim(block.text, mark or " ")), " ", width)
            weights = cells.column(2).numbers(np.float64).ravel() if weighted else None
            yield *_ends_from_one(cells, vertices.count), weights, cells.lines
            count += len(cells)
        # Some files of undirected edges count both directions, and some list both.
        if announced not in ((count,) if mark == "a" else (count, 2 * count, count / 2)):
            raise damaged(path, f"it has {count:,} edges, and announces {announced}.")

    return Contents(report, Edges(vertices, chunks(), f"{path}, line", undirected=mark != "a"))


def locate_tu(folder: Path) -> list[Source]:
    pairs = (
        present({"edges": path.with_name(path.name.replace("graph_indicator", "A")), "graphs": path})
        for path in sorted(folder.glob("*_graph_indicator.txt"))
    )
    return [Source("tu", files["edges"], files) for files in pairs if len(files) == 2]


def read_tu(source: Source) -> Contents:
    """NAME_A.txt lists the edges of all the graphs in the folder, numbered from 1 throughout."""
    graph_of = numeric_table(source.files["graphs"], np.int64, width=1)
    path, graphs = source.path, len(np.unique(graph_of))
    if (first := next(blocks := read_lines(path), None)) is None:
        raise InputError(f"{path} is empty.")
    cells = (split_cells(block, ",", 2) for block in chain([first], blocks))
    chunks = ((*_ends_from_one(each, len(graph_of)), None, each.lines) for each in cells)
    report = LoadReport(["TU's format" + (f", its {graphs:,} graphs side by side" if graphs > 1 else "")])
    return Contents(report, Edges(Vertices(len(graph_of), first=1), chunks, f"{path}, line"))
