"""A seed's output is what it gets alone, from tables that end at its time, whatever else is in its batch."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from labor_cli import Key, load_dataset, make_sampler
from tests import shop
from tests.graphs import FIXTURES, shared

torch = pytest.importorskip("torch")

from labor_cli.sampling.native import typed_rows  # noqa: E402
from labor_cli.sampling.native.times import visible  # noqa: E402
from labor_cli.tasks.classify import Classification  # noqa: E402
from labor_cli.tasks.typed_inputs import KnownTargets  # noqa: E402
from labor_cli.training.config import Config  # noqa: E402
from labor_cli.training.features import TypedTables, inputs_of  # noqa: E402
from labor_cli.training.learner import make_model  # noqa: E402
from labor_cli.training.tensors import DeviceBlock  # noqa: E402
from labor_cli.training.timed_batches import are_cheap_to_score, timed_batches  # noqa: E402

pytestmark = pytest.mark.usefixtures("own_entries")
CPU, DEPTH = torch.device("cpu"), 4
ENTRY = """
[g]
path = "{folder}"
[g.tables]
users = {{ file = "users.parquet", key = "id", features = ["x"] }}
visits = {{ file = "visits.parquet", key = "id", features = ["x"], time = "t", foreign_keys.user = "users" }}
[g.tables.calls]
file = "calls.parquet"
rows = "edges"
time = "t"
foreign_keys = {{ one = "users", other = "users" }}
[g.tables.orders]
file = "orders.parquet"
key = "id"
features = ["x"]
time = "t"
foreign_keys = {{ visit = "visits", user = "users" }}
target = "y"
split = "part"
{delay}
"""


def random_tables(rng):
    """Times often tie. Lists of numbers are not standardised, so no other row changes them."""

    def table(count, **columns):
        return pd.DataFrame({"id": range(count), "x": list(rng.standard_normal((count, 2))), **columns})

    visits = table(60, t=rng.integers(30, size=60), user=rng.integers(8, size=60))
    visit = rng.integers(60, size=90)
    placed = visits.t.to_numpy()[visit] + rng.integers(3, size=90)
    orders = table(90, t=placed, visit=visit, user=rng.integers(8, size=90), y=rng.integers(2, size=90))
    calls = pd.DataFrame(rng.integers([8, 8, 30], size=(50, 3)), columns=["one", "other", "t"])
    return {"users": table(8), "visits": visits, "calls": calls, "orders": orders.assign(part="train")}


def cut_at(tables, order, delay, rng):
    """The order, its visit, and what is earlier. The targets that are not known yet are drawn anew."""
    visits, calls, orders = (tables[name] for name in ("visits", "calls", "orders"))
    is_known = orders.t + (np.inf if delay is None else delay) < order.t
    orders = orders.assign(y=orders.y.where(is_known, rng.integers(2, size=len(orders))))
    return tables | {
        "visits": visits[(visits.t < order.t) | (visits.id == order.visit)],
        "calls": calls[calls.t < order.t],
        "orders": orders[(orders.t < order.t) | (orders.id == order.id)],
    }


def task_of(tables, folder, delay):
    Path(folder).mkdir()
    for name, table in tables.items():
        table.to_parquet(f"{folder}/{name}.parquet", index=False)
    shop.declare(ENTRY.format(folder=folder, delay="" if delay is None else f"target_delay = {delay}"))
    return Classification(load_dataset("g")).trainable(standardise=False)


@torch.no_grad()
def outputs(model, task, batches):
    tables = TypedTables(task.typed_inputs, "device", CPU)
    found = [
        model([DeviceBlock.of(block, CPU) for block in reversed(each.blocks)], inputs_of(each, tables))
        for each in batches
    ]
    return torch.cat(found)


def largest_difference(seed, name, sampler, delay):
    rng = np.random.default_rng(seed)
    task = task_of(tables := random_tables(rng), "whole", delay)
    model = make_model(task, Config(model=name, hidden=16), DEPTH, seed, CPU)
    ids = rng.permutation(90)
    seeds, times = (
        task.dataset.graph.types.vertices_of("orders").start + ids,
        tables["orders"].t.to_numpy()[ids],
    )
    whole = make_sampler(sampler, task.dataset, ["all"] * DEPTH)
    together = outputs(model, task, [whole.before(times).sample(seeds, Key(seed))])
    in_parts = list(timed_batches(whole, seeds, times, model, floats=20_000))
    assert len(in_parts) > 3
    torch.testing.assert_close(outputs(model, task, in_parts), together, rtol=1e-4, atol=1e-4)
    differences = []
    for at in np.flatnonzero(times > 12)[:5]:
        order = tables["orders"].iloc[ids[at]]
        alone = task_of(cut := cut_at(tables, order, delay, rng), f"cut-{at}", delay)
        assert alone.dataset.relations == task.dataset.relations
        own = alone.dataset.graph.types.vertices_of("orders").start + cut["orders"].id.tolist().index(
            order.id
        )
        batch = make_sampler("ns", alone.dataset, ["all"] * DEPTH).before([order.t]).sample([own], Key())
        differences.append(float((outputs(model, alone, [batch])[0] - together[at]).abs().max()))
    return max(differences)


@pytest.mark.parametrize(
    ("seed", "model", "sampler", "delay"),
    [
        (0, "gcn", "ns", None),
        (1, "sage", "labor-0", 0),
        (2, "gatv2", "labor-1", 4),
        (3, "sage", "latest", 1),
        (4, "gcn", "labor-opt", 2),
    ],
)
def test_nothing_at_or_after_its_time_changes_a_seeds_output(seed, model, sampler, delay):
    assert largest_difference(seed, model, sampler, delay) < 1e-3


def test_an_edge_of_the_same_time_would_be_noticed(monkeypatch):
    monkeypatch.setattr(typed_rows, "visible", lambda rows, times, now: visible(rows, times, now + 1))
    assert largest_difference(0, "sage", "ns", None) > 0.01


def test_a_target_that_is_read_a_moment_early_would_be_noticed(monkeypatch):
    right = KnownTargets.are_known
    monkeypatch.setattr(KnownTargets, "are_known", lambda self, vertices, now: right(self, vertices, now + 1))
    assert largest_difference(0, "sage", "ns", 2) > 0.01


@pytest.mark.parametrize("task", ["vertex", "regression"])
def test_a_model_learns_from_targets_only_once_they_are_known(task, labor):
    """Each of many customers has a habit, and nothing else tells it."""
    rng = np.random.default_rng(0)
    buyer, habit = rng.integers(100, size=1500), rng.integers(2, size=100)
    placed = pd.Timestamp("2024-01-01") + pd.to_timedelta(range(1500), "h")
    pd.DataFrame({"buyer": buyer, "t": placed, "y": habit[buyer]}).to_csv("orders.csv", index=False)
    words = (
        "train --json --dataset g --sampler ns --fanout 5,5 --batch-size 100 --hidden 16 --steps 60 --lr 0.02"
    )

    def error(delay):
        keys = 'file = "orders.csv", foreign_keys.buyer = "buyers", time = "t", target = "y"'
        shop.declare(f'[g]\npath = "."\ntables.buyers = {{}}\ntables.orders = {{ {keys}{delay} }}')
        score = labor(words, "--device cpu --task", task).records[0]["test_score"]
        return score if task == "regression" else 1 - score

    assert error(', target_delay = "2 days"') < 0.1
    assert min(error(""), error(', target_delay = "70d"')) > 0.3


@pytest.mark.slow
def test_churn_is_learnt_from_the_ages_of_the_orders(labor, monkeypatch):
    """The days since the last order score 0.91."""
    monkeypatch.setenv("LABOR_DATASETS", str(shared("cases/churn/datasets.toml")))
    ns, latest = labor(
        "train --json --dataset churn --metric roc-auc --sampler ns,latest --device cpu"
    ).records
    assert ns["test_score"] >= 0.85 and latest["test_score"] >= 0.89


@pytest.mark.slow
def test_on_movielens_labor_reads_half_the_vertices_for_the_same_score(labor):
    words = (
        "train --json --vertex-types user,movie --time-column timestamp --task link --undirected --hidden 64 "
        "--batch-size 256 --fanout 10,10 --device cpu --dataset"
    )
    ns, ours = labor(words, shared("graphs/movielens-small/ratings.csv")).records
    assert ours["vertices_per_step"] <= ns["vertices_per_step"] / 2
    assert ours["edges_per_step"] == pytest.approx(ns["edges_per_step"], rel=0.05)
    assert ours["test_auc"] == pytest.approx(ns["test_auc"], abs=0.01) and ns["test_auc"] > 0.85


@pytest.mark.slow
def test_a_bill_is_completed_from_its_room(labor):
    words = "train --json --task regression --sampler ns --metric r2 --device cpu --dataset"
    assert labor(words, FIXTURES / "cases/relbench-autocomplete").records[0]["test_r2"] > 0.95


@pytest.mark.parametrize(
    ("depth", "limit", "is_cheap"), [(2, 200_000, True), (3, 100_000, False), (1, 4000, False)]
)
def test_exact_scores_are_chosen_by_the_size_of_the_pasts(depth, limit, is_cheap):
    """The 346 examples each have a time. They see about 70 orders in two layers. There are 4,800 edges."""
    assert are_cheap_to_score(Classification(load_dataset(shop.write())), depth, limit) == is_cheap
