"""The seeds and pairs that a loader is given, in any of the forms that PyG takes."""

import math
import warnings
from typing import Any, NamedTuple

import numpy as np
import torch
from torch_geometric.sampler import EdgeSamplerInput, NegativeSampling

from labor_cli.data.arrays import as_array, count_distinct
from labor_cli.errors import InputError
from labor_cli.graph import Array, check_ids, check_vertices, is_mask
from labor_cli.pyg.graphs import EdgeType, PygGraph, Types, as_pairs, as_times
from labor_cli.pyg.sampler import PygSampler
from labor_cli.sampling.native import hop_edges
from labor_cli.sampling.native.times import visible

_PAIRS_TRIED = 1000
_LEAK = (
    "some labelled pairs are edges of the graph at exactly their edge_label_time, so their batches can show "
    "the model the very edge to be predicted. Pass leave_out_pairs=True, or subtract 1 from edge_label_time. "
    "If you have done the latter, these are earlier edges between the same two nodes, and all is well."
)


class InputNodes(NamedTuple):
    vertex_type: str | None
    ids: Array
    was_mask: bool

    @classmethod
    def of(cls, given: Any, types: Types) -> "InputNodes":
        name, is_pair = None, isinstance(given, tuple | list) and len(given) == 2
        if isinstance(given, str):
            name, given = given, None
        elif is_pair and isinstance(given[0], str | None):
            name, given = given
        if (name is not None) != types.is_typed:
            form = "name a node type, as in ('paper', mask)" if types.is_typed else "name no node type"
            raise InputError(f"input_nodes must {form}, for this graph.")
        count = types.count(name)
        values = np.arange(count) if given is None else as_array(given)
        if is_mask(values, count):
            return cls(name, check_vertices(values, count, "input_nodes").astype(np.int64), True)
        ids = check_ids(values, count, "input_nodes").astype(np.int64)
        if len(ids) == count > 2 and ids.max() <= 1:
            warnings.warn(
                "input_nodes has a 0 or 1 for every vertex, and these are taken for ids. "
                "If it is a mask, call .bool().",
                stacklevel=3,
            )
        return cls(name, ids, False)

    def for_pyg(self) -> Any:
        ids = torch.from_numpy(self.ids)
        return ids if self.vertex_type is None else (self.vertex_type, ids)


def _names_a_type(given: Any) -> bool:
    is_sequence = isinstance(given, tuple | list) and len(given) > 0
    return isinstance(given, str) or (is_sequence and all(isinstance(word, str) for word in given))


class InputPairs(NamedTuple):
    edge_type: EdgeType
    pairs: Array

    @classmethod
    def of(cls, given: Any, graph: PygGraph) -> "InputPairs":
        name, is_pair = None, isinstance(given, tuple | list) and len(given) == 2
        if _names_a_type(given):
            name, given = given, None
        elif is_pair and (given[0] is None or _names_a_type(given[0])):
            name, given = given
        if (name is not None) != graph.types.is_typed:
            form = "name an edge type, as in (edge_type, pairs)" if name is None else "name no edge type"
            raise InputError(f"edge_label_index must {form}, for this graph.")
        edge_type = None if name is None else graph.types.edge_type(name, "edge_label_index")
        counts = graph.types.counts_at_ends(edge_type)
        pairs = graph.pairs(edge_type) if given is None else as_pairs(given, counts, "edge_label_index")
        return cls(edge_type, np.ascontiguousarray(pairs, np.int64))

    def for_pyg(self) -> Any:
        pairs = torch.from_numpy(self.pairs)
        return pairs if self.edge_type is None else (self.edge_type, pairs)

    def distinct_seeds(self, negatives: NegativeSampling | None, vertices: int, size: int) -> int:
        """How many a batch of `size` pairs has, going by one that is drawn at random."""
        rng, size = np.random.default_rng(0), min(size, self.pairs.shape[1])
        ends = self.pairs[:, rng.choice(self.pairs.shape[1], size, replace=False)].ravel()
        if negatives is not None and size:
            count = math.ceil(size * negatives.amount) * (2 if negatives.is_binary() else 1)
            ends = np.append(ends, rng.integers(vertices, size=count))
        return count_distinct(ends)


def times_of_seeds(sampler: PygSampler, vertex_type: str | None, count: int, given: Any) -> Any:
    """`input_time` as a tensor, or None if the sampler can do without."""
    if given is None and sampler.options.time_attr is not None:
        sampler.seed_maker.own_times(vertex_type, np.empty(0, int))  # It refuses seeds that have none.
    sampler.options.check_seed_times(given)
    return None if given is None else torch.from_numpy(as_times(given, count, "input_time", "seeds"))


def times_of_pairs(sampler: PygSampler, count: int, given: Any) -> Any:
    sampler.options.check_pair_times(given)
    return None if given is None else torch.from_numpy(as_times(given, count, "edge_label_time", "pairs"))


def warn_of_leak(sampler: PygSampler, everything: EdgeSamplerInput) -> None:
    """Looks at a few of the pairs, spread evenly."""
    edge_types, graph = sampler.types.edge_types, sampler.hop_sampler.graph
    if sampler.options.leave_out_pairs is not False or everything.input_type not in edge_types:
        return
    count, relation = len(everything.row), graph.relations[edge_types.index(everything.input_type)]
    pairs = sampler.seed_maker.pairs(everything[torch.arange(0, count, 1 + count // _PAIRS_TRIED)])
    if pairs.times is not None and graph.times is not None and relation.is_timed:
        rows = visible(sampler.hop_sampler.rows(relation, pairs.targets, None), graph.times, pairs.times, 0)
        rows = rows._replace(degree=rows.degree.clip(max=_PAIRS_TRIED))
        if hop_edges.among(pairs, hop_edges.all_edges(rows), pairs.targets, graph.times).any():
            warnings.warn(_LEAK, stacklevel=3)
