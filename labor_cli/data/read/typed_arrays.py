"""A graph whose format names its types, and keeps arrays for each: PyG's, DGL's and OGB's."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from labor_cli.data.options import ReadOptions
from labor_cli.data.read.arrays.bundles import Bundle
from labor_cli.data.read.arrays.sparse import Sparse
from labor_cli.data.report import LoadReport
from labor_cli.data.vocabulary import is_time_name
from labor_cli.errors import InputError
from labor_cli.graph import Array

NamedArrays = dict[str, Callable[[], Array]]
"""An array is read only when it is called for."""
EdgeType = tuple[str, str, str]


class TypedArrays(NamedTuple):
    """`stores` has the arrays of each type and each relation, with a row for each vertex or edge."""

    name: str
    read_as: str
    stores: dict[Any, NamedArrays]
    sizes: dict[str, int | None]
    """By type. None where the format leaves the number of vertices to the arrays."""
    ends: dict[EdgeType, Callable[[], Iterable[Sequence[Any]]]]
    """By relation, chunks that begin with sources and targets, which are numbered within their types."""
    account: LoadReport | None = None
    """What the reader has to add, such as the metric or a doubt."""


def doubt_times(name: object, keys: Iterable[str], options: ReadOptions, report: LoadReport) -> None:
    """For a graph that is read without times, though an array's name suggests some."""
    for key in () if options.time_column else filter(is_time_name, keys):
        report.refuse_unread_times(f"the array {key!r} of {name}", f"pass --time-column {key}")


def read_whole(bundle: Bundle) -> NamedArrays:
    def whole(key: str) -> Array:
        array = bundle[key]()
        return np.concatenate(list(array.rows())) if isinstance(array, Sparse) else array.read()

    return {key: partial(whole, key) for key in bundle}


def pop_edge_index(arrays: NamedArrays, where: str) -> Callable[[], list[Sequence[Array]]]:
    """It gives the sources and the targets, as one chunk."""
    if not (edge_index := arrays.pop("edge_index", None)):
        way_out = " It has adj_t in its place, so leave ToSparseTensor out." if "adj_t" in arrays else ""
        raise InputError(f"{where} has no edge_index.{way_out}")

    def ends() -> list[Sequence[Array]]:
        edges = edge_index()
        if edges.ndim != 2 or len(edges) != 2:
            raise InputError(f"{where}: edge_index must have the shape (2, edges), not {edges.shape}.")
        return [(edges[0], edges[1])]

    return ends


def from_stores(name: str, read_as: str, stores: Mapping[Any, NamedArrays]) -> TypedArrays:
    """From PyG's form: the arrays under a type's name, or under a relation's three names."""
    typed = TypedArrays(name, read_as, {}, {}, {})
    for owner, arrays in stores.items():
        if isinstance(owner, str):
            size = arrays.pop("num_nodes", None)
            typed.sizes[owner] = None if size is None else int(size().item())
        else:
            owner = tuple(map(str, owner))
            typed.ends[owner] = pop_edge_index(arrays, f"{name}, {':'.join(owner)}")
        typed.stores[owner] = arrays
    for source, _, target in typed.ends:
        for end in (source, target):
            typed.sizes.setdefault(end, None)
            typed.stores.setdefault(end, {})
    return typed
