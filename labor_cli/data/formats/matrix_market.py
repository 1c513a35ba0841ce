"""Matrix Market files. Entry (i, j) is the edge `i -> j`."""

import re
from collections.abc import Iterable, Iterator
from itertools import chain
from pathlib import Path

import numpy as np

from labor_cli.data.formats.arrays.sparse import check_square
from labor_cli.data.formats.contents import Contents, Edges, Source
from labor_cli.data.formats.tables.cells import Cells, split_cells
from labor_cli.data.formats.tables.lines import Lines, read_lines
from labor_cli.data.report import LoadReport
from labor_cli.data.vertices import Vertices
from labor_cli.errors import InputError
from labor_cli.graph import Array

_VALUES = {"pattern": 0, "real": 1, "integer": 1, "double": 1, "complex": 2}
_SYMMETRIES = ("general", "symmetric", "skew-symmetric", "hermitian")


def ends_from_one(cells: Cells, count: int) -> tuple[Array, Array]:
    """The first two columns, which number the vertices from 1, as numbers from 0."""
    i, j = (cells.column(column).numbers(np.int64).ravel() - 1 for column in (0, 1))
    if (bad := np.flatnonzero((np.minimum(i, j) < 0) | (np.maximum(i, j) >= count))).size:
        raise InputError(f"{cells.where(bad[0])}: an index is out of range (1 to {count}).")
    return i, j


def _sizes(path: Path, blocks: Iterable[Lines]) -> tuple[list[int], Lines]:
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
    raise InputError(f"{path} is truncated or damaged: it has no line with its sizes.")


def read(source: Source) -> Contents:
    path, blocks = source.path, read_lines(source.path)
    first = next(blocks, None)
    banner = first.text[0].as_py().lower().split() if first else []
    if not first or len(banner) != 5 or banner[1:3] != ["matrix", "coordinate"]:
        raise InputError(f"{path}, line 1: only Matrix Market's sparse form, 'matrix coordinate', is read.")
    if banner[3] not in _VALUES or banner[4] not in _SYMMETRIES:
        raise InputError(f"{path}, line 1: Matrix Market has no {banner[3]} {banner[4]} matrix.")
    report, values = LoadReport([f"Matrix Market, {banner[4]}, rows as sources"]), _VALUES[banner[3]]
    if banner[3] == "complex" or banner[4] == "skew-symmetric":
        report.refuse_weights(f"{path}, line 1: a {banner[3]} {banner[4]} matrix cannot hold edge weights.")
    (rows, columns, entries), after_sizes = _sizes(path, chain([first], blocks))
    check_square(path, rows, columns)

    def chunks() -> Iterator[tuple[Array, Array, Array | None, Array]]:
        count = 0
        for block in chain([after_sizes], blocks):
            cells = split_cells(block.without_comments(), " ", 2 + values)
            i, j = ends_from_one(cells, rows)
            weights = cells.column(2).numbers(np.float64).ravel() if values else None
            yield i, j, weights, cells.lines
            if banner[4] != "general":
                back = i != j
                yield j[back], i[back], None if weights is None else weights[back], cells.lines[back]
            count += len(i)
        if count != entries:
            raise InputError(
                f"{path} is truncated or damaged: it has {count:,} entries, and announces {entries}."
            )

    return Contents(report, Edges(Vertices(rows, first=1), chunks(), f"{path}, line", count=entries))
