"""The graph among a file's named arrays: a list of edges, a pair of lists, or an adjacency matrix."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pyarrow as pa

from labor_cli.data import limits
from labor_cli.data.arrays import whole_numbers
from labor_cli.data.options import WrongChoice
from labor_cli.data.read.array_edges import dense, id_range, listed_edges, matrix_edges
from labor_cli.data.read.arrays.bundles import Bundle, Dense
from labor_cli.data.read.arrays.sparse import Sparse
from labor_cli.data.read.contents import Contents, Edges, Source
from labor_cli.data.report import LoadReport, some
from labor_cli.data.vertices import Vertices
from labor_cli.data.vocabulary import is_time_name, keys_with_role, plain, role_of, weight_keys
from labor_cli.errors import InputError
from labor_cli.graph import Array

_LISTS = ["", "edges", "edgeindex", "edgelist"]
_MATRICES = ["a", "network", "adj", "adjacency", "adjmatrix", "homo", "adjacencymatrix", "adjt", "graph"]
_MATRICES += ["net", "w"]
_PAIRS = {"src": "dst", "source": "target", "sources": "targets", "senders": "receivers", "row": "col"}
"""For each name of the sources, that of the targets."""
_COUNTS = ["numnodes", "numvertices", "numnodeslist"]


def _key(bundle: Bundle, names: list[str]) -> list[str]:
    """The key that has the first of these names, whatever its case and underscores, or none."""
    return [key for name in names for key in bundle if plain(key) == name][:1]


def _is_square(bundle: Bundle, key: str, sparse: bool = False) -> bool:
    with suppress(InputError):
        array = bundle[key]()
        if len(array.shape) == 2 and array.shape[0] == array.shape[1]:
            return isinstance(array, Sparse) or (array.shape[0] > 2 and not sparse)
    return False


def _graph_keys(bundle: Bundle, source: Source) -> list[str]:
    if named := source.options.edges_from:
        if not set(keys := named.split(",")) <= set(bundle) or len(keys) > 2:
            raise WrongChoice(f"{source.path} has no array named {named!r}. It has {some(list(bundle), 20)}.")
        return keys
    pairs = [_key(bundle, [first]) + _key(bundle, [second]) for first, second in _PAIRS.items()]
    matrices = [key for name in _MATRICES for key in _key(bundle, [name]) if _is_square(bundle, key)]
    known = _key(bundle, _LISTS) + matrices
    squares = [key for key in bundle if not role_of(key) and _is_square(bundle, key, sparse=True)]
    if found := known[:1] or next((pair for pair in pairs if len(pair) == 2), []):
        return found
    if len(bundle) == 1 or len(squares) == 1:
        return squares or list(bundle)
    if squares:
        error = limits.heterogeneous(source.path, squares)
        raise InputError(f"{error} To read one of these matrices, pass --edges-from {squares[0]}")
    raise InputError(
        f"{source.path} has no array named edges, edge_index or adj. It has {some(list(bundle), 20)}. If one "
        "holds the edges, name it in --edges-from."
    )


def _weight_key(bundle: Bundle, graph_keys: list[str]) -> list[str]:
    """That of the weights, or none. A name as short as `w` counts only if the array has an entry per edge."""
    count = sum(math.prod(bundle[key]().shape) for key in graph_keys) // 2
    for key in weight_keys(key for key in bundle if key not in graph_keys):
        with suppress(InputError):
            if "weight" in key.lower() or bundle[key]().shape in ((count,), (count, 1)):
                return [key]
    return []


def _stated_count(bundle: Bundle, largest: int) -> int | None:
    """The number of vertices: as the file gives it, or the rows of its features or labels if they fit."""
    for key in _key(bundle, _COUNTS):
        array = bundle[key]()
        return int(whole_numbers(array.read(), array.where).item())
    for key in keys_with_role(bundle, "features") + keys_with_role(bundle, "labels"):
        with suppress(InputError):
            if sizes := [size for size in bundle[key]().shape if size >= max(largest, 2)]:
                return sizes[0]
    return None


def _listed_ids(bundle: Bundle, largest: int) -> Array | None:
    """An array such as `node_ids`, if the edges' ids are too large to be positions in it."""
    for key in keys_with_role(bundle, "nodes")[:1]:
        with suppress(InputError):
            listed = bundle[key]().read()
            if listed.ndim == 1 and listed.dtype.kind in "iu" and 0 < len(listed) <= largest <= listed.max():
                return listed
    return None


def _vertices(others: Bundle, ends: list[Dense], first_id: int, report: LoadReport) -> Vertices:
    (low, high), where = id_range(ends), ends[0].where
    if (listed := _listed_ids(others, high)) is not None:
        return Vertices.named(pa.array(listed.astype(np.int64)), complete=True)
    stated = _stated_count(others, high + (low < 1))
    from_one = low >= 1 and (stated == high or (stated is None and first_id == 1))
    if from_one:
        report.remark(f"{where} has ids from {low} to {high}, so they count from 1.")
    limits.check_vertices(where, count := high + 1 - from_one if stated is None else stated)
    return Vertices(count, first=int(from_one), complete=stated is not None or from_one)


def _of_lists(bundle: Bundle, keys: list[str], contents: Contents) -> Edges:
    ends, weights, report = [dense(bundle[key]()) for key in keys], None, contents.report
    others = {key: array for key, array in bundle.items() if key not in keys}
    vertices = _vertices(others, ends, contents.first_id, report)
    shape, count = ends[0].shape, sum(array.size for array in ends) // 2
    for key in _weight_key(bundle, keys):
        weights, report.used["weights"] = dense(bundle[key]()), key
        if weights.size != count:
            report.refuse("weights", f"{weights.where} has {weights.size:,} weights for {count:,} edges.")
            weights = None
    in_columns = len(keys) == 1 and shape[0] == 2 and (shape[1] != 2 or plain(keys[0]) == "edgeindex")
    return listed_edges(ends, in_columns, weights, vertices)


def guess_edge_arrays(bundle: Bundle, contents: Contents, source: Source) -> tuple[Edges, Bundle]:
    """The edges; and the arrays that are not about them, and so may be about the vertices."""
    keys = list(contents.edge_columns) or _graph_keys(bundle, source)
    name, report, spoken_for = source.path.name, contents.report, keys + _key(bundle, _COUNTS)
    report.used["edges"] = f"{name} ({', '.join(keys)})" if any(keys) else name
    if len(keys) == 1 and (isinstance(bundle[keys[0]](), Sparse) or _is_square(bundle, keys[0])):
        transposed = plain(keys[0]) == "adjt"  # PyG's name for it.
        report.read_as.append(f"an adjacency matrix, rows as {'targets' if transposed else 'sources'}")
        edges = matrix_edges(bundle[keys[0]](), transposed=transposed, first_id=contents.first_id)
    else:
        edges, spoken_for = _of_lists(bundle, keys, contents), spoken_for + _weight_key(bundle, keys)
    others = {key: array for key, array in bundle.items() if key not in spoken_for}
    return replace(edges, undirected=contents.undirected), others


def time_keys(bundle: Bundle, edges: int) -> Iterator[str]:
    """The arrays that are named as times are, and have an entry for each edge."""
    for key in filter(is_time_name, bundle):
        with suppress(InputError):
            if bundle[key]().shape in ((edges,), (edges, 1)):
                yield key
