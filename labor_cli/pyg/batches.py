"""What we put into the batches that PyG's loaders make: features, `sampling_weight`, and torch's `adj_t`."""

import copy
from collections.abc import Callable, Iterable
from functools import cache, wraps
from typing import Any, NamedTuple

import torch
from torch import Tensor
from torch_geometric.data import Data, HeteroData
from torch_geometric.loader import LinkLoader, NodeLoader
from torch_geometric.loader.utils import index_select

from labor_cli.errors import InputError
from labor_cli.graph import check_ids
from labor_cli.pyg.features import FeatureCopier, is_table
from labor_cli.pyg.graphs import EdgeType, Types, ends_of
from labor_cli.pyg.means import leave_out_of_means, transformed_alike
from labor_cli.sampling.native.numbering import distinct
from labor_cli.sampling.native.runtime.scratch import scratch

Filter = Callable[[Any, Any], Any]
_OF_THE_GRAPH = ("edge_index", "adj_t")
_FEATURES = ["x", "tf"]
"""What PyG and PyTorch Frame call them."""


class Additions(NamedTuple):
    """`matrix_values` has the entries of each `adj_t` that is a tensor, on which PyG's loaders fail.

    Under `distinct_features`, `once` has each type's attributes that get a row per distinct vertex.
    """

    types: Types
    has_weights: bool
    matrix_values: dict[EdgeType, Tensor]
    features: FeatureCopier
    once: dict[Any, list[str]]


def _store(data: Any, kind: Any) -> Any:
    return data if kind is None else data[kind]


def _of(by_type: Any, kind: Any) -> Any:
    """A field of a sampler's output, which is a dict if the graph has types."""
    return by_type if kind is None else by_type[kind]


def _check_weights(batch: Any, culprit: str) -> None:
    for store in batch.edge_stores if isinstance(batch, Data | HeteroData) else ():
        if "sampling_weight" in store and "edge_index" in store:
            counts = len(store.sampling_weight), store.edge_index.size(1)
            if counts[0] != counts[1]:
                raise InputError(
                    f"{culprit} left {counts[1]:,} edges for the {counts[0]:,} entries of sampling_weight. "
                    "Change both together, or use a sampler without weights, such as the default."
                )


def _without_matrices(data: Any, additions: Additions) -> Any:
    """A blank `edge_index` stands in for each, so that PyG can still tell the attributes of edges."""
    data = copy.copy(data)
    for name, count in additions.types.counts.items():
        _store(data, name).num_nodes = count
    for edge_type, values in additions.matrix_values.items():
        del _store(data, edge_type).adj_t
        _store(data, edge_type).edge_index = values.new_zeros(1, dtype=torch.long).expand(2, len(values))
    return data


def _add_matrices(batch: Any, data: Any, out: Any, additions: Additions) -> None:
    for edge_type, values in additions.matrix_values.items():
        store, whole, ids = _store(batch, edge_type), _store(data, edge_type), _of(out.edge, edge_type)
        shape = [len(_of(out.node, end)) for end in ends_of(edge_type)[::-1]]
        own = values.new_ones(store.edge_index.size(1), *values.shape[1:]) if ids is None else values[ids]
        matrix = torch.sparse_coo_tensor(
            store.edge_index.flip(0), own, [*shape, *own.shape[1:]], check_invariants=False
        )
        store.adj_t = matrix.coalesce().to_sparse(layout=whole.adj_t.layout)
        if "edge_index" not in whole:
            del store.edge_index


def _features(data: Any, out: Any, additions: Additions) -> dict[tuple[Any, str], Tensor]:
    """By type and name, the batch's rows of those attributes that we copy sooner than PyG would."""
    found: dict[tuple[Any, str], Tensor] = {}
    if not isinstance(data, Data | HeteroData):
        return found
    is_typed = isinstance(data, HeteroData)
    of_vertices, of_edges = (each or {} if is_typed else {None: each} for each in (out.node, out.edge))
    for kind, store in data.node_items() + data.edge_items() if is_typed else [(None, data._store)]:
        for key, value in store.items():
            if not is_table(value) or key in _OF_THE_GRAPH or data.__cat_dim__(key, value, store) != 0:
                continue
            if store.is_edge_attr(key):
                ids = of_edges.get(kind)
            else:
                ids = of_vertices.get(kind) if store.is_node_attr(key) else None
            if ids is not None and (rows := additions.features.copy((kind, key), value, ids)) is not None:
                found[kind, key] = rows
    return found


def held_once(data: Any, distinct_features: bool | list[str]) -> dict[Any, list[str]]:
    """By type of vertex, the attributes that this option names. Empty if it is off."""
    if not distinct_features:
        return {}
    if not isinstance(data, Data | HeteroData):
        raise InputError("distinct_features is not supported with a FeatureStore.")
    names = _FEATURES if distinct_features is True else distinct_features
    stores = data.node_items() if isinstance(data, HeteroData) else [(None, data._store)]
    found = {kind: [name for name in names if name in own and own.is_node_attr(name)] for kind, own in stores}
    if any("feature_index" in own for _, own in stores):
        raise InputError("distinct_features would overwrite the graph's own feature_index. Rename that.")
    for name in () if distinct_features is True else set(names).difference(*found.values()):
        raise InputError(f"distinct_features names {name!r}, which is no attribute of any nodes.")
    return found


def _without_distinct(data: Any, additions: Additions) -> Any:
    data = copy.copy(data)
    for kind, names in additions.once.items():
        _store(data, kind).num_nodes = additions.types.counts[kind]
        for name in names:
            del _store(data, kind)[name]
    return data


def _add_distinct(batch: Any, data: Any, out: Any, additions: Additions) -> None:
    """Copy `i` of a type has the features in row `feature_index[i]`."""
    for kind, names in additions.once.items():
        count, store, whole = additions.types.counts[kind], _store(batch, kind), _store(data, kind)
        copies = check_ids(_of(out.node, kind).numpy(), count, "a batch's nodes")
        with scratch.discarded_on_error():
            ids, places = (torch.from_numpy(each).long() for each in distinct(copies, count))
        if kind is None and len(ids) == batch.num_edges != len(places):
            ids = torch.cat([ids, ids[:1]])  # Or PyG's transforms would take the rows for those of the edges.
        store.feature_index = places
        for name in names:
            table, dim = whole[name], data.__cat_dim__(name, whole[name], whole)
            rows = additions.features.copy((kind, name), table, ids) if is_table(table) and dim == 0 else None
            if isinstance(table, Tensor):
                ids, store.feature_index = ids.to(table.device), places.to(table.device)
            store[name] = index_select(table, ids, dim) if rows is None else rows


def _without_features(data: Any, features: Iterable[tuple[Any, str]]) -> Any:
    """Each table keeps its rows, by which PyG counts the vertices, and loses its columns."""
    data = copy.copy(data)
    for kind, key in features:
        _store(data, kind)[key] = _store(data, kind)[key][:, None][:, :0]
    return data


def _with_additions(pygs_filter: Filter, sampler_attribute: str) -> Filter:
    @wraps(pygs_filter)
    def filter_fn(loader: Any, out: Any) -> Any:
        """They are put in before the loader's `transform` runs."""
        sampler = getattr(loader, sampler_attribute)
        if not isinstance(additions := getattr(sampler, "additions", None), Additions):
            return pygs_filter(loader, out)
        plain, weights = copy.copy(loader), out.metadata[-1]
        left_out = getattr(out, "left_out_of_means", None)
        # Lightning would repeat an assignment on its own copies.
        vars(plain).update(transform=None, transform_sampler_output=None)
        if additions.matrix_values:
            vars(plain)["data"] = _without_matrices(loader.data, additions)
        if additions.once:
            vars(plain)["data"] = _without_distinct(plain.data, additions)
        out = loader.transform_sampler_output(out) if loader.transform_sampler_output else out
        if features := _features(plain.data, out, additions):
            vars(plain)["data"] = _without_features(plain.data, features)
        batch = pygs_filter(plain, out)
        for (kind, key), rows in features.items():
            _store(batch, kind)[key] = rows
        _add_distinct(batch, loader.data, out, additions)
        if left_out:
            leave_out_of_means(batch, loader.data, sampler.graph_of_means, left_out)
        for edge_type in additions.types.edge_types if additions.has_weights else ():
            store = _store(batch, edge_type)
            device = store.edge_index.device if "edge_index" in store else None
            store.sampling_weight = _of(weights, edge_type).to(device)
        _check_weights(batch, "transform_sampler_output")
        _add_matrices(batch, loader.data, out, additions)
        if loader.transform is not None:
            has_means = sampler.options.stored_means
            batch = transformed_alike(batch, loader.transform) if has_means else loader.transform(batch)
        _check_weights(batch, "transform")
        return batch

    return filter_fn


@cache
def pass_additions_on() -> None:
    """Wrap the method in which PyG's two base loaders make a batch. Other samplers' batches are untouched.

    PyG gives a sampler no way to add a field. A subclass would not do, as `LightningNodeData` and
    `LightningLinkData` build the base loaders themselves, and would drop the weights without a word.
    """
    NodeLoader.filter_fn = _with_additions(NodeLoader.filter_fn, "node_sampler")
    LinkLoader.filter_fn = _with_additions(LinkLoader.filter_fn, "link_sampler")
