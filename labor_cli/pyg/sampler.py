"""One of our samplers, behind PyG's `BaseSampler`, and how its edges' weights get into a batch."""

import copy
from collections.abc import Callable
from functools import cache, cached_property, wraps
from itertools import takewhile
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch_geometric.data import Data
from torch_geometric.loader import LinkLoader, NodeLoader
from torch_geometric.sampler import BaseSampler, EdgeSamplerInput, NodeSamplerInput, SamplerOutput
from torch_geometric.sampler.neighbor_sampler import edge_sample

from labor_cli.data.arrays import count_distinct
from labor_cli.data.dataset import Dataset
from labor_cli.errors import InputError
from labor_cli.graph import Array, Graph, check_ids
from labor_cli.sampling.factory import make_sampler
from labor_cli.sampling.keys import Key
from labor_cli.sampling.native.blocks import LayerSampler
from labor_cli.sampling.native.subgraphs import induced, sample_hops

_GRAPH_ARRAYS = ("indptr", "indices", "weights", "edge_ids")
_OUTGROWN = 1.25
"""Layer sizes are calibrated again for a batch that has this many times the seeds."""
Filter = Callable[[Any, Any], Any]


def _check_weights(batch: Any, culprit: str) -> None:
    if isinstance(batch, Data) and "sampling_weight" in batch and "edge_index" in batch:
        counts = len(batch.sampling_weight), batch.edge_index.size(1)
        if counts[0] != counts[1]:
            raise InputError(
                f"{culprit} left {counts[1]:,} edges for the {counts[0]:,} entries of sampling_weight. "
                "Change both together, or use a sampler without weights, such as the default."
            )


def _with_weights(pygs_filter: Filter, sampler_attribute: str) -> Filter:
    @wraps(pygs_filter)
    def filter_fn(loader: Any, out: Any) -> Any:
        """The weights are put in before the loader's `transform` runs."""
        if not getattr(getattr(loader, sampler_attribute), "gives_sampling_weight", False):
            return pygs_filter(loader, out)
        untransformed, weights = copy.copy(loader), out.metadata[-1]
        vars(untransformed)["transform"] = None  # Lightning would repeat an assignment on its own copies.
        batch = pygs_filter(untransformed, out)
        batch.sampling_weight = weights.to(batch.edge_index.device)
        _check_weights(batch, "transform_sampler_output")
        batch = batch if loader.transform is None else loader.transform(batch)
        _check_weights(batch, "transform")
        return batch

    return filter_fn


@cache
def pass_weights_on() -> None:
    """Wrap the method in which PyG's two base loaders make a batch. Other samplers' batches are untouched.

    PyG gives a sampler no way to add a field. A subclass would not do, as `LightningNodeData` and
    `LightningLinkData` build the base loaders themselves, and would drop the weights without a word.
    """
    NodeLoader.filter_fn = _with_weights(NodeLoader.filter_fn, "node_sampler")
    LinkLoader.filter_fn = _with_weights(LinkLoader.filter_fn, "link_sampler")


def _random_seed() -> int:
    return int(torch.randint(2**62, (), device="cpu"))


class PygSampler(BaseSampler):
    """A hop is empty if it has a fanout of 0, or follows one.

    The last entry of an output's `metadata` holds the edges' weights, or None. The LADIES pair is calibrated
    for batches of `size` seeds from the `pool`.
    """

    def __init__(
        self, name: str, graph: Graph, fanouts: list[int], subgraph_type: str, pool: Array, size: int
    ) -> None:
        self._fanouts, self._pool = tuple(fanouts), np.unique(pool)
        self.depth = len(list(takewhile(bool, fanouts)))
        sampler = self._build(name, graph, size)
        if subgraph_type != "directional" and not sampler.equal_weights:
            raise InputError(
                f"subgraph_type={subgraph_type!r} is not supported with {sampler.spec.label}, as the "
                "edges that it adds have no sampling weight. Use ns or labor-0."
            )
        self.subgraph_type = subgraph_type
        self.gives_sampling_weight = not sampler.equal_weights
        if self.gives_sampling_weight:
            pass_weights_on()
        self.begin_epoch()

    def _build(self, name: str, graph: Graph, size: int) -> LayerSampler:
        """More seeds than the pool has must be from elsewhere, as the ends of negatives are."""
        dataset = Dataset("the PyG graph", graph, self._pool if len(self._pool) >= size else None)
        sampler = make_sampler(name, dataset, self._fanouts[: self.depth] or [1], batch_size=size)
        assert isinstance(sampler, LayerSampler)
        self.sampler, self._size = sampler, size
        return sampler

    @property
    def num_neighbors(self) -> tuple[int, ...]:
        """PyG's models read it. It cannot be changed."""
        return self._fanouts

    def begin_epoch(self) -> None:
        self._series: int | None = None
        self._made = 0

    def load_kernels(self, seeds: Array) -> None:
        """Before a fork. Otherwise every epoch's workers would load them anew."""
        for step in range(min(2, self.sampler.spec.batch_dependency)):
            sample_hops(self.sampler, seeds.astype(np.int32), self.depth, Key(0, step))

    def _key(self) -> Key:
        """From torch's generator, which torch seeds anew in each worker."""
        if self.sampler.spec.batch_dependency == 1:
            return Key(_random_seed())
        # Batches that depend on each other share a seed and count their steps. Workers take steps in turn.
        worker, self._made = torch.utils.data.get_worker_info(), self._made + 1
        if worker is not None:
            return Key(worker.seed - worker.id, (self._made - 1) * worker.num_workers + worker.id)
        if self._series is None:
            self._series = _random_seed()
        return Key(self._series, self._made - 1)

    def _induced(self, vertices: Array) -> SamplerOutput:
        subgraph = induced(self.sampler.graph, vertices)
        if len(subgraph.vertices) < len(vertices):
            raise InputError("subgraph_type='induced' is not supported for a batch that repeats a seed.")
        targets = np.repeat(np.arange(len(vertices)), np.diff(subgraph.indptr))
        sources = subgraph.indices.astype(np.int64)
        edge_ids = self.sampler.graph.ids_at(subgraph.edges)
        return SamplerOutput(*map(torch.from_numpy, (vertices, sources, targets, edge_ids)))

    def sample_from_nodes(self, index: NodeSamplerInput, **kwargs: Any) -> SamplerOutput:
        seeds = check_ids(index.node.numpy(), self.sampler.graph.num_vertices, "input_nodes").astype(np.int32)
        spec = self.sampler.spec
        if spec.family.has_layer_sizes and (size := count_distinct(seeds)) > _OUTGROWN * self._size:
            # Another loader, or a batch sampler, sets the size.
            self._build(spec.label, self.sampler.graph, size)
        hops = sample_hops(self.sampler, seeds, self.depth, self._key())
        if self.subgraph_type == "induced":
            out = self._induced(hops.vertices)
        else:
            empty = [0] * (len(self._fanouts) - self.depth)
            out = SamplerOutput(
                *map(torch.from_numpy, (hops.vertices, hops.sources, hops.targets, hops.edge_ids)),
                num_sampled_nodes=hops.vertex_counts + empty,
                num_sampled_edges=hops.edge_counts + empty,
            )
        weights = None if hops.weights is None else torch.from_numpy(hops.weights)
        out.metadata = (index.input_id, None, weights)
        return out.to_bidirectional() if self.subgraph_type == "bidirectional" else out

    def sample_from_edges(self, index: EdgeSamplerInput, neg_sampling: Any = None) -> SamplerOutput:
        """PyG's own function draws the negatives, and numbers the pairs."""
        weights = []

        def from_seeds(seeds: Tensor, _time: None) -> SamplerOutput:
            out = self.sample_from_nodes(NodeSamplerInput(None, seeds))
            weights.append(out.metadata[-1])
            return out

        out = edge_sample(index, from_seeds, self.sampler.graph.num_vertices, False, None, neg_sampling)
        out.metadata = (*out.metadata, *weights)
        return out

    @cached_property
    def _graph_tensors(self) -> list[Tensor | None]:
        arrays = (getattr(self.sampler.graph, name) for name in _GRAPH_ARRAYS)
        return [None if array is None else torch.tensor(array) for array in arrays]

    def __getstate__(self) -> dict[str, Any]:
        """The graph travels as tensors, which spawned workers share and do not copy."""
        without_graph = copy.copy(self.sampler)
        del without_graph.graph
        return vars(self) | {"sampler": without_graph, "_graph_tensors": self._graph_tensors}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__ = state
        if self.gives_sampling_weight:
            pass_weights_on()
        arrays: list[Any] = [None if tensor is None else tensor.numpy() for tensor in self._graph_tensors]
        self.sampler.graph = Graph(**dict(zip(_GRAPH_ARRAYS, arrays, strict=True)), validate=False)
