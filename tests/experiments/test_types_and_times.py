"""The commands on graphs with types and times. Above all, that no score depends on a later time."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from labor_cli import Key, load_dataset, make_sampler
from labor_cli.sampling.native import blocks, typed_rows
from labor_cli.sampling.native.times import ages_of, visible
from labor_cli.tasks.link import LinkPrediction
from tests import shop
from tests.graphs import real

pytestmark = pytest.mark.usefixtures("own_entries")
SMALL = "--fanout 3,3 --batch-size 40 --threads 1"
AS_EDGES, AMOUNTS = 'rows = "edges"', 'features = ["quantity"]\ntarget = "total"'
TASKS = {"vertex": shop.AS_VERTICES, "regression": AMOUNTS, "link": AS_EDGES}


@pytest.fixture
def train(labor):
    pytest.importorskip("torch")

    def call(*words, sampler="labor-1"):
        usual = f"train --json --hidden 16 --steps 30 --lr 0.02 --device cpu {SMALL} --sampler {sampler}"
        return labor(usual, "--out run.parquet --force", *words).records[0], pd.read_parquet("run.parquet")

    return call


def test_the_bound_counts_a_vertex_once_however_many_relations_it_has(labor):
    Path("g.csv").write_text("head,relation,tail\na,r,b\na,s,b\nb,r,a\nb,s,a\n")
    (record,) = labor("stats --json --dataset g.csv --bound --fanout all --batches 2 --sampler ns").records
    assert record["vertex_bound"] == record["vertices"][-1] == 2


def with_another_future(since):
    """The shop, with every value of every order from then on replaced."""
    frames, other = shop.tables(), shop.tables(seed=1)["orders"]
    orders = frames["orders"]
    later = orders.placed >= since
    for column in ("customer_id", "product_id", "quantity", "channel", "returned", "total"):
        orders.loc[later, column] = other.loc[later, column] * (3 if column in ("quantity", "total") else 1)
    orders.loc[later, "placed"] += pd.Timedelta(minutes=7)
    return frames


def sees_every_edge(monkeypatch):
    monkeypatch.setattr(typed_rows, "visible", lambda rows, times, now: rows)
    monkeypatch.setattr(blocks, "ages_of", lambda *given: np.abs(ages_of(*given)))


def up_to_testing(record, rows):
    """All that a run says of the time before testing, its baselines included."""
    flat = pd.json_normalize(record).iloc[0]
    known = {
        name: value for name, value in flat.items() if re.search(r"\bval_|_val_", name) and value is not None
    }
    return known, rows.loss.tolist(), rows.val_score.dropna().tolist()


@pytest.mark.parametrize(
    ("task", "flags"),
    [
        ("vertex", "--metric roc-auc"),
        ("regression", "--standardise --validation sampled"),
        ("link", ""),
        ("link", "--model gatv2"),
    ],
)
def test_another_future_changes_no_earlier_score(task, flags, train, monkeypatch):
    def both():
        futures = (shop.tables(), with_another_future(shop.TEST))
        return [
            train(f"--task {task}", flags, "--dataset", shop.write(each, TASKS[task])) for each in futures
        ]

    one, other = both()
    assert up_to_testing(*one) == up_to_testing(*other) and one[0]["test_score"] != other[0]["test_score"]
    if task != "link" or not flags:
        sees_every_edge(monkeypatch)
        one, other = both()
        assert up_to_testing(*one) != up_to_testing(*other)


@pytest.mark.slow
def test_random_links_are_not_learnt_unless_a_leak_is_planted(train, monkeypatch):
    rng = np.random.default_rng(0)
    np.savetxt("g.txt", np.column_stack([rng.integers(1500, size=(4000, 2)), np.arange(4000)]), "%d")
    words = (
        "--task link --dataset g.txt --vertex-types a,b --time-column 3 --undirected --steps 150 --hidden 32 "
        "--batch-size 200"
    )
    record, honest = train(words)
    assert record["test_auc"] < 0.6
    monkeypatch.setattr(typed_rows, "visible", lambda rows, times, now: visible(rows, times, now + 1))
    assert train(words)[1].loss[-10:].mean() < 0.8 * honest.loss[-10:].mean()


@pytest.mark.parametrize("timed", [False, True])
def test_negatives_have_the_right_type_and_have_been_seen(timed):
    pytest.importorskip("torch_geometric")
    dataset = load_dataset(shop.hetero_data(timed), undirected=True)
    task, types = LinkPrediction.of(dataset, negatives=4, relation="buys,knows"), dataset.graph.types
    batches = task.batches(make_sampler("ns", task.dataset, (2,)), 50, 0, 1)
    trained = [timed.batch.seeds[timed.pairs] for timed in map(batches.at, range(20))]
    for rows in (*trained, *(part.vertices[part.ends] for part in task.held_out)):
        kinds = types.type_of(rows)
        assert (kinds[:, 2:] == kinds[:, 1:2]).all() and set(kinds.ravel()) == {0, 1}
    if timed:
        seeds, first = task.edge_seeds, np.full(252, np.inf)
        np.minimum.at(
            first, np.column_stack([seeds.links >> 32, seeds.links & 0xFFFFFFFF]), seeds.times[:, None]
        )
        pairs = seeds.pairs(np.arange(100), Key())
        assert (first[pairs.vertices[pairs.ends]] <= seeds.times[:100, None]).all()


def test_held_out_pairs_leave_every_relation_and_other_edges_stay():
    pytest.importorskip("torch_geometric")
    dataset = load_dataset(shop.hetero_data(), undirected=True)
    task = LinkPrediction.of(dataset, relation="buys")
    held = {
        frozenset((link >> 32, link & 0xFFFFFFFF))
        for link in np.append(task.links.val, task.links.test).tolist()
    }
    before, after = (
        list(
            zip(
                map(tuple, shop.edges_by_position(g)),
                g.types.relation_at(np.arange(g.num_edges)),
                strict=True,
            )
        )
        for g in (dataset.graph, task.dataset.graph)
    )
    assert after == [edge for edge in before if frozenset(edge[0]) not in held]
    assert sum(task.split_sizes) == shop.edge_lists()["user", "buys", "item"].shape[1]


def test_stats_and_budget_count_by_type(labor):
    said = labor(f"stats --batches 10 --bound --cache-size 50 {SMALL} --dataset", shop.write()).out
    assert "Vertices per batch, by type" in said and "products:rev_product_id:orders" in said
    counted = labor(f"stats --json --batches 10 {SMALL} --dataset shop --out r.parquet").records
    assert [each["sampler"] for each in counted] == ["ns", "labor-0", "labor-1", "labor-star"]
    found = labor("budget --json --vertices 150 --fanout 3,3 --sampler ns,labor-opt --dataset shop").records
    for record in counted + found:
        assert np.sum(list(record["vertices_by_type"].values()), axis=0) == pytest.approx(record["vertices"])
        assert np.sum(list(record["edges_by_relation"].values()), axis=0) == pytest.approx(record["edges"])
    assert counted[0]["vertices_by_type"]["orders"][:2] == [40, 40]
    assert [each["vertices"][-1] for each in found] == pytest.approx([150, 150], rel=0.08)
    labor("report r.parquet --out r.html")
    labor("compare r.parquet r.parquet")


def test_budgets_count_distinct_vertices_and_copies_are_counted_beside_them(labor):
    words = "--fanout 10,10,10 --sampler ns,labor-0 --out r.parquet --force --dataset"
    ns, shared = labor("stats --json --batches 8", words, shop.write()).records
    assert ns["batch_size"] == 854 and ns["vertices"][-1] <= 854 + 60 + 20 < ns["copies"][-1] / 10
    assert shared["copies"][-1] == pytest.approx(ns["copies"][-1], rel=0.05)
    rows = pd.read_parquet("r.parquet").query("sampler == 'ns'")
    assert rows.groupby("layer").copies.mean().tolist() == ns["copies"]
    assert "Copies per layer" in labor("report r.parquet").out
    for found in labor("budget --json --vertices 500", words, "shop").records:
        assert found["vertices"][-1] == pytest.approx(500, rel=0.05) and found["copies"][-1] > 750


def test_a_budget_that_the_graph_cannot_fill_does_not_let_the_copies_grow_without_end(labor, monkeypatch):
    monkeypatch.setattr("labor_cli.experiments.budget.run.MOST_TIMED_EDGES", 20_000)
    (found,) = labor("budget --json --vertices 1500 --sampler ns --dataset", shop.write()).records
    assert found["outcome"] == "above" and "20,000 edges" in found["reason"] and found["batch_size"] < 854
    assert sum(found["edges"]) == pytest.approx(20_000, rel=0.15)


def test_the_error_of_timed_links_is_over_the_edges_before_each(labor):
    words = (
        "variance --json --task link --sampler ns,labor-0 --fanout 3 --batch-size 100 --draws 60 --dataset"
    )
    for record in labor(words, shop.write(orders=AS_EDGES), "--out r.parquet").records:
        assert record["ht_mse"] == pytest.approx(record["ht_theory"], rel=0.1)
    orders = shop.tables()["orders"].query("placed < @shop.VAL")
    rows = pd.read_parquet("r.parquet").query("vertex < 60")
    assert rows.degree.mean() == pytest.approx(orders.groupby("customer_id").cumcount().mean(), rel=0.2)


def test_the_error_is_that_of_the_first_layer_that_samples(labor):
    (record,) = labor(
        "variance --json --sampler ns --fanout 3 --batch-size 30 --dataset", shop.write()
    ).records
    assert record["target"] > 0.02 and record["hajek_mse"] == pytest.approx(record["target"], rel=0.1)


def test_a_named_relation_is_split_by_its_own_times(labor):
    words, rng = f"stats --task link --batches 2 --sampler ns {SMALL} --dataset", np.random.default_rng(0)
    pairs = pd.DataFrame(
        {"a": rng.integers(900, size=600), "b": rng.integers(900, size=600), "at": range(600)}
    )
    pairs.to_csv("timed.csv", index=False)
    pairs.assign(at=pairs["at"] + 1000).to_csv("late.csv", index=False)
    table = 'tables.{} = {{ file = "{}", rows = "edges", foreign_keys = {{ a = "v", b = "v" }}{} }}\n'
    time = ', time = "at"'
    tables = table.format("early", "timed.csv", time) + table.format("late", "late.csv", time)
    shop.declare(f'[g]\npath = "."\ntables.v = {{}}\n{tables}{table.format("copy", "timed.csv", "")}')
    said = labor(words, "g --relation early").err
    assert "90 for validation from 420" in said
    assert "have an end with no earlier edge" in said and "gives away 90 of the test edges" in said


def test_the_error_of_each_relation_meets_its_theory(labor):
    pytest.importorskip("torch_geometric")
    pytest.importorskip("torch").save(shop.hetero_data(), "g.pt")
    for record in labor("variance --json --dataset g.pt --fanout 3 --batch-size 30 --draws 100").records:
        assert record["ht_mse"] == pytest.approx(record["ht_theory"], rel=0.06)
        assert record["ht_theory"] == pytest.approx(record["target"], rel=0.1)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("stats --sampler ns,pladies", "which pladies does not take"),
        ("stats --task link", "have no times of their own"),
        ("stats --task link --relation nothing", "unknown relation"),
        ("stats --relation orders", "--relation is for --task link"),
        ("variance --signal features", "features of several types"),
        ("bench", "has types or times"),
        ("reproduce", "has types or times"),
    ],
)
def test_refusals(words, cause, labor):
    assert cause in " ".join(labor(words, "--dataset", shop.write(), code=2).error.split())


def test_latest_needs_examples_with_times(labor):
    assert "latest needs times" in labor("stats --sampler latest", code=2).error
    said = labor("stats --sampler latest --dataset", shop.write(orders=AS_EDGES), code=2).error
    assert "--task link" in " ".join(said.split())


@pytest.mark.parametrize("model", ["gcn", "sage", "gatv2"])
def test_a_model_learns_from_the_product_of_an_order(model, train):
    record, _ = train(f"--model {model} --dataset", shop.write())
    assert record["test_f1"] > 0.9 > 0.65 > record["majority_test_score"]


def test_a_knowledge_graph_trains_in_mixed_precision_from_disk(train):
    rows = np.random.default_rng(0).integers([200, 30, 200], size=(900, 3))
    Path("triples.txt").write_text("".join(f"e{head} r{name} e{tail}\n" for head, name, tail in rows))
    record, rows = train(
        "--task link --undirected --batch-size 8 --precision bfloat16 --features disk --dataset",
        Path("triples.txt"),
    )
    assert record["status"] == "finished" and np.isfinite(rows.loss).all()


@pytest.mark.slow
def test_tune_and_advise(labor):
    pytest.importorskip("optuna")
    words = (
        f"--task regression --hidden 8 --threads 1 --device cpu --json --dataset {shop.write(orders=AMOUNTS)}"
    )
    (tuned,) = labor("tune --sampler labor-0 --layers 1 --trials 2 --target 60 --timeout 3", words).records
    assert tuned["best"]["val_score"] <= 60
    labor(tuned["command"].removeprefix("labor "))
    advised = labor("advise --time 3 --fanout 3,3 --batch-size 64 --sampler labor-0", words).records
    assert {each["sampler"] for each in advised} == {"ns", "labor-0"}
    assert (
        labor(advised[0]["command"].removeprefix("labor "), "--json --steps 3").records[0]["metric"] == "mae"
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("path", "flags"),
    [
        ("imdb", "--labels-from genre --steps 60"),
        ("movielens-small/ratings.csv", "--vertex-types user,movie --time-column timestamp --task link"),
        ("collegemsg", "--time-column 3 --task link"),
        ("chameleon/chameleon_edges.csv", "--features-from chameleon.json --task regression --metric rmse"),
    ],
)
def test_a_real_graph_trains_to_a_score_above_its_baselines(path, flags, labor):
    pytest.importorskip("torch")
    words = "train --undirected --sampler labor-0 --hidden 64 --batch-size 256 --fanout 10,10 --device cpu"
    said = " ".join(labor(words, flags, "--dataset", real(path)).out.split())
    unbeaten = said.partition("does not clearly beat")[2]  # So short a run may lose to the stronger rules.
    assert "labor-0 has a test" in said
    assert not re.search("largest class|constant|untrained|common neighbours|degrees|guessing", unbeaten)
