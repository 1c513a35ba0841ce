"""PyG's `NeighborLoader`."""

import warnings
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import torch
from torch_geometric import loader as pyg
from torch_geometric.data import Data
from torch_geometric.sampler import SamplerOutput

from labor_cli.data.arrays import as_array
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
        arguments.refuse(
            input_time=input_time is not None,
            time_attr=time_attr is not None,
            temporal_strategy=temporal_strategy != "uniform",
            disjoint=disjoint,
            replace=replace,
            neighbor_sampler=neighbor_sampler is not None,
        )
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
