"""Which seeds each step gets, and sampling several steps ahead on all cores."""

import time
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from functools import cache
from typing import Any, NamedTuple, TypeVar

from labor_cli import machine
from labor_cli.data.dataset import Dataset
from labor_cli.errors import InputError
from labor_cli.graph import Array, MiniBatch
from labor_cli.sampling.keys import Key
from labor_cli.sampling.native.shuffle import shuffled
from labor_cli.sampling.protocol import Sampler

T = TypeVar("T")
R = TypeVar("R")


@cache
def _pool(threads: int) -> ThreadPoolExecutor:
    # The threads live on, and with them their scratch memory.
    return ThreadPoolExecutor(threads, thread_name_prefix="labor")


def run_ahead(
    work: Callable[[T], R], items: Iterable[T], threads: int, overlap: bool = False
) -> Generator[R, None, None]:
    """`map(work, items)` on `threads` threads, with at most twice that many results in memory.

    One thread means the caller's own, unless the work is to `overlap` with what the caller does.
    """
    if threads == 1 and not overlap:
        yield from map(work, items)
        return
    pending: deque[Future[R]] = deque()
    try:
        for item in items:
            pending.append(_pool(threads).submit(work, item))
            if len(pending) >= 2 * threads:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        for future in [future for future in pending if not future.cancel()]:
            future.exception()  # Waits, so that no work outlives the loop that asked for it.


def threads_for(sampler: Sampler, threads: int) -> int:
    return threads if getattr(sampler, "thread_safe", False) else 1


def picks_own_seeds(sampler: Sampler) -> bool:
    return hasattr(sampler, "subgraph")


def seeds_at(pool: Array, size: int, key: Key) -> Array:
    """Each epoch shuffles the pool anew and cuts it into full batches; the remainder sits that epoch out."""
    epoch, batch = divmod(key.step, len(pool) // size)
    return shuffled(pool, Key(key.seed, epoch), batch * size, size)


class Timed(NamedTuple):
    batch: MiniBatch
    seconds: float


def sample_timed(sampler: Any, seeds: Callable[[], Array], size: int, key: Key) -> Timed:
    """One batch, and the time that choosing and sampling it took. A plug-in's blocks are then checked."""
    began = time.perf_counter()
    if picks_own_seeds(sampler):
        return Timed(sampler.draw(size, key), time.perf_counter() - began)
    chosen = seeds()
    if not hasattr(sampler, "unchecked"):
        return Timed(sampler.sample(chosen, key), time.perf_counter() - began)
    batch = sampler.unchecked(chosen, key)
    seconds = time.perf_counter() - began
    return Timed(sampler.check(batch, chosen), seconds)


def sample_step(sampler: Sampler, pool: Array, size: int, key: Key) -> Timed:
    return sample_timed(sampler, lambda: seeds_at(pool, size, key), size, key)


def iterate_batches(
    sampler: Sampler,
    dataset: Dataset,
    *,
    batch_size: int = 1000,
    steps: int | None = None,
    seed: int = 0,
    start: int = 0,
    threads: int | None = None,
) -> Iterator[MiniBatch]:
    """The batches of `steps` steps from step `start`; by default, of one epoch.

    A batch depends on `seed` and its step alone. A `batch_size` above the number of training vertices is
    reduced to it. `threads` defaults to all cores.
    """
    if (
        batch_size < 1
        or start < 0
        or (steps is not None and steps < 0)
        or (threads is not None and threads < 1)
    ):
        raise InputError("batch_size and threads must be positive, and steps and start not negative.")
    pool = dataset.seed_pool
    if not len(pool):
        raise InputError(f"{dataset.name} has no training vertices.")
    size = batch_size if picks_own_seeds(sampler) else min(batch_size, len(pool))
    count = max(1, len(pool) // size) if steps is None else steps
    return run_ahead(
        lambda step: sample_step(sampler, pool, size, Key(seed, step)).batch,
        range(start, start + count),
        threads_for(sampler, threads or machine.cores()),
    )
