"""Counting and timing each sampler's batches."""

import math
import time
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from labor_cli import progress
from labor_cli.data.dataset import Dataset
from labor_cli.data.fetch import registry
from labor_cli.errors import InputError
from labor_cli.experiments.by_type import CountsByType
from labor_cli.experiments.job import Job, SamplerChoice, sampler_fields, shape_fields
from labor_cli.experiments.stats import KIND
from labor_cli.experiments.stats.record import StatsRecord, StatsResult, StatsSettings
from labor_cli.graph import Array, Graph
from labor_cli.results.fields import ByLayer, Estimate
from labor_cli.results.intervals import independent_batches, over_batches, times_half_width
from labor_cli.results.result import Columns
from labor_cli.sampling.loader import Batches, TimedBatch
from labor_cli.sampling.native.labor.convex import fewest_vertices
from labor_cli.sampling.native.runtime.compiler import compilation
from labor_cli.sampling.native.typed_rows import seed_rows
from labor_cli.sampling.workers import warm_up
from labor_cli.training.config import Config


class Counts(NamedTuple):
    """A row per batch. `wall` is the time that all of them took together."""

    vertices: Array
    edges: Array
    seconds: Array
    wall: float
    copies: Array


def count_batches(batches: Batches, count: int, label: str) -> Counts:
    def counts_of(timed: TimedBatch) -> tuple[list[int], list[int], float, list[int]]:
        return timed.batch.vertex_counts, timed.batch.edge_counts, timed.seconds, timed.batch.copy_counts

    with progress.task(f"sampling with {label}", count) as advance:
        warm_up(lambda: batches.at(-1), batches.threads)
        while True:
            compiled, began, rows = compilation.seconds, time.perf_counter(), []
            for row in batches.map(counts_of, range(count)):
                rows.append(row)
                advance()
            wall = time.perf_counter() - began
            if compiled == compilation.seconds:
                break
            advance(-count)  # A batch needed a kernel that the warm-up did not, which spoils the timing.
    vertices, edges, seconds, copies = (np.array(column) for column in zip(*rows, strict=True))
    if batches.sampler.needs_checks:  # The wall time would include our checks of its blocks.
        wall = seconds.sum() / batches.threads
    return Counts(vertices, edges, seconds, wall, copies)


class LruCache:
    """A batch's rows are looked up together, as on a GPU, and then become the most recent, seeds first."""

    def __init__(self, capacity: int, num_vertices: int) -> None:
        self.capacity = capacity
        self._held = np.zeros(0, np.int32)  # The most recent first.
        self._wanted = np.zeros(num_vertices, bool)

    def misses(self, vertices: Array) -> int:
        self._wanted[vertices] = True
        others = self._held[~self._wanted[self._held]]
        self._wanted[vertices] = False
        hits = len(self._held) - len(others)
        self._held = np.concatenate([vertices, others])[: self.capacity]
        return len(vertices) - hits


def _cache_misses(batches: Batches, counts: Counts, capacity: int, num_vertices: int) -> Array:
    """Misses per batch, after earlier batches have fetched three times what the cache holds."""

    def fetched(timed: TimedBatch) -> Array:
        return (
            timed.batch.distinct.vertices if timed.batch.distinct else timed.batch.blocks[-1].numpy().vertices
        )

    filling = min(100, math.ceil(3 * min(capacity, num_vertices) / counts.vertices[:, -1].mean()))
    cache, steps, misses = LruCache(capacity, num_vertices), range(-filling, len(counts.vertices)), []
    with progress.task("simulating the cache", len(steps)) as advance:
        for vertices in batches.map(fetched, steps):
            misses.append(cache.misses(vertices))
            advance()
    return np.array(misses[filling:])


def _vertex_bounds(batches: Batches, count: int, graph: Graph, fanout: int) -> Array:
    """How few each batch could have had, from the seeds that the sampler's own earlier layers gave."""

    def bound_of(timed: TimedBatch) -> float:
        block = timed.batch.blocks[-1].numpy()
        times = None if block.times is None else block.times[: block.num_seeds]
        rows = seed_rows(graph, block.seeds, times).rows
        return fewest_vertices(rows._replace(reached=np.unique(rows.reached)), fanout)

    bounds = []
    with progress.task("working out the bound", count) as advance:
        for bound in batches.map(bound_of, range(count)):
            bounds.append(bound)
            advance()
    return np.array(bounds)


def _row_bytes(dataset: Dataset) -> int | None:
    """The size of a vertex's features in float32. None of them is read."""
    if dataset.features is not None:
        return 4 * int(dataset.features.shape[1])
    entry = registry.identify(dataset)
    return 4 * entry.features if entry and entry.features else None


def _rows(counts: Counts, in_last_layer: dict[str, Array]) -> Columns:
    batches, layers = counts.vertices.shape
    none = np.full(batches, np.nan)
    return {
        "batch": np.repeat(np.arange(batches), layers),
        "layer": np.tile(np.arange(layers), batches),
        "vertices": counts.vertices.ravel(),
        "edges": np.column_stack([counts.edges, none]).ravel(),
        "batch_seconds": np.repeat(counts.seconds, layers),
    } | {
        name: np.column_stack([*[none] * (layers - 1), last]).ravel() for name, last in in_last_layer.items()
    }


def _measure(job: Job, choice: SamplerChoice, settings: StatsSettings) -> tuple[StatsRecord, Columns]:
    spec, dataset, in_last_layer = choice.spec, job.dataset, {}
    batches, dependency = job.batches(spec), spec.batch_dependency
    counts = count_batches(batches, settings.batches, spec.label)
    record = StatsRecord(
        **sampler_fields(choice, job.task, batches),
        batches=settings.batches,
        independent_batches=independent_batches(settings.batches, dependency),
        vertices=ByLayer(*over_batches([counts.vertices], dependency)),
        edges=ByLayer(*over_batches([counts.edges], dependency)),
        batch_seconds=Estimate(counts.seconds.mean(), times_half_width(counts.seconds)),
        batches_per_second=settings.batches / counts.wall,
    )
    if (trained := job.for_model(Config())).shape.reads_means(spec):
        read = count_batches(trained.batches(spec), settings.batches, spec.label)
        record.vertices_with_means = Estimate(*over_batches([read.vertices[:, -1]], dependency))
        record.edges_with_means = read.edges.sum(axis=1).mean()
    if types := dataset.graph.types:  # In a pass of its own, which is not timed.
        again = batches.map(lambda timed: timed.batch, range(settings.batches))
        record.by_type = CountsByType.of(types, again)
    if settings.cache_size:
        misses = _cache_misses(batches, counts, settings.cache_size, dataset.graph.num_vertices)
        in_last_layer["cache_misses"], row_bytes = misses, _row_bytes(dataset)
        record.cache_miss_rate = Estimate(*over_batches([misses / counts.vertices[:, -1]], dependency))
        record.cache_misses = misses.mean()
        record.bytes_per_batch = row_bytes * misses.mean() if row_bytes else None
    if settings.bound and spec.family.takes_seeds:
        bounds = _vertex_bounds(batches, settings.batches, dataset.view(spec.weighted), job.shape.fanouts[-1])
        record.vertex_bound, in_last_layer["vertex_bound"] = bounds.mean(), bounds
        excess = (counts.vertices[:, -1] - bounds) / bounds.mean()
        record.above_bound = Estimate(*over_batches([excess], dependency))
    rows = _rows(counts, in_last_layer)
    if job.task.is_timed:
        record.copies = ByLayer(*over_batches([counts.copies], dependency))
        rows["copies"] = counts.copies.ravel()
    return record, rows


def stats(
    job: Job, batches: int = 100, cache_size: int | None = None, bound: bool = False
) -> Iterator[StatsResult]:
    if bound and not any(spec.family.takes_seeds for _, spec in job.choices):
        raise InputError(
            "--bound is for samplers that go layer by layer, and GraphSAINT and Cluster-GCN do not."
        )
    result = job.new_result(
        KIND, **shape_fields(job.shape), batches=batches, cache_size=cache_size, bound=bound or None
    )
    job.note_batch_size()
    for choice in job.choices:
        result.add(*_measure(job, choice, result.settings))
        yield result
