"""Timing back ends side by side: interleaved, on the same seeds, and with their counts compared."""

import gc
import time
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from labor_cli import machine, progress
from labor_cli.errors import BackendUnusable, exhausted, is_out_of_memory
from labor_cli.experiments.bench.record import PeerTiming, Timing, Timings
from labor_cli.graph import Array
from labor_cli.results.fields import Estimate
from labor_cli.results.intervals import median_half_width, over_runs, student
from labor_cli.sampling.native.runtime.scratch import scratch

SLACK = 0.02
"""Counts differ if they lie further apart than this share, beyond their noise."""
RESOLUTION = 0.06
"""They agree once the rounds rule out a difference of this share."""
MOST_ROUNDS = 400


class Workload(NamedTuple):
    """`run(round)` returns the counts `|V^1|` to `|V^L|`, then `|E^0|` to `|E^(L-1)|`."""

    backend: str
    configuration: str
    run: Callable[[int], list[int]]
    repeats: int = 1
    """How many batches one call covers."""
    gpu: str | None = None
    """That which it works on, if any. The work is complete when `run` returns."""
    drop_working_memory: Callable[[], None] = lambda: None
    prepare: Callable[[], object] = lambda: None
    """It is called before each timed `run`."""


class Round(NamedTuple):
    seconds: float
    counts: list[int]

    @property
    def input_vertices(self) -> int:
        return self.counts[len(self.counts) // 2 - 1]


def timed(workload: Workload, number: int) -> Round:
    workload.prepare()
    gc.disable()
    try:
        began = time.perf_counter()
        counts = workload.run(number)
        return Round((time.perf_counter() - began) / workload.repeats, counts)
    finally:
        gc.enable()


def counts_agree(ours: Array, theirs: Array) -> bool | None:
    """Whether every layer's mean is the same; None if these rounds cannot tell. Each has a row per round."""
    gaps, size = theirs - ours, ours.mean(axis=0)
    gap, error = np.abs(gaps.mean(axis=0)), gaps.std(axis=0, ddof=1) / np.sqrt(len(gaps))
    if (gap > student(len(gaps), 0.99995) * error + SLACK * size).any():
        return False
    return True if (gap + student(len(gaps)) * error <= RESOLUTION * size).all() else None


def settle_counts(
    ours: Workload, theirs: Workload, rounds: Sequence[Sequence[list[int]]], dependency: int
) -> bool | None:
    """`counts_agree` on `rounds`, which holds pairs of counts, and on as many untimed ones as it takes.

    Under a batch dependency of K, batches share variates unless they lie 2K apart, so only such rounds count.
    One more than 2K takes them through every phase of the drift.
    """
    apart = 1 if dependency == 1 else 2 * dependency + 1
    pairs = list(rounds[::apart])

    def extend_to(length: int) -> None:
        numbers = range(len(pairs) * apart, length * apart, apart)
        pairs.extend([ours.run(number), theirs.run(number)] for number in numbers)

    extend_to(len(rounds))
    while (agree := counts_agree(*np.array(pairs).swapaxes(0, 1))) is None and len(pairs) < MOST_ROUNDS:
        extend_to(len(pairs) * 3 // 2 + 1)
    return agree


def timing_of(workload: Workload, rounds: list[Round], dependency: int) -> Timing:
    seconds = [each.seconds for each in rounds]
    vertices, half_width = over_runs([each.input_vertices for each in rounds])
    return Timing(
        configuration=workload.configuration,
        vertices=Estimate(vertices, half_width if dependency == 1 else None),
        seconds=Estimate(float(np.median(seconds)), median_half_width(seconds)),
    )


def _peer_timing(
    native: Workload, peer: Workload, seen: dict[Workload, list[Round]], dependency: int
) -> PeerTiming:
    pairs = list(zip(seen[native], seen[peer], strict=True))
    with progress.task(f"comparing the counts of {peer.backend}"):
        agree = settle_counts(
            native, peer, [(ours.counts, theirs.counts) for ours, theirs in pairs], dependency
        )
    timing = PeerTiming(**vars(timing_of(peer, seen[peer], dependency)), counts_agree=agree)
    if agree:
        ratios = [theirs.seconds / ours.seconds for ours, theirs in pairs]
        timing.ratio, timing.ratio_range = float(np.median(ratios)), [min(ratios), max(ratios)]
    return timing


def in_turns(workloads: Sequence[Workload], rounds: int, label: str) -> dict[Workload, list[Round]]:
    """The order reverses every round, after one to warm up."""
    seen: dict[Workload, list[Round]] = {workload: [] for workload in workloads}
    with progress.task(label, rounds + 1) as advance:
        for number in range(-1, rounds):
            for workload in reversed(workloads) if number % 2 else workloads:
                made = timed(workload, number)
                if number >= 0:
                    seen[workload].append(made)
            advance()
    return seen


def time_in_turns(
    workloads: Sequence[Workload], rounds: int, label: str, dependency: int = 1
) -> tuple[Timings, list[dict[str, Any]]]:
    """A summary by back end, and a row per timing. `dependency` is the sampler's batch dependency."""
    seen = in_turns(workloads, rounds, label)
    native = next((workload for workload in workloads if workload.backend == "native"), None)
    timings = {
        workload.backend: _peer_timing(native, workload, seen, dependency)
        if native and workload is not native
        else timing_of(workload, made, dependency)
        for workload, made in seen.items()
    }
    return timings, rows_of(seen)


def rows_of(seen: dict[Workload, list[Round]]) -> list[dict[str, Any]]:
    return [
        {"backend": workload.backend, "configuration": workload.configuration, "round": number}
        | {"seconds": each.seconds, "vertices": each.input_vertices, "edges": each.counts[-1]}
        for workload, made in seen.items()
        for number, each in enumerate(made)
    ]


def peak_memory(workload: Workload) -> int:
    scratch.discard()
    workload.drop_working_memory()
    gc.collect()
    if workload.gpu:
        import torch

        torch.cuda.reset_peak_memory_stats(workload.gpu)
        before = torch.cuda.memory_allocated(workload.gpu)
        workload.run(0)
        return int(torch.cuda.max_memory_allocated(workload.gpu) - before)
    machine.return_freed_memory()
    machine.reset_peak_memory()
    before = machine.held_memory()
    workload.run(0)
    return max(0, machine.peak_held_memory() - before)


def those_that_run(backends: Sequence[str], make: Callable[[str], Workload], label: str) -> list[Workload]:
    """A back end that the GPU cannot hold or start does not cost the others their figures."""
    workloads = []
    for backend in backends:
        try:
            if (workload := make(backend)).gpu:
                workload.run(-1)
            workloads.append(workload)
        except (BackendUnusable, MemoryError, RuntimeError) as error:
            unusable = isinstance(error, BackendUnusable)
            if not (unusable or is_out_of_memory(error)) or (backend == backends[-1] and not workloads):
                raise
            cause = error if unusable else f"{exhausted(error)}."
            progress.note(f"The {backend} back end is left out of {label}: {cause}")
    return workloads
