"""The stages in their order: sizing, a first run for each candidate, and longer runs for the leaders."""

import math
import statistics
import time
from collections.abc import Generator, Iterator
from dataclasses import replace

from labor_cli import deadline
from labor_cli.errors import InputError, LaborError
from labor_cli.experiments.advise.record import SAME_COUNT, Stage
from labor_cli.experiments.advise.short_runs import VALIDATION_SHARE, ShortRuns, quick_starts
from labor_cli.experiments.advise.state import (
    GRACE,
    Candidate,
    Limits,
    RaceState,
    drop_beaten,
    measure,
    nothing_to_sample,
)
from labor_cli.experiments.budget.run import Budget, search
from labor_cli.experiments.job import Job, SamplerChoice
from labor_cli.status import Status
from labor_cli.training.config import Config
from labor_cli.training.run import Run

SIZES, USUAL_SIZE = (16, 64, 256, 1024, 4096), 1024
"""The batch sizes that are chosen from, beside the one that fills a limit."""
_FIRST_PROBE, _NEAR = 256, 1.5
"""The search for a limit on memory begins at the first. Sizes within the second factor are not both tried."""
CLEAR_GAIN = 1.1
"""A short run favours small batches, so a smaller one must be this many times as fast to be preferred."""
MEMORY_SHARE, LEAST_MEMORY_SHARE = 0.7, 0.55
"""A few steps should take this share of the limit. The rest is for larger batches and gaps in the heap."""
MOST_PROBES = 5
_LONGEST_STRIDE, _GROWTH = 4, 0.7
"""Memory grows about as the batch size to the power `_GROWTH`, since neighbourhoods overlap."""
SIZING_SHARE = 0.3
"""Of the time. Sizing seldom needs it all."""
FINAL_LENGTH = 1.6
"""A final run is planned to be this many times as long as a first run."""
FINALISTS, FINAL_SEEDS, MOST_FINAL_SEEDS = 3, 3, 10
_SHRINK = 0.7
USUAL_SECONDS, ENOUGH_STEPS = 120, 100
"""A race that told nothing asks for finals of this many steps; or, if no step was timed, for this time."""

Progress = Generator[RaceState, None, RaceState]
"""A stage under way; see `RaceState`."""


def race(job: Job, config: Config, limits: Limits, trains: bool) -> Iterator[RaceState]:
    """The first of the job's choices is ns. Unless it `trains`, the candidates are only counted."""
    runs = ShortRuns(job, config) if trains and (config.memory_limit or config.has_users_model) else None
    unfit = runs.unfit_samplers if runs else {}
    job = replace(job, choices=tuple(each for each in job.choices if each.spec.label not in unfit))
    if reason := nothing_to_sample(job):
        job, trains = replace(job, choices=job.choices[:1]), False
    state = RaceState(job, limits, left_out=unfit, nothing_to_sample=reason)
    probes = runs if config.memory_limit else None
    state = yield from size_candidates(state, probes, SIZING_SHARE if trains else 1)
    if not trains or limits.left() <= 0:
        return
    with deadline.until(limits.began + limits.seconds * (1 + GRACE)):
        runs = runs or ShortRuns(job, config)
        with quick_starts():
            state = yield from screen(replace(state, training=runs.setup), runs)
            yield from hold_finals(state, runs)


def usual_sizes(job: Job) -> list[int]:
    return sorted({min(size, job.task.largest_batch) for size in SIZES})


def size_for_memory(runs: ShortRuns, choice: SamplerChoice, start: int, largest: int) -> int | None:
    """The largest size that was seen to fit with room to spare, or None. The search begins at `start`."""
    size, fits, too_large, probes = min(start, largest), 0, largest + 1, 0
    while fits < size < too_large and (probes < MOST_PROBES or not fits):
        share, probes = runs.share_of_memory_limit(choice.spec, size), probes + 1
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
        size_of_ns = size_for_memory(runs, ns, _FIRST_PROBE, top)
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
            size = size_for_memory(runs, choice, start, most)
        else:
            size = size_for_vertices(job, choice, vertices)
        return _within_limit(job, choice, size, vertices)

    state = replace(state, limit_decides=limit_decides, training=runs.setup if runs else None)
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


def _with_run(state: RaceState, candidate: Candidate, stage: Stage, seed: int, run: Run) -> RaceState:
    state = state.replacing(candidate, candidate.with_run(stage, seed, run))
    if not state.remaining:
        raise LaborError(f"with every candidate, {run.cause}.")
    return state


def _screen_one(state: RaceState, candidate: Candidate, runs: ShortRuns, schedule: list[float]) -> RaceState:
    """One that was sized to a memory limit, but meets it in a longer run, gets a smaller batch."""
    run = runs.run(candidate, state.job.seed, schedule)
    if run.status == Status.OUT_OF_MEMORY and runs.config.memory_limit and state.limit_decides:
        smaller = measure(state.job, candidate.choice, max(1, round(candidate.batch_size * _SHRINK)))
        state, candidate = state.replacing(candidate, smaller), smaller
        state = replace(state, ceilings={**state.ceilings, smaller.choice: smaller.batch_size})
        run = runs.run(candidate, state.job.seed, schedule)
    return _with_run(state, candidate, Stage.SCREENING, state.job.seed, run)


def _is_better(state: RaceState, tried: Candidate, best: Candidate) -> bool:
    results = state.results_of(Stage.SCREENING)
    if best.reason or tried not in results or best not in results:
        return bool(best.reason)
    needed = CLEAR_GAIN if tried.batch_size < best.batch_size else 1
    return results[tried].typical_seconds * needed < results[best].typical_seconds


def _moved_to_best_size(state: RaceState, pilot: Candidate, best: Candidate) -> RaceState:
    """`best` takes the pilot's place. The others are counted again at its size, if the limit allows it."""

    def moved(entry: Candidate) -> Candidate:
        if entry is pilot:
            return best
        if state.limit_decides and entry.batch_size <= best.batch_size:
            return replace(entry, reason=None)
        return at_size(state, entry.choice, best.batch_size)

    losers = (each for each in state.other_sizes if each is not best)
    return replace(state, entries=drop_beaten(list(map(moved, state.entries))), other_sizes=(pilot, *losers))


def _with_smaller_twins(state: RaceState, pilot: Candidate) -> RaceState:
    """The pilot did best when it filled the limit. That may not hold for one that fits a far larger batch."""
    larger = (each for each in state.entries if each.batch_size > 2 * pilot.batch_size)
    twins = [at_size(state, each.choice, pilot.batch_size) for each in larger]
    return replace(state, other_sizes=(*state.other_sizes, *drop_beaten([pilot, *twins])[1:]))


def choose_size(state: RaceState, runs: ShortRuns, schedule: list[float]) -> Progress:
    """Try one sampler at ever smaller sizes, while they do better. If none does, try larger ones likewise."""
    typical = (each for each in state.entries if each.choice.spec.family.has_fanout and not each.reason)
    pilot = next((each for each in typical if not each.is_baseline), state.entries[0])
    place = state.entries.index(pilot)
    state = _screen_one(state, pilot, runs, schedule)
    yield state
    best = pilot = state.entries[place]
    below = [size for size in reversed(usual_sizes(state.job)) if size * _NEAR <= pilot.batch_size]
    above = [size for size in usual_sizes(state.job) if size > pilot.batch_size and not state.limit_decides]
    for onward in (below, above):
        for size in onward:
            tried = at_size(state, pilot.choice, size)
            state = replace(state, other_sizes=(*state.other_sizes, tried))
            if not tried.reason:
                state = _screen_one(state, tried, runs, schedule)
            yield state
            if not _is_better(state, state.other_sizes[-1], best):
                break
            best = state.other_sizes[-1]
        if best is not pilot:
            return _moved_to_best_size(state, pilot, best)
    return _with_smaller_twins(state, pilot)


def screen(state: RaceState, runs: ShortRuns) -> Progress:
    """A run of the same length for every candidate."""
    count, limits = len(state.remaining), state.limits
    size_runs = 0 if limits.batch_size else min(3, len(usual_sizes(state.job)) - 1)
    if (count + size_runs) * runs.shortest_slot > limits.left():
        size_runs = 0
    share = 1 / (count + size_runs + FINAL_LENGTH * (min(FINALISTS, count) * FINAL_SEEDS))
    state = replace(state, screening_slot=max(runs.shortest_slot, share * limits.left()))
    schedule = runs.schedule(state.screening_slot)
    if size_runs:
        state = yield from choose_size(state, runs, schedule)
    for candidate in sorted(state.remaining, key=lambda each: (not each.is_baseline, each.costs.product)):
        if not candidate.runs:
            state = _screen_one(state, candidate, runs, schedule)
            yield state
    return state


def time_to_tell(state: RaceState) -> float:
    """For a race that told nothing: about the time in which its finals would be long enough to."""
    ran = [run for each in state.remaining for own in each.runs.values() for run in own.values()]
    given = state.limits.seconds
    needed = max(USUAL_SECONDS, 2 * given)
    if ran:
        step = statistics.median(run.train_seconds / len(run.rows) for run in ran)
        steps = max(ENOUGH_STEPS, 3 * statistics.median(len(run.rows) for run in ran))
        finals = len(state.remaining) / FINAL_LENGTH + FINALISTS * FINAL_SEEDS
        needed = given + max(given, finals * steps * step / (1 - VALIDATION_SHARE))
    unit = 10 if needed < 300 else 100
    return unit * math.ceil(needed / unit)


def hold_finals(state: RaceState, runs: ShortRuns) -> Progress:
    """Longer runs of ns and the leaders, in rounds. Each round has a seed that has not been used yet."""
    limits = state.limits
    leaders = [each for each in state.ranking() if not each.reason]
    baseline = [each for each in leaders if each.is_baseline][:1]
    finalists = baseline + [each for each in leaders if each not in baseline][: FINALISTS - len(baseline)]
    slot = limits.left() / len(finalists) / FINAL_SEEDS
    # Where the loss soon stops falling, more seeds tell more than longer runs.
    if screened := state.results_of(Stage.SCREENING):
        enough = 4 * max(screened[each].typical_seconds for each in finalists if each in screened)
        slot = min(slot, max(enough, state.screening_slot, slot * FINAL_SEEDS / MOST_FINAL_SEEDS))
    slot = max(slot, runs.shortest_slot)
    schedule, round_seconds = runs.schedule(slot), slot * len(finalists)
    while limits.left() > 0 and round_seconds < limits.left() + 0.8 * GRACE * limits.seconds:
        began, seed = time.monotonic(), state.job.seed + 1 + len(state.final_seeds)
        turn = seed % len(finalists)  # None is always the first, should the machine's speed drift.
        for finalist in [*finalists[turn:], *finalists[:turn]]:
            candidate = state.latest(finalist)
            if not candidate.reason:
                state = _with_run(state, candidate, Stage.FINAL, seed, runs.run(candidate, seed, schedule))
        state = replace(state, final_seeds=(*state.final_seeds, seed))
        round_seconds = time.monotonic() - began
        yield state
    return state
