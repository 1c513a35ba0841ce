"""The batch sizes that the candidates start from, within a limit on vertices or on memory."""

import math
import time
from dataclasses import replace

from labor_cli import deadline
from labor_cli.errors import InputError
from labor_cli.experiments.advise.fanouts import Fanouts
from labor_cli.experiments.advise.record import SAME_COUNT
from labor_cli.experiments.advise.short_runs import ShortRuns
from labor_cli.experiments.advise.state import (
    Candidate,
    Progress,
    RaceState,
    drop_beaten,
    measure,
)
from labor_cli.experiments.budget.run import Budget, search
from labor_cli.experiments.job import Job, SamplerChoice

SIZES, USUAL_SIZE = (16, 64, 256, 1024, 4096), 1024
"""The batch sizes that are chosen from, beside the one that fills a limit."""
_FIRST_PROBE = 256
"""The search for a limit on memory begins here."""
MEMORY_SHARE, LEAST_MEMORY_SHARE = 0.7, 0.55
"""A few steps should take this share of the limit. The rest is for larger batches and gaps in the heap."""
MOST_PROBES = 5
_LONGEST_STRIDE, _GROWTH = 4, 0.7
"""Memory grows about as the batch size to the power `_GROWTH`, since neighbourhoods overlap."""


def usual_sizes(job: Job) -> list[int]:
    return sorted({min(size, job.task.largest_batch) for size in SIZES})


def size_for_memory(
    runs: ShortRuns, choice: SamplerChoice, fanouts: Fanouts, start: int, largest: int
) -> int | None:
    """The largest size that was seen to fit with room to spare, or None. The search begins at `start`."""
    size, fits, too_large, probes = min(start, largest), 0, largest + 1, 0
    while fits < size < too_large and (probes < MOST_PROBES or not fits):
        share, probes = runs.share_of_memory_limit(choice.spec, size, fanouts), probes + 1
        if share is not None and share <= MEMORY_SHARE:
            if share >= LEAST_MEMORY_SHARE:
                return size
            fits = size
        else:
            too_large = size
        aim = (MEMORY_SHARE + LEAST_MEMORY_SHARE) / 2
        stride = min(_LONGEST_STRIDE, (aim / share) ** (1 / _GROWTH)) if share else 1 / _LONGEST_STRIDE
        size = min(largest, max(1, round(size * stride)))
        if fits and not fits < size < too_large:
            size = round((fits * too_large) ** 0.5)
    return min(fits, largest) or None


def size_for_vertices(job: Job, choice: SamplerChoice, vertices: int | None) -> int | None:
    """What `labor budget` finds, roughly. None if one seed is too many."""
    return search(job, choice, Budget(vertices, confirm=2, rough=True))[0].batch_size


def at_size(state: RaceState, choice: SamplerChoice, size: int) -> Candidate:
    """It is dropped if it has more vertices than the limit."""
    candidate, vertices = measure(state.job, choice, size), state.limits.vertices
    if vertices and candidate.costs.vertices > vertices:
        return replace(candidate, reason="it has more vertices than the limit")
    return candidate


def _within_limit(job: Job, choice: SamplerChoice, size: int | None, vertices: int | None) -> Candidate | str:
    """`size` can be too large: the search is rough, and one seed is much of a small batch."""
    while size:
        candidate = measure(job, choice, size)
        if not vertices or candidate.costs.vertices <= vertices * SAME_COUNT:
            return candidate
        size = min(size - 1, round(size * vertices / candidate.costs.vertices))
    return "not even a batch of one fits"


def size_candidates(state: RaceState, runs: ShortRuns | None, share_of_time: float) -> Progress:
    """`runs` is given for a limit on memory. A limit decides unless ns fits at the largest usual size.

    ns and one other are measured however long that takes, or there would be nothing to say.
    """
    job, limits = state.job, state.limits
    ns, top, vertices = job.choices[0], usual_sizes(job)[-1], limits.vertices
    size_of_ns, limit_decides = None, False
    if runs:
        size_of_ns = size_for_memory(runs, ns, job.shape.fanouts, _FIRST_PROBE, top)
        limit_decides = size_of_ns != top
    elif vertices and measure(job, ns, top).costs.vertices > vertices:
        size_of_ns, limit_decides = size_for_vertices(job, ns, vertices), True

    def enter(choice: SamplerChoice, earlier: tuple[Candidate, ...]) -> Candidate | str:
        """Its candidate, or why it has none."""
        if not limit_decides:
            return at_size(state, choice, limits.batch_size or USUAL_SIZE)
        if choice.spec.family.has_layer_sizes:
            return "it draws a set number of vertices per layer, so no batch size meets a limit"
        if choice == ns:
            size = size_of_ns
        elif runs:
            start, most = (earlier[-1].batch_size, job.task.largest_batch) if earlier else (_FIRST_PROBE, top)
            size = size_for_memory(runs, choice, job.shape.fanouts, start, most)
        else:
            size = size_for_vertices(job, choice, vertices)
        return _within_limit(job, choice, size, vertices)

    state = replace(
        state, entries=(), limit_decides=limit_decides, training=runs.setup if runs else state.training
    )
    stop = time.monotonic() + share_of_time * limits.left()
    for choice in job.choices:
        entry: Candidate | str = "there was no time to measure it"
        with deadline.until(stop if len(state.entries) > 1 else math.inf):
            entry = enter(choice, state.entries)
        if isinstance(entry, str):
            state = replace(state, left_out={**state.left_out, choice.spec.label: entry})
        else:
            state = replace(state, entries=(*state.entries, entry))
        if state.entries:
            yield state
    if not state.entries:
        flag = "--vertices" if vertices else "--memory-limit"
        raise InputError(f"not even a batch of one fits, with any sampler. Raise {flag}, or lower --fanout.")
    ceilings = {each.choice: each.batch_size for each in state.entries if limit_decides}
    state = replace(state, entries=drop_beaten(state.entries), ceilings=ceilings)
    yield state
    return state


def up_to(
    state: RaceState, runs: ShortRuns, choice: SamplerChoice, size: int, fanouts: Fanouts
) -> Candidate | None:
    """At that size, or the largest below it that the limit allows."""
    job, vertices = state.job.with_fanouts(fanouts), state.limits.vertices
    if runs.config.memory_limit:
        fitting = size_for_memory(runs, choice, fanouts, size, size)
    else:
        fitting = min(size, size_for_vertices(job, choice, vertices) or 0) if vertices else size
    found = _within_limit(job, choice, fitting, vertices)
    return None if isinstance(found, str) else found
