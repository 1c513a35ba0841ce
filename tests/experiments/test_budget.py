import numpy as np
import pandas as pd
import pytest

from labor_cli.experiments.budget.search import Search
from labor_cli.experiments.common import published
from tests.graphs import real


@pytest.mark.slow
def test_flickr_matches_table_3(labor):
    found = labor("budget --json --dataset", real("flickr")).by_sampler
    for name, size in published()["table3"]["flickr"].items():
        record = found[name]
        assert record["batch_size"] == pytest.approx(size, rel=0.09)
        assert record["batches_sampled"] <= 150
        words = f"stats --json --seed 9 --batches 30 --sampler {name} --batch-size {record['batch_size']}"
        assert labor(words, "--dataset", real("flickr")).records[0]["vertices"][-1] == pytest.approx(
            70e3, rel=0.005
        )


@pytest.mark.slow
def test_60k_works_as_typed(labor):
    records = labor("budget --vertices 60k --json").records
    assert [record["outcome"] for record in records] == ["met"] * 4
    assert [record["vertices"][-1] for record in records] == pytest.approx([60e3] * 4, rel=0.02)
    assert 1 == records[0]["ratio_to_ns"] < records[1]["ratio_to_ns"] < records[3]["ratio_to_ns"]


@pytest.mark.parametrize(
    ("slope", "noise", "truth"), [(1, 0.05, 40), (0.5, 0.01, 3000), (0.1, 0.004, 20_000)]
)
def test_the_interval_covers_a_known_answer(slope, noise, truth):
    covered = 0
    for seed in range(200):
        jitter = 1 + noise * np.random.default_rng(seed).standard_normal(1000)

        def probe(stage, size, batches, jitter=jitter):
            return ((size / truth) ** slope * jitter[list(batches)])[:, None]

        low, high = Search(probe, 10**6, None).run(5, 2).interval
        covered += low <= truth <= high
        assert high / low < 1.1
    assert covered >= 180


@pytest.mark.parametrize(("truth", "outcome"), [(0.9, "below"), (1.2, "met"), (990, "met"), (1010, "above")])
def test_the_ends_of_the_range(truth, outcome):
    def probe(stage, size, batches):
        return np.full((len(batches), 1), (size / truth) ** 0.7)

    answer = Search(probe, 1000, None).run(30, 2)
    assert (answer.outcome, answer.size) == (outcome, min(1000, round(truth)))


def test_a_quantile_of_edges_holds_on_fresh_batches(labor, toy_path):
    (record,) = labor(
        "budget --json --edges 6k --quantile 0.9 --sampler labor-0 --out b.parquet --dataset", toy_path
    ).records
    labor(
        f"stats --batches 1000 --sampler labor-0 --batch-size {record['batch_size']}",
        "--out s.parquet --dataset",
        toy_path,
    )
    edges = pd.read_parquet("s.parquet").query("layer == 2").edges
    assert 0.83 < (edges <= 6000).mean() < 0.98
    probes = pd.read_parquet("b.parquet")
    assert list(probes.stage.unique()) == ["locate", "slope", "estimate", "confirm"]
    assert len(probes) == record["batches_sampled"]
    assert set(probes[probes.stage == "confirm"].batch).isdisjoint(probes[probes.stage != "confirm"].batch)


def test_the_tighter_budget_decides(labor, toy_path):
    (record,) = labor(
        "budget --json --vertices 1500 --edges 2k --fanout 3,3 --sampler ns --dataset", toy_path
    ).records
    assert record["edges"][-1] == pytest.approx(2000, rel=0.03)
    assert record["vertices"][-1] < 1500


@pytest.mark.parametrize(
    "name",
    [
        "saint-edge",
        "saint-walk",
        "labor-1+weighted",
        "labor-opt",
        "labor-0+batch-dependency=8",
        "tests.plugin_samplers:First",
    ],
)
def test_other_samplers_meet_a_budget(name, labor, toy_path):
    (record,) = labor(
        f"budget --json --vertices 900 --fanout 4,4 --sampler {name} --dataset", toy_path
    ).records
    assert record["vertices"][-1] == pytest.approx(900, rel=0.03)


def test_what_cannot_be_met_is_said_plainly(labor, toy_path):
    assert "below the cost of a batch of one" in labor("budget --vertices 3 --dataset", toy_path).out
    assert "above the cost of the whole training set" in labor("budget --vertices 1M --dataset", toy_path).out
    assert (
        "whatever the batch size"
        in labor("budget --vertices 900 --sampler ladies --dataset", toy_path, code=2).err
    )
    assert "--vertices" in labor("budget --dataset", toy_path, code=2).err
    assert "--quantile" in labor("budget --quantile 99", code=2).err
    mixed = labor("budget --json --vertices 900 --sampler ns,pladies --dataset", toy_path).records
    assert [record["outcome"] for record in mixed] == ["met", "not applicable"]
