"""Sampling the same seeds many times, and summing up their errors."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from labor_cli import progress
from labor_cli.errors import InputError
from labor_cli.experiments.job import (
    Job,
    SamplerChoice,
    layer_sizes_of,
    name_fields,
    open_batches,
    shape_fields,
)
from labor_cli.experiments.variance import KIND
from labor_cli.experiments.variance.estimator_errors import Aggregate
from labor_cli.experiments.variance.record import DegreeRange, VarianceRecord, VarianceResult
from labor_cli.graph import Array, Block, Graph
from labor_cli.results.fields import Estimate
from labor_cli.results.intervals import half_width, over_runs
from labor_cli.results.result import Columns
from labor_cli.sampling.factory import build_sampler
from labor_cli.sampling.keys import Key, mix
from labor_cli.sampling.loader import Batches, seeds_at
from labor_cli.sampling.protocol import BaseSampler, Inclusion
from labor_cli.sampling.workers import run_ahead
from labor_cli.units import format_sizes


def _theory(sampler: BaseSampler, aggregate: Aggregate, seeds: Array, k: int) -> Array:
    """The Horvitz-Thompson variance on these very features, where there is a closed form."""
    if sampler.inclusion == Inclusion.UNIFORM_SUBSET:
        return aggregate.neighbour_theory(k)
    if sampler.inclusion == Inclusion.COIN_PER_SOURCE:
        return aggregate.poisson_theory(sampler.probabilities(seeds, 0))
    return np.full(len(seeds), np.nan)


def _draws(batches: Batches, number: int, draws: int) -> tuple[Array, Iterable[Block]]:
    """One set of seeds, and a block for each time that it is sampled."""
    sampler, key = batches.sampler, Key(batches.seed, number)
    if sampler.picks_own_seeds:  # No seed can be drawn for twice.
        block = sampler.draw(batches.size, key).blocks[0]
        return block.seeds, [block]
    seeds = seeds_at(batches.pool, batches.size, key)
    keys = (Key(mix(batches.seed, number, draw), draw) for draw in range(draws))
    return seeds, run_ahead(lambda each: sampler.sample(seeds, each).blocks[0].numpy(), keys, batches.threads)


def _observe(
    batches: Batches, native: BaseSampler, graph: Graph, signal: Array | None, k: int, number: int, draws: int
) -> Columns:
    """A row per seed of one set. The `native` sampler, which every back end follows, gives the theory."""
    seeds, blocks = _draws(batches, number, draws)
    aggregate = Aggregate(graph, seeds, signal, Key(batches.seed, number).generator())
    return {
        "batch": np.full(len(seeds), number),
        "vertex": seeds,
        "degree": aggregate.degree,
        "target": aggregate.target(k),
        "ht_theory": _theory(native, aggregate, seeds, k),
        **aggregate.errors(blocks, batches.sampler.weights_sum_to_one),
    }


def _is_within_noise(squared_bias: Array, batch: Array) -> bool:
    by_set = [squared_bias[batch == number].mean() for number in np.unique(batch)]
    return len(by_set) < 2 or bool(np.mean(by_set) <= half_width(by_set))


def _over_degrees(rows: Columns, lowest: int, highest: int) -> DegreeRange:
    chosen = (lowest <= rows["degree"]) & (rows["degree"] <= highest)
    means = {name: values[chosen].mean() for name, values in rows.items()}
    return DegreeRange(
        degrees=[lowest, highest],
        seeds=int(chosen.sum()),
        hajek_mse=means["hajek_mse"],
        ht_mse=means["ht_mse"],
        ht_theory=means["ht_theory"],
        hajek_bias=np.sqrt(np.maximum(0, means["hajek_squared_bias"])),
        ht_bias=np.sqrt(np.maximum(0, means["ht_squared_bias"])),
        bias_within_noise=[
            estimator
            for estimator in ("hajek", "ht")
            if _is_within_noise(rows[f"{estimator}_squared_bias"][chosen], rows["batch"][chosen])
        ],
        target=means["target"],
        empty_share=means["empty_share"],
    )


def _by_degree(rows: Columns, k: int) -> list[DegreeRange]:
    """Up to the fanout, and then in ranges that each reach four times as far."""
    degree = rows["degree"]
    tops = [k * 4**i for i in range(1 + math.ceil(math.log(max(1, degree.max() / k), 4)))]
    ranges = zip([0, *(top + 1 for top in tops)], tops, strict=False)
    return [_over_degrees(rows, low, top) for low, top in ranges if ((low <= degree) & (degree <= top)).any()]


def _summary(
    job: Job, choice: SamplerChoice, batches: Batches, k: int, sets: list[Columns]
) -> tuple[VarianceRecord, Columns]:
    rows = {name: np.concatenate([part[name] for part in sets]) for name in sets[0]}
    overall = _over_degrees(rows, 0, rows["degree"].max())
    record = VarianceRecord(
        **name_fields(choice, job.task),
        layer_sizes=layer_sizes_of(batches, choice.spec),
        fanout=format_sizes([k]),
        batch_size=batches.size,
        batches=len(sets),
        seeds=overall.seeds,
        vertices=Estimate(*over_runs([part["vertices"][0] for part in sets])),
        hajek_mse=Estimate(overall.hajek_mse, half_width([part["hajek_mse"].mean() for part in sets])),
        ht_mse=Estimate(overall.ht_mse, half_width([part["ht_mse"].mean() for part in sets])),
        ht_theory=overall.ht_theory,
        hajek_bias=overall.hajek_bias,
        ht_bias=overall.ht_bias,
        bias_within_noise=overall.bias_within_noise,
        target=overall.target,
        empty_share=overall.empty_share,
        by_degree=_by_degree(rows, k),
    )
    return record, rows


def variance(
    job: Job, batches: int = 5, draws: int = 40, signal: str = "auto", sweep: tuple[int, ...] = ()
) -> Iterator[VarianceResult]:
    """`batches` sets of seeds are sampled `draws` times each, at the first fanout or at each in `sweep`."""
    dataset, compute, sizes = job.dataset, job.compute, job.shape.layer_sizes
    if signal == "features" and dataset.features is None:
        raise InputError(f"{dataset.name} has no features. Use --signal noise.")
    if signal == "auto":
        signal = "noise" if dataset.features is None else "features"
    swept = replace(
        job.shape, fanouts=sweep or job.shape.fanouts[:1], layer_sizes=sizes[:1] if sizes else None
    )
    result = job.new_result(KIND, **shape_fields(swept), batches=batches, draws=draws, signal=signal)
    features = dataset.features if result.settings.uses_data else None
    job.note_batch_size()
    for k in dict.fromkeys(swept.fanouts):
        for choice in job.choices:
            spec, shape, sets = choice.spec, replace(swept, fanouts=(k,)), []
            drawn = open_batches(spec, job.task, shape, job.seed, compute)
            native = drawn.sampler
            if compute.backend != "native":
                same_sizes = replace(shape, layer_sizes=native.sizes)
                native = build_sampler(spec, dataset, same_sizes, replace(compute, backend="native"))
            graph = dataset.graph.view(spec.weighted)
            with progress.task(f"measuring the error of {spec.label}", batches) as advance:
                for number in range(batches):
                    sets.append(_observe(drawn, native, graph, features, k, number, draws))
                    advance()
            result.add(*_summary(job, choice, drawn, k, sets))
            yield result
