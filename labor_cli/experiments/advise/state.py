"""What the stages of the advice work on: the candidates, the user's limits, and all that has been found."""

import math
import time
from collections.abc import Generator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from labor_cli.experiments.advise.fanouts import Fanouts, ends_worse
from labor_cli.experiments.advise.record import BatchCosts, Stage
from labor_cli.experiments.advise.standings import Curve, Standing, loss_noise, standings
from labor_cli.experiments.job import Job, SamplerChoice
from labor_cli.experiments.stats.run import count_batches
from labor_cli.experiments.variance import ROUNDING
from labor_cli.experiments.variance.run import variance
from labor_cli.results.intervals import over_batches
from labor_cli.results.result import finished
from labor_cli.sampling.request import Shape
from labor_cli.tasks.classify import Classification
from labor_cli.training.config import Config
from labor_cli.training.run import Run
from labor_cli.units import ALL

COUNTED_SEEDS, FEWEST_BATCHES, MOST_BATCHES = 4000, 4, 60
"""Small batches vary more, and cost less, so more of them are counted."""
ERROR_SEEDS, ERROR_SETS, ERROR_DRAWS = 1000, 8, 8
FEWEST_ERROR_SETS = 3
"""The error is measured on about this many seeds, in at most this many sets, each drawn this often."""
NEGLIGIBLE = 0.01
"""Sampling that leaves out no more than this share of the edges is not worth a race."""
GRACE = 0.1
"""Work that is under way may overrun the time by this share of it."""


@dataclass(frozen=True, eq=False)
class Candidate:
    choice: SamplerChoice
    batch_size: int
    fanouts: Fanouts
    costs: BatchCosts
    runs: dict[Stage, dict[int, Run]] = field(default_factory=dict)
    """By stage and seed."""
    reason: str | None = None
    """Why it was dropped, if it was."""

    @property
    def key(self) -> tuple[SamplerChoice, int, Fanouts]:
        return self.choice, self.batch_size, self.fanouts

    @property
    def is_ns(self) -> bool:
        return self.choice.spec.is_baseline

    @property
    def is_told_by_counts(self) -> bool:
        """The latest edges estimate no mean, so only training can tell what they are worth."""
        return not self.choice.spec.family.takes_latest

    def with_run(self, stage: Stage, seed: int, run: Run) -> "Candidate":
        runs = self.runs | {stage: self.runs.get(stage, {}) | {seed: run}}
        return replace(self, runs=runs, reason=run.cause if run.has_fault else self.reason)


def _error(job: Job, choice: SamplerChoice, size: int) -> tuple[float, float | None]:
    """The mean squared error of one layer on noise, over `1/k - 1/d`. It is 1 if nothing is left out.

    It comes with half its interval.
    """
    task = job.task if job.task.is_timed else Classification(job.dataset)
    if choice.spec.family.takes_seeds and not task.is_timed:  # For links, any vertex can be a seed.
        size = min(size * job.task.seeds_per_example, len(job.dataset.seed_pool))
    fanouts = job.shape.fanouts[:1] if job.shape.reads_means(choice.spec) else job.shape.fanouts
    shape = Shape(fanouts, size, job.shape.layer_sizes)  # One layer is the same in any form of batch.
    alone = replace(job, task=task, choices=(choice,), shape=shape)
    sets = min(ERROR_SETS, max(FEWEST_ERROR_SETS, ERROR_SEEDS // size))
    (record,) = finished(variance(alone, sets, ERROR_DRAWS, "noise")).records
    error = record.hajek_mse
    if not record.target:  # ns is exact.
        return (1.0, 0.0) if (error.value or 0) < ROUNDING else (math.inf, None)
    return (error.value or 0) / record.target, error.ci and error.ci / record.target


def measure(job: Job, choice: SamplerChoice, size: int) -> Candidate:
    batches = job.sized(size).batches(choice.spec)
    how_many = min(MOST_BATCHES, max(FEWEST_BATCHES, COUNTED_SEEDS // batches.size))
    counts = count_batches(batches, how_many, choice.spec.label)
    error, error_ci = _error(job, choice, batches.size)
    dependency = choice.spec.batch_dependency
    costs = BatchCosts(
        seeds_per_batch=batches.size if choice.spec.family.takes_seeds else counts.vertices[:, 0].mean(),
        vertices=counts.vertices[:, -1].mean(),
        edges=counts.edges.sum(axis=1).mean(),
        sample_seconds=float(np.median(counts.seconds)),
        error=error,
        vertices_ci=over_batches([counts.vertices[:, -1]], dependency)[1],
        edges_ci=over_batches([counts.edges.sum(axis=1)], dependency)[1],
        error_ci=error_ci,
    )
    return Candidate(choice, batches.size, job.shape.fanouts, costs)


def nothing_to_sample(job: Job) -> str | None:
    """Why all the samplers would draw the same batches, or very nearly, if they would."""
    families = [spec.family for _, spec in job.choices]
    if any(each.is_users or each.has_layer_sizes or not each.takes_seeds for each in families):
        return None
    ns, fanout = job.choices[0].spec, min(job.shape.fanouts)
    graph = job.dataset.view(ns.weighted)
    degrees = np.diff(graph.types.row_starts) if graph.types else graph.degrees()
    if fanout >= ALL:
        return "the fanout takes every neighbour."
    if (most := int(degrees.max(initial=0))) <= fanout:
        of_one = " in any relation" if graph.types else ""
        return (
            f"no vertex has more than {most:,} neighbours{of_one}, so a fanout of {fanout:,} takes them all."
        )
    if np.maximum(0, degrees - fanout).sum() > NEGLIGIBLE * graph.num_edges:
        return None
    # The few vertices that have more may be those that every batch meets.
    literal = replace(job.shape, takes_means=False)
    sampled, whole = (
        count_batches(replace(job, shape=shape).batches(ns), FEWEST_BATCHES, ns.label).edges.sum()
        for shape in (literal, replace(literal, fanouts=(ALL,) * len(job.shape.fanouts)))
    )
    if sampled < (1 - NEGLIGIBLE) * whole:
        return None
    return (
        f"so few vertices have more than {fanout:,} neighbours that a batch keeps over {1 - NEGLIGIBLE:.0%} "
        "of the edges that it would have without sampling."
    )


def drop_beaten(given: Sequence[Candidate]) -> tuple[Candidate, ...]:
    """Drop each that another equals or beats on every count. ns stays, since all are held against it."""
    candidates = list(given)
    for at, candidate in reversed(list(enumerate(given))):  # Of two equals, the one named first stays.
        others = (each for each in candidates if each is not candidate and not each.reason)
        others = (each for each in others if each.is_told_by_counts and candidate.is_told_by_counts)
        better = next((each for each in others if each.costs.is_no_worse_than(candidate.costs)), None)
        if better and not (candidate.is_ns or candidate.reason or candidate.runs):
            reason = f"{better.choice.spec.label} is about as good or better on every count"
            candidates[at] = replace(candidate, reason=reason)
    return tuple(candidates)


@dataclass(frozen=True)
class Limits:
    """The time runs from `began`, by `time.monotonic`. A limit on memory is in the `Config`."""

    seconds: float
    began: float
    vertices: int | None = None
    batch_size: int | None = None
    is_fanout_open: bool = False

    def left(self) -> float:
        return self.began + self.seconds - time.monotonic()


class TrainingSetup(NamedTuple):
    """What all runs share. Every curve begins at `first_loss`."""

    config: Config
    chance_loss: float
    examples: int
    first_loss: float
    means_costs: tuple[int, float] | None = None
    """The bytes and seconds of the stored means, if there are any."""


@dataclass(frozen=True)
class RaceState:
    """A stage takes one, yields a new one whenever it has learnt something, and returns the last."""

    job: Job
    """Its first choice is ns, and its seed is that of the screening runs. Its fanouts are the entries'."""
    limits: Limits
    entries: tuple[Candidate, ...] = ()
    """One for each sampler."""
    other_sizes: tuple[Candidate, ...] = ()
    """The same samplers at further batch sizes and fanouts."""
    raced_fanouts: tuple[Fanouts, ...] = ()
    """If several are: the usual ones, and then the smaller ones."""
    left_out: Mapping[str, str] = field(default_factory=dict)
    """The samplers that have no candidate, and why."""
    limit_decides: bool = False
    ceilings: Mapping[SamplerChoice, int] = field(default_factory=dict)
    """Where the limit decides, the batch size at which each sampler fills it."""
    nothing_to_sample: str | None = None
    """Why there is no race, and ns is the only entry."""
    training: TrainingSetup | None = None
    screening_slot: float = 0
    screening_schedule: list[float] = field(default_factory=list)
    final_seeds: tuple[int, ...] = ()
    """Those with which every finalist has run."""

    @property
    def remaining(self) -> list[Candidate]:
        return [each for each in self.entries + self.other_sizes if not each.reason]

    @property
    def usual_fanouts(self) -> Fanouts:
        return self.raced_fanouts[0] if self.raced_fanouts else self.job.shape.fanouts

    def is_baseline(self, candidate: Candidate) -> bool:
        return candidate.is_ns and candidate.fanouts == self.usual_fanouts

    def means_costs(self, candidate: Candidate) -> tuple[int, float] | None:
        reads_means = self.job.with_fanouts(candidate.fanouts).shape.reads_means(candidate.choice.spec)
        return self.training.means_costs if self.training and reads_means else None

    def latest(self, candidate: Candidate) -> Candidate:
        return next(each for each in self.entries + self.other_sizes if each.key == candidate.key)

    def replacing(self, old: Candidate, new: Candidate) -> "RaceState":
        def swapped(candidates: tuple[Candidate, ...]) -> tuple[Candidate, ...]:
            return tuple(new if each.key == old.key else each for each in candidates)

        return replace(self, entries=swapped(self.entries), other_sizes=swapped(self.other_sizes))

    def seeds_of(self, stage: Stage) -> tuple[int, ...]:
        return self.final_seeds if stage == Stage.FINAL else (self.job.seed,)

    def results_of(self, stage: Stage) -> dict[Candidate, Standing]:
        """Best first. Empty until two candidates have run in that stage, and one has learnt something."""
        if stage == Stage.SCREENING and self.final_seeds and not self.results_of(Stage.FINAL):
            return {}  # What the longer runs do not bear out was chance.
        setup, seeds = self.training, self.seeds_of(stage)
        ran = [each for each in self.remaining if stage in each.runs]
        needed = 2 if len(self.remaining) > 1 else 1
        if not setup or not seeds or len(ran) < needed:
            return {}
        curves = {
            each: [Curve.of(each.runs[stage][seed], setup.first_loss) for seed in seeds] for each in ran
        }
        noise, sign = loss_noise(setup.chance_loss, setup.examples), setup.config.scored_by.sign

        def is_overtaken(own: Candidate, by: Candidate) -> bool:
            scores = np.array(
                [[each.runs[stage][seed].val_score or 0 for seed in seeds] for each in (own, by)]
            )
            gains = sign * (scores[1] - scores[0]) / max(np.abs(scores).mean(), 1e-30)
            losses = [one.lowest - other.lowest for one, other in zip(curves[own], curves[by], strict=True)]
            return ends_worse(losses, gains.tolist(), noise)

        found = {}
        for each, own in zip(
            ran, standings([*curves.values()], setup.chance_loss, setup.examples) or [], strict=False
        ):
            seconds = own.seconds + (self.means_costs(each) or (0, 0))[1]
            is_worse = any(is_overtaken(each, by) for by in ran if by.fanouts > each.fanouts)
            found[each] = own._replace(seconds=seconds, ends_worse=is_worse)
        return dict(sorted(found.items(), key=lambda pair: (pair[1].ends_worse, pair[1].typical_seconds)))

    def ranking(self) -> list[Candidate]:
        """By the finals, then by the screening, then by the counts. Those that were dropped come last."""
        by_counts = sorted(self.entries, key=lambda each: (not each.is_told_by_counts, each.costs.product))
        order = [
            *self.results_of(Stage.FINAL),
            *self.results_of(Stage.SCREENING),
            *by_counts,
            *self.other_sizes,
        ]
        return sorted(dict.fromkeys(order), key=lambda each: each.reason is not None)


Progress = Generator[RaceState, None, RaceState]
"""A stage under way; see `RaceState`."""
