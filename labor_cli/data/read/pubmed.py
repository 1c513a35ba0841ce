"""LINQS's Pubmed-Diabetes: NAME.NODE.paper.tab has the papers, and NAME.DIRECTED.cites.tab the links."""

from collections.abc import Iterator
from itertools import product
from pathlib import Path

from labor_cli.data.read.contents import Contents, Source
from labor_cli.data.read.listed_graph import ListedGraph
from labor_cli.data.read.sheets.lines import read_lines
from labor_cli.data.report import LoadReport
from labor_cli.errors import InputError


def locate(folder: Path) -> list[Source]:
    pairs = product(folder.glob("*.NODE.*.tab"), folder.glob("*DIRECTED.*.tab"))
    return [Source("pubmed-tab", folder, {"papers": papers, "edges": edges}) for papers, edges in pairs]


def _rows(path: Path) -> Iterator[tuple[int, list[str]]]:
    """All but the first line, which only says what kind of file it is."""
    for block in read_lines(path):
        for number, line in zip(block.numbers, block.text.to_pylist(), strict=True):
            if number > 1:
                yield number, line.strip().split("\t")


def read(source: Source) -> Contents:
    report = LoadReport(["LINQS's tab files"], {"edges": source.files["edges"].name})
    graph, papers = ListedGraph(source.files["papers"], report), _rows(source.files["papers"])
    declared = [cell.split(":") for cell in next(papers, (0, list[str]()))[1]]
    defaults = {each[1]: each[2] for each in declared if len(each) == 3 and each[0] == "numeric"}
    for _, (name, *cells) in papers:
        graph.add_vertex(name, defaults | dict(cell.partition("=")[::2] for cell in cells))
    for number, cells in _rows(path := source.files["edges"]):
        if len(cells) >= 4 and cells[2] == "|":
            ends = [cell.rpartition(":")[2] for cell in (cells[1], cells[3])]
            graph.add_edge(ends[0], ends[1], "UNDIRECTED" not in path.name, {})
        elif number > 2:
            raise InputError(f"{path}, line {number}: expected a number, a paper, | and a paper.")
    return graph.contents()
