"""What a sampler is, and the checks on what goes into one and what comes out."""

from enum import Enum
from typing import Any, Protocol, Self

import numpy as np
from numpy.typing import ArrayLike

from labor_cli.data.store.derived import Derived
from labor_cli.errors import InputError
from labor_cli.graph import Array, Block, MiniBatch, check_ids, check_offsets, check_vertices, first_repeat
from labor_cli.sampling.keys import Key
from labor_cli.sampling.request import Request

LEAST_SHARE = 1e-37
"""When a seed's other edges are left out, a weight that was rounded to 0 beside them counts as this."""


class Sampler(Protocol):
    """Picks the vertices and edges of a mini-batch.

    A plug-in is built as `Name(graph, fanouts, **parameters)`. It is called from one thread at a time, unless
    it has the attribute `thread_safe = True`. It may also have `display_name` and `needs_features`.
    """

    def sample(self, seeds: Array, key: Key) -> MiniBatch:
        """A block per layer, from `seeds` outward, with all randomness taken from `key`."""
        ...


class Inclusion(Enum):
    """How a seed's edges are chosen, where that gives the error of its estimate a closed form."""

    UNIFORM_SUBSET = "as many as the fanout, uniformly and without replacement"
    COIN_PER_SOURCE = "a coin for each source, with the chances that `probabilities` gives"
    COIN_PER_COPY = "the same, but that each copy of a repeated edge has a coin of its own"


class BaseSampler:
    """All that labor asks of a sampler, with the usual answers. A sampler overrides what differs for it."""

    sizes: tuple[int, ...] = ()
    """The fanouts, or the layer sizes of a family that has them."""
    thread_safe = False
    """Whether several threads may sample at once."""
    picks_own_seeds = False
    """Whether batches come from `draw`, in place of `sample`."""
    needs_checks = False
    """Whether `check` does any work. Its time is left out of the sampling time."""
    weights_sum_to_one = True
    """Otherwise a block's weights are the Horvitz-Thompson ones."""
    inclusion: Inclusion | None = None
    index: Derived | None = None
    """What it holds beside the graph to sample sooner."""

    @classmethod
    def build(cls: Any, request: Request) -> "BaseSampler":
        return cls(request)

    def at(self, time: object) -> Self:
        """The same sampler, but that it sees only the edges before `time`, a date or a number."""
        raise InputError("this sampler's graph has no times.")

    def before(self, ticks: int | ArrayLike | None) -> Self:
        """`at` a time as the graph stores it, or at one for each seed. None changes nothing."""
        return self if ticks is None else self.at(ticks)

    def probabilities(self, seeds: Array, layer: int) -> Array:
        """The chance of every edge into `seeds` to be kept, in the order of `Graph.in_edges`."""
        raise NotImplementedError

    def entries_read(self, degrees: Array, layer: int) -> Array:
        """For seeds of these degrees: how many of their edges it must bring from memory."""
        return degrees

    def sample(self, seeds: Array, key: Key) -> MiniBatch:
        raise NotImplementedError

    def draw(self, size: int, key: Key) -> MiniBatch:
        """A batch from `size` random draws, for a sampler that picks its own seeds."""
        raise NotImplementedError

    def leave_out(self, batch: MiniBatch, ends: Array) -> MiniBatch:
        """`batch` without the edges between the local ids in each row of `ends`. It is used up."""
        raise NotImplementedError

    def drop_working_memory(self) -> None:
        """Free what it keeps from one batch to the next, apart from the native kernels' scratch memory."""

    def unchecked(self, seeds: Array, key: Key) -> Any:
        """The timed part of `sample`."""
        return self.sample(seeds, key)

    def check(self, batch: Any, seeds: Array) -> MiniBatch:
        """The rest of `sample`: what `unchecked` returned, or an error that says what is wrong with it."""
        return batch


def check_seeds(seeds: ArrayLike, num_vertices: int) -> Array:
    """A fresh int32 array of the distinct vertices that `seeds` lists, or marks in a mask."""
    return check_vertices(seeds, num_vertices, "seeds").astype(np.int32)


def check_form(block: Block, seeds: Array, num_vertices: int) -> Block:
    """A copy of `block` with the usual dtypes, or an error that says what is wrong with it."""
    vertices = check_ids(block.vertices, num_vertices, "vertices").astype(np.int32)
    indices = check_ids(block.indices, len(vertices), "indices").astype(np.int32)
    indptr, weights = np.asarray(block.indptr), np.array(block.weights, np.float32)
    check_offsets(indptr, len(indices), "indptr")
    if len(indptr) != len(seeds) + 1 or not np.array_equal(vertices[: len(seeds)], seeds):
        raise InputError("a block must have a row per seed, and its vertices must begin with the seeds.")
    if (repeat := first_repeat(vertices)) is not None:
        raise InputError(f"vertex {repeat} is listed twice.")
    totals = None if block.totals is None else np.array(block.totals, np.float32)
    if totals is not None and totals.shape != seeds.shape:
        raise InputError("totals must hold a number per seed.")
    if (idle := np.flatnonzero(np.bincount(indices, minlength=len(vertices))[len(seeds) :] == 0)).size:
        raise InputError(f"vertex {vertices[len(seeds) + idle[0]]} is neither a seed nor an edge's source.")
    if weights.shape != indices.shape or not (np.isfinite(weights) & (weights >= 0)).all():
        raise InputError("every edge needs a finite weight that is not negative.")
    block = Block(vertices, indptr.astype(np.int64), indices, weights, totals)
    sums = np.bincount(block.targets(), weights, len(seeds))
    if (wrong := np.flatnonzero((np.diff(indptr) > 0) & (np.abs(sums - 1) > 1e-3))).size:
        raise InputError(f"the weights of seed {seeds[wrong[0]]} sum to {sums[wrong[0]]:.4g}, not 1.")
    return block
