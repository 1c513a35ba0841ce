"""A graph whose file lists its vertices by name, with their attributes, and then its edges."""

from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from labor_cli.data.arrays import from_arrow
from labor_cli.data.ids import keys_of
from labor_cli.data.read.contents import Contents, Edges, OwnRows, VertexTable
from labor_cli.data.read.sheets.sheet import MemorySheet, as_cell
from labor_cli.data.report import LoadReport, some
from labor_cli.data.vertices import Vertices
from labor_cli.data.vocabulary import weight_keys
from labor_cli.errors import InputError
from labor_cli.graph import Array, first_repeat
from labor_cli.units import counted


@lru_cache(maxsize=256)
def _weight_keys(*attributes: str) -> list[str]:
    return [*weight_keys(attributes), "value"]


@dataclass
class ListedGraph:
    """A parser fills it, and asks for its `contents`. Any `names` replace the `ids` that the edges use."""

    path: Path
    report: LoadReport
    ids: list[str] = field(default_factory=list)
    names: list[str] = field(default_factory=list)
    attributes: list[dict[str, Any]] = field(default_factory=list)
    ends: list[str] = field(default_factory=list)
    directed: list[bool] = field(default_factory=list)
    weights: dict[int, Any] = field(default_factory=dict)
    """By the number of the edge, for those that have one."""
    edge_attributes: dict[str, None] = field(default_factory=dict)

    def _id(self, value: Any, what: str) -> str:
        if not (text := as_cell(value)):
            raise InputError(f"{self.path}: {what} is missing.")
        return text

    def add_vertex(self, name: Any, attributes: dict[str, Any]) -> None:
        self.ids.append(self._id(name, f"the id of vertex {len(self.ids) + 1}"))
        self.attributes.append(attributes)

    def add_edge(self, source: Any, target: Any, directed: bool, attributes: dict[str, Any]) -> None:
        number = len(self.directed)
        self.ends += [self._id(end, f"an end of edge {number + 1}") for end in (source, target)]
        self.directed.append(directed)
        filled = (key for key in _weight_keys(*attributes) if attributes.get(key) not in (None, ""))
        if weight := next(filled, None):
            self.weights[number] = attributes[weight]
        self.edge_attributes.update(dict.fromkeys(key for key in attributes if key != weight))

    def _names_in(self, attribute: str) -> list[str]:
        """The attribute's values if every vertex has one of its own, and otherwise none."""
        names = [as_cell(each.get(attribute)) for each in self.attributes]
        return names if all(names) and len(set(names)) == len(names) else []

    def name_vertices_by(self, attribute: str) -> None:
        """As networkx does with a label that differs for every vertex."""
        if names := self._names_in(attribute):
            self.names = names
            for each in self.attributes:
                del each[attribute]

    def _weights(self) -> Array | None:
        if not self.weights:
            return None
        weights = np.ones(len(self.directed))
        for number, value in self.weights.items():
            try:
                weights[number] = float(value)
            except (TypeError, ValueError, OverflowError):
                text = as_cell(value)[:40]
                self.report.refuse("weights", f"{self.path}, edge {number + 1}: {text!r} is not a number.")
        return weights

    def _check_unlisted(self, unlisted: Any, without_edges: Any) -> None:
        more = counted(len(unlisted), "vertex that it does not list", "vertices that it does not list")
        said = f"edges of {self.path} name {more}, such as {unlisted[0].as_py()[:40]!r}"
        if len(without_edges):
            raise InputError(
                f"the {said}, while its vertex {without_edges[0].as_py()[:40]!r} has no edge. If the edges "
                "spell the ids in another way, write them alike. If those are further vertices, list them."
            )
        self.report.remark(f"The {said}. They are added.")

    def _vertices(self) -> tuple[Any, Array]:
        """The keys of the vertices, and each end's position among them."""
        listed, ends = (pa.array(texts, pa.large_string()) for texts in (self.ids, self.ends))
        unlisted = pc.unique(ends.filter(pc.invert(pc.is_in(ends, listed))))
        if len(unlisted) and len(listed):
            self._check_unlisted(unlisted, listed.filter(pc.invert(pc.is_in(listed, ends))))
        if not len(listed) + len(unlisted):
            raise InputError(f"{self.path} holds no vertices.")
        if (repeat := first_repeat(from_arrow(pc.index_in(listed, listed)))) is not None:
            raise InputError(f"{self.path} lists the vertex {self.ids[repeat][:40]!r} more than once.")
        names = pa.concat_arrays([pa.array(self.names, listed.type) if self.names else listed, unlisted])
        keys = keys_of(names, self.path)
        if len(pc.unique(names)) < len(names):
            raise InputError(f"{self.path}: an edge names a vertex that is not listed.")
        positions = from_arrow(pc.index_in(ends, pa.concat_arrays([listed, unlisted])))
        return keys if len(pc.unique(keys)) == len(keys) else names, positions

    def _aliases(self) -> dict[str, Any]:
        texts = {key: self._names_in(key) for key in ("name", "label")}
        found = {}
        for key, names in (texts | {"id": self.ids if self.names else []}).items():
            if names:
                with suppress(InputError):
                    found[key] = keys_of(pa.array(names, pa.large_string()), self.path)
        return found

    def contents(self, *declared: OwnRows) -> Contents:
        (keys, ends), report = self._vertices(), self.report
        vertex_data: list[OwnRows | VertexTable] = list(declared)
        if any(self.attributes):
            sheet = partial(MemorySheet, self.path, self.attributes)
            vertex_data.append(VertexTable(self.path, sheet, keys=keys[: len(self.ids)]))
        if self.names:
            report.read_as.append("vertices named by their labels")
        sources, targets = ends[0::2], ends[1::2]
        weights, directed = self._weights(), np.array(self.directed, bool)
        chunks = [(sources, targets, weights)]
        if directed.any() and (back := ~directed & (sources != targets)).any():
            chunks.append((targets[back], sources[back], None if weights is None else weights[back]))
            report.read_as.append(f"both directions for its {back.sum():,} undirected edges")
        if self.edge_attributes:
            names = some(list(map(repr, self.edge_attributes)))
            report.unused.append(f"the edges' {names} in {self.path.name}")
        vertices = replace(Vertices.named(keys, complete=True), aliases=self._aliases())
        undirected = len(directed) > 0 and not directed.any()
        edges = Edges(vertices, chunks, f"{self.path}, edge", keys, undirected=undirected)
        return Contents(report, replace(edges, attributes=list(self.edge_attributes)), vertex_data)
