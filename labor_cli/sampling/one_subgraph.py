"""PyG's form of batch from any sampler, for a model that applies all its layers to one subgraph.

A vertex draws neighbours only once, in the hop after it was found. Block `l` holds the edges of hop `l`, and
has empty rows for the vertices of earlier hops. So the blocks together hold each edge of the subgraph once.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from labor_cli.graph import Array, Block, MiniBatch, offsets, spans
from labor_cli.sampling.keys import Key
from labor_cli.sampling.native.blocks import LayerSampler
from labor_cli.sampling.native.leave_out import HostSampler
from labor_cli.sampling.protocol import BaseSampler


def first_draws(batch: MiniBatch) -> MiniBatch:
    """Each vertex keeps the edges of the hop that follows its discovery. What only others reach is gone."""
    blocks, reached, expanded = [], np.arange(batch.blocks[0].num_seeds), 0
    new_id = np.full(batch.blocks[-1].num_vertices, -1, np.int32)
    new_id[reached] = reached
    for block in map(Block.numpy, batch.blocks):
        kept = np.diff(block.indptr)[reached]
        kept[:expanded] = 0
        edges = spans(block.indptr[reached], kept)
        sources = block.indices[edges]
        found = np.unique(sources[new_id[sources] < 0])
        new_id[found] = len(reached) + np.arange(len(found))
        expanded, reached = len(reached), np.append(reached, found)
        blocks.append(Block(block.vertices[reached], offsets(kept), new_id[sources], block.weights[edges]))
    return replace(batch, blocks=tuple(blocks))


class _FirstDraws(HostSampler):
    """For a sampler that only makes whole layers."""

    def __init__(self, inner: BaseSampler) -> None:
        self.inner, self.sizes = inner, inner.sizes
        self.thread_safe, self.picks_own_seeds = inner.thread_safe, inner.picks_own_seeds
        self.needs_checks = inner.needs_checks

    def unchecked(self, seeds: Array, key: Key) -> Any:
        return self.inner.unchecked(seeds, key)

    def check(self, batch: Any, seeds: Array) -> MiniBatch:
        return first_draws(self.inner.check(batch, seeds))

    def sample(self, seeds: Array, key: Key) -> MiniBatch:
        return first_draws(self.inner.sample(seeds, key))

    def draw(self, size: int, key: Key) -> MiniBatch:
        return first_draws(self.inner.draw(size, key))


def in_one_subgraph(sampler: BaseSampler) -> BaseSampler:
    """A native sampler draws what it does in PyG's loaders. Any other draws more, and the rest is dropped."""
    if isinstance(sampler, LayerSampler) and type(sampler).choose is not LayerSampler.choose:
        return sampler.expanding_once()
    return _FirstDraws(sampler)
