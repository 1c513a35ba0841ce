"""PyG's `NeighborLoader`, `LinkNeighborLoader` and `NeighborSampler`."""

from collections.abc import Callable, Iterator
from dataclasses import fields
from typing import Any

import numpy as np
import torch
from torch_geometric import loader as pyg
from torch_geometric.sampler import NegativeSampling

from labor_cli.errors import InputError
from labor_cli.graph import Array
from labor_cli.pyg import inputs
from labor_cli.pyg.graphs import EdgeType, PygGraph, checked_data, ends_of
from labor_cli.pyg.options import DEFAULT_SAMPLER, Options, method_of
from labor_cli.pyg.sampler import PygSampler
from labor_cli.pyg.spawning import state_of


def batch_size_in(loader_options: dict[str, Any]) -> int:
    if (size := loader_options.get("batch_size", 1)) is None:
        raise InputError("batch_size=None is not supported: a loader samples whole batches.")
    # Beside a batch sampler, Lightning passes torch's default batch size of 1.
    return int(getattr(loader_options.get("batch_sampler"), "batch_size", size))


def _sampler(given: Any, graph: PygGraph, options: Options, pool: Array, size: int) -> PygSampler:
    if given is None:
        return PygSampler(graph, options, pool, max(1, size))
    if not isinstance(given, PygSampler):
        raise InputError(
            "neighbor_sampler is not supported for PyG's own samplers. Name one of labor's in sampler, or "
            "give the node_sampler or link_sampler of another of labor's loaders."
        )
    if given.fingerprint != graph.fingerprint():
        raise InputError("neighbor_sampler was made for another graph, or for another split of its edges.")
    for each in fields(Options)[1:]:  # As in PyG, num_neighbors must be given, and is not used.
        value, known = getattr(options, each.name), (each.default, getattr(given.options, each.name))
        if not (each.name == "time_window" and options.own_windows is not None) and value not in known:
            raise InputError(
                f"{each.name}={value!r} would be ignored, as neighbor_sampler was made without it."
            )
    return given


def _keep_for_lightning(loader: Any, ours: PygSampler, **arguments: Any) -> None:
    """Lightning builds a loader again with a torch sampler in `sampler=`, so the name must be in `method=`.

    It takes the arguments from its record of the call if the loader was made in one of its hooks, and
    otherwise from the attributes of the same names.
    """
    vars(loader).update(vars(ours.options) | arguments, method=ours.options.method or ours.spec.label)
    if (record := getattr(loader, "__pl_saved_kwargs", None)) is not None:
        record["method"] = loader.method


class NeighborSampler(PygSampler):
    """Takes the arguments of `torch_geometric.sampler.NeighborSampler`, for loaders that build their own.

    The further options are those of `LinkNeighborLoader`, but for `stored_means` and a window per seed.
    """

    def __init__(
        self,
        data: Any,
        num_neighbors: Any,
        subgraph_type: Any = "directional",
        replace: bool = False,
        disjoint: bool = False,
        temporal_strategy: str = "uniform",
        time_attr: str | None = None,
        weight_attr: str | None = None,
        is_sorted: bool = False,
        share_memory: bool = False,
        directed: bool = True,
        *,
        sampler: str | None = None,
        time_window: int | None = None,
        share_by_time: bool = False,
        distinct_features: bool | list[str] = False,
        leave_out_pairs: bool | list[EdgeType] | None = None,
    ) -> None:
        options = Options(
            num_neighbors=num_neighbors,
            replace=replace,
            subgraph_type=subgraph_type,
            directed=directed,
            disjoint=disjoint and not share_by_time,  # Other people's loaders ask for it, as PyG needs it.
            temporal_strategy=temporal_strategy,
            time_attr=time_attr,
            weight_attr=weight_attr,
            method=sampler,
            time_window=time_window,
            share_by_time=share_by_time,
            distinct_features=distinct_features,
            leave_out_pairs=leave_out_pairs,
        )
        super().__init__(PygGraph(checked_data(data), time_attr), options, np.empty(0, np.int64), 1)


class NeighborLoader(pyg.NeighborLoader):
    """Takes the arguments of `torch_geometric.loader.NeighborLoader`, and gives the same kind of batch.

    `sampler` names one of labor's samplers. Under the default, each vertex's neighbours are drawn as PyG
    draws them, but vertices tend to draw the same ones, so a batch has fewer. Where a sampler's weights
    differ among a vertex's edges, the batch has them in `sampling_weight`, with mean 1 for each target.

    A `sampler` that is not a name is torch's, which orders the seeds, as it is in PyG. The name of labor's
    then goes into `method`. The attribute `method` always has the name.

    With `time_attr`, `time_window` hides what is more than that much earlier than the seed. It may
    have an entry for each seed. `share_by_time` puts all seeds that have the same time into one subgraph.

    With `distinct_features`, `x` and `tf` have a row for each distinct vertex, however many subgraphs hold a
    copy of it. `feature_index` has each copy's row. In place of True, it takes a list of attributes.

    With `stored_means`, a last hop of -1 is not sampled. The batch has `x_mean` in its place, each vertex's
    mean of `x` over all its neighbours.
    """

    def __init__(
        self,
        data: Any,
        num_neighbors: Any,
        input_nodes: Any = None,
        input_time: Any = None,
        replace: bool = False,
        subgraph_type: Any = "directional",
        disjoint: bool = False,
        temporal_strategy: str = "uniform",
        time_attr: str | None = None,
        weight_attr: str | None = None,
        transform: Callable[[Any], Any] | None = None,
        transform_sampler_output: Callable[[Any], Any] | None = None,
        is_sorted: bool = False,
        filter_per_worker: bool | None = None,
        neighbor_sampler: Any = None,
        directed: bool = True,
        *,
        sampler: Any = DEFAULT_SAMPLER,
        method: str | None = None,
        time_window: Any = None,
        share_by_time: bool = False,
        distinct_features: bool | list[str] = False,
        stored_means: bool = False,
        **kwargs: Any,
    ) -> None:
        options = Options(
            num_neighbors=num_neighbors,
            replace=replace,
            subgraph_type=subgraph_type,
            directed=directed,
            disjoint=disjoint,
            temporal_strategy=temporal_strategy,
            time_attr=time_attr,
            weight_attr=weight_attr,
            method=method_of(sampler, method, kwargs),
            time_window=time_window,
            share_by_time=share_by_time,
            distinct_features=distinct_features,
            stored_means=stored_means,
        )
        if "leave_out_pairs" in kwargs:
            raise InputError("leave_out_pairs is for LinkNeighborLoader.")
        data = checked_data(data)
        graph, size = PygGraph(data, time_attr), batch_size_in(kwargs)
        vertex_type, seeds, was_mask = inputs.read_seeds(input_nodes, graph.types)
        if was_mask and kwargs.get("input_id") is None:
            kwargs["input_id"] = torch.from_numpy(seeds)
        ours = _sampler(neighbor_sampler, graph, options, seeds, size)
        input_time = inputs.times_of_seeds(ours, vertex_type, len(seeds), input_time)
        if kwargs.get("num_workers"):
            ours.load_kernels({vertex_type: seeds[:size]})
        pyg.NodeLoader.__init__(
            self,
            ours.completed(data),
            ours,
            inputs.for_pyg(vertex_type, seeds),
            input_time,
            transform=transform,
            transform_sampler_output=transform_sampler_output,
            filter_per_worker=filter_per_worker,
            **kwargs,
        )
        self.node_sampler = ours.for_inputs(self.input_data, options.own_windows)
        _keep_for_lightning(self, ours, input_nodes=input_nodes)

    def __getstate__(self) -> dict[str, Any]:
        return state_of(self)

    def __iter__(self) -> Iterator[Any]:
        self.node_sampler.begin_epoch()
        return super().__iter__()


class LinkNeighborLoader(pyg.LinkNeighborLoader):
    """Takes the arguments of `torch_geometric.loader.LinkNeighborLoader`, and gives the same kind of batch.

    `sampler`, `method`, `sampling_weight`, `time_window`, `share_by_time`, `distinct_features` and
    `stored_means` are as for `NeighborLoader`.

    A timed pair does not see its own event, in either direction. Without times, as in PyG, a pair that is
    also in the graph may be among the edges of its own batch. `leave_out_pairs=True` drops all of a batch's
    pairs from all of its edges, and False none. In place of True, it takes a list of the edge types that
    hold the reverse direction.
    """

    def __init__(
        self,
        data: Any,
        num_neighbors: Any,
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
        transform: Callable[[Any], Any] | None = None,
        transform_sampler_output: Callable[[Any], Any] | None = None,
        is_sorted: bool = False,
        filter_per_worker: bool | None = None,
        neighbor_sampler: Any = None,
        directed: bool = True,
        *,
        sampler: Any = DEFAULT_SAMPLER,
        method: str | None = None,
        time_window: Any = None,
        share_by_time: bool = False,
        distinct_features: bool | list[str] = False,
        stored_means: bool = False,
        leave_out_pairs: bool | list[EdgeType] | None = None,
        **kwargs: Any,
    ) -> None:
        options = Options(
            num_neighbors=num_neighbors,
            replace=replace,
            subgraph_type=subgraph_type,
            directed=directed,
            disjoint=disjoint,
            temporal_strategy=temporal_strategy,
            time_attr=time_attr,
            weight_attr=weight_attr,
            method=method_of(sampler, method, kwargs),
            time_window=time_window,
            share_by_time=share_by_time,
            distinct_features=distinct_features,
            stored_means=stored_means,
            leave_out_pairs=leave_out_pairs,
        )
        data = checked_data(data)
        graph = PygGraph(data, time_attr)
        edge_type, pairs = inputs.read_pairs(edge_label_index, graph)
        count, target_type = pairs.shape[1], ends_of(edge_type)[1]
        if edge_label is not None and len(edge_label) != count:
            raise InputError(f"edge_label has {len(edge_label):,} rows for {count:,} pairs.")
        neg_sampling = ("binary", neg_sampling_ratio) if neg_sampling_ratio else neg_sampling
        negatives = NegativeSampling.cast(neg_sampling)
        size = inputs.distinct_seeds(pairs, negatives, graph.types.count(target_type), batch_size_in(kwargs))
        ours = _sampler(neighbor_sampler, graph, options, np.flatnonzero(np.bincount(pairs.ravel())), size)
        edge_label_time = inputs.times_of_pairs(ours, count, edge_label_time)
        ours.own_events.reverses(ours.hop_sampler.graph, edge_type)  # Once, and not in each worker.
        if kwargs.get("num_workers"):
            ours.load_kernels({target_type: pairs[1, :size]})
        pyg.LinkLoader.__init__(
            self,
            ours.completed(data),
            ours,
            inputs.for_pyg(edge_type, pairs),
            None if edge_label is None else torch.as_tensor(edge_label),
            edge_label_time,
            neg_sampling=negatives,
            transform=transform,
            transform_sampler_output=transform_sampler_output,
            filter_per_worker=filter_per_worker,
            **kwargs,
        )
        self.link_sampler = ours.for_inputs(self.input_data, options.own_windows)
        _keep_for_lightning(self, ours, edge_label=edge_label, edge_label_time=edge_label_time)

    def __getstate__(self) -> dict[str, Any]:
        return state_of(self)

    def __iter__(self) -> Iterator[Any]:
        self.link_sampler.begin_epoch()
        return super().__iter__()
