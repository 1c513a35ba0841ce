"""Taking a batch's own links out of its blocks, in tensor operations."""

from typing import Any

import torch
from torch import Tensor

from labor_cli.graph import Block
from labor_cli.sampling.protocol import LEAST_SHARE
from labor_cli.sampling.tensor.rows import segment


def codes_of(ends: Tensor) -> Tensor:
    """A number for each edge between the local ids in a row of `ends`, both ways. They are sorted."""
    both = torch.cat([ends, ends.flip(1)])
    return (both[:, 0] << 32 | both[:, 1]).sort().values


def leave_out(block: Any, codes: Tensor, rows: int) -> Block:
    """As the native one. Only the first `rows` rows are searched."""
    rows = min(rows, block.num_seeds)
    head = block.indptr[: rows + 1]
    owner = torch.repeat_interleave(head.diff())
    count = len(owner)
    edges = owner << 32 | block.indices[:count]
    stays = (codes[torch.searchsorted(codes, edges) % len(codes)] != edges).nonzero()[:, 0]
    head, weights = torch.searchsorted(stays, head), block.weights[stays].clamp(min=LEAST_SHARE)
    weights = weights / segment(weights, head)[owner[stays]]
    parts: list[Any] = [
        torch.cat([head, block.indptr[rows + 1 :] - (count - len(stays))]),
        torch.cat([block.indices[stays], block.indices[count:]]),
        torch.cat([weights, block.weights[count:]]),
    ]
    return Block(block.vertices, *parts)
