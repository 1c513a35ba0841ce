"""A graph whose format names its types, and keeps arrays for each: PyG's, DGL's and OGB's."""

from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Any, NamedTuple

from labor_cli.data.options import ReadOptions
from labor_cli.data.report import LoadReport
from labor_cli.data.vocabulary import is_time_name
from labor_cli.errors import InputError
from labor_cli.graph import Array

NamedArrays = dict[str, Callable[[], Array]]
"""An array is read only when it is called for."""
EdgeType = tuple[str, str, str]


class VertexArrays(NamedTuple):
    """`size` is None where the format leaves the number of vertices to the arrays."""

    size: int | None
    arrays: NamedArrays


class RelationArrays(NamedTuple):
    """`chunks` gives sources and targets, numbered within their types. `arrays` have a row for each edge."""

    chunks: Callable[[], Iterable[tuple[Array, Array]]]
    arrays: NamedArrays


class TypedArrays(NamedTuple):
    name: str
    read_as: str
    vertices: dict[str, VertexArrays]
    relations: dict[EdgeType, RelationArrays]
    account: LoadReport | None = None
    """What the reader has to add, such as the metric or a doubt."""


def doubt_times(name: object, keys: Iterable[str], options: ReadOptions, report: LoadReport) -> None:
    """For a graph that is read without times, though an array's name suggests some."""
    for key in () if options.time_column else filter(is_time_name, keys):
        report.refuse_unread_times(f"the array {key!r} of {name}", f"pass --time-column {key}")


def _ends(edge_index: Callable[[], Array], where: str) -> list[tuple[Array, Array]]:
    edges = edge_index()
    if edges.ndim != 2 or len(edges) != 2:
        raise InputError(f"{where}: edge_index must have the shape (2, edges), not {edges.shape}.")
    return [(edges[0], edges[1])]


def from_stores(name: str, read_as: str, stores: Mapping[Any, NamedArrays]) -> TypedArrays:
    """From PyG's form: the arrays under a type's name, or under a relation's three names."""
    vertices, relations = dict[str, VertexArrays](), dict[EdgeType, RelationArrays]()
    for key, store in stores.items():
        arrays = dict(store)
        if isinstance(key, str):
            size = arrays.pop("num_nodes", None)
            vertices[key] = VertexArrays(None if size is None else int(size().item()), arrays)
            continue
        source, relation, target = map(str, key)
        where = f"{name}, {source}:{relation}:{target}"
        if "edge_index" not in arrays:
            way_out = " It has adj_t in its place, so leave ToSparseTensor out." if "adj_t" in arrays else ""
            raise InputError(f"{where} has no edge_index.{way_out}")
        ends = partial(_ends, arrays.pop("edge_index"), where)
        relations[source, relation, target] = RelationArrays(ends, arrays)
    for source, _, target in relations:
        for end in (source, target):
            vertices.setdefault(end, VertexArrays(None, {}))
    return TypedArrays(name, read_as, vertices, relations)
