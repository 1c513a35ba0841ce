"""The files of the DIMACS challenges: `p` gives the counts, `a` an arc, and `e` an undirected edge."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import chain, islice
from pathlib import Path

import numpy as np
import pyarrow.compute as pc

from labor_cli.data.arrays import from_arrow
from labor_cli.data.formats.contents import Contents, Edges, Source
from labor_cli.data.formats.matrix_market import ends_from_one
from labor_cli.data.formats.tables.cells import split_cells
from labor_cli.data.formats.tables.lines import BLANKS, Lines, read_lines
from labor_cli.data.report import LoadReport
from labor_cli.data.vertices import Vertices
from labor_cli.errors import InputError
from labor_cli.graph import Array

_PROBLEM = re.compile(r"\s*p\s+([a-z]+)\s+(\d{1,18})\s+(\d{1,18})\s*")
_UNUSED = "what {} says of vertices, capacities and costs"


def _starting(block: Lines, pattern: str) -> np.ndarray:
    return from_arrow(pc.match_substring_regex(block.text, f"^({pattern})"))


def _statements(path: Path) -> Iterator[Lines]:
    """The blocks without their comments."""
    for block in read_lines(path):
        block = replace(block, text=pc.utf8_trim(block.text, BLANKS))
        if len(block := block.keep(~_starting(block, r"c\b"))):
            yield block


def _of_edges(blocks: Iterable[Lines], report: LoadReport) -> Iterator[Lines]:
    for block in blocks:
        if (about_vertices := _starting(block, r"[nv]\s")).any():
            report.unused[:] = [_UNUSED.format(block.path.name)]
        if len(block := block.keep(~about_vertices)):
            yield block


def read(source: Source) -> Contents:
    path, columns, report = source.path, source.options.columns, LoadReport(["DIMACS"])
    if columns not in ((), ("2", "3"), ("2", "3", "4")):
        raise InputError(f"{path} is a DIMACS file, so --columns can only be 2,3 or 2,3,4.")
    if (head := next(statements := _statements(path), None)) is None:
        raise InputError(f"{path} is empty, but for comments and blank lines.")
    if not (problem := _PROBLEM.fullmatch(head.text[0].as_py())):
        raise InputError(f"{path}, line {head.numbers[0]}: DIMACS begins with p, a word and two counts.")
    vertices, announced = Vertices(int(problem[2]), first=1), int(problem[3])
    blocks = _of_edges(chain([head[1:]], statements), report)
    first = list(islice(blocks, 1))
    words = first[0].text[0].as_py().split() if first else ["a"]
    mark = words[0] if words[0] in ("a", "e") else ""  # The PACE challenges leave the letter out.
    if (width := max(2, len(words) - len(mark))) > 3:
        report.unused[:] = [_UNUSED.format(path.name)]

    def chunks() -> Iterator[tuple[Array, Array, Array | None, Array]]:
        count = 0
        for block in chain(first, blocks):
            if (odd := np.flatnonzero(~_starting(block, rf"{mark}\s" if mark else r"\d"))).size:
                raise InputError(
                    f"{path}, line {block.numbers[odd[0]]}: this is no edge like those before it."
                )
            cells = split_cells(replace(block, text=pc.utf8_ltrim(block.text, mark or " ")), " ", width)
            weights = (
                cells.column(2).numbers(np.float64).ravel() if width == 3 and len(columns) != 2 else None
            )
            yield *ends_from_one(cells, vertices.count), weights, cells.lines
            count += len(cells)
        # Some files of undirected edges count both directions, and some list both.
        if announced not in ((count,) if mark == "a" else (count, 2 * count, count / 2)):
            raise InputError(
                f"{path} is truncated or damaged: it has {count:,} edges, and announces {announced}."
            )

    return Contents(report, Edges(vertices, chunks(), f"{path}, line", undirected=mark != "a"))
