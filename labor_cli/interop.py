"""Mini-batches as inputs for PyTorch Geometric and DGL."""

from typing import TYPE_CHECKING, Any, NamedTuple

from labor_cli.errors import require
from labor_cli.graph import MiniBatch

if TYPE_CHECKING:
    from torch import Tensor, device


class PygLayer(NamedTuple):
    """A bipartite layer: `conv((x, x[: size[1]]), edge_index, edge_weight)`, with sum aggregation."""

    edge_index: "Tensor"
    edge_weight: "Tensor"
    size: tuple[int, int]


def to_pyg(batch: MiniBatch, device: "str | device" = "cpu") -> list[PygLayer]:
    """The layers in the order that a model applies them. The first reads `batch.input_vertices`."""
    require("torch", "train", "to_pyg")
    import torch

    layers = []
    for block in reversed(batch.blocks):
        indptr, sources, weights = (
            torch.as_tensor(part, device=device) for part in (block.indptr, block.indices, block.weights)
        )
        targets = torch.repeat_interleave(indptr.diff(), output_size=block.num_edges)
        layers.append(
            PygLayer(torch.stack([sources.long(), targets]), weights, (block.num_vertices, block.num_seeds))
        )
    return layers


def to_dgl(batch: MiniBatch, device: "str | device" = "cpu") -> list[Any]:
    """DGL blocks in the order that a model applies them, with the graph's ids under `dgl.NID` and `dgl.EID`.

    `edata["edge_weights"]` has mean 1 per seed, as from DGL's LaborSampler, which suits mean aggregation.
    In a typed graph that holds for each relation, whose number is under `dgl.ETYPE`.
    """
    from labor_cli.sampling.dgl import import_dgl

    dgl = import_dgl()
    import torch

    blocks = []
    for ours, (edges, weights, (sources, seeds)) in zip(
        reversed(batch.blocks), to_pyg(batch, device), strict=True
    ):
        block = dgl.create_block((edges[0], edges[1]), num_src_nodes=sources, num_dst_nodes=seeds)
        block.srcdata[dgl.NID] = torch.as_tensor(ours.vertices, device=device).long()
        block.dstdata[dgl.NID] = block.srcdata[dgl.NID][:seeds]
        sizes = torch.as_tensor(ours.rows.indptr if ours.rows else ours.indptr, device=device).diff()
        block.edata["edge_weights"] = weights * sizes.repeat_interleave(sizes)
        if ours.rows:
            block.edata[dgl.ETYPE] = torch.as_tensor(ours.relations(), device=device).long()
        if ours.locate:
            block.edata[dgl.EID] = torch.as_tensor(ours.edge_ids(), device=device)
        blocks.append(block)
    return blocks
