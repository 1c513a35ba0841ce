"""A graph whose file lists its vertices by name, with their attributes, and then its edges."""

from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from labor_cli.data.account import some
from labor_cli.data.join.id_column import keys_of
from labor_cli.data.join.join import Join
from labor_cli.data.join.sheet_holder import SheetHolder
from labor_cli.data.join.vertices import Vertices
from labor_cli.data.readers.lines import mask
from labor_cli.data.readers.sheets import MemorySheet, as_cell
from labor_cli.data.vocabulary import weight_keys
from labor_cli.data.writer import DatasetWriter
from labor_cli.errors import InputError
from labor_cli.graph import Array, first_repeat
from labor_cli.units import counted


@lru_cache(maxsize=256)
def _weight_keys(*attributes: str) -> list[str]:
    return [*weight_keys(attributes), "value"]


@dataclass
class ListedGraph:
    """A parser fills it, and `store` hands it on. `names`, if set, replace the `ids` that the edges use."""

    path: Path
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
        weight = next(
            (key for key in _weight_keys(*attributes) if attributes.get(key) not in (None, "")), None
        )
        if weight:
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

    def _weights(self, writer: DatasetWriter) -> Array | None:
        if not self.weights:
            return None
        weights = np.ones(len(self.directed))
        for number, value in self.weights.items():
            try:
                weights[number] = float(value)
            except (TypeError, ValueError, OverflowError):
                writer.refuse_weights(
                    f"{self.path}, edge {number + 1}: {as_cell(value)[:40]!r} is not a number."
                )
        return weights

    def _vertices(self, writer: DatasetWriter) -> tuple[Any, Array]:
        """The keys of the vertices, and each end's position among them."""
        listed, ends = (pa.array(texts, pa.large_string()) for texts in (self.ids, self.ends))
        unlisted = pc.unique(ends.filter(pc.invert(pc.is_in(ends, listed))))
        if len(unlisted) and len(listed):
            more = counted(len(unlisted), "vertex that it does not list", "vertices that it does not list")
            writer.account.warn(
                f"The edges of {self.path} name {more}, such as {unlisted[0].as_py()[:40]!r}."
            )
        if not len(listed) + len(unlisted):
            raise InputError(f"{self.path} holds no vertices.")
        if (repeat := first_repeat(mask(pc.index_in(listed, listed)))) is not None:
            raise InputError(f"{self.path} lists the vertex {self.ids[repeat][:40]!r} more than once.")
        names = pa.concat_arrays([pa.array(self.names, listed.type) if self.names else listed, unlisted])
        keys = keys_of(names, self.path)
        if len(pc.unique(names)) < len(names):
            raise InputError(f"{self.path}: an edge names a vertex that is not listed.")
        positions = mask(pc.index_in(ends, pa.concat_arrays([listed, unlisted])))
        return keys if len(pc.unique(keys)) == len(keys) else names, positions

    def _aliases(self) -> dict[str, Any]:
        texts = {key: self._names_in(key) for key in ("name", "label")}
        found = {}
        for key, names in (texts | {"id": self.ids if self.names else []}).items():
            if names:
                with suppress(InputError):
                    found[key] = keys_of(pa.array(names, pa.large_string()), self.path)
        return found

    def store(self, writer: DatasetWriter, join: Join) -> Vertices:
        keys, positions = self._vertices(writer)
        if any(self.attributes):
            sheet = partial(MemorySheet, self.path, self.attributes)
            join.offer(SheetHolder(self.path.name, sheet, ("nodes",), keys=keys[: len(self.ids)]))
        vertices = join.settle(replace(Vertices.named(keys, complete=True), aliases=self._aliases()))
        if self.names:
            writer.account.read_as.append("vertices named by their labels")
        ends, weights = vertices.find(keys)[positions], self._weights(writer)
        sources, targets, directed = ends[0::2], ends[1::2], np.array(self.directed, bool)
        if len(directed) and not directed.any():
            writer.declare_undirected()
        writer.add_edges(sources, targets, weights, f"{self.path}, edge")
        if directed.any() and (back := ~directed & (sources != targets)).any():
            writer.add_edges(
                targets[back], sources[back], None if weights is None else weights[back], str(self.path)
            )
            writer.account.read_as.append(f"both directions for its {back.sum():,} undirected edges")
        if self.edge_attributes:
            writer.account.unused.append(
                f"the edges' {some(list(map(repr, self.edge_attributes)))} in {self.path.name}"
            )
        return vertices
