"""Sampling the batches that the search for a batch size asks for."""

import math
import time
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from labor_cli import progress
from labor_cli.data.dataset import Dataset
from labor_cli.data.fetch import registry
from labor_cli.errors import InputError
from labor_cli.experiments.budget import KIND
from labor_cli.experiments.budget.record import BudgetRecord, BudgetResult, Outcome
from labor_cli.experiments.budget.search import Search
from labor_cli.experiments.by_type import CountsByType
from labor_cli.experiments.job import MAX_DRAWS, Job, SamplerChoice, name_fields
from labor_cli.graph import Array
from labor_cli.results.fields import ByLayer
from labor_cli.results.intervals import over_runs
from labor_cli.results.result import Columns, by_column
from labor_cli.sampling.keys import Key, Stream, mix
from labor_cli.sampling.loader import Batches, TimedBatch
from labor_cli.sampling.native.shuffle import shuffled
from labor_cli.sampling.workers import run_ahead, warm_up
from labor_cli.units import format_sizes

LAYER_SIZES_REASON = (
    "ladies and pladies draw a fixed number of vertices per layer whatever the batch size, so no batch size "
    "matches a budget. Set that number with --layer-sizes in labor stats or labor train"
)
MOST_TIMED_EDGES = 10_000_000
"""A batch of so many takes about a gigabyte to sample, and ten times that to train on."""
_GENERATED_BUDGETS = {"demo": 60_000, "synthetic-reddit": 60_000, "synthetic-products": 400_000}


@dataclass(frozen=True)
class Budget:
    """Limits on the last layer's `|V^L|` and `|E^(L-1)|`: on their means, or else on that quantile."""

    vertices: int | None = None
    edges: int | None = None
    quantile: float | None = None
    confirm: int = 24
    """The number of fresh batches that are counted at the answer."""
    rough: bool = False
    """Whether to settle for meeting the budget within a percent or two, which takes far fewer batches."""


def usual_budget(dataset: Dataset) -> int | None:
    """The paper's budget for this graph, or for the one that it imitates."""
    if dataset.generated:
        return _GENERATED_BUDGETS.get(dataset.name)
    entry = registry.find(dataset.name) if dataset.registered else registry.identify(dataset)
    return entry.budget if entry and entry.budget else None


class _Prober:
    """Samples what the search asks for, and keeps every batch's counts."""

    def __init__(self, batches: Batches, dependency: int, budget: Budget, advance: progress.Advance) -> None:
        self.batches, self.budget, self.advance = batches, budget, advance
        self.stride = 2 * dependency  # Steps this far apart share no variates.
        self.rows: list[dict[str, Any]] = []
        self.probes, self.seconds = 0, 0.0

    def sample(self, size: int, batch: int) -> TimedBatch:
        key = Key(mix(self.batches.seed, Stream.CALIBRATION), batch * self.stride)
        return self.batches.sample(lambda: shuffled(self.batches.pool, key, 0, size), size, key)

    def count(self, size: int, batch: int) -> tuple[list[int], list[int], list[int], float]:
        made = self.sample(size, batch)
        return made.batch.vertex_counts, made.batch.edge_counts, made.batch.copy_counts, made.seconds

    def __call__(self, stage: str, size: int, batches: range) -> Array:
        counted, self.latest = [], (size, batches)
        for row in run_ahead(lambda b: self.count(size, b), batches, self.batches.threads):
            counted.append(row)
            self.advance(status=f"batch size {size:,}")
        self.vertices, self.edges, self.copies, self.batch_seconds = (
            np.array(part) for part in zip(*counted, strict=True)
        )
        about = {"batch_size": size, "stage": stage, "probe": self.probes}
        for batch, (vertices, edges, *_) in zip(batches, counted, strict=True):
            self.rows.append(about | {"batch": batch, "vertices": vertices[-1], "edges": edges[-1]})
        self.probes, self.seconds = self.probes + 1, self.seconds + self.batch_seconds.sum()
        limits = ((self.vertices, self.budget.vertices), (self.edges, self.budget.edges))
        self.shares = np.column_stack([counts[:, -1] / limit for counts, limit in limits if limit])
        return self.shares


def search(job: Job, choice: SamplerChoice, budget: Budget) -> tuple[BudgetRecord, Columns]:
    """One sampler's record, and its probes. The batch size of the job plays no part."""
    spec, graph, task = choice.spec, job.dataset.graph, job.task
    names = name_fields(choice, task)
    if spec.family.has_layer_sizes:
        return BudgetRecord(**names, outcome=Outcome.NOT_APPLICABLE, reason=LAYER_SIZES_REASON), {}
    if spec.family.takes_seeds:
        most_edges = max(MOST_TIMED_EDGES, 4 * (budget.edges or 0), 10 * (budget.vertices or 0))
        largest, most = job.largest_within(most_edges), task.largest_batch_words(as_number=False)
        if largest < task.largest_batch:
            most = f"a batch of {largest:,}, at which the copies draw about {most_edges:,} edges under ns"
        # Start where a tree with these fanouts would just fit, which is on the cheap side of the answer.
        cost_of_one = math.prod(1 + min(k, graph.num_edges / graph.num_vertices) for k in job.shape.fanouts)
        cost_of_one *= task.seeds_per_example
    else:
        largest, cost_of_one = min(MAX_DRAWS, 4 * graph.num_vertices), 10
        most = f"{largest:,} draws"
    start = round(min(limit for limit in (budget.vertices, budget.edges) if limit) / cost_of_one)
    with progress.task(f"searching for {spec.label}") as advance:
        batches = job.batches(spec, counts_only=True)
        prober = _Prober(batches, spec.batch_dependency, budget, advance)
        warm_up(lambda: prober.count(max(1, min(largest, start)), -1), batches.threads)
        began = time.perf_counter()
        answer = Search(prober, largest, budget.quantile).run(start, budget.confirm, budget.rough)
    reasons = {
        Outcome.BELOW: "the budget is below the cost of a batch of one",
        Outcome.ABOVE: f"the budget is above the cost of {most}",
    }
    record = BudgetRecord(
        **names,
        outcome=answer.outcome,
        reason=reasons.get(answer.outcome),
        batch_size=None if answer.outcome == Outcome.BELOW else answer.size,
        batch_size_interval=list(answer.interval) if answer.interval else None,
        vertices=ByLayer(*over_runs(prober.vertices)),
        edges=ByLayer(*over_runs(prober.edges)),
        batches=len(prober.shares),
        share_within_budget=(prober.shares <= 1).all(axis=1).mean(),
        batches_sampled=len(prober.rows),
        cost_in_batches=prober.seconds / prober.batch_seconds.mean(),
        search_seconds=time.perf_counter() - began,
    )
    if task.is_timed:
        record.copies = ByLayer(*over_runs(prober.copies))
    if graph.types:
        size, numbers = prober.latest
        record.by_type = CountsByType.of(graph.types, (prober.sample(size, each).batch for each in numbers))
    return record, by_column(prober.rows)


def budget(job: Job, limits: Budget) -> Iterator[BudgetResult]:
    if not limits.vertices and not limits.edges:
        limits = replace(limits, vertices=usual_budget(job.dataset))
        if not limits.vertices:
            raise InputError(f"the paper gives no budget for {job.dataset.name}. Pass --vertices or --edges.")
    if all(spec.family.has_layer_sizes for _, spec in job.choices):
        raise InputError(f"{LAYER_SIZES_REASON}.")
    result = job.new_result(
        KIND,
        fanout=format_sizes(job.shape.fanouts),
        batch_size=None,
        layer_sizes=None,
        vertex_budget=limits.vertices,
        edge_budget=limits.edges,
        quantile=limits.quantile,
    )
    for choice in job.choices:
        result.add(*search(job, choice, limits))
        yield result
