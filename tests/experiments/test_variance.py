import re

import numpy as np
import pandas as pd
import pytest

from labor_cli import Key, make_sampler
from labor_cli.experiments.variance.estimator_errors import Aggregate
from tests.graphs import skewed, star

POISSON = [
    "labor-0",
    "labor-1",
    "labor-star",
    "labor-0+weighted",
    "labor-star+weighted",
    "labor-1+batch-dependency=8",
    "labor-opt",
    "labor-opt+weighted",
]


@pytest.mark.parametrize("name", [*POISSON, "ns", "labor-0+fixed-fanout"])
def test_on_unit_noise_the_variance_meets_its_target(name, labor, toy_path):
    words = (
        f"variance --json --signal noise --fanout 5 --batch-size 500 --batches 4 --draws 100 --sampler {name}"
    )
    (record,) = labor(words, "--out v.parquet --dataset", toy_path).records
    degree = pd.read_parquet("v.parquet").degree
    assert record["target"] == pytest.approx(np.where(degree > 5, 1 / 5 - 1 / degree, 0).mean())
    assert record["ht_mse"] == pytest.approx(record["target"], rel=0.03)
    assert record["ht_theory"] == pytest.approx(record["target"], rel=0.02)
    assert record["ht_bias"] < 0.02
    for part in record["by_degree"][:3]:
        assert part["ht_mse"] == pytest.approx(part["target"], rel=0.06, abs=1e-9)


def test_on_features_the_theory_holds_and_labor_needs_fewer_vertices(labor, toy_path):
    words = "variance --json --fanout 3 --batch-size 300 --draws 100"
    words += " --sampler ns,ns+weighted,labor-0,labor-1,pladies"
    records = labor(words, "--dataset", toy_path).by_sampler
    for record in records.values():
        assert record["ht_mse"] == pytest.approx(record["ht_theory"], rel=0.05)
    assert records["labor-1"]["vertices"] < records["labor-0"]["vertices"] < records["ns"]["vertices"]
    assert records["ns"]["empty_share"] == 0 < records["labor-0"]["empty_share"]


def test_empty_seeds_bias_the_hajek_estimator_by_the_closed_form():
    graph, seeds = star(20), np.array([0], np.int32)
    sampler, empty = make_sampler("labor-0", graph, [1]), 0.95**20
    aggregate = Aggregate(graph, seeds, np.ones((21, 1), np.float32), None)
    errors = aggregate.errors(sampler.sample(seeds, Key(0, step)).blocks[0] for step in range(3000))
    assert errors["empty_share"][0] == pytest.approx(empty, abs=0.03)
    assert errors["hajek_mse"][0] == pytest.approx(errors["empty_share"][0])
    assert errors["hajek_squared_bias"][0] == pytest.approx(empty**2, abs=0.025)
    assert errors["ht_squared_bias"][0] == pytest.approx(0, abs=0.005)


def test_the_theory_covers_repeated_edges():
    graph, seeds = skewed(60, 3000, repeats=True, weighted=True), np.arange(60, dtype=np.int32)
    sampler = make_sampler("labor-0+weighted", graph, [8])
    aggregate = Aggregate(graph, seeds, None, np.random.default_rng(0))
    measured = aggregate.errors(sampler.sample(seeds, Key(0, step)).blocks[0] for step in range(2000))[
        "ht_mse"
    ]
    assert measured.mean() == pytest.approx(
        aggregate.poisson_theory(sampler.probabilities(seeds, 0)).mean(), rel=0.06
    )


def test_a_sweep_with_samplers_that_have_no_theory(labor, toy_path):
    words = "variance --json --sweep 2,8 --draws 4 --batch-size 99"
    words += " --sampler ladies,saint-edge,tests.plugin_samplers:First"
    records = labor(words, "--dataset", toy_path).records
    assert [r["fanout"] for r in records] == ["2"] * 3 + ["8"] * 3
    assert all(r["ht_theory"] is None and r["hajek_mse"] > 0 for r in records)
    assert records[2]["hajek_bias"] ** 2 == pytest.approx(records[2]["hajek_mse"])  # It never varies.


def test_a_sweep_compares_each_fanout_with_its_own_ns(labor, toy_path):
    shown = labor(
        "variance --sweep 5,10 --draws 4 --batch-size 99 --sampler ns,labor-0 --out v.parquet --dataset",
        toy_path,
    ).out
    assert "one layer at each of the fanouts 5 and 10" in " ".join(shown.split())
    errors = pd.read_parquet("v.parquet").groupby(["fanout", "sampler"]).hajek_mse.mean()
    for k in ("5", "10"):
        line = next(line for line in shown.splitlines() if line.startswith(f"labor-0, k={k}"))
        assert line.split()[-1] == f"{errors[k, 'labor-0'] / errors[k, 'ns']:.2f}x"


def test_a_small_bias_keeps_its_digits(labor, toy_path):
    arrays = dict(np.load(toy_path))
    np.savez("faint.npz", **arrays | {"features": arrays["features"] / 200})
    shown = labor("variance --draws 9 --fanout 2 --sampler ladies --dataset faint.npz --out v.parquet").out
    bias = np.sqrt(pd.read_parquet("v.parquet").hajek_squared_bias.mean())
    assert 1e-4 < bias < 1e-3
    assert f"{bias:.6f}" in shown


def test_a_bias_that_is_only_noise_is_marked(labor, toy_path):
    """At fanout 1, labor-0 leaves a third of the seeds empty, which biases the Hajek estimator alone."""
    words = "variance --json --draws 20 --fanout 1 --sampler ns,labor-0 --out v.parquet --dataset"
    assert [each["bias_within_noise"] for each in labor(words, toy_path).records] == [["hajek", "ht"], ["ht"]]
    assert re.search(r"\(0\.\d+\)", labor("report v.parquet").out)
