"""Batches that start from edges: the pairs of vertices that they score, and the seeds that those need."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from labor_cli.data.edge_keys import unpack
from labor_cli.graph import Array, MiniBatch, read_only
from labor_cli.sampling.keys import Key, Stream, hash32
from labor_cli.sampling.native.runtime.scratch import scratch


class Pairs(NamedTuple):
    """Row `i` of `ends` holds positions in `vertices`: a link's two ends, and then its negatives.

    The first end is paired with each of the others.
    """

    vertices: Array
    ends: Array


class Bipartition(NamedTuple):
    """`vertices` lists those of the first side that have a link, and then those of the other."""

    is_first: Array
    vertices: Array
    count_first: int

    def range_of(self, vertices: Array) -> tuple[Array, Array]:
        """Where each one's side begins in `vertices`, and its size."""
        first, count = self.is_first[vertices], self.count_first
        return np.where(first, 0, count), np.where(first, count, len(self.vertices) - count)


@dataclass(frozen=True, eq=False)
class EdgeSeeds:
    """The training `links`, each held as one integer by `pack`. Each gets `negatives` corrupted ones."""

    links: Array
    negatives: int
    num_vertices: int
    linked: Array
    """The vertices that have a link, in order. Any other would give a corrupted edge away."""
    sides: Bipartition | None
    """In a bipartite graph a corrupted end stays on its side, or that alone would give it away."""

    @cached_property
    def pool(self) -> Array:
        """The links' numbers."""
        return read_only(np.arange(len(self.links), dtype=np.int32), np.int32)

    def pairs(self, chosen: Array, key: Key) -> Pairs:
        """For the training links with these numbers. A link's pairs do not depend on the other links.

        A coin picks the end that stays. A negative is any other linked vertex, so it may be a link too.
        """
        k0, k1 = key.words(0, Stream.NEGATIVE)
        linked, own = self.linked, hash32(chosen.astype(np.int64), k0, k1)
        low, high = unpack(self.links[chosen])
        stays = np.where(own & 1, low, high)
        draws = hash32(own[:, None] + np.arange(self.negatives), k1, k0)
        other = low + high - stays
        if self.sides:
            start, size = self.sides.range_of(other[:, None])
            corrupted = self.sides.vertices[start + (draws * size >> 32)]
        else:
            following = np.searchsorted(linked, stays)[:, None] + 1
            corrupted = linked[(following + (draws * (len(linked) - 1) >> 32)) % len(linked)]
        vertices = np.column_stack([stays, other, corrupted]).astype(np.int32)
        seeds, ends = np.unique(vertices, return_inverse=True)
        return Pairs(seeds, ends.reshape(vertices.shape))

    def local_ids(self, chosen: Array, batch: MiniBatch) -> Array:
        """A row for each of these training links that has both its ends in the batch."""
        vertices = batch.blocks[-1].numpy().vertices
        table = scratch.get("local ids", np.int32, self.num_vertices)
        table[vertices] = np.arange(len(vertices))
        ends = np.column_stack(unpack(self.links[chosen]))
        found = np.minimum(table[ends], len(vertices) - 1)  # A stale entry fails the next test.
        return found[(vertices[found] == ends).all(axis=1)].astype(np.int64)
