"""A sampler at one batch size, with all that has been measured of it."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from labor_cli.experiments.advise.record import Stage
from labor_cli.experiments.job import Job, SamplerChoice
from labor_cli.experiments.stats.run import count_batches
from labor_cli.experiments.variance.run import variance
from labor_cli.results.intervals import batches_half_width
from labor_cli.results.result import finished
from labor_cli.sampling.families import BASELINE
from labor_cli.tasks.classify import Classification
from labor_cli.training.run import Run

COUNTED_SEEDS, FEWEST_BATCHES, MOST_BATCHES = 4000, 4, 60
"""Small batches vary more, and cost less, so more of them are counted."""
ERROR_SEEDS, ERROR_SETS, ERROR_DRAWS = 1000, 8, 8
FEWEST_ERROR_SETS = 3
"""The error is measured on about this many seeds, in at most this many sets, each drawn this often."""
SAME_COUNT, SAME_TIME = 1.02, 1.25
"""Within these factors, counts and times are taken to be equal."""


class BatchCosts(NamedTuple):
    """The means over a few batches. `error` is 1 for what theory gives ns."""

    seeds_per_batch: float
    vertices: float
    edges: float
    sample_seconds: float
    error: float
    vertices_ci: float | None = None
    edges_ci: float | None = None
    error_ci: float | None = None

    def is_no_worse_than(self, other: "BatchCosts") -> bool:
        return (
            self.seeds_per_batch * SAME_COUNT >= other.seeds_per_batch
            and self.vertices <= other.vertices * SAME_COUNT
            and self.edges <= other.edges * SAME_COUNT
            and self.error <= other.error * SAME_COUNT
            and self.sample_seconds <= other.sample_seconds * SAME_TIME
        )

    @property
    def product(self) -> float:
        """What ranks candidates where training cannot: vertices per seed, edges per seed and error."""
        return self.vertices / self.seeds_per_batch * self.edges / self.seeds_per_batch * self.error


@dataclass(frozen=True, eq=False)
class Candidate:
    choice: SamplerChoice
    batch_size: int
    costs: BatchCosts
    runs: dict[Stage, dict[int, Run]] = field(default_factory=dict)
    """By stage and seed."""
    reason: str | None = None
    """Why it was dropped, if it was."""

    @property
    def key(self) -> tuple[SamplerChoice, int]:
        return self.choice, self.batch_size

    @property
    def is_baseline(self) -> bool:
        return self.choice.spec.method == BASELINE

    def with_run(self, stage: Stage, seed: int, run: Run) -> "Candidate":
        runs = self.runs | {stage: self.runs.get(stage, {}) | {seed: run}}
        return replace(self, runs=runs, reason=run.cause if run.has_fault else self.reason)


def _error(job: Job, choice: SamplerChoice, size: int) -> tuple[float, float | None]:
    """The mean squared error of one layer on noise, over `1/k - 1/d`. It is 1 if nothing is left out.

    It comes with half its interval.
    """
    if choice.spec.family.takes_seeds:  # For links, any vertex can be a seed.
        size = min(size * job.task.seeds_per_example, len(job.dataset.seed_pool))
    alone = replace(job, task=Classification(job.dataset), choices=(choice,)).sized(size)
    sets = min(ERROR_SETS, max(FEWEST_ERROR_SETS, ERROR_SEEDS // size))
    (record,) = finished(variance(alone, sets, ERROR_DRAWS, "noise")).records
    if not record.target:
        return 1.0, 0.0
    error = record.hajek_mse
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
        vertices_ci=batches_half_width([counts.vertices[:, -1]], dependency),
        edges_ci=batches_half_width([counts.edges.sum(axis=1)], dependency),
        error_ci=error_ci,
    )
    return Candidate(choice, batches.size, costs)


def drop_beaten(given: Sequence[Candidate]) -> tuple[Candidate, ...]:
    """Drop each that another equals or beats on every count. ns stays, since all are held against it."""
    candidates = list(given)
    for at, candidate in reversed(list(enumerate(given))):  # Of two equals, the one named first stays.
        others = (each for each in candidates if each is not candidate and not each.reason)
        better = next((each for each in others if each.costs.is_no_worse_than(candidate.costs)), None)
        if better and not (candidate.is_baseline or candidate.reason or candidate.runs):
            reason = f"{better.choice.spec.label} is about as good or better on every count"
            candidates[at] = replace(candidate, reason=reason)
    return tuple(candidates)
