"""What a sampler is, and the checks on what goes into one and comes out of it."""

from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from labor_cli.errors import InputError
from labor_cli.graph import Array, MiniBatch, check_ids, first_repeat
from labor_cli.sampling.keys import Key


class Sampler(Protocol):
    """Picks the vertices and edges of a mini-batch.

    A plug-in is built as `Name(graph, fanouts)`. It is called from one thread at a time, unless it has
    the attribute `thread_safe = True`.
    """

    def sample(self, seeds: Array, key: Key) -> MiniBatch:
        """A block per layer, from `seeds` outward, with all randomness taken from `key`."""
        ...


def check_seeds(seeds: ArrayLike, num_vertices: int) -> Array:
    """A fresh int32 copy of `seeds`, which must be distinct vertices."""
    ids = check_ids(seeds, num_vertices, "seeds").astype(np.int32)
    if (repeat := first_repeat(ids)) is not None:
        raise InputError(f"seeds must be distinct, but vertex {repeat} is repeated.")
    return ids
