"""What the samplers on a device share."""

from collections.abc import Sequence
from typing import Any, Self

import torch
from torch import Tensor

from labor_cli.devices import SideStream, resolve_device, send
from labor_cli.graph import Array, Block, Graph, MiniBatch
from labor_cli.sampling.keys import Key
from labor_cli.sampling.protocol import LEAST_SHARE, BaseSampler, check_seeds
from labor_cli.sampling.request import Request
from labor_cli.sampling.spec import Spec
from labor_cli.sampling.tensor.rows import Neighbourhood, on_device, segment


def leave_out(block: Any, codes: Tensor, rows: int) -> Block:
    """Without the edges that have these sorted `codes`, which lie in the first `rows` rows."""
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


class DeviceSampler(BaseSampler):
    """Blocks hold tensors on `device`, and are complete when `sample` returns."""

    def __init__(self, graph: Graph, sizes: tuple[int, ...], spec: Spec, device: str) -> None:
        self.graph, self.sizes, self.spec, self.device = graph, sizes, spec, resolve_device(device)
        self._stream = SideStream(self.device)
        with self._stream.working():
            self._tensors = on_device(graph, self.device, with_copies=not spec.is_baseline)

    @classmethod
    def build(cls, request: Request) -> Self:
        return cls(request.graph, request.sizes, request.spec, request.compute.device)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.graph, self.sizes, self.spec, str(self.device))

    def on_host(self, seeds: Any) -> Array:
        return check_seeds(seeds.cpu() if isinstance(seeds, torch.Tensor) else seeds, self.graph.num_vertices)

    def handed_over(self, blocks: Sequence[Block]) -> MiniBatch:
        self._stream.hand_over(tensor for block in blocks for tensor in vars(block).values())
        return MiniBatch(tuple(blocks))

    def leave_out(self, batch: MiniBatch, ends: Array) -> MiniBatch:
        with self._stream.working():
            pairs, rows = send(ends, self.device), int(ends.max()) + 1
            both_ways = torch.cat([pairs, pairs.flip(1)])
            codes = (both_ways[:, 0] << 32 | both_ways[:, 1]).sort().values
            blocks = [leave_out(block, codes, rows) for block in batch.blocks]
        return self.handed_over(blocks)


class TensorSampler(DeviceSampler):
    """One of the torch back end."""

    def layer(self, rows: Neighbourhood, key: Key, layer: int) -> Block:
        raise NotImplementedError

    def sample(self, seeds: Array, key: Key) -> MiniBatch:
        blocks: list[Block] = []
        with self._stream.working():
            vertices: Any = send(self.on_host(seeds), self.device)
            for layer in range(len(self.sizes)):
                blocks.append(self.layer(Neighbourhood(self._tensors, vertices.long()), key, layer))
                vertices = blocks[-1].vertices
        return self.handed_over(blocks)
