"""Neighbour sampling in tensor operations: the kernel's draws, made for all seeds at once."""

import torch

from labor_cli.graph import Block
from labor_cli.sampling.keys import HashKey, Key, Stream, hash32
from labor_cli.sampling.tensor.rows import Neighbourhood, offsets, spans
from labor_cli.sampling.tensor.sampler import TensorSampler


def sample_neighbours(rows: Neighbourhood, k: int, words: HashKey) -> Block:
    count = rows.degree.clamp(max=k)
    edges, owner = spans(rows.start, count)
    crowded = (rows.degree > k).nonzero()[:, 0]
    if len(crowded):
        j = torch.arange(k, device=edges.device)
        top = rows.degree[crowded, None] - k + j
        x = (hash32(hash32(rows.seeds[crowded, None], *words) + j, words[1], words[0]) * (top + 1)) >> 32
        for i in range(1, k):  # Floyd's algorithm: a repeated draw gives way to `top`.
            x[:, i] = torch.where((x[:, :i] == x[:, i, None]).any(1), top[:, i], x[:, i])
        edges[offsets(count)[crowded, None] + j] = rows.start[crowded, None] + x
    raw = (rows.degree / (count * rows.mass))[owner]
    if rows.graph.weights is not None:
        raw = raw * rows.graph.weights[edges]
    return rows.block(edges, owner, raw)


class TensorNeighborSampler(TensorSampler):
    def layer(self, rows: Neighbourhood, key: Key, layer: int) -> Block:
        return sample_neighbours(rows, self.sizes[layer], key.words(layer, Stream.NEIGHBOUR))
