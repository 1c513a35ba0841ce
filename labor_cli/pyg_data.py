"""A whole dataset as PyTorch Geometric's `Data` or `HeteroData`."""

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

from labor_cli.data.dataset import Dataset
from labor_cli.errors import InputError, require, unknown
from labor_cli.graph import Array
from labor_cli.graph_types import NO_TIME, PLAIN

Arrays = dict[str, Array]
EdgeType = tuple[str, str, str]

_TASKS = ("classification", "regression")
_MADE_FROM = {
    "features": ("x",),
    "labels": ("y",),
    "weights": ("edge_weight",),
    "times": ("time", "edge_time"),
    "split": ("train_mask", "val_mask", "test_mask"),
}
"""The attributes that come from each part of a dataset."""


def has_types(dataset: Dataset) -> bool:
    """Times alone give a graph none, and nor do the reverses that `undirected` adds."""
    names = {each.name.removeprefix("rev_") for each in dataset.relations}
    return list(dataset.vertex_types) != [PLAIN.source] or names != {PLAIN.name}


def _classes_as_amounts(dataset: Dataset) -> Array:
    """For classes that are numbers, as stars from 1 to 5 are."""
    if dataset.multilabel:
        raise InputError(f"the labels of {dataset.name} are several to a vertex, and so are no amounts.")
    if number := dataset.account.no_class:
        raise InputError(
            f"{number} in the labels of {dataset.name} may be an amount, or mean that there is none. Give "
            f"load_dataset unlabelled='none' if it is an amount, and unlabelled='{number}' if not."
        )
    try:
        return np.array([*map(float, dataset.class_names), np.nan])[dataset.labels]
    except ValueError:
        raise InputError(f"the labels of {dataset.name} are names, and so are no amounts.") from None


def _target(dataset: Dataset, task: str | None) -> Array | None:
    """A row for every vertex, of the type that torch's losses take."""
    if dataset.targets is not None and task != "classification":
        return dataset.targets.astype(np.float32)
    if dataset.labels is None and dataset.targets is not None:
        raise InputError(
            f"the labels of {dataset.name} are amounts. To take each value for a class, name them in "
            "load_dataset's labels_from."
        )
    if dataset.labels is None:
        return None
    if task == "regression":
        return _classes_as_amounts(dataset).astype(np.float32)
    return dataset.labels.astype(np.float32 if dataset.multilabel else np.int64)


def _masks(dataset: Dataset) -> Arrays:
    """In a dataset with labels, they mark no vertex that lacks one."""
    masks = {}
    for name, part in zip(_MADE_FROM["split"], (dataset.train, dataset.val, dataset.test), strict=True):
        if part is not None:
            masks[name] = np.zeros(dataset.graph.num_vertices, bool)
            masks[name][part.astype(np.int64)] = True
            if dataset.has_label.any():
                masks[name] &= dataset.has_label
    return masks


def _vertices(dataset: Dataset, task: str | None) -> Iterator[tuple[str, Arrays]]:
    types, target, masks = dataset.graph.types, _target(dataset, task), _masks(dataset)
    for name in dataset.vertex_types:
        own, arrays = types.vertices_of(name) if types else slice(None), Arrays()
        if (features := dataset.features_of(name)) is not None:
            arrays["x"] = np.array(features, np.float32)
        if target is not None and dataset.has_label[own].any():
            arrays["y"] = target[own]
        if types and types.vertex_times is not None and (types.vertex_times[own] != NO_TIME).any():
            arrays["time"] = np.array(types.vertex_times[own], np.int64)
        if any(mask[own].any() for mask in masks.values()):
            arrays |= {part: mask[own] for part, mask in masks.items()}
        yield name, arrays


def _edges(dataset: Dataset, positions: Array | slice, ends: Array) -> Arrays:
    """Those at these `positions` in the graph, with `ends` as their `edge_index`."""
    graph, arrays = dataset.graph, {"edge_index": ends}
    if graph.weights is not None:
        arrays["edge_weight"] = np.array(graph.weights[positions])
    if (types := graph.types) and types.clock and types.edge_times is not None:
        times = np.array(types.edge_times[positions], np.int64)
        if (is_timed := times != NO_TIME).any():
            relations = types.relation_at(
                np.arange(len(times)) if isinstance(positions, slice) else positions
            )
            lasts_a_day = types.by_day is not None and types.by_day[relations] & is_timed
            arrays["edge_seen_from"] = times + (types.clock.day - 1) * lasts_a_day
            if any(each.timed for each in dataset.relations):
                arrays["edge_time"] = times
    return arrays


def _ends(dataset: Dataset) -> Array:
    graph = dataset.graph
    return np.stack([graph.indices, np.repeat(np.arange(graph.num_vertices), graph.degrees())])


def _relations(dataset: Dataset) -> Iterator[tuple[EdgeType, Arrays]]:
    types, ends = dataset.graph.types, _ends(dataset)
    assert types
    by_relation = np.argsort(np.repeat(types.row_relations, np.diff(types.row_starts)), kind="stable")
    shares = np.split(by_relation, np.cumsum(types.edge_counts()))
    for relation, positions in zip(types.relations, shares, strict=False):
        firsts = [[types.vertices_of(relation.source).start], [types.vertices_of(relation.target).start]]
        arrays = _edges(dataset, positions, ends.take(positions, axis=1) - firsts)
        if types.vertex_times is not None and "edge_time" in arrays:
            # The vertices' times would let these edges through early. Loaders refuse a name that both have.
            arrays["time"] = arrays["edge_time"]
        yield (relation.source, relation.name, relation.target), arrays


def to_pyg_data(dataset: Dataset, task: str | None = None) -> Any:
    """A copy of the dataset as a `Data`, or as a `HeteroData` if it has types.

    It has `x`, `y`, `edge_index`, `edge_weight`, `time`, `edge_time`, `edge_seen_from`, `train_mask`,
    `val_mask` and `test_mask`, each where there is one. A part that `dataset.account.faults` refuses is left
    out, with a warning. Each type's vertices keep their order, and are numbered from 0.

    `y` holds amounts (NaN for none) if the labels look like them, or else classes (-1 for none) or rows of
    zeros and ones. `task` settles that: "classification" or "regression".

    With times, give a loader `time_attr="edge_seen_from"`, and each seed's time less 1. That attribute says
    when an edge comes into view, so it covers the times of the vertices too. What is always seen has none.
    A `Data` that has `edge_time` calls its vertices' times `node_time`: alone, they show later edges.
    """
    require("torch", "pyg", "to_pyg_data")
    require("torch_geometric", "pyg", "to_pyg_data")
    import torch
    from torch_geometric.data import Data, HeteroData

    if not isinstance(dataset, Dataset):
        raise InputError(f"to_pyg_data takes what load_dataset returns, not a {type(dataset).__name__}.")
    if task not in (None, *_TASKS):
        raise unknown("task", str(task), _TASKS)
    refused: list[str] = []
    for part, fault in dataset.account.faults.items():
        refused += _MADE_FROM.get(part, ())
        warnings.warn(f"to_pyg_data leaves out the {part} of {dataset.name}: {fault}", stacklevel=2)

    def tensors(arrays: Arrays) -> dict[str, Any]:
        return {name: torch.from_numpy(values) for name, values in arrays.items() if name not in refused}

    vertices = dict(_vertices(dataset, task))
    if not has_types(dataset):
        own = tensors(vertices[PLAIN.source] | _edges(dataset, slice(None), _ends(dataset)))
        if "time" in own and "edge_time" in own:  # Here the edges cannot share the name, as a relation's do.
            own["node_time"] = own.pop("time")
            warnings.warn(
                f"the edges of {dataset.name} have times too, so those of its vertices are in node_time. "
                'Give a loader time_attr="edge_seen_from": node_time alone would show later edges.',
                stacklevel=2,
            )
        return Data(**own, num_nodes=dataset.graph.num_vertices)
    data = HeteroData()
    for name, count in dataset.vertex_types.items():
        data[name].update({**tensors(vertices[name]), "num_nodes": count})
    for edge_type, arrays in _relations(dataset):
        data[edge_type].update(tensors(arrays))
    return data
