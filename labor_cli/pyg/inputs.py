"""The seeds and pairs that a loader is given, in any of the forms that PyG takes."""

import math
from typing import Any

import numpy as np
import torch
from torch_geometric.sampler import NegativeSampling

from labor_cli.data.arrays import as_array, count_distinct
from labor_cli.errors import InputError
from labor_cli.graph import Array, check_ids, check_vertices, is_mask
from labor_cli.pyg.graphs import EdgeType, PygGraph, Types, as_pairs, as_times
from labor_cli.pyg.sampler import PygSampler


def check_not_a_mask(ids: Array, count: int, name: str) -> None:
    if len(ids) == count > 2 and ids.max() <= 1:
        raise InputError(
            f"{name} has a 0 or 1 for every vertex, which as ids would make vertices 0 and 1 the only seeds. "
            "If it is a mask, call .bool()."
        )


def read_seeds(given: Any, types: Types) -> tuple[str | None, Array, bool]:
    """From `input_nodes`: their type, their ids, and whether they came as a mask."""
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
        return name, check_vertices(values, count, "input_nodes").astype(np.int64), True
    ids = check_ids(values, count, "input_nodes").astype(np.int64)
    check_not_a_mask(ids, count, "input_nodes")
    return name, ids, False


def _names_a_type(given: Any) -> bool:
    is_sequence = isinstance(given, tuple | list) and len(given) > 0
    return isinstance(given, str) or (is_sequence and all(isinstance(word, str) for word in given))


def read_pairs(given: Any, graph: PygGraph) -> tuple[EdgeType, Array]:
    """From `edge_label_index`: their type, and their ends."""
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
    return edge_type, np.array(pairs, np.int64, order="C")


def for_pyg(kind: str | EdgeType, ids: Array) -> Any:
    return torch.from_numpy(ids) if kind is None else (kind, torch.from_numpy(ids))


def distinct_seeds(pairs: Array, negatives: NegativeSampling | None, vertices: int, size: int) -> int:
    """How many a batch of `size` pairs has, going by one that is drawn at random."""
    rng, size = np.random.default_rng(0), min(size, pairs.shape[1])
    ends = pairs[:, rng.choice(pairs.shape[1], size, replace=False)].ravel()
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
