"""Batches that start from edges: the pairs of vertices that they score, and the seeds that those need."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from labor_cli.data.edge_keys import pack, unpack
from labor_cli.graph import Array, MiniBatch, offsets, read_only
from labor_cli.sampling.keys import Key, Stream, hash32
from labor_cli.sampling.native.runtime.scratch import scratch


class Pairs(NamedTuple):
    """Row `i` of `ends` holds positions in `vertices`: a link's two ends, and then its negatives.

    The first end is paired with each of the others. With times, a vertex is there once for each of its own.
    """

    vertices: Array
    ends: Array


class Sides(NamedTuple):
    """The types of vertex, or the two sides of a bipartite graph. `side_of` has each vertex's.

    `vertices` lists those that have a link, side after side, and side `i` begins at `starts[i]`. If the links
    have times, each side is in the order of `since`, the time of a vertex's first link.
    """

    side_of: Array
    vertices: Array
    starts: Array
    since: Array | None = None

    @classmethod
    def of(cls, side_of: Array, linked: Array, since: Array | None = None) -> "Sides":
        order = np.lexsort((linked if since is None else since, side_of[linked]))
        starts = offsets(np.bincount(side_of[linked], minlength=side_of.max() + 1))
        return cls(side_of, linked[order], starts, None if since is None else since[order])

    def range_of(self, vertices: Array, times: Array | None = None) -> tuple[Array, Array]:
        """Where each one's side begins in `vertices`, and how many of it have had a link by its time."""
        side = self.side_of[vertices]
        start, size = self.starts[side], np.diff(self.starts)[side]
        if self.since is not None and times is not None:
            for each in np.unique(side):
                since = self.since[self.starts[each] : self.starts[each + 1]]
                size[side == each] = np.searchsorted(since, times[side == each], "right").clip(1)
        return start, size

    def some(self, most: int, rng: np.random.Generator, until: int | None = None) -> "Sides":
        """At `most` so many vertices in all, at random. Each has had a link by the time `until`."""
        parts, in_use = [], np.count_nonzero(np.diff(self.starts))
        for start, stop in pairwise(self.starts):
            count = stop - start
            if self.since is not None and until is not None:
                count = np.searchsorted(self.since[start:stop], until, "right")
            chosen = start + rng.permutation(count)[: max(1, most // in_use)]
            parts.append(chosen if self.since is None else np.sort(chosen))
        chosen, starts = np.concatenate(parts), offsets(np.array(list(map(len, parts))))
        return Sides(
            self.side_of, self.vertices[chosen], starts, None if self.since is None else self.since[chosen]
        )


@dataclass(frozen=True, eq=False)
class EdgeSeeds:
    """The training `links`, each held as one integer by `pack`. Each gets `negatives` corrupted ones."""

    links: Array
    negatives: int
    num_vertices: int
    linked: Array
    """The vertices that have a link, in order. Any other would give a corrupted edge away."""
    sides: Sides | None
    """A corrupted end keeps its type, or its side of a bipartite graph, or that alone would give it away."""
    times: Array | None = None
    """Those of the links, if they have any."""
    is_directed: bool = False
    """Whether each link asks what its first end chooses, so that only the second is corrupted."""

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
        stays = np.where(own & 1 | self.is_directed, low, high)
        draws = hash32(own[:, None] + np.arange(self.negatives), k1, k0)
        other = low + high - stays
        if self.sides:
            start, size = self.sides.range_of(other, None if self.times is None else self.times[chosen])
            corrupted = self.sides.vertices[start[:, None] + (draws * size[:, None] >> 32)]
        else:
            following = np.searchsorted(linked, stays)[:, None] + 1
            corrupted = linked[(following + (draws * (len(linked) - 1) >> 32)) % len(linked)]
        vertices = np.column_stack([stays, other, corrupted]).astype(np.int32)
        if self.times is not None:
            moments = np.unique(self.times[chosen], return_inverse=True)[1]
            vertices = pack(vertices, np.broadcast_to(moments[:, None], vertices.shape))
        seeds, ends = np.unique(vertices, return_inverse=True)
        return Pairs(seeds.astype(np.int32), ends.reshape(vertices.shape))

    def local_ids(self, chosen: Array, batch: MiniBatch) -> Array:
        """A row for each of these training links that has both its ends in the batch."""
        vertices = batch.blocks[-1].numpy().vertices
        table = scratch.get("local ids", np.int32, self.num_vertices)
        table[vertices] = np.arange(len(vertices))
        ends = np.column_stack(unpack(self.links[chosen]))
        found = np.minimum(table[ends], len(vertices) - 1)  # A stale entry fails the next test.
        return found[(vertices[found] == ends).all(axis=1)].astype(np.int64)
