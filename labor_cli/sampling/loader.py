"""Which seeds each step gets, and sampling several steps ahead on all cores."""

import math
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from labor_cli import machine
from labor_cli.data.dataset import Dataset
from labor_cli.data.edge_keys import unpack
from labor_cli.data.load import for_sampling
from labor_cli.errors import InputError
from labor_cli.graph import Array, Graph, MiniBatch, read_only
from labor_cli.graph_types import NO_TIME
from labor_cli.sampling.keys import Key
from labor_cli.sampling.native.means import with_means_block
from labor_cli.sampling.native.shuffle import shuffled
from labor_cli.sampling.pairs import EdgeSeeds
from labor_cli.sampling.plugins import UsersSampler
from labor_cli.sampling.protocol import BaseSampler, Sampler, check_seeds
from labor_cli.sampling.workers import run_ahead

T = TypeVar("T")
_ALL = slice(None)


def steps_per_epoch(pool: Array, size: int, drop_last: bool) -> int:
    """With `drop_last`, the remainder of the pool sits that epoch out."""
    return len(pool) // size if drop_last else math.ceil(len(pool) / size)


def seeds_at(pool: Array, size: int, key: Key, shuffle: bool = True, drop_last: bool = True) -> Array:
    epoch, batch = divmod(key.step, steps_per_epoch(pool, size, drop_last))
    start = batch * size
    if not shuffle:
        return pool[start : start + size].copy()
    return shuffled(pool, Key(key.seed, epoch), start, min(size, len(pool) - start))


def times_by_vertex(dataset: Dataset, seeds: Array) -> Array | None:
    """Those of all vertices. None unless each of the `seeds` has one."""
    types = dataset.graph.types
    return types.vertex_times if types and types.times_of(seeds) is not None else None


class Seeds(NamedTuple):
    """For links, they come with the `ends` of `Pairs`."""

    vertices: Array
    times: Array | None
    ends: Array | None = None


class TimedBatch(NamedTuple):
    batch: MiniBatch
    seconds: float
    pairs: Array | None = None
    """For links: the `ends` of `Pairs`."""


@dataclass(frozen=True)
class Batches:
    """The endless series of batches that a sampler draws from `pool`. Negative steps serve to warm up."""

    sampler: BaseSampler
    pool: Array
    size: int
    seed: int
    most_threads: int
    shuffle: bool = True
    drop_last: bool = True
    edge_seeds: EdgeSeeds | None = None
    """Given if `pool` numbers its links."""
    times: Array | None = None
    """Given if the examples have times. It is indexed by the numbers in `pool`."""
    means_in: Graph | None = None
    """Given if one more layer follows those of the sampler, and reads the stored means of this graph."""

    @property
    def threads(self) -> int:
        return self.most_threads if self.sampler.thread_safe else 1

    def drawn(self, key: Key) -> Array:
        """What the step of `key` takes from the pool."""
        return seeds_at(self.pool, self.size, key, self.shuffle, self.drop_last)

    def seeds_of(self, examples: Array, key: Key) -> Seeds:
        """The ends of a link and of its negatives all have the link's time."""
        times = None if self.times is None else self.times[examples]
        if self.edge_seeds is None:
            return Seeds(np.ascontiguousarray(examples), times)
        vertices, ends = self.edge_seeds.pairs(examples, key)
        if times is None:
            return Seeds(vertices, None, ends)
        of_vertices = np.empty(len(vertices), np.int64)
        of_vertices[ends] = times[:, None]
        return Seeds(vertices, of_vertices, ends)

    def sample(self, drawn: Callable[[], Array], size: int, key: Key, share: slice = _ALL) -> TimedBatch:
        """For one rank's `share` of what is `drawn` from the pool. No rank's links are in the blocks.

        The time covers choosing the seeds and sampling them, but not checking a plug-in's blocks.
        """
        began = time.perf_counter()
        if self.sampler.picks_own_seeds:
            return TimedBatch(self.sampler.draw(size, key), time.perf_counter() - began)
        chosen = drawn()
        seeds, times, ends = self.seeds_of(chosen[share], key)
        unchecked = self.sampler.before(times).unchecked(seeds, key)
        seconds = time.perf_counter() - began
        batch = self.sampler.check(unchecked, seeds)
        began = time.perf_counter()
        if self.edge_seeds and batch.blocks and times is None:  # A timed link is later than all that it sees.
            assert ends is not None
            hidden = ends[:, :2] if len(ends) == len(chosen) else self.edge_seeds.local_ids(chosen, batch)
            batch = self.sampler.leave_out(batch, hidden)
        if self.means_in:
            batch = with_means_block(batch, self.means_in, seeds, self._both_ways(chosen))
        return TimedBatch(batch, seconds + time.perf_counter() - began, ends)

    def _both_ways(self, chosen: Array) -> tuple[Array, Array] | None:
        """The sources and targets of the edges that these links stand for. None for vertices."""
        if not self.edge_seeds:
            return None
        low, high = unpack(self.edge_seeds.links[chosen])
        return np.append(low, high), np.append(high, low)

    def at(self, step: int) -> TimedBatch:
        key = Key(self.seed, step)
        return self.sample(partial(self.drawn, key), self.size, key)

    def map(self, work: Callable[[TimedBatch], T], steps: range) -> Iterator[T]:
        """`work` on each step's batch, in order. Both run ahead, on all threads."""
        return run_ahead(lambda step: work(self.at(step)), steps, self.threads)


def iterate_batches(
    sampler: Sampler,
    dataset: Any,
    *,
    batch_size: int = 1000,
    steps: int | None = None,
    seed: int = 0,
    start: int = 0,
    threads: int | None = None,
    seeds: ArrayLike | None = None,
    shuffle: bool = True,
    drop_last: bool = True,
) -> Iterator[MiniBatch]:
    """The batches of `steps` steps from step `start`; by default, of one epoch.

    `dataset` is anything that `make_sampler` takes. `seeds`, as ids or a mask, replace its training vertices.
    An epoch has every seed only with `drop_last=False`. A `batch_size` above the number of seeds is reduced
    to it. A batch depends on `seed` and its step alone. `threads` defaults to all cores.
    A seed that has a time sees only what is earlier. Without `shuffle`, such seeds come in the order of time.
    """
    threads = machine.cores() if threads is None else threads
    if batch_size < 1 or threads < 1 or start < 0 or (steps is not None and steps < 0):
        raise InputError("batch_size and threads must be positive, and steps and start not negative.")
    ours = sampler if isinstance(sampler, BaseSampler) else UsersSampler(sampler)
    if ours.picks_own_seeds and (seeds is not None or not shuffle):
        raise InputError(
            "this sampler picks its own seeds at random, so it takes neither seeds nor shuffle=False."
        )
    if np.ndim(getattr(ours, "time", 0)):
        raise InputError(
            "this sampler has a time for each seed of one batch. Call its sample() with those seeds."
        )
    is_bare, dataset = not isinstance(dataset, Dataset), for_sampling(dataset, needs_split=seeds is None)
    if is_bare and (own := getattr(ours, "graph", dataset.graph)).num_vertices != dataset.graph.num_vertices:
        raise InputError(
            f"this graph has {dataset.graph.num_vertices:,} vertices, but the sampler was made for one that "
            f"has {own.num_vertices:,}."
        )
    pool = dataset.seed_pool
    if seeds is not None:
        pool = read_only(check_seeds(seeds, dataset.graph.num_vertices), np.int32)
        times = dataset.graph.types.vertex_times if dataset.graph.types else None
        if times is not None and 0 < np.count_nonzero(times[pool] == NO_TIME) < len(pool):
            raise InputError("some of the seeds have times and some have none. Sample the two kinds apart.")
    if not len(pool):
        raise InputError(f"{dataset.name} has no training vertices." if seeds is None else "seeds is empty.")
    size = batch_size if ours.picks_own_seeds else min(batch_size, len(pool))
    count = max(1, steps_per_epoch(pool, size, drop_last)) if steps is None else steps
    if (times := times_by_vertex(dataset, pool)) is not None and not shuffle:
        pool = pool[np.argsort(times[pool], kind="stable")]
    batches = Batches(ours, pool, size, seed, threads, shuffle, drop_last, times=times)
    return batches.map(lambda timed: timed.batch, range(start, start + count))
