"""Threads that work ahead of whoever asks for the results."""

import os
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import Future, ThreadPoolExecutor, wait
from functools import cache
from typing import TypeVar

from labor_cli import deadline

T = TypeVar("T")
R = TypeVar("R")


@cache
def _pool(name: str, threads: int) -> ThreadPoolExecutor:
    """The threads live on, and with them their scratch memory."""
    return ThreadPoolExecutor(threads, thread_name_prefix=f"labor-{name}")


if hasattr(os, "register_at_fork"):  # A forked child has none of its parent's threads.
    os.register_at_fork(after_in_child=_pool.cache_clear)


def run_ahead(
    work: Callable[[T], R], items: Iterable[T], threads: int, overlap: bool = False, pool: str = "sampler"
) -> Generator[R, None, None]:
    """`map(work, items)` on `threads` threads, with at most twice that many results in memory.

    One thread means the caller's own, unless the work is to `overlap` with what the caller does. Work that
    itself waits for `run_ahead` needs a `pool` of another name.
    """
    if threads == 1 and not overlap:
        for item in items:
            deadline.check()
            yield work(item)
        return
    pending: deque[tuple[T, Future[R], int]] = deque()

    def oldest() -> R:
        deadline.check()
        item, future, process = pending.popleft()
        return future.result() if process == os.getpid() else work(item)  # It was begun before a fork.

    try:
        for item in items:
            pending.append((item, _pool(pool, threads).submit(work, item), os.getpid()))
            if len(pending) >= 2 * threads:
                yield oldest()
        while pending:
            yield oldest()
    finally:
        running = [future for _, future, process in pending if process == os.getpid() and not future.cancel()]
        for future in running:
            future.exception()  # Waits, so that no work outlives the loop that asked for it.


def on_every_thread(work: Callable[[], object], threads: int) -> None:
    """Call `work` once on each thread that `run_ahead` uses by default, for as many `threads`."""
    everyone = threading.Barrier(threads)

    def once() -> None:
        everyone.wait()
        work()

    futures: list[Future[None]] = []
    try:
        futures.extend(_pool("sampler", threads).submit(once) for _ in range(threads))
        for future in futures:
            future.result()
    finally:
        everyone.abort()  # After Ctrl-C, a thread may be waiting for one that never comes.
        wait(futures)
    deadline.check()


def warm_up(work: Callable[[], object], threads: int) -> None:
    """Call `work` wherever `run_ahead` would, so that no thread meets its first batch on the clock."""
    if threads == 1:
        work()
    else:
        on_every_thread(work, threads)
