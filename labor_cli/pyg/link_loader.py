"""PyG's `LinkNeighborLoader`."""

import math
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
from labor_cli.graph import Array, check_ids
from labor_cli.pyg import arguments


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
        arguments.refuse(
            edge_label_time=edge_label_time is not None,
            time_attr=time_attr is not None,
            temporal_strategy=temporal_strategy != "uniform",
            disjoint=disjoint,
            replace=replace,
            neighbor_sampler=neighbor_sampler is not None,
        )
        subgraph_type, pairs = (
            arguments.subgraph_type_of(subgraph_type, directed),
            _pairs_of(edge_label_index, data),
        )
        if edge_label is not None and len(edge_label) != pairs.shape[1]:
            raise InputError(f"edge_label has {len(edge_label):,} rows for {pairs.shape[1]:,} pairs.")
        negatives = NegativeSampling.cast(
            ("binary", neg_sampling_ratio) if neg_sampling_ratio else neg_sampling
        )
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
