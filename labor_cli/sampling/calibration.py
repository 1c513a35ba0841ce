"""Layer sizes for the LADIES pair, chosen so that every `|V^l|` matches labor-star's, as in the paper."""

from dataclasses import replace
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from labor_cli import progress
from labor_cli.data.dataset import Dataset
from labor_cli.graph import Array
from labor_cli.sampling.keys import Key, Stream, mix
from labor_cli.sampling.native.labor.sampler import LaborSampler
from labor_cli.sampling.native.ladies import LadiesSampler
from labor_cli.sampling.native.rows import rows_of
from labor_cli.sampling.native.shuffle import shuffled
from labor_cli.sampling.pairs import EdgeSeeds
from labor_cli.sampling.spec import Spec
from labor_cli.sampling.workers import run_ahead

MIN_BATCHES, MAX_BATCHES = 8, 64
PRECISION = 0.005
"""Batches are added until the standard error of every layer's mean is this share of it."""
_SATURATED = 0.02
"""A size makes no difference to the vertices if it changes their number by no more than this share."""

_targets: WeakKeyDictionary[Dataset | EdgeSeeds, dict[Any, Array]] = WeakKeyDictionary()


def _key(batch: int) -> Key:
    # The user's seed plays no part, so that runs with different seeds measure the same sampler.
    return Key(mix(Stream.CALIBRATION), batch)


def _seeds(source: Dataset | EdgeSeeds, batch: int, size: int) -> Array:
    if isinstance(source, EdgeSeeds):
        return source.pairs(shuffled(source.pool, _key(batch), 0, size), _key(batch)).vertices
    return shuffled(source.seed_pool, _key(batch), 0, size)


def _star_counts(sampler: LaborSampler, source: Dataset | EdgeSeeds, size: int, threads: int) -> Array:
    """A row per batch of labor-star: `|V^0|` to `|V^L|`, and then the distinct sources of each layer."""

    def count(batch: int) -> list[int]:
        drawn = sampler.sample(_seeds(source, batch, size), _key(batch))
        sources = [int(np.count_nonzero(np.bincount(block.indices))) for block in drawn.blocks]
        return drawn.vertex_counts + sources

    rows: list[list[int]] = []
    while True:
        rows += run_ahead(count, range(len(rows), len(rows) + MIN_BATCHES), threads)
        counts = np.array(rows)[:, : len(sampler.sizes) + 1]
        error = counts.std(axis=0, ddof=1) / np.sqrt(len(rows)) / counts.mean(axis=0)
        if error.max() <= PRECISION or len(rows) >= MAX_BATCHES:
            return np.array(rows)


def _growth(sampler: LadiesSampler, seeds: Array, key: Key, layer: int) -> Array:
    """Entry `n - 1` is the number of new vertices among the first `n` that the layer would draw."""
    edges, q = sampler.scores(rows_of(sampler.graph, seeds))
    candidates = np.flatnonzero(q)
    drawn = edges.vertices[candidates[np.argsort(sampler.ranks(edges, q, key, layer)[candidates])]]
    return np.cumsum(np.isin(drawn, seeds, invert=True), dtype=np.int32)


def _size_for(growths: list[Array], new_vertices: float, vertices: float, sources: float) -> int:
    """The least size that adds as many `new_vertices` as labor-star, whose layer has that many in all.

    Once a batch holds nearly all that it can reach, any size does, and the least would leave hardly an edge.
    The layer then draws as many vertices as labor-star has `sources`.
    """
    mean = np.zeros(max(1, *map(len, growths)))
    for growth in filter(len, growths):
        mean[: len(growth)] += growth / len(growths)
        mean[len(growth) :] += growth[-1] / len(growths)
    least = min(int(np.searchsorted(mean, new_vertices - 1e-6)) + 1, len(mean))
    as_many = min(round(sources), len(mean))
    if 2 * least < as_many and mean[as_many - 1] - new_vertices <= _SATURATED * vertices:
        return as_many
    return least


def match_labor_star(
    dataset: Dataset,
    spec: Spec,
    fanouts: tuple[int, ...],
    size: int,
    threads: int,
    edges: EdgeSeeds | None = None,
) -> tuple[int, ...]:
    """`n_l` for each layer, at a batch of `size` training vertices, or of that many `edges`."""
    source = edges or dataset
    spec = replace(spec, batch_dependency=1)  # It does not change what a single batch looks like.
    star, known = replace(spec, method="labor-star"), _targets.setdefault(source, {})
    with progress.task(
        f"matching the layer sizes of {spec.method} to labor-star", len(fanouts) + 1
    ) as advance:
        if (star, fanouts, size) not in known:
            labor_star = LaborSampler(dataset.view(star.weighted), fanouts, star)
            known[star, fanouts, size] = _star_counts(labor_star, source, size, threads)
        counts = known[star, fanouts, size]
        batches = range(len(counts))
        seeds = [_seeds(source, batch, size) for batch in batches]
        sampler: LadiesSampler = spec.sampler_class("native")(dataset.view(spec.weighted), (), spec)

        def growth(batch: int) -> Array:
            return _growth(sampler, seeds[batch], _key(batch), len(sampler.sizes))

        def grow(batch: int) -> Array:
            return sampler.layer(seeds[batch], _key(batch), len(sampler.sizes) - 1).vertices

        for target, sources in counts.mean(axis=0)[1:].reshape(2, -1).T:
            advance()
            new_vertices = target - np.mean([len(vertices) for vertices in seeds])
            growths = list(run_ahead(growth, batches, threads))
            sampler.sizes += (_size_for(growths, new_vertices, target, sources),)
            if len(sampler.sizes) < len(fanouts):
                seeds = list(run_ahead(grow, batches, threads))
    return sampler.sizes
