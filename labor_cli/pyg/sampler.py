"""One of our samplers, behind PyG's `BaseSampler`."""

import copy
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial
from itertools import takewhile
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch_geometric import sampler as pyg
from torch_geometric.sampler.neighbor_sampler import edge_sample

from labor_cli.data.arrays import count_distinct
from labor_cli.data.dataset import Dataset
from labor_cli.errors import InputError
from labor_cli.graph import Array, Graph
from labor_cli.pyg.batches import Additions, held_once, pass_additions_on
from labor_cli.pyg.features import FeatureCopier
from labor_cli.pyg.graphs import PygGraph, entries_of
from labor_cli.pyg.means import with_means
from labor_cli.pyg.options import Options
from labor_cli.pyg.own_events import OwnEvents
from labor_cli.pyg.seeds import SeedMaker, renumber_pairs, without_repeats
from labor_cli.pyg.windows import Windows, of_link_ends
from labor_cli.sampling.factory import make_sampler
from labor_cli.sampling.keys import Key
from labor_cli.sampling.native.blocks import LayerSampler
from labor_cli.sampling.native.hops import EdgesOfRelation, HopSampler, Seeds
from labor_cli.sampling.native.labor.indexed import as_index
from labor_cli.sampling.native.neighbor import NeighborSampler
from labor_cli.sampling.native.pyg_draws import ProportionalSampler, ReplacingSampler
from labor_cli.sampling.native.typed_graph import TypedGraph

Output = Any
"""A `SamplerOutput`, or a `HeteroSamplerOutput` if the graph has types."""
_GRAPH_ARRAYS = ("indptr", "indices", "weights", "edge_ids")
_OUTGROWN = 1.25
"""Layer sizes are calibrated again for a batch that has this many times the seeds."""


def _random_seed() -> int:
    return int(torch.randint(2**62, (), device="cpu"))


def _in_matrix_order(edges: EdgesOfRelation) -> EdgesOfRelation:
    """`adj_t` sorts each vertex's edges, and their attributes must follow."""
    order = np.lexsort((edges.sources, edges.targets))
    weights = None if edges.weights is None else edges.weights[order]
    return edges._replace(sources=edges.sources[order], ids=edges.ids[order], weights=weights)


class PygSampler(pyg.BaseSampler):
    """The last entry of an output's `metadata` holds the edges' weights, or None.

    The LADIES pair is calibrated for batches of `size` seeds from the `pool`.
    """

    def __init__(self, graph: PygGraph, options: Options, pool: Array, size: int) -> None:
        self.types, self.options, self.spec = graph.types, options, options.spec
        self._fanouts, self._pool = options.fanouts(graph.types), np.flatnonzero(np.bincount(pool))
        if self.spec.family.has_layer_sizes and (graph.types.is_typed or options.has_subgraphs):
            raise InputError(
                f"sampler={self.spec.label!r} is not supported with node types, disjoint or time_attr. "
                "Use ns or a LABOR."
            )
        typed, self.fingerprint = graph.build(options.weights), graph.fingerprint()
        if self.spec.is_indexed:  # The loader's copy of the graph is its own, so it needs no second one.
            typed = replace(typed, rows=as_index(typed.rows))
        self._build(typed, size)
        self.seed_maker = SeedMaker(graph.types, options, typed.first_vertex, graph.vertex_times)
        self.own_events = OwnEvents(self.seed_maker)
        has_weights = not all(each.equal_weights for each in self.hop_sampler.samplers)
        if options.subgraph != "directional" and has_weights:
            raise InputError(
                f"subgraph_type={options.subgraph!r} is not supported with {self.spec.label}, as the "
                "edges that it adds have no sampling weight. Use ns or labor-0."
            )
        matrices = graph.matrices()
        self._matrix_types = set(matrices)
        values = {name: entries_of(each)[2] for name, each in matrices.items() if isinstance(each, Tensor)}
        once = held_once(graph.data, options.distinct_features)
        self.additions = Additions(graph.types, has_weights, values, FeatureCopier(), once)
        self._window = options.windows
        self.own_windows: Windows | None = None
        self.pairs_are_early = False
        """These two belong to one loader's seeds. See `for_inputs`."""
        pass_additions_on()
        self.begin_epoch()

    def _layer_sampler(self, graph: Graph, fanouts: tuple[int, ...], size: int) -> LayerSampler:
        if self.options.replace:
            return ReplacingSampler(graph, fanouts, self.spec)
        if self.options.favours_heavy_edges:
            return ProportionalSampler(graph, fanouts, self.spec)
        if self.spec.family.takes_latest:  # The rows are cut before they reach it.
            return NeighborSampler(graph, fanouts, self.spec)
        pool = None
        if self.spec.family.has_layer_sizes:  # It is calibrated up to the first hop that takes nothing.
            fanouts = tuple(takewhile(bool, fanouts))
            # More seeds than the pool has must be from elsewhere, as the ends of negatives are.
            pool = self._pool if len(self._pool) >= size else None
        sizes = [max(1, k) for k in fanouts] or [1]
        sampler = make_sampler(self.spec.label, Dataset("the PyG graph", graph, pool), sizes, batch_size=size)
        assert isinstance(sampler, LayerSampler)
        return sampler

    def _build(self, graph: TypedGraph, size: int) -> None:
        options, self._size = self.options, size
        built = {each: self._layer_sampler(graph.rows, each, size) for each in set(self._fanouts)}
        self.hop_sampler = HopSampler(
            graph,
            self._fanouts,
            [built[each] for each in self._fanouts],
            takes_latest=options.takes_latest,
            induced=options.subgraph == "induced",
        )

    @property
    def num_neighbors(self) -> Any:
        """PyG's models read it. It cannot be changed."""
        given = self.options.num_neighbors
        return tuple(given) if isinstance(given, list) else given

    @property
    def graph_of_means(self) -> Graph:
        return self.hop_sampler.graph.rows.view(self.spec.weighted)

    def completed(self, data: Any) -> Any:
        """What the loader takes the batches' attributes from."""
        return with_means(data, self.graph_of_means) if self.options.stored_means else data

    def for_inputs(self, given: Any, windows: Array | None = None) -> "PygSampler":
        """A copy for the loader whose `input_data` is `given`, as other loaders may share this one.

        `windows` has a `time_window` for each of its seeds or pairs.
        """
        own, are_pairs = PygSampler.__new__(type(self)), isinstance(given, pyg.EdgeSamplerInput)
        own.__dict__ = vars(self) | {"own_windows": None}  # `copy` would go through `__getstate__`.
        if windows is not None:
            replace(self.options, time_window=windows)  # It refuses what cannot go with them.
            own.own_windows = Windows.of(windows, len(given.row if are_pairs else given.node), given.input_id)
        own.pairs_are_early = are_pairs and self.own_events.are_a_step_early(self.hop_sampler.graph, given)
        return own

    def begin_epoch(self) -> None:
        self._series: int | None = None
        self._made = 0

    def load_kernels(self, seeds: dict[Any, Array]) -> None:
        """Before a fork. Otherwise every epoch's workers would load them anew."""
        times = {name: np.zeros(len(ids), np.int64) for name, ids in seeds.items()}
        for step in range(min(2, self.spec.batch_dependency)):
            self.hop_sampler.sample(self.seed_maker.seeds(seeds, times)[0], Key(0, step))

    def _key(self) -> Key:
        """From torch's generator, which torch seeds anew in each worker."""
        if self.spec.batch_dependency == 1:
            return Key(_random_seed())
        # Batches that depend on each other share a seed and count their steps. Workers take steps in turn.
        worker, self._made = torch.utils.data.get_worker_info(), self._made + 1
        if worker is not None:
            return Key(worker.seed - worker.id, (self._made - 1) * worker.num_workers + worker.id)
        if self._series is None:
            self._series = _random_seed()
        return Key(self._series, self._made - 1)

    def _by_type(self, names: Any, values: list[Any]) -> Any:
        """A field of the output: tensors in place of arrays, and in a dict if the graph has types."""
        values = [torch.from_numpy(each) if isinstance(each, np.ndarray) else each for each in values]
        return dict(zip(names, values, strict=True)) if self.types.is_typed else values[0]

    def _with_windows(
        self, seeds: Seeds, input_id: Any, spread: Callable[[Array], Array] = np.asarray
    ) -> Seeds:
        """`spread` takes a window for each input, and gives one for each subgraph."""
        if self.own_windows:
            return seeds._replace(windows=spread(self.own_windows.of_inputs(input_id)))
        if self._window is None or seeds.times is None:
            return seeds
        if self._window.ndim:
            raise InputError(
                "a time_window for each seed must be given to the NeighborLoader or LinkNeighborLoader that "
                "has those seeds."
            )
        return seeds._replace(windows=np.full(len(seeds.times), self._window))

    def _sample(self, seeds: Seeds, first_seeds: Array | None) -> Output:
        """Its `metadata` is the weights alone. `first_seeds` is as `SeedMaker.seeds` gives it."""
        if self.spec.family.has_layer_sizes:
            size = count_distinct(seeds.vertices[0])
            if size > _OUTGROWN * self._size:  # Another loader, or a batch sampler, sets the size.
                self._build(self.hop_sampler.graph, size)
        vertices, edges = self.hop_sampler.sample(seeds, self._key())
        node_types, edge_types = self.types.counts, self.types.edge_types
        for number, edge_type in enumerate(edge_types):
            if edge_type in self._matrix_types:
                edges[number] = _in_matrix_order(edges[number])
        out = (pyg.HeteroSamplerOutput if self.types.is_typed else pyg.SamplerOutput)(
            node=self._by_type(node_types, [each.ids for each in vertices]),
            row=self._by_type(edge_types, [each.sources for each in edges]),
            col=self._by_type(edge_types, [each.targets for each in edges]),
            edge=self._by_type(edge_types, [each.ids for each in edges]),
            metadata=self._by_type(edge_types, [each.weights for each in edges]),
        )
        if first_seeds is not None:
            roots = [first_seeds.take(np.asarray(each.subgraphs)) for each in vertices]
            out.batch = self._by_type(node_types, roots)
        if not self.hop_sampler.induced:
            out.num_sampled_nodes = self._by_type(node_types, [each.counts for each in vertices])
            out.num_sampled_edges = self._by_type(edge_types, [each.counts for each in edges])
        return out.to_bidirectional() if self.options.subgraph == "bidirectional" else out

    def sample_from_nodes(self, index: pyg.NodeSamplerInput, **kwargs: Any) -> Output:
        self.options.check_seed_times(index.time)
        times = None if index.time is None else {index.input_type: index.time.numpy()}
        seeds, first_seeds = self.seed_maker.seeds({index.input_type: index.node.numpy()}, times)
        out = self._sample(self._with_windows(seeds, index.input_id), first_seeds)
        out.metadata = (index.input_id, index.time, out.metadata)
        return out

    def sample_from_edges(self, index: pyg.EdgeSamplerInput, neg_sampling: Any = None) -> Output:
        """PyG's own function draws the negatives, and numbers the pairs."""
        options, maker = self.options, self.seed_maker
        options.check_pair_times(index.time)
        weights, places = [], dict[Any, Array]()

        def as_arrays(given: Any) -> dict[Any, Array]:
            by_type = given if isinstance(given, dict) else {None: given}
            return {name: each.numpy() for name, each in by_type.items()}

        def from_ends(given_ids: Any, given_times: Any) -> Output:
            ids, times = as_arrays(given_ids), None if given_times is None else as_arrays(given_times)
            seeds, first_seeds = maker.seeds(ids, times)
            if options.share_by_time:
                seeds, found = without_repeats(seeds)
                places.update(zip(self.types.counts, found, strict=True))
            seeds = self._with_windows(seeds, index.input_id, partial(of_link_ends, negatives=neg_sampling))
            seeds = self.own_events.hide(self.hop_sampler.graph, index, seeds, self.pairs_are_early)
            out = self._sample(seeds, first_seeds)
            if options.stored_means and seeds.left_out:
                out.left_out_of_means = seeds.left_out[0][:2]
            weights.append(out.metadata)
            return out

        counts = self.types.counts if self.types.is_typed else self.types.counts[None]
        out = edge_sample(
            index, from_ends, counts, options.has_subgraphs, maker.times_for_pyg(), neg_sampling
        )
        if places:
            out.metadata = renumber_pairs(out.metadata, places, index.input_type, neg_sampling)
        out.metadata = (*out.metadata, *weights)
        return out

    @cached_property
    def _graph_tensors(self) -> list[Tensor | None]:
        graph, samplers = self.hop_sampler.graph, self.hop_sampler.samplers
        copies = next((each.copies.view(np.int32) for each in samplers if each.copies is not None), None)
        arrays = [graph.times, copies, *(getattr(graph.rows, name) for name in _GRAPH_ARRAYS)]
        return [None if array is None else torch.tensor(array) for array in arrays]

    def _on(self, rows: Any, times: Array | None, copies: Array | None) -> HopSampler:
        """The same, with other arrays."""
        samplers = [copy.copy(each) for each in self.hop_sampler.samplers]
        for each in samplers:
            each.graph, each.copies = rows, None if copies is None else copies.view(np.uint32)
        graph = replace(self.hop_sampler.graph, rows=rows, times=times)
        return replace(self.hop_sampler, graph=graph, samplers=samplers)

    def __getstate__(self) -> dict[str, Any]:
        """The graph travels as tensors, which spawned workers share and do not copy."""
        return vars(self) | {"hop_sampler": self._on(None, None, None), "_graph_tensors": self._graph_tensors}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__ = state
        pass_additions_on()
        times, copies, *arrays = (None if each is None else each.numpy() for each in self._graph_tensors)
        named: dict[str, Any] = dict(zip(_GRAPH_ARRAYS, arrays, strict=True))
        self.hop_sampler = self._on(Graph(**named, validate=False), times, copies)
