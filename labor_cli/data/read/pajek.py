"""Pajek's .net files. networkx's reader knows neither the sections of lists nor vertices without a line."""

import re

from labor_cli.data import limits
from labor_cli.data.read.contents import Contents, Source
from labor_cli.data.read.listed_graph import ListedGraph
from labor_cli.data.read.sheets.lines import BLANKS, read_text
from labor_cli.data.read.sheets.text_rules import is_number
from labor_cli.data.report import LoadReport
from labor_cli.errors import InputError

_EDGES = ("*arcs", "*edges", "*arcslist", "*edgeslist", "*matrix")
_WORD = re.compile(r'"([^"]*)"|(\S+)')
_MOST_VERTICES = 20_000_000


class _Parser:
    def __init__(self, graph: ListedGraph) -> None:
        self.graph, self.where = graph, str(graph.path)
        self.count, self.section = 0, ""
        self.labels: dict[int, str] = {}
        self.relations: dict[str, None] = {}
        self._matrix_rows = 0
        self._first_mode = 0
        """In a two-mode network, the number of vertices of the first kind."""

    def _vertex(self, word: str) -> int:
        if not (word.isdecimal() and len(word) < 19 and 1 <= int(word) <= self.count):
            raise InputError(f"{self.where}: {word[:40]!r} is not a vertex from 1 to {self.count}.")
        return int(word)

    def begin(self, words: list[str]) -> None:
        self.section, self._matrix_rows = words[0].lower(), 0
        if self.section == "*vertices":
            if not words[1:] or not re.fullmatch(r"\d{1,8}", words[1]) or int(words[1]) > _MOST_VERTICES:
                raise InputError(
                    f"{self.where}: the number of vertices is missing, or past {_MOST_VERTICES:,}."
                )
            self.count = int(words[1])
            if words[2:] and re.fullmatch(r"0*[1-9]\d*", words[2]):
                self._first_mode = self._vertex(words[2])
        elif self.section in _EDGES and words[1:] and words[1].startswith(":"):
            self.relations[" ".join(words[1:])] = None

    def _take_matrix_row(self, words: list[str]) -> None:
        """A two-mode matrix has a row for each vertex of the first kind, and a column for each other one."""
        self._matrix_rows += 1
        rows, columns = self._first_mode or self.count, self.count - self._first_mode
        if self._first_mode and len(words) == self.count:  # Some programs write it square all the same.
            rows = columns = self.count
        if len(words) != columns or self._matrix_rows > rows or not all(map(is_number, words)):
            raise InputError(f"{self.where}: the matrix must have {rows} rows of {columns} numbers.")
        for target, word in enumerate(words, self.count - columns + 1):
            if weight := float(word.replace(",", ".")):
                self.graph.add_edge(self._matrix_rows, target, columns == self.count, {"weight": weight})

    def take(self, words: list[str]) -> None:
        add, directed = self.graph.add_edge, not self.section.startswith("*edges")
        if self.section == "*vertices":
            self.labels[self._vertex(words[0])] = "".join(words[1:2])
        elif self.section in ("*arcs", "*edges"):
            weight = {"weight": words[2].replace(",", ".")} if words[2:] and is_number(words[2]) else {}
            add(self._vertex(words[0]), self._vertex("".join(words[1:2])), directed, weight)
        elif self.section.endswith("list"):
            # A sign is for drawing.
            source, *targets = (self._vertex(word.removeprefix("-")) for word in words)
            for target in targets:
                add(source, target, directed, {})
        elif self.section == "*matrix":
            self._take_matrix_row(words)
        else:
            raise InputError(f"{self.where}: this line is in no section that Pajek has.")


def read(source: Source) -> Contents:
    path, graph = source.path, ListedGraph(source.path, LoadReport(["Pajek"]))
    parser, has_edges = _Parser(graph), False
    for number, line in enumerate(re.split(r"\r*\n|\r", read_text(path, "Pajek")), 1):
        if not (line := line.strip(BLANKS)) or line.startswith(("%", "#")):
            continue
        parser.where = f"{path}, line {number}"
        words = [quoted or bare for quoted, bare in _WORD.findall(line)]
        if not words or not line.startswith("*"):
            parser.take(words or [""])
        elif parser.count and words[0].lower() not in _EDGES:
            graph.report.unused.append(f"{words[0][:40]} and all after it, from line {number} of {path.name}")
            break
        else:
            parser.begin(words)
            has_edges |= parser.section in _EDGES
    if len(parser.relations) > 1:
        raise limits.heterogeneous(path, list(parser.relations))
    if not has_edges:
        raise InputError(f"{path} has no section of edges or arcs. It may be truncated, or be a partition.")
    for vertex in range(1, parser.count + 1):
        graph.add_vertex(vertex, {"label": parser.labels[vertex]} if parser.labels.get(vertex) else {})
    graph.name_vertices_by("label")
    return graph.contents()
