"""The stages in their order: sizing, a first run for each candidate, and longer runs for the leaders."""

from collections.abc import Callable, Iterator
from dataclasses import replace

from labor_cli.errors import LaborError
from labor_cli.experiments.advise.candidate import Candidate, drop_beaten, measure
from labor_cli.experiments.advise.record import Stage
from labor_cli.experiments.advise.short_runs import ShortRuns, quick_starts
from labor_cli.experiments.advise.sizing import Steps, at_size, size_candidates, usual_sizes
from labor_cli.experiments.advise.state import GRACE, Limits, RaceState
from labor_cli.experiments.job import Job
from labor_cli.status import Status
from labor_cli.training.config import Config
from labor_cli.training.run import Run

SIZING_SHARE = 0.3
"""Of the time. Sizing seldom needs it all."""
FINAL_LENGTH = 1.6
"""A final run is planned to be this many times as long as a first run."""
FINALISTS, FINAL_SEEDS, MOST_FINAL_SEEDS = 3, 3, 10
_SHRINK = 0.7


def race(
    job: Job, config: Config, limits: Limits, open_runs: Callable[[], ShortRuns] | None
) -> Iterator[RaceState]:
    """The first of the job's choices is ns. Without `open_runs`, nothing is trained."""
    runs = open_runs() if open_runs and config.memory_limit else None
    state = yield from size_candidates(job, limits, runs, SIZING_SHARE if open_runs else 1)
    if not open_runs or limits.left() <= 0:
        return
    with limits.clock.until(limits.began + limits.seconds * (1 + GRACE)):
        runs = runs or open_runs()
        with quick_starts():
            state = yield from screen(replace(state, training=runs.setup), job, limits, runs)
            yield from hold_finals(state, limits, runs)


def _with_run(state: RaceState, candidate: Candidate, stage: Stage, seed: int, run: Run) -> RaceState:
    state = state.replacing(candidate, candidate.with_run(stage, seed, run))
    if not state.remaining:
        raise LaborError(f"with every candidate, {run.cause}.")
    return state


def _screen_one(
    state: RaceState, candidate: Candidate, job: Job, runs: ShortRuns, at: list[float]
) -> RaceState:
    """One that was sized to a memory limit, but meets it in a longer run, gets a smaller batch."""
    run = runs.run(candidate, state.seed, at)
    if run.status == Status.OUT_OF_MEMORY and runs.config.memory_limit and state.limit_decides:
        smaller = measure(job, candidate.choice, max(1, round(candidate.batch_size * _SHRINK)))
        state, candidate = state.replacing(candidate, smaller), smaller
        run = runs.run(candidate, state.seed, at)
    return _with_run(state, candidate, Stage.SCREENING, state.seed, run)


def choose_size(state: RaceState, job: Job, limits: Limits, runs: ShortRuns, at: list[float]) -> Steps:
    """Try one sampler at the usual size and the one below, and then further in the better direction."""
    pilot = next((each for each in state.entries if not (each.is_baseline or each.reason)), state.entries[0])
    state = _screen_one(state, pilot, job, runs, at)
    yield state
    best = pilot = state.latest(pilot)
    below = [size for size in reversed(usual_sizes(job)) if size < pilot.batch_size]
    above = [size for size in usual_sizes(job) if size > pilot.batch_size]
    for onward in (below, above):
        for size in onward:
            tried = at_size(job, pilot.choice, size, limits.vertices)
            state = replace(state, other_sizes=(*state.other_sizes, tried))
            if not tried.reason:
                state = _screen_one(state, tried, job, runs, at)
            yield state
            tried = state.other_sizes[-1]
            best = next(iter(state.results_of(Stage.SCREENING)), tried if best.reason else best)
            if best is not tried:
                break
        if best is not pilot:  # It takes the pilot's place, and the others are counted again at its size.
            entries = [
                best if each is pilot else at_size(job, each.choice, best.batch_size, limits.vertices)
                for each in state.entries
            ]
            losers = (each for each in state.other_sizes if each is not best)
            return replace(state, entries=drop_beaten(entries), other_sizes=(pilot, *losers))
    return state


def screen(state: RaceState, job: Job, limits: Limits, runs: ShortRuns) -> Steps:
    """A run of the same length for every candidate."""
    count = len(state.remaining)
    size_runs = 0 if state.limit_decides or limits.batch_size else min(2, len(usual_sizes(job)) - 1)
    if (count + size_runs) * runs.shortest_slot > limits.left():
        size_runs = 0
    share = 1 / (count + size_runs + FINAL_LENGTH * (min(FINALISTS, count) * FINAL_SEEDS))
    state = replace(state, screening_slot=max(runs.shortest_slot, share * limits.left()))
    at = runs.schedule(state.screening_slot)
    if size_runs:
        state = yield from choose_size(state, job, limits, runs, at)
    for candidate in sorted(state.entries, key=lambda each: (not each.is_baseline, each.costs.product)):
        if not (candidate.reason or candidate.runs):
            state = _screen_one(state, candidate, job, runs, at)
            yield state
    return state


def hold_finals(state: RaceState, limits: Limits, runs: ShortRuns) -> Steps:
    """Longer runs of ns and the leaders, in rounds. Each round has a seed that has not been used yet."""
    leaders = [each for each in state.ranking() if not each.reason]
    baseline = [each for each in leaders if each.is_baseline][:1]
    finalists = baseline + [each for each in leaders if each not in baseline][: FINALISTS - len(baseline)]
    slot = limits.left() / len(finalists) / FINAL_SEEDS
    # Where the loss soon stops falling, more seeds tell more than longer runs.
    if screened := state.results_of(Stage.SCREENING):
        enough = 4 * max(screened[each].typical_seconds for each in finalists if each in screened)
        slot = min(slot, max(enough, state.screening_slot, slot * FINAL_SEEDS / MOST_FINAL_SEEDS))
    slot = max(slot, runs.shortest_slot)
    at, round_seconds = runs.schedule(slot), slot * len(finalists)
    while limits.left() > 0 and round_seconds < limits.left() + 0.8 * GRACE * limits.seconds:
        began, seed = limits.clock.now(), state.seed + 1 + len(state.final_seeds)
        turn = seed % len(finalists)  # None is always the first, should the machine's speed drift.
        for finalist in [*finalists[turn:], *finalists[:turn]]:
            candidate = state.latest(finalist)
            if not candidate.reason:
                state = _with_run(state, candidate, Stage.FINAL, seed, runs.run(candidate, seed, at))
        state = replace(state, final_seeds=(*state.final_seeds, seed))
        round_seconds = limits.clock.now() - began
        yield state
    return state
