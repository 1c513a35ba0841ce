"""The pairs of vertices that a batch for link prediction scores, and the seeds that they need."""

from typing import NamedTuple

import numpy as np

from labor_cli.data.edge_keys import unpack
from labor_cli.data.links import LinkDataset
from labor_cli.graph import Array, MiniBatch
from labor_cli.sampling.keys import Key, Stream, hash32
from labor_cli.sampling.native.runtime.scratch import scratch


class Pairs(NamedTuple):
    """Row `i` of `ends` holds positions in `seeds`: a link's two ends, and then its negatives.

    The first end is paired with each of the others.
    """

    seeds: Array
    ends: Array


def pairs_for(dataset: LinkDataset, chosen: Array, key: Key) -> Pairs:
    """For the training links with these numbers. A link's pairs do not depend on the other links.

    A coin picks the end that stays. A negative is any other linked vertex, so now and then it is a link too.
    """
    k0, k1 = key.words(0, Stream.NEGATIVE)
    linked, own = dataset.linked, hash32(chosen.astype(np.int64), k0, k1)
    low, high = unpack(dataset.links.train[chosen])
    stays = np.where(own & 1, low, high)
    dice = hash32(own[:, None] + np.arange(dataset.negatives), k1, k0)
    other = low + high - stays
    if dataset.sides:
        start, size = dataset.sides.range_of(other[:, None])
        corrupted = dataset.sides.vertices[start + (dice * size >> 32)]
    else:
        following = np.searchsorted(linked, stays)[:, None] + 1
        corrupted = linked[(following + (dice * (len(linked) - 1) >> 32)) % len(linked)]
    vertices = np.column_stack([stays, other, corrupted]).astype(np.int32)
    seeds, ends = np.unique(vertices, return_inverse=True)
    return Pairs(seeds, ends.reshape(vertices.shape))


def local_ids(dataset: LinkDataset, chosen: Array, batch: MiniBatch) -> Array:
    """A row for each of these training links that has both its ends in the batch."""
    vertices = batch.blocks[-1].numpy().vertices
    table = scratch.get("local ids", np.int32, dataset.graph.num_vertices)
    table[vertices] = np.arange(len(vertices))
    ends = np.column_stack(unpack(dataset.links.train[chosen]))
    found = np.minimum(table[ends], len(vertices) - 1)  # An entry from an earlier batch fails the next test.
    return found[(vertices[found] == ends).all(axis=1)].astype(np.int64)
