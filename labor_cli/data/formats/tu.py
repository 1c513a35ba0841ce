"""The TU collection's folders: NAME_A.txt lists the edges of all its graphs, numbered from 1 throughout."""

from itertools import chain
from pathlib import Path

import numpy as np

from labor_cli.data.formats.contents import Contents, Edges, Source, present
from labor_cli.data.formats.matrix_market import ends_from_one
from labor_cli.data.formats.tables.cells import numeric_rows, split_cells
from labor_cli.data.formats.tables.lines import read_lines
from labor_cli.data.report import LoadReport
from labor_cli.data.vertices import Vertices
from labor_cli.errors import InputError


def locate(folder: Path) -> list[Source]:
    pairs = (
        present({"edges": path.with_name(path.name.replace("graph_indicator", "A")), "graphs": path})
        for path in sorted(folder.glob("*_graph_indicator.txt"))
    )
    return [Source("tu", files["edges"], files) for files in pairs if len(files) == 2]


def read(source: Source) -> Contents:
    graph_of = np.concatenate([rows for rows, _ in numeric_rows(source.files["graphs"], np.int64, width=1)])
    path, graphs = source.path, len(np.unique(graph_of))
    if (first := next(blocks := read_lines(path), None)) is None:
        raise InputError(f"{path} is empty.")
    cells = (split_cells(block, ",", 2) for block in chain([first], blocks))
    chunks = ((*ends_from_one(each, len(graph_of)), None, each.lines) for each in cells)
    report = LoadReport(["TU's format" + (f", its {graphs:,} graphs side by side" if graphs > 1 else "")])
    return Contents(report, Edges(Vertices(len(graph_of), first=1), chunks, f"{path}, line"))
