"""PyG's `NeighborLoader` and `LinkNeighborLoader`."""

import math
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import torch
from torch_geometric import loader as pyg
from torch_geometric.data import Data
from torch_geometric.sampler import NegativeSampling, SamplerOutput

from labor_cli.data.arrays import as_array, count_distinct
from labor_cli.errors import InputError
from labor_cli.graph import Array, check_ids, check_vertices, is_mask
from labor_cli.pyg import arguments


def _seeds_of(input_nodes: Any, count: int) -> tuple[Array, bool]:
    """Their ids, and whether they came as a mask."""
    if isinstance(input_nodes, str) or (isinstance(input_nodes, tuple) and str in map(type, input_nodes)):
        raise InputError(
            "input_nodes with a node type is not supported: labor samples no heterogeneous graphs."
        )
    if isinstance(input_nodes, tuple) and len(input_nodes) == 2 and input_nodes[0] is None:
        input_nodes = input_nodes[1]
    given = np.arange(count) if input_nodes is None else as_array(input_nodes)
    if is_mask(given, count):
        return check_vertices(given, count, "input_nodes").astype(np.int64), True
    ids = check_ids(given, count, "input_nodes").astype(np.int64)
    if len(ids) == count > 2 and ids.max() <= 1:
        warnings.warn(
            "input_nodes has a 0 or 1 for every vertex, and these are taken for ids. "
            "If it is a mask, call .bool().",
            stacklevel=3,
        )
    return ids, False


class NeighborLoader(pyg.NeighborLoader):
    """Takes the arguments of `torch_geometric.loader.NeighborLoader`, and gives the same kind of batch.

    `sampler` names one of labor's samplers. Under the default, each vertex's neighbours are drawn as PyG
    draws them, but vertices tend to draw the same ones, so a batch has fewer. Where a sampler's weights
    differ among a vertex's edges, the batch has them in `sampling_weight`, with mean 1 for each target.

    A `sampler` that is not a name is torch's, which orders the seeds, as it is in PyG. The name of labor's
    then goes into `method`. The attribute `method` always has the name.
    """

    def __init__(
        self,
        data: Data,
        num_neighbors: list[int],
        input_nodes: Any = None,
        input_time: Any = None,
        replace: bool = False,
        subgraph_type: Any = "directional",
        disjoint: bool = False,
        temporal_strategy: str = "uniform",
        time_attr: str | None = None,
        weight_attr: str | None = None,
        transform: Callable[[Data], Any] | None = None,
        transform_sampler_output: Callable[[SamplerOutput], SamplerOutput] | None = None,
        is_sorted: bool = False,
        filter_per_worker: bool | None = None,
        neighbor_sampler: Any = None,
        directed: bool = True,
        *,
        sampler: Any = arguments.DEFAULT_SAMPLER,
        method: str | None = None,
        **kwargs: Any,
    ) -> None:
        data = arguments.checked_data(data)
        arguments.refuse_temporal(temporal_strategy, input_time=input_time, time_attr=time_attr)
        arguments.refuse_other_sampling(disjoint, replace, neighbor_sampler)
        subgraph_type = arguments.subgraph_type_of(subgraph_type, directed)
        seeds, was_mask = _seeds_of(input_nodes, data.num_nodes or 0)
        ids = torch.from_numpy(seeds)
        if was_mask and kwargs.get("input_id") is None:
            kwargs["input_id"] = ids
        name = arguments.name_of(sampler, method, kwargs)
        ours = arguments.sampler_for(
            data, num_neighbors, subgraph_type, name, weight_attr, seeds, lambda size: size, kwargs
        )
        pyg.NodeLoader.__init__(
            self,
            data,
            ours,
            ids,
            transform=transform,
            transform_sampler_output=transform_sampler_output,
            filter_per_worker=filter_per_worker,
            **kwargs,
        )
        arguments.keep_for_lightning(
            self,
            method=name,
            num_neighbors=num_neighbors,
            input_nodes=input_nodes,
            subgraph_type=subgraph_type,
            weight_attr=weight_attr,
        )

    def __iter__(self) -> Iterator[Data]:
        self.node_sampler.begin_epoch()
        batches: Iterator[Data] = super().__iter__()
        return batches


def _pairs_of(edge_label_index: Any, data: Data) -> Array:
    if isinstance(edge_label_index, tuple | list) and {str, tuple} & set(map(type, edge_label_index)):
        raise InputError(
            "edge_label_index with an edge type is not supported: labor samples no heterogeneous graphs."
        )
    if isinstance(edge_label_index, tuple) and len(edge_label_index) == 2 and edge_label_index[0] is None:
        edge_label_index = edge_label_index[1]
    name = "edge_index" if edge_label_index is None else "edge_label_index"
    pairs = as_array(data.edge_index if edge_label_index is None else edge_label_index)
    if pairs.ndim != 2 or len(pairs) != 2:
        raise InputError(f"{name} must have the shape (2, edges), not {pairs.shape}.")
    check_ids(pairs.ravel(), data.num_nodes or 0, name)
    return np.ascontiguousarray(pairs, np.int64)


def _distinct_seeds(pairs: Array, negatives: NegativeSampling | None, vertices: int, size: int) -> int:
    """How many a batch of `size` pairs has, going by one that is drawn at random."""
    rng, size = np.random.default_rng(0), min(size, pairs.shape[1])
    ends = pairs[:, rng.choice(pairs.shape[1], size, replace=False)].ravel()
    if negatives is not None and size:
        count = math.ceil(size * negatives.amount) * (2 if negatives.is_binary() else 1)
        ends = np.append(ends, rng.integers(vertices, size=count))
    return count_distinct(ends)


class LinkNeighborLoader(pyg.LinkNeighborLoader):
    """Takes the arguments of `torch_geometric.loader.LinkNeighborLoader`, and gives the same kind of batch.

    `sampler`, `method` and `sampling_weight` are as for `NeighborLoader`. As in PyG, a pair that is also in
    `data.edge_index` may be among the edges of its own batch.
    """

    def __init__(
        self,
        data: Data,
        num_neighbors: list[int],
        edge_label_index: Any = None,
        edge_label: Any = None,
        edge_label_time: Any = None,
        replace: bool = False,
        subgraph_type: Any = "directional",
        disjoint: bool = False,
        temporal_strategy: str = "uniform",
        neg_sampling: Any = None,
        neg_sampling_ratio: float | None = None,
        time_attr: str | None = None,
        weight_attr: str | None = None,
        transform: Callable[[Data], Any] | None = None,
        transform_sampler_output: Callable[[SamplerOutput], SamplerOutput] | None = None,
        is_sorted: bool = False,
        filter_per_worker: bool | None = None,
        neighbor_sampler: Any = None,
        directed: bool = True,
        *,
        sampler: Any = arguments.DEFAULT_SAMPLER,
        method: str | None = None,
        **kwargs: Any,
    ) -> None:
        data = arguments.checked_data(data)
        arguments.refuse_temporal(temporal_strategy, edge_label_time=edge_label_time, time_attr=time_attr)
        arguments.refuse_other_sampling(disjoint, replace, neighbor_sampler)
        subgraph_type = arguments.subgraph_type_of(subgraph_type, directed)
        pairs = _pairs_of(edge_label_index, data)
        if edge_label is not None and len(edge_label) != pairs.shape[1]:
            raise InputError(f"edge_label has {len(edge_label):,} rows for {pairs.shape[1]:,} pairs.")
        if neg_sampling_ratio:
            neg_sampling = ("binary", neg_sampling_ratio)
        negatives = NegativeSampling.cast(neg_sampling)
        seeds = np.flatnonzero(np.bincount(pairs.ravel()))
        name = arguments.name_of(sampler, method, kwargs)
        seeds_for = partial(_distinct_seeds, pairs, negatives, data.num_nodes or 0)
        ours = arguments.sampler_for(
            data, num_neighbors, subgraph_type, name, weight_attr, seeds, seeds_for, kwargs
        )
        pyg.LinkLoader.__init__(
            self,
            data,
            ours,
            torch.from_numpy(pairs),
            None if edge_label is None else torch.as_tensor(edge_label),
            neg_sampling=negatives,
            transform=transform,
            transform_sampler_output=transform_sampler_output,
            filter_per_worker=filter_per_worker,
            **kwargs,
        )
        arguments.keep_for_lightning(
            self,
            method=name,
            num_neighbors=num_neighbors,
            edge_label=edge_label,
            subgraph_type=subgraph_type,
            weight_attr=weight_attr,
        )

    def __iter__(self) -> Iterator[Data]:
        self.link_sampler.begin_epoch()
        batches: Iterator[Data] = super().__iter__()
        return batches
