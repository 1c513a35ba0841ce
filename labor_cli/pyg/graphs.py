"""The types, edges, weights and times of whatever PyG's loaders take as `data`."""

import copy
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import torch
from torch_geometric.data import Data, FeatureStore, GraphStore, HeteroData, remote_backend_utils

from labor_cli.data.arrays import as_array
from labor_cli.errors import InputError, unknown
from labor_cli.graph import Array, check_ids
from labor_cli.sampling.native.typed_graph import EdgeList, TypedGraph

EdgeType = tuple[str, str, str] | None
"""An untyped graph has one type of vertex and one of edge, and both are None."""


def ends_of(edge_type: EdgeType) -> tuple[str | None, str | None]:
    return (edge_type[0], edge_type[2]) if edge_type else (None, None)


def as_times(values: Any, count: int, name: str, each: str) -> Array:
    """Integers stay exact, where floats would merge nearby times.

    Like all that a loader keeps, they are a copy: torch frees a tensor's memory when it shares it with a
    spawned worker, whatever NumPy arrays still point there.
    """
    times = as_array(values)
    if times.size and not (times.dtype.kind in "iu" and np.can_cast(times.dtype, np.int64)):
        raise InputError(f"{name} must hold integers, such as Unix times, and not {times.dtype}.")
    if times.shape != (count,):
        raise InputError(
            f"{name} must hold a time for each of the {count:,} {each}, but has the shape {times.shape}."
        )
    return times.astype(np.int64)


def as_pairs(values: Any, counts: tuple[int, int], name: str) -> Array:
    pairs = as_array(values)
    if pairs.ndim != 2 or len(pairs) != 2:
        raise InputError(f"{name} must have the shape (2, edges), not {pairs.shape}.")
    for ends, count in zip(pairs, counts, strict=True):
        check_ids(ends, count, name)
    return pairs


def entries_of(adj_t: Any) -> tuple[Any, Any, Any]:
    """The targets, sources and values of a matrix of torch's or of torch-sparse's."""
    if not isinstance(adj_t, torch.Tensor):
        return tuple(adj_t.coo())
    entries = adj_t.to_sparse_coo().coalesce()
    return *entries.indices(), entries.values()


def _name(kind: Any, key: str) -> str:
    return f"data.{key}" if kind is None else f"data[{kind!r}].{key}"


def checked_data(data: Any) -> Any:
    are_stores = isinstance(data, tuple) and len(data) == 2
    if are_stores and isinstance(data[0], FeatureStore) and isinstance(data[1], GraphStore):
        return data
    if not isinstance(data, Data | HeteroData):
        raise InputError(
            f"data must be a Data, a HeteroData or a (FeatureStore, GraphStore), not a {type(data).__name__}."
        )
    if isinstance(data, Data) and not any(key in data for key in ("edge_index", "adj_t", "adj")):
        data = copy.copy(data)  # PyG takes that for no edges.
        data.num_nodes, data.edge_index = data.num_nodes or 0, torch.zeros(2, 0, dtype=torch.long)
    return data


@dataclass(frozen=True)
class Types:
    """`counts` has the number of vertices of each type. Types are numbered in the order given here."""

    counts: dict[str | None, int]
    edge_types: list[EdgeType]

    @property
    def is_typed(self) -> bool:
        return None not in self.counts

    def number(self, vertex_type: str | None) -> int:
        if vertex_type not in self.counts:
            raise unknown("node type", str(vertex_type), [name for name in self.counts if name])
        return list(self.counts).index(vertex_type)

    def count(self, vertex_type: str | None) -> int:
        self.number(vertex_type)
        return self.counts[vertex_type]

    def edge_type(self, given: Any, argument: str) -> EdgeType:
        """In full, from any of the ways in which PyG lets it be written."""
        words = tuple(given.split("__")) if isinstance(given, str) else given
        if not isinstance(words, tuple | list) or not all(isinstance(word, str) for word in words):
            raise InputError(f"{argument} needs an edge type, such as ('user', 'rates', 'movie').")
        if len(words) == 3:
            return words[0], words[1], words[2]
        named = [
            each for each in self.edge_types if each and tuple(words) in ((each[1],), (each[0], each[2]))
        ]
        if len(words) == 2 and not named:  # So PyG names a relation that the graph does not have.
            return words[0], "to", words[1]
        if len(named) != 1:
            raise InputError(f"{argument}: {given!r} fits {len(named)} edge types. Name one in full.")
        return named[0]

    def counts_at_ends(self, edge_type: EdgeType) -> tuple[int, int]:
        source, target = ends_of(edge_type)
        return self.count(source), self.count(target)


class PygGraph:
    """`vertices` and `edges` hold each type's attributes. From stores, only the times are fetched."""

    def __init__(self, data: Any, time_attr: str | None = None) -> None:
        self._time_attr, self.data = time_attr, data
        self.vertices: dict[Any, Mapping[str, Any]]
        self.edges: dict[Any, Mapping[str, Any]]
        if isinstance(data, tuple):
            counts = self._read_stores(*data)
        elif isinstance(data, HeteroData):
            self.vertices, self.edges = dict(data.node_items()), dict(data.edge_items())
            counts = {name: store.num_nodes for name, store in data.node_items()}
        else:
            counts = self._read_data(data)
        for name in {*counts, *(end for edge_type in self.edges for end in ends_of(edge_type))}:
            if counts.get(name) is None:
                raise InputError(
                    f"the number of {name!r} nodes is not known. Set {_name(name, 'num_nodes')}."
                )
        self.types = Types({name: int(count) for name, count in counts.items()}, list(self.edges))

    def _read_data(self, data: Data) -> dict[Any, Any]:
        attributes, time = dict(data.items()), self._time_attr
        self.vertices, self.edges = {None: {}}, {None: attributes}
        if time is not None and time in attributes and data.is_node_attr(time):
            self.vertices[None] = {time: attributes.pop(time)}
        return {None: data.num_nodes or 0}

    def _read_stores(self, features: FeatureStore, graph: GraphStore) -> dict[Any, Any]:
        stored, tensors = graph.get_all_edge_attrs(), features.get_all_tensor_attrs()
        edge_types = list(dict.fromkeys(each.edge_type for each in stored))
        sources, targets, _ = graph.coo()
        if edge_types == [None]:
            sources, targets = {None: sources}, {None: targets}
            size = stored[0].size or [max(int(sources[None].max()), int(targets[None].max())) + 1]
            counts: dict[Any, Any] = {None: max(size)}
        else:
            names: list[Any] = [each.group_name for each in tensors if isinstance(each.group_name, str)]
            names += [end for edge_type in edge_types for end in ends_of(edge_type)]
            counts = {
                name: remote_backend_utils.num_nodes(features, graph, name) for name in dict.fromkeys(names)
            }
        vertices: dict[Any, dict[str, Any]] = {name: {} for name in counts}
        edges = {each: {"edge_index": torch.stack([sources[each], targets[each]])} for each in edge_types}
        for attribute in (copy.copy(each) for each in tensors if each.attr_name == self._time_attr):
            attribute.index, owner = None, attribute.group_name
            # As in PyG, only the name can tell an untyped graph's vertex times from edge times.
            is_of_edges = isinstance(owner, tuple) or (owner is None and attribute.attr_name != "time")
            (edges if is_of_edges else vertices)[owner][attribute.attr_name] = features.get_tensor(attribute)
        self.vertices, self.edges = dict(vertices), dict(edges)
        return counts

    def pairs(self, edge_type: EdgeType) -> Array:
        """The sources and targets of all its edges."""
        if edge_type not in self.edges:
            raise InputError(
                f"the graph has no edge type {edge_type}. It has {', '.join(map(str, self.edges))}."
            )
        return self._pairs[edge_type]

    @cached_property
    def _pairs(self) -> dict[EdgeType, Array]:
        return {edge_type: self._read_pairs(edge_type) for edge_type in self.edges}

    def _read_pairs(self, edge_type: EdgeType) -> Array:
        attributes, counts = self.edges[edge_type], self.types.counts_at_ends(edge_type)
        if "edge_index" in attributes:
            return as_pairs(attributes["edge_index"], counts, _name(edge_type, "edge_index"))
        if "adj_t" in attributes:
            targets, sources, _ = entries_of(attributes["adj_t"])
            return as_pairs(torch.stack([sources, targets]), counts, _name(edge_type, "adj_t"))
        if "adj" in attributes:
            raise InputError(f"{_name(edge_type, 'adj')} is not supported. Give edge_index or adj_t.")
        return np.zeros((2, 0), np.int64)

    @cached_property
    def vertex_times(self) -> dict[str | None, Array]:
        key = self._time_attr
        return {
            name: as_times(attributes[key], self.types.counts[name], _name(name, key), "nodes")
            for name, attributes in self.vertices.items()
            if key is not None and key in attributes
        }

    def _times(self, edge_type: EdgeType, sources: Array) -> Array | None:
        key, attributes = self._time_attr, self.edges[edge_type]
        if key is None or key not in attributes:
            of_sources = self.vertex_times.get(ends_of(edge_type)[0])
            return None if of_sources is None else of_sources[sources]
        if self.vertex_times:
            raise InputError(f"time_attr={key!r} names times on both nodes and edges. Keep one of the two.")
        return as_times(attributes[key], len(sources), _name(edge_type, key), "edges")

    def _weights(self, edge_type: EdgeType, key: str | None, count: int) -> Array | None:
        if key is None or key not in self.edges[edge_type]:
            return None
        weights = as_array(self.edges[edge_type][key])
        if weights.shape not in ((count,), (count, 1)):
            name = _name(edge_type, key)
            raise InputError(f"{name} must hold a number per edge, but has the shape {weights.shape}.")
        return weights.flatten()

    def fingerprint(self) -> Any:
        """It tells most graphs apart, by their counts and a few of their edges."""
        by_type = self._pairs.values()
        return self.types, [(each.shape, each[:, :: 1 + each.size // 2000].tolist()) for each in by_type]

    def matrices(self) -> dict[EdgeType, Any]:
        """The `adj_t` of each edge type that has one."""
        return {name: attributes["adj_t"] for name, attributes in self.edges.items() if "adj_t" in attributes}

    def build(self, weight_attr: str | None) -> TypedGraph:
        if weight_attr is not None and not any(weight_attr in each for each in self.edges.values()):
            raise InputError(
                f"a weighted sampler needs data.{weight_attr}. Name another attribute in weight_attr."
            )
        stores = [*self.vertices.values(), *self.edges.values()]
        if self._time_attr is not None and not any(self._time_attr in each for each in stores):
            raise InputError(
                f"time_attr={self._time_attr!r} names no attribute of the graph's nodes or edges."
            )
        lists = []
        for edge_type in self.edges:
            sources, targets = self.pairs(edge_type)
            source_type, target_type = map(self.types.number, ends_of(edge_type))
            weights = self._weights(edge_type, weight_attr, len(sources))
            times = self._times(edge_type, sources)
            lists.append(EdgeList(source_type, target_type, sources, targets, weights, times))
        return TypedGraph.of(list(self.types.counts.values()), lists)
