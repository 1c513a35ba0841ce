"""Sampling the same seeds many times, and summing up their errors."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from labor_cli import progress
from labor_cli.errors import InputError
from labor_cli.experiments.job import Job, SamplerChoice, sampler_fields, shape_fields
from labor_cli.experiments.variance import KIND
from labor_cli.experiments.variance.estimator_errors import Aggregate
from labor_cli.experiments.variance.record import (
    DegreeRange,
    VarianceRecord,
    VarianceResult,
    VarianceSettings,
)
from labor_cli.graph import Array, Block, Graph
from labor_cli.results.fields import Estimate
from labor_cli.results.intervals import half_width, over_runs
from labor_cli.results.result import Columns
from labor_cli.sampling.factory import build_sampler
from labor_cli.sampling.families import BASELINE
from labor_cli.sampling.keys import Key, mix
from labor_cli.sampling.loader import Batches, Seeds
from labor_cli.sampling.native.blocks import LayerSampler
from labor_cli.sampling.native.neighbor import NeighborSampler
from labor_cli.sampling.protocol import BaseSampler, Inclusion
from labor_cli.sampling.spec import Spec
from labor_cli.sampling.workers import run_ahead
from labor_cli.units import format_sizes

_MOST_LAYERS_PASSED = 3
_SPARE_SETS = 100
"""How many sets of seeds may be passed over for having no edge."""


def _theory(sampler: BaseSampler, aggregate: Aggregate, seeds: Array) -> Array:
    """The Horvitz-Thompson variance on these very features, where there is a closed form."""
    if sampler.inclusion == Inclusion.UNIFORM_SUBSET:
        return aggregate.neighbour_theory(sampler.sizes[0])
    if sampler.inclusion == Inclusion.COIN_PER_COPY:
        return aggregate.poisson_theory(sampler.probabilities(seeds, 0))
    if sampler.inclusion == Inclusion.COIN_PER_SOURCE:
        return aggregate.whole_sources_theory(sampler.probabilities(seeds, 0))
    return np.full(len(aggregate.seeds), np.nan)


def _first_with_a_choice(graph: Graph, seeds: Seeds) -> Seeds:
    """An order has one customer and one product, so sampling begins with their edges, a layer further."""
    for _ in range(_MOST_LAYERS_PASSED):
        whole = NeighborSampler(graph, (1,), Spec(BASELINE)).before(seeds.times)
        if whole.rows(seeds.vertices).rows.max_degree == 1:
            (block,) = whole.sample(seeds.vertices, Key()).blocks
            seeds = Seeds(block.vertices, block.times)
    return seeds


def _draws(batches: Batches, number: int, draws: int) -> tuple[Seeds, bool, Iterable[Block]]:
    """One set of seeds, whether they are those of a later layer, and a block for each draw."""
    sampler, key = batches.sampler, Key(batches.seed, number)
    if sampler.picks_own_seeds:  # No seed can be drawn for twice.
        block = sampler.draw(batches.size, key).blocks[0]
        return Seeds(block.seeds, None), False, [block]
    seeds = first = batches.seeds_of(batches.drawn(key), key)
    if isinstance(sampler, LayerSampler) and sampler.graph.types:
        seeds = _first_with_a_choice(sampler.graph, seeds)
    sample = partial(sampler.before(seeds.times).sample, seeds.vertices)
    keys = (Key(mix(batches.seed, number, draw), draw) for draw in range(draws))
    blocks = run_ahead(lambda each: sample(each).blocks[0].numpy(), keys, batches.threads)
    return seeds, len(seeds.vertices) > len(first.vertices), blocks


def _observe(
    job: Job, choice: SamplerChoice, batches: Batches, settings: VarianceSettings
) -> tuple[list[Columns], bool]:
    """A row per seed of each set; and whether those are of a later layer.

    The native sampler, which every back end follows, gives the theory.
    """
    (k,) = job.shape.fanouts
    native = batches.sampler
    if job.compute.backend != "native":
        same_sizes = replace(job.shape, layer_sizes=native.sizes)
        native = build_sampler(choice.spec, job.dataset, same_sizes, replace(job.compute, backend="native"))
    graph = job.dataset.graph.view(choice.spec.weighted)
    features = job.dataset.features if settings.uses_data else None
    sets: list[Columns] = []
    with progress.task(f"measuring the error of {choice.spec.label}", settings.batches) as advance:
        for number in range(settings.batches + _SPARE_SETS):
            (seeds, time, _), is_later, blocks = _draws(batches, number, settings.draws)
            aggregate = Aggregate(graph, seeds, features, Key(batches.seed, number).generator(), time)
            if not len(aggregate.seeds):  # As at the very first time, when there is no edge yet.
                continue
            known = {
                "batch": np.full(len(aggregate.seeds), len(sets)),
                "vertex": aggregate.seeds,
                "degree": aggregate.degree,
                "target": aggregate.target(k),
                "ht_theory": _theory(native.before(time), aggregate, seeds),
            }
            sets.append(known | aggregate.errors(blocks, batches.sampler.weights_sum_to_one))
            advance()
            if len(sets) == settings.batches:
                break
    if not sets:
        raise InputError(
            f"no edge leads into the seeds of {job.dataset.name}, so there is nothing to sample. To add each "
            "relation's reverse, pass --undirected."
        )
    return sets, is_later


def _is_within_noise(squared_bias: Array, batch: Array) -> bool:
    by_set = [squared_bias[batch == number].mean() for number in np.unique(batch)]
    return len(by_set) < 2 or bool(np.mean(by_set) <= half_width(by_set))


def _means(rows: Columns) -> dict[str, Any]:
    """The fields that a record shares with each of its ranges of degrees."""
    means = {
        name: rows[name].mean() for name in ("hajek_mse", "ht_mse", "ht_theory", "target", "empty_share")
    }
    within_noise = []
    for estimator in ("hajek", "ht"):
        squared_bias = rows[f"{estimator}_squared_bias"]
        means[f"{estimator}_bias"] = np.sqrt(np.maximum(0, squared_bias.mean()))
        if _is_within_noise(squared_bias, rows["batch"]):
            within_noise.append(estimator)
    return means | {"seeds": len(rows["vertex"]), "bias_within_noise": within_noise}


def _by_degree(rows: Columns, k: int) -> Iterator[DegreeRange]:
    """Up to the fanout, and then in ranges that each reach four times as far."""
    degree = rows["degree"]
    low, top = 0, k
    while low <= degree.max():
        chosen = (low <= degree) & (degree <= top)
        if chosen.any():
            yield DegreeRange(degrees=[low, top], **_means({name: rows[name][chosen] for name in rows}))
        low, top = top + 1, 4 * top


def _measure(job: Job, choice: SamplerChoice, settings: VarianceSettings) -> tuple[VarianceRecord, Columns]:
    """The job has one layer."""
    batches = job.batches(choice.spec)
    sets, is_later = _observe(job, choice, batches, settings)
    rows = {name: np.concatenate([part[name] for part in sets]) for name in sets[0]}
    means = _means(rows)
    for name in ("hajek_mse", "ht_mse"):
        means[name] = Estimate(means[name], half_width([part[name].mean() for part in sets]))
    record = VarianceRecord(
        **means,
        **sampler_fields(choice, job.task, batches),
        later_layer=is_later or None,
        fanout=format_sizes(job.shape.fanouts),
        batches=len(sets),
        vertices=Estimate(*over_runs([part["vertices"][0] for part in sets])),
        by_degree=list(_by_degree(rows, job.shape.fanouts[0])),
    )
    return record, rows


def variance(
    job: Job, batches: int = 5, draws: int = 40, signal: str = "auto", sweep: tuple[int, ...] = ()
) -> Iterator[VarianceResult]:
    """`batches` sets of seeds are sampled `draws` times each, at the first fanout or at each in `sweep`."""
    dataset, sizes = job.dataset, job.shape.layer_sizes
    if signal == "features" and dataset.features is None:
        lack = "features of several types" if dataset.features_by_type else "no features"
        raise InputError(f"{dataset.name} has {lack}. Use --signal noise.")
    if signal == "auto":
        signal = "noise" if dataset.features is None else "features"
    swept = replace(
        job.shape, fanouts=sweep or job.shape.fanouts[:1], layer_sizes=sizes[:1] if sizes else None
    )
    result = job.new_result(KIND, **shape_fields(swept), batches=batches, draws=draws, signal=signal)
    job.note_batch_size()
    for k in dict.fromkeys(swept.fanouts):
        one_layer = replace(job, shape=replace(swept, fanouts=(k,)))
        for choice in job.choices:
            result.add(*_measure(one_layer, choice, result.settings))
            yield result
