"""The edges and the named arrays of a graph that PyG, DGL, SciPy or networkx holds in memory.

None of those libraries is imported here: whoever has one of their graphs has imported it already.
"""

import sys
from collections.abc import Callable
from functools import partial
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from labor_cli.data import ids, limits
from labor_cli.data.arrays import as_array
from labor_cli.data.read.arrays.sparse import check_square
from labor_cli.data.read.dgl_export import typed_stores
from labor_cli.data.read.sheets.sheet import as_texts
from labor_cli.data.read.typed_arrays import NamedArrays, TypedArrays, from_stores, pop_edge_index
from labor_cli.data.vocabulary import is_time_name, weight_keys
from labor_cli.errors import InputError
from labor_cli.graph import Array, Graph
from labor_cli.graph_types import PLAIN


class HeldGraph(NamedTuple):
    """The edges are in the user's order. An array is converted only when it is called for."""

    name: str
    num_vertices: int
    sources: Array
    targets: Array
    weights: Callable[[], Array] | None
    arrays: NamedArrays
    directed: bool = True
    source_ids: Array | None = None


def _lazily(values: Any) -> NamedArrays:
    return {key: partial(as_array, value) for key, value in values.items()}


def _typed(name: str, read_as: str, stores: dict[Any, Any]) -> TypedArrays:
    return from_stores(name, read_as, {owner: _lazily(values) for owner, values in stores.items()})


def _from_pyg(data: Any, has_times: bool) -> HeldGraph | TypedArrays:
    """A `Data` that has times is a graph with one type."""
    name, arrays = "the PyG graph", _lazily(data)
    if has_times:
        of_edges = {key: data[key] for key in arrays if data.is_edge_attr(key)}
        of_vertices = {key: data[key] for key in arrays if key not in of_edges}
        of_vertices["num_nodes"] = data.num_nodes
        return _typed(name, "PyG's Data", {PLAIN.source: of_vertices, PLAIN[:3]: of_edges})
    ((sources, targets),) = pop_edge_index(arrays, name)()
    weights = [arrays[key] for key in weight_keys(arrays) if key == "edge_weight" or data.is_edge_attr(key)]
    for key in ("num_nodes", *weight_keys(arrays)):
        arrays.pop(key, None)
    return HeldGraph(name, int(data.num_nodes or 0), sources, targets, next(iter(weights), None), arrays)


def _from_dgl(graph: Any, has_times: bool) -> HeldGraph | TypedArrays:
    name = "the DGL graph"
    if has_times or not graph.is_homogeneous:
        return _typed(name, "a typed DGL graph", typed_stores(graph))
    sources, targets = map(as_array, graph.edges(order="eid"))
    arrays = _lazily({key: graph.edata[key] for key in filter(is_time_name, graph.edata)} | dict(graph.ndata))
    weights = next((partial(as_array, graph.edata[key]) for key in weight_keys(graph.edata)), None)
    return HeldGraph(name, graph.num_nodes(), sources, targets, weights, arrays)


def _from_scipy(matrix: Any) -> HeldGraph:
    name = "the SciPy matrix"
    if matrix.ndim != 2:
        raise InputError(f"{name} has the shape {matrix.shape}, but an adjacency matrix is square.")
    check_square(name, *matrix.shape)
    entries = matrix.tocoo()
    if zeros := int(np.count_nonzero(entries.data == 0)):
        raise InputError(
            f"{name} stores {zeros:,} zeros, which may or may not be edges. If they are none, call "
            "eliminate_zeros() on its CSR form first. If they are, give the rows and columns of its COO form "
            "to Graph.from_edges."
        )
    return HeldGraph(name, matrix.shape[0], entries.row, entries.col, lambda: entries.data, {})


def _attribute(records: list[dict[Any, Any]], key: Any) -> Array:
    """A vertex that lacks the attribute gets what means none among the other values."""
    values = [record.get(key) for record in records]
    values = [as_array(value) if hasattr(value, "detach") else value for value in values]
    sample = as_array(next((value for value in values if value is not None), np.nan))
    absent = np.zeros_like(sample) if sample.dtype.kind in "bUS" else np.full(sample.shape, np.nan)
    return as_array([absent if value is None else value for value in values])


def _from_networkx(graph: Any) -> HeldGraph:
    """Vertices called 0 to n - 1 keep their numbers. Others are numbered in the order of `graph.nodes`."""
    names = list(graph)
    are_integers = all(isinstance(name, Integral) and abs(int(name)) < 2**63 for name in names)
    numbered = are_integers and set(names) == set(range(len(names)))
    names = sorted(names) if numbered else names
    number, edges = {name: at for at, name in enumerate(names)}, list(graph.edges(data="weight", default=1))
    sources, targets = (np.array([number[edge[end]] for edge in edges], np.int64) for end in (0, 1))
    records = [graph.nodes[name] for name in names]
    keys = dict.fromkeys(key for record in records for key in record)
    return HeldGraph(
        "the networkx graph",
        len(names),
        sources,
        targets,
        lambda: as_array([edge[2] for edge in edges]),
        {str(key): partial(_attribute, records, key) for key in keys},
        graph.is_directed(),
        None if numbered else np.array(names) if are_integers else ids.as_array(as_texts(map(str, names))),
    )


def _is_a(thing: Any, module: str, *names: str) -> bool:
    return module in sys.modules and isinstance(thing, tuple(getattr(sys.modules[module], n) for n in names))


def read_object(thing: Any, has_times: bool) -> HeldGraph | TypedArrays:
    if _is_a(thing, "torch_geometric.data", "HeteroData"):
        return _typed("the PyG graph", "PyG's HeteroData", dict([*thing.node_items(), *thing.edge_items()]))
    if _is_a(thing, "torch_geometric.data", "Dataset"):
        if len(thing) != 1:
            raise limits.several_graphs("the PyG dataset", len(thing))
        return read_object(thing[0], has_times)
    if _is_a(thing, "torch_geometric.data", "Data"):
        return _from_pyg(thing, has_times)
    if _is_a(thing, "dgl", "DGLGraph"):
        return _from_dgl(thing, has_times)
    if _is_a(thing, "scipy.sparse", "sparray", "spmatrix"):
        return _from_scipy(thing)
    if _is_a(thing, "networkx", "Graph"):
        return _from_networkx(thing)
    if isinstance(thing, Graph):
        raise InputError("a labor Graph needs no loading. Use it as it is, or in Dataset(name, graph, ...).")
    raise InputError(
        f"cannot take a {type(thing).__name__} for a graph. Give a PyG Data or HeteroData, a DGL graph, a "
        "SciPy sparse matrix or a networkx graph. A name or a path goes to load_dataset, and lists of edges "
        "to Graph.from_edges."
    )
