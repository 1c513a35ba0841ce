"""The graph among a file's named arrays: a list of edges, a pair of lists, or an adjacency matrix."""

import math
from collections.abc import Iterable, Iterator
from contextlib import suppress

import numpy as np
import pyarrow as pa

from labor_cli import progress
from labor_cli.data import limits
from labor_cli.data.account import some
from labor_cli.data.join.bundle_holder import BundleHolder
from labor_cli.data.join.join import Join
from labor_cli.data.join.vertices import Vertices
from labor_cli.data.options import WrongChoice
from labor_cli.data.readers.sparse import CHUNK, Sparse, add_matrix
from labor_cli.data.readers.stored import Bundle, Dense, Stored
from labor_cli.data.readers.text_rules import plain
from labor_cli.data.readers.vertex_kinds import warn_of_two_kinds
from labor_cli.data.sources import Source
from labor_cli.data.vocabulary import role_of, weight_keys
from labor_cli.data.writer import DatasetWriter, whole_numbers
from labor_cli.errors import InputError
from labor_cli.graph import Array

_GRAPH = ["", "edges", "edgeindex", "edgelist", "a", "network", "adj", "adjacency", "adjmatrix", "homo"]
_GRAPH += ["adjacencymatrix", "adjt", "graph", "net", "w"]
_PAIRS = [
    ("src", "dst"),
    ("source", "target"),
    ("sources", "targets"),
    ("senders", "receivers"),
    ("row", "col"),
]
_COUNTS = ["numnodes", "numvertices", "numnodeslist"]
Chunks = Iterable[tuple[Array, ...]]


def edge_chunks(edges: Dense, pairs_in_columns: bool) -> Iterator[tuple[Array, Array]]:
    """Sources and targets from an array of shape (2, edges) or (edges, 2), in either memory order."""
    count = edges.size // 2
    if pairs_in_columns != edges.fortran_order:
        return zip(edges.flat(CHUNK, 0, count), edges.flat(CHUNK, count), strict=True)
    return ((pairs[0::2], pairs[1::2]) for pairs in edges.flat(2 * CHUNK))


def add_chunks(
    writer: DatasetWriter, chunks: Chunks, where: str, count: int, weights: Dense | None = None
) -> None:
    values = weights.flat(CHUNK) if weights else None
    writer.expect_edges(count)
    with progress.task("reading the edges", count) as advance:
        for sources, targets in chunks:
            writer.add_edges(sources, targets, next(values) if values else None, f"{where}, edge")
            advance(len(sources))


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
    pairs = [_key(bundle, [first]) + _key(bundle, [second]) for first, second in _PAIRS]
    known = [
        key
        for name in _GRAPH
        for key in _key(bundle, [name])
        if name in _GRAPH[:4] or _is_square(bundle, key)
    ]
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


def _dense(array: Stored) -> Dense:
    if isinstance(array, Sparse):
        raise InputError(f"{array.where} must be a plain array, not a sparse matrix.")
    return array


def _weight_key(bundle: Bundle, graph_keys: list[str]) -> list[str]:
    """That of the weights, or none. A name as short as `w` counts only if the array has an entry per edge."""
    count = sum(math.prod(bundle[key]().shape) for key in graph_keys) // 2
    for key in weight_keys(key for key in bundle if key not in graph_keys):
        with suppress(InputError):
            if "weight" in key.lower() or bundle[key]().shape in ((count,), (count, 1)):
                return [key]
    return []


def _add_dense_matrix(matrix: Dense, writer: DatasetWriter, transposed: bool) -> None:
    writer.set_vertices(matrix.shape[0], matrix.where)
    done = 0
    for block in matrix.rows():
        if block.dtype.kind not in "fiub":
            raise InputError(f"{matrix.where} must hold numbers, not {block.dtype}.")
        rows, columns = np.nonzero(block)
        sources, targets = (columns, rows + done) if transposed else (rows + done, columns)
        writer.add_edges(sources, targets, block[rows, columns], f"{matrix.where}, entry")
        done += len(block)


def _stated_count(bundle: Bundle, keys: list[str], holder: BundleHolder, largest: int) -> int | None:
    """The number of vertices: as the file gives it, or the rows of its features or labels if they fit."""
    for key in keys:
        array = bundle[key]()
        return int(whole_numbers(array.read(), array.where).item())
    for key in holder.keys_for("features") + holder.keys_for("labels"):
        with suppress(InputError):
            if sizes := [size for size in bundle[key]().shape if size >= max(largest, 2)]:
                return sizes[0]
    return None


def _named_vertices(holder: BundleHolder, largest: int) -> Vertices | None:
    """Those in an array such as `node_ids`, if the edges' ids are too large to be positions in it."""
    for key in holder.keys_for("nodes")[:1]:
        with suppress(InputError):
            listed = holder.bundle[key]().read()
            if listed.ndim == 1 and listed.dtype.kind in "iu" and 0 < len(listed) <= largest <= listed.max():
                holder.rows_follow_ids()
                return Vertices.named(pa.array(listed.astype(np.int64)), complete=True)
    return None


def _numbered(ids: Array, vertices: Vertices, where: str) -> Array:
    if vertices.ids is None:
        return ids - 1 if vertices.first else ids
    if ((found := vertices.find(pa.array(ids.astype(np.int64)))) < 0).any():
        raise InputError(f"{where} has the id {ids[found < 0][0]}, which is not among the file's vertices.")
    return found


def _add_lists(
    bundle: Bundle, keys: list[str], holder: BundleHolder, writer: DatasetWriter, join: Join, first: int
) -> None:
    arrays = [_dense(bundle[key]()) for key in keys]
    edges, count = arrays[0], sum(array.size for array in arrays) // 2
    if len(arrays) == 1 and (len(edges.shape) != 2 or 2 not in edges.shape):
        raise InputError(
            f"{edges.where} has the shape {edges.shape}; edges must be (2, edges) or (edges, 2), or a square "
            "matrix."
        )
    if edges.size != arrays[-1].size:
        raise InputError(f"{edges.where} and {arrays[-1].where} differ in length.")
    chunks = (whole_numbers(ids, edges.where) for array in arrays for ids in array.flat(CHUNK))
    ends = [(int(ids.min()), int(ids.max())) for ids in chunks] or [(0, -1)]
    low, high = min(ends)[0], max(top for _, top in ends)
    if named := _named_vertices(holder, high):
        join.row_order = join.row_order or "table"
        vertices = join.settle(named)
    else:
        stated = _stated_count(bundle, _key(bundle, _COUNTS), holder, high + (low < 1))
        shift = int(low >= 1 and (stated == high or (stated is None and first == 1)))
        if shift:
            writer.account.warn(
                f"{edges.where} has ids from {low} to {high}, which are taken to count from 1."
            )
        limits.check_vertices(edges.where, size := high + 1 - shift if stated is None else stated)
        vertices = join.settle(Vertices(size, first=shift, complete=stated is not None or bool(shift)))
    weights = None
    for key in _weight_key(bundle, keys):
        writer.account.used["weights"], weights = key, _dense(bundle[key]())
        if weights.size != count:
            writer.refuse_weights(f"{weights.where} has {weights.size:,} weights for {count:,} edges.")
            weights = None
    if len(arrays) == 2:
        pairs: Chunks = zip(edges.flat(CHUNK), arrays[1].flat(CHUNK), strict=True)
    else:
        pairs = edge_chunks(
            edges, edges.shape[0] == 2 and (edges.shape[1] != 2 or plain(keys[0]) == "edgeindex")
        )
    numbered = (tuple(_numbered(ids, vertices, edges.where) for ids in pair) for pair in pairs)
    add_chunks(writer, numbered, edges.where, count, weights)
    if not vertices.complete:
        warn_of_two_kinds(edges.where, keys if len(keys) == 2 else [], vertices, writer)


def read_bundle(bundle: Bundle, source: Source, writer: DatasetWriter, join: Join, first: int = 0) -> None:
    """`first` is the number that the format gives its first row."""
    keys, name = _graph_keys(bundle, source), source.path.name
    is_matrix = len(keys) == 1 and (isinstance(bundle[keys[0]](), Sparse) or _is_square(bundle, keys[0]))
    spoken_for = keys + _key(bundle, _COUNTS) + ([] if is_matrix else _weight_key(bundle, keys))
    join.offer(holder := BundleHolder(name, lambda: bundle, own=True, spoken_for=tuple(spoken_for)))
    writer.account.used["edges"] = f"{name} ({', '.join(keys)})" if any(keys) else name
    if not is_matrix:
        return _add_lists(bundle, keys, holder, writer, join, first)
    transposed = plain(keys[0]) == "adjt"  # PyG's name for it.
    if isinstance(matrix := bundle[keys[0]](), Sparse):
        add_matrix(matrix, writer, weighted=True, transposed=transposed)
    else:
        _add_dense_matrix(matrix, writer, transposed)
    writer.account.read_as.append(f"an adjacency matrix, rows as {'targets' if transposed else 'sources'}")
    join.settle(Vertices(writer.num_vertices, first=first))
