"""What each layer of a model needs of a batch in PyG's form, which holds the edges of all hops."""

from collections.abc import Sequence
from itertools import accumulate
from typing import Any, NamedTuple

from torch import Tensor
from torch_geometric.data import Data

from labor_cli.errors import InputError


class Layer(NamedTuple):
    """`size` has the number of rows that it reads, and of those that it must compute. Both come first."""

    edge_index: Tensor
    size: tuple[int, int]
    sampling_weight: Tensor | None


def layers_by_hop(
    edge_index: Tensor, nodes: Sequence[int], edges: Sequence[int], weights: Tensor | None, count: int
) -> list[Layer]:
    """`nodes` and `edges` are the counts per hop. Layers that have no hop of their own take all."""
    rows, columns = list(accumulate(map(int, nodes))), list(accumulate(map(int, edges), initial=0))
    if len(rows) != len(columns) or columns[-1] != edge_index.size(1):
        raise InputError(
            f"the counts per hop, {list(nodes)} and {list(edges)}, are not those of a batch with "
            f"{edge_index.size(1):,} edges. If a transform changes the edges, do without the counts."
        )
    layers = []
    for hop in reversed(range(count)):
        inner, outer = min(hop, len(edges)), min(hop + 1, len(edges))
        own_weights = None if weights is None else weights[: columns[outer]]
        layers.append(Layer(edge_index[:, : columns[outer]], (rows[outer], rows[inner]), own_weights))
    return layers


def is_by_hop(batch: Any) -> bool:
    """Whether its edges still lie as the counts per hop say. A transform may have changed them."""
    if not isinstance(batch, Data) or "num_sampled_edges" not in batch or "edge_index" not in batch:
        return False
    targets = batch.edge_index[1]
    return bool(sum(batch.num_sampled_edges) == len(targets) and (targets[1:] >= targets[:-1]).all())


def layers_of(batch: Any) -> list[Layer]:
    """A `Layer` for each hop of a batch, from the input inward. The last one computes the seeds' rows."""
    if not is_by_hop(batch):
        raise InputError(
            "layers_of needs the counts per hop, and edge_index as the loader made it. A HeteroData is not "
            "supported, nor a subgraph_type other than 'directional'."
        )
    nodes, edges = batch.num_sampled_nodes, batch.num_sampled_edges
    return layers_by_hop(batch.edge_index, nodes, edges, getattr(batch, "sampling_weight", None), len(edges))
