"""The stages in their order: sizing, the fanout, a first run for each candidate, and the leaders' finals."""

import math
import statistics
import time
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

from labor_cli import deadline
from labor_cli.errors import LaborError
from labor_cli.experiments.advise.fanouts import SMALLER, smaller_fanouts
from labor_cli.experiments.advise.record import Stage
from labor_cli.experiments.advise.short_runs import VALIDATION_SHARE, ShortRuns, quick_starts
from labor_cli.experiments.advise.sizing import at_size, size_candidates, up_to, usual_sizes
from labor_cli.experiments.advise.state import (
    GRACE,
    Candidate,
    Limits,
    Progress,
    RaceState,
    drop_beaten,
    measure,
    nothing_to_sample,
)
from labor_cli.experiments.job import Job
from labor_cli.status import Status
from labor_cli.training.config import Config
from labor_cli.training.run import Run
from labor_cli.units import ALL

_NEAR = 1.5
"""Sizes within this factor are not both tried."""
CLEAR_GAIN = 1.1
"""A short run favours small batches, so a smaller one must be this many times as fast to be preferred."""
SIZING_SHARE = 0.3
"""Of the time. Sizing seldom needs it all."""
MEANS_SHARE = 0.3
"""Of the time. Stored means that take longer are given up."""
FANOUT_SIZE = 256
"""The batch size at which the fanouts are compared."""
FINAL_LENGTH = 1.6
"""A final run is planned to be this many times as long as a first run."""
FINALISTS, FINAL_SEEDS, MOST_FINAL_SEEDS = 3, 3, 10
_SHRINK = 0.7
USUAL_SECONDS, ENOUGH_STEPS = 120, 100
"""A race that told nothing asks for finals of this many steps; or, if no step was timed, for this time."""


def _short_runs(job: Job, config: Config, limits: Limits, races_fanouts: bool) -> ShortRuns:
    if job.shape.takes_means and job.shape.fanouts[-1] == ALL:
        return ShortRuns(job, config, math.inf)
    wants_means = races_fanouts and job.shape.takes_means
    return ShortRuns(job, config, time.monotonic() + MEANS_SHARE * limits.left() if wants_means else None)


def race(job: Job, config: Config, limits: Limits, trains: bool) -> Iterator[RaceState]:
    """The first of the job's choices is ns. Unless it `trains`, the candidates are only counted."""
    races_fanouts = (
        trains and limits.is_fanout_open and all(spec.family.has_fanout for _, spec in job.choices)
    )
    make_runs = partial(_short_runs, config=config, limits=limits, races_fanouts=races_fanouts)
    runs = make_runs(job) if trains and (config.memory_limit or config.has_users_model) else None
    unfit = runs.unfit_samplers if runs else {}
    job = replace(job, choices=tuple(each for each in job.choices if each.spec.label not in unfit))
    smallest = job.with_fanouts((min(SMALLER),) * len(job.shape.fanouts)) if races_fanouts else job
    if reason := nothing_to_sample(smallest):
        job, trains, races_fanouts = replace(job, choices=job.choices[:1]), False, False
    state = RaceState(job, limits, left_out=unfit, nothing_to_sample=reason)
    if races_fanouts:  # The other samplers are counted once the fanout is known.
        raced = (job.shape.fanouts, smallest.shape.fanouts)
        state = replace(state, job=replace(smallest, choices=job.choices[:2]), raced_fanouts=raced)
    probes = runs if config.memory_limit else None
    state = yield from size_candidates(state, probes, SIZING_SHARE if trains else 1)
    if not trains or limits.left() <= 0:
        return
    with deadline.until(limits.began + limits.seconds * (1 + GRACE)):
        runs = runs or make_runs(job)
        state = replace(state, job=job, training=runs.setup)
        with quick_starts():
            if races_fanouts:
                state = yield from choose_fanouts(state, runs)
                state = yield from size_candidates(state, probes, SIZING_SHARE)
            state = yield from screen(state, runs)
            yield from hold_finals(state, runs)


def _with_run(state: RaceState, candidate: Candidate, stage: Stage, seed: int, run: Run) -> RaceState:
    state = state.replacing(candidate, candidate.with_run(stage, seed, run))
    if not state.remaining:
        raise LaborError(f"with every candidate, {run.cause}.")
    return state


def _screen_one(state: RaceState, candidate: Candidate, runs: ShortRuns) -> RaceState:
    """One that was sized to a memory limit, but meets it in a longer run, gets a smaller batch."""
    run = runs.run(candidate, state.job.seed, state.screening_schedule)
    if run.status == Status.OUT_OF_MEMORY and runs.config.memory_limit and state.limit_decides:
        job = state.job.with_fanouts(candidate.fanouts)
        smaller = measure(job, candidate.choice, max(1, round(candidate.batch_size * _SHRINK)))
        state, candidate = state.replacing(candidate, smaller), smaller
        if smaller in state.entries:
            state = replace(state, ceilings={**state.ceilings, smaller.choice: smaller.batch_size})
        run = runs.run(candidate, state.job.seed, state.screening_schedule)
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


def choose_size(state: RaceState, runs: ShortRuns) -> Progress:
    """Try one sampler at ever smaller sizes, while they do better. If none does, try larger ones likewise."""
    typical = (each for each in state.entries if each.choice.spec.family.has_fanout and not each.reason)
    pilot = next((each for each in typical if not each.is_ns), state.entries[0])
    place = state.entries.index(pilot)
    state = _screen_one(state, pilot, runs)
    yield state
    best = pilot = state.entries[place]
    below = [size for size in reversed(usual_sizes(state.job)) if size * _NEAR <= pilot.batch_size]
    above = [size for size in usual_sizes(state.job) if size > pilot.batch_size and not state.limit_decides]
    for onward in (below, above):
        for size in onward:
            tried = at_size(state, pilot.choice, size)
            state = replace(state, other_sizes=(*state.other_sizes, tried))
            if not tried.reason:
                state = _screen_one(state, tried, runs)
            yield state
            if not _is_better(state, state.other_sizes[-1], best):
                break
            best = state.other_sizes[-1]
        if best is not pilot:
            return _moved_to_best_size(state, pilot, best)
    return _with_smaller_twins(state, pilot)


def _size_runs(state: RaceState) -> int:
    return 0 if state.limits.batch_size else min(3, len(usual_sizes(state.job)) - 1)


def _with_schedule(state: RaceState, runs: ShortRuns, first_runs: int, finalists: int) -> RaceState:
    slot = max(
        runs.shortest_slot, state.limits.left() / (first_runs + FINAL_LENGTH * finalists * FINAL_SEEDS)
    )
    return replace(state, screening_slot=slot, screening_schedule=runs.schedule(slot))


def choose_fanouts(state: RaceState, runs: ShortRuns) -> Progress:
    """One sampler tries each. The job gets the best, for which the entries must then be made anew."""
    usual, costs, pilot = state.usual_fanouts, runs.setup.means_costs, state.entries[-1]
    raced = (usual, *smaller_fanouts(len(usual), costs and costs[1]))
    first_runs = len(raced) + _size_runs(state) + len(state.job.choices)
    state = _with_schedule(replace(state, raced_fanouts=raced), runs, first_runs, FINALISTS + 1)
    size = state.limits.batch_size or FANOUT_SIZE
    pilots = [*filter(None, (up_to(state, runs, pilot.choice, size, each) for each in raced))] or [pilot]
    state = replace(state, entries=(), other_sizes=tuple(pilots), ceilings={})
    for each in reversed(pilots):  # Should the time run out, the quickest steps have shown the most.
        state = _screen_one(state, each, runs)
        yield state
    best = next(iter(state.results_of(Stage.SCREENING)), pilots[-1]).fanouts
    losers = tuple(each for each in state.other_sizes if each.fanouts != best)
    return replace(state, job=state.job.with_fanouts(best), other_sizes=losers)


def _yardsticks(state: RaceState, runs: ShortRuns, leader: Candidate) -> list[Candidate]:
    """The baseline, ns at the leader's fanout, and the leader at the next larger one, all at its size.

    They show what its fanout and its sampler gain, and whether it ends worse.
    """
    ns, usual = state.job.choices[0], state.usual_fanouts
    larger = min((each for each in state.raced_fanouts if each[:-1] > leader.fanouts[:-1]), default=usual)
    wanted = dict.fromkeys([(ns, usual), (ns, leader.fanouts), (leader.choice, larger)])
    wanted.pop((leader.choice, leader.fanouts), None)
    return [*filter(None, (up_to(state, runs, choice, leader.batch_size, own) for choice, own in wanted))]


def screen(state: RaceState, runs: ShortRuns) -> Progress:
    """A run of the same length for every candidate."""
    count = len([each for each in state.entries if not each.reason])
    size_runs = _size_runs(state)
    if (count + size_runs) * runs.shortest_slot > state.limits.left():
        size_runs = 0
    if not state.screening_schedule:
        state = _with_schedule(state, runs, count + size_runs, min(FINALISTS, count))
    if size_runs:
        state = yield from choose_size(state, runs)
    for candidate in sorted(state.remaining, key=lambda each: (not each.is_ns, each.costs.product)):
        if not candidate.runs:
            state = _screen_one(state, candidate, runs)
            yield state
    return state


def _with_finalists(state: RaceState, runs: ShortRuns) -> tuple[RaceState, list[Candidate]]:
    leaders = [each for each in state.ranking() if not each.reason]
    needed = [each for each in leaders if each.is_ns][:1]
    if state.raced_fanouts:
        known = {each.key: each for each in state.entries + state.other_sizes}
        needed = [leaders[0], *(known.get(each.key, each) for each in _yardsticks(state, runs, leaders[0]))]
        state = replace(
            state, other_sizes=(*state.other_sizes, *(each for each in needed if each.key not in known))
        )
        needed = [each for each in needed if not each.reason]
    return state, needed + [each for each in leaders if each not in needed][: max(0, FINALISTS - len(needed))]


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
    """Longer runs of the baseline and the leaders, in rounds. Each round has a new seed."""
    (state, finalists), limits = _with_finalists(state, runs), state.limits
    slot = limits.left() / len(finalists) / FINAL_SEEDS
    # Where the loss soon stops falling, more seeds tell more than longer runs. But fanouts differ at the end.
    screened = state.results_of(Stage.SCREENING)
    if screened and len({each.fanouts for each in finalists}) == 1:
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
