"""What a row of a table sees: the rows that it refers to, and nothing of the future."""

from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from labor_cli import InputError, Key, iterate_batches, load_dataset, make_sampler, to_pyg_data
from labor_cli.data import store
from labor_cli.data.build.assemble import assemble
from labor_cli.data.build.edge_spill import EdgeSpill
from labor_cli.data.build.from_dataset import from_dataset
from labor_cli.data.options import ReadOptions
from labor_cli.data.paths import load_path
from labor_cli.data.store.writer import UNDIRECTED
from labor_cli.data.tables import Table
from tests import shop

pytestmark = pytest.mark.usefixtures("own_entries")
TRAIN = "train --json --dataset g --sampler ns --metric roc-auc --hidden 16 --steps 60 --lr 0.02 --threads 1"
SMALL = "--fanout 5,5 --batch-size 24 --device cpu"


def declare(**tables):
    """Each table is its columns, and the keys of its declaration."""
    entry = '[g]\npath = "."\n'
    for name, (columns, keys) in tables.items():
        pd.DataFrame(columns).to_csv(f"{name}.csv", index=False)
        entry += f'tables.{name} = {{ file = "{name}.csv", {keys} }}\n'
    shop.declare(entry)
    return "g"


def score(labor, *words):
    pytest.importorskip("torch")
    return labor(TRAIN, SMALL, *words).records[0]["test_f1"]


def reached(sampler, seed, time):
    return set(sampler.before(time).sample([seed], Key()).input_vertices.tolist())


def test_a_payment_sees_its_session_of_a_minute_ago(labor):
    rows, vpn = np.arange(600), np.random.default_rng(0).integers(2, size=600)
    began = 1_700_000_000 + 7000 * rows
    declare(
        sessions=({"id": rows, "t": began, "vpn": vpn}, 'key = "id", time = "t", features = ["vpn"]'),
        payments=(
            {"session": rows, "t": began + 60, "y": vpn},
            'foreign_keys = { session = "sessions" }, time = "t", target = "y"',
        ),
    )
    assert score(labor) >= 0.99


@pytest.fixture
def visits():
    """Visits, their payments, and a refund of each. Times often tie, and some visits come too late."""
    rng, rows = np.random.default_rng(0), np.arange(200)
    came, visit = rng.integers(40, size=200), rng.integers(200, size=200)
    paid = came[visit] + rng.choice([-1, 0, 1, 2], 200, p=[0.05, 0.35, 0.3, 0.3])
    return declare(
        visits=(
            {"id": rows, "t": came, "before": rng.integers(200, size=200), "guest": rows % 30},
            'key = "id", time = "t", foreign_keys = { before = "visits", guest = "guests" }',
        ),
        payments=(
            {"id": rows, "visit": visit, "t": paid, "y": rows % 2},
            'key = "id", time = "t", foreign_keys = { visit = "visits" }, target = "y"',
        ),
        refunds=(
            {"payment": rows, "t": paid + rng.integers(3, size=200)},
            'time = "t", foreign_keys = { payment = "payments" }',
        ),
        guests=({"id": range(30)}, 'key = "id"'),
    )


def test_no_seed_reaches_a_later_row_or_what_became_of_it(visits):
    dataset = load_dataset(visits)
    times, sampler = dataset.graph.types.vertex_times, make_sampler("ns", dataset, ["all"] * 5)
    visit, before = pd.read_csv("payments.csv").visit, pd.read_csv("visits.csv").before
    for batch in iterate_batches(sampler, dataset, batch_size=10, drop_last=False):
        for seed in batch.seeds.tolist():
            ancestors, parent = [seed], visit[seed - 200]
            while parent not in ancestors and times[parent] <= times[ancestors[-1]] and len(ancestors) <= 5:
                ancestors, parent = [*ancestors, parent], before[parent]
            found = reached(sampler, seed, times[seed])
            assert all(times[each] <= times[seed] for each in found)
            assert found >= set(ancestors) and seed + 200 not in found
            assert all(times[each] < times[seed] for each in found - {seed} if 200 <= each < 600)


def test_a_batch_shows_its_seeds_nothing_more_than_each_sees_alone(visits):
    dataset = load_dataset(visits)
    sampler = make_sampler("ns", dataset, ["all"] * 3)
    for batch in iterate_batches(sampler, dataset, batch_size=10):
        for local, seed in enumerate(batch.seeds.tolist()):
            own = {local}
            for block in batch.blocks:
                own |= set(block.indices[np.isin(block.targets(), list(own))].tolist())
            alone = reached(sampler, seed, dataset.graph.types.vertex_times[seed])
            assert sorted(batch.input_vertices[list(own)]) == sorted(alone)


def test_a_copy_with_reverses_keeps_what_each_edge_shows(visits):
    dataset = load_dataset(visits)
    copy = store.build_in_memory("g", lambda writer: assemble(from_dataset(dataset), writer), UNDIRECTED)
    found, expected = (
        sorted(zip(shop.edges_by_position(each).tolist(), each.types.edge_times, strict=True))
        for each in (copy.graph, dataset.graph)
    )
    assert found == expected


def baskets(basket_of_line):
    """A refund follows each line that is sent back, which a coin decides."""
    rows, sent_back = np.arange(1500), np.random.default_rng(0).integers(2, size=1500)
    placed, back = pd.Timestamp("2020-01-01") + pd.to_timedelta(rows, "D"), np.flatnonzero(sent_back)
    return declare(
        baskets=({"id": rows, "placed": placed}, 'key = "id", time = "placed"'),
        lines=(
            {"id": rows, "basket": basket_of_line, "sent_back": sent_back},
            'key = "id", foreign_keys = { basket = "baskets" }, target = "sent_back"',
        ),
        refunds=(
            {"line": back, "paid": placed[back] + 30 * shop.DAY},
            'foreign_keys = { line = "lines" }, time = "paid"',
        ),
    )


def test_a_table_with_the_target_inherits_its_time(labor):
    dataset = load_dataset(baskets(range(1500)))
    assert np.concatenate([dataset.train, dataset.val, dataset.test]).tolist() == list(range(1500, 3000))
    assert dataset.split_sizes == [1050, 225, 225]
    assert load_dataset("g", split_times="2020-01-11,2020-01-31").split_sizes == [10, 20, 1470]
    assert score(labor) == pytest.approx(0.5, abs=0.12)


def test_labels_without_a_time_stop_training_in_a_graph_with_times(labor):
    baskets([None, *range(1, 1500)])
    assert (
        "1 of the 1,500 labelled vertices of lines have no time" in load_dataset("g").account.faults["split"]
    )
    labor("stats --dataset g --sampler ns --batches 2 --batch-size 8")
    error = " ".join(labor(TRAIN, "--time-column baskets:none", code=2).error.split())
    assert "1,500 of the 1,500" in error and "--time-column none" in error
    assert not load_dataset("g", time_column="none").account.faults


def library(loans):
    rng = np.random.default_rng(0)
    member, vip = rng.integers(40, size=600), np.arange(40) % 2
    days = pd.Timestamp("2021-01-01") + pd.to_timedelta(np.arange(600), "D")
    return declare(
        loans=(
            {"member": member, "book": member % 7, "day": days, "late": vip[member]},
            f'time = "day", {loans}',
        ),
        members=(
            {"id": range(40), "vip": vip, "create_date": "2024-06-01"},
            'key = "id", time = "create_date", features = ["vip"]',
        ),
        books=({"id": range(7)}, 'key = "id"'),
    )


@pytest.mark.parametrize("rows", ["vertices", "edges"])
def test_members_who_are_newer_than_their_loans_stop_the_load(rows):
    library(f'rows = "{rows}", foreign_keys = {{ member = "members", book = "books" }}')
    with pytest.raises(InputError, match=r"600 of the 600 .*column members:none.*column members:create_date"):
        load_dataset("g")
    assert "600 of the 600" in load_dataset("g", time_column="members:create_date").account.remarks[0]


def test_without_that_time_a_loan_reads_its_member(labor):
    library('foreign_keys = { member = "members" }, target = "late"')
    assert score(labor, "--time-column members:none") == 1


def test_a_time_passes_down_a_chain_of_tables_in_two_rounds(monkeypatch):
    names, calls, references = [f"t{number}" for number in range(30)], [], EdgeSpill.references
    monkeypatch.setattr(EdgeSpill, "references", lambda *given: calls.append(1) or references(*given))
    heirs = {
        name: ({"id": range(3), "up": [1, 2, 0]}, f'key = "id", foreign_keys = {{ up = "{parent}" }}')
        for name, parent in pairwise(names)
    }
    dataset = load_dataset(declare(**heirs, t29=({"id": range(3), "t": [5, 6, 7]}, 'key = "id", time = "t"')))
    expected = [5 + (row + 29 - table) % 3 for table in range(30) for row in range(3)]
    assert (
        dataset.graph.types.vertex_times.tolist() == expected and len(calls) == 2 * 29 + 29
    )  # The last pass stores the edges.


def test_a_time_passes_down_the_replies_within_a_table():
    replies = {"id": range(5), "post": [None] * 4 + [1], "to": [1, 2, 3, 4, None]}
    declare(
        posts=({"id": range(3), "t": [5, 6, 7]}, 'key = "id", time = "t"'),
        replies=(replies, 'key = "id", foreign_keys = { post = "posts", to = "replies" }'),
    )
    assert load_dataset("g").graph.types.vertex_times.tolist() == [5, 6, 7] + [6] * 5


@pytest.mark.parametrize(("until", "kept"), [("2024-01-04", [0, 2, 3]), ("2023-01-01", [])])
def test_rows_that_are_left_out_take_their_edges_along_and_their_parts_stay_unseen(until, kept):
    days = pd.to_datetime(["2024-01-01", None, "2024-01-03", "2024-01-04", "2024-01-05"])
    pd.DataFrame({"id": range(5), "t": days, "n": [0, 99, 2, 4, 99]}).to_parquet("orders.parquet")
    pd.DataFrame({"order": range(5), "product": 0}).to_parquet("items.parquet")
    pd.DataFrame({"product": 0, "t": days.dropna() + 9 * shop.DAY}).to_parquet("task.parquet")
    files = {name: (Path(f"{name}.parquet"),) for name in ("orders", "items", "task")}
    orders, product = Table("orders", files["orders"], key="id", time="t"), ("product", "products")
    tables = (
        Table("products"),
        Table("items", files["items"], foreign_keys=(("order", "orders"), product), skip_unknown_keys=True),
        replace(orders, features=("n",), skip_missing_times=True, until=until),
        Table("task", files["task"], foreign_keys=(product,), time="t"),
    )
    dataset = load_path(Path(), ReadOptions(), tables=tables)
    found = [each[1:] for each in shop.typed_edges(dataset) if each[0] == "items:order:orders"]
    assert found == [(str(row), str(row)) for row in kept]
    assert dataset.account.remarks[:2] == [
        "Left out of orders: 1 of 5 rows, with no time.",
        f"Left out of orders: {4 - len(kept)} of 5 rows, later than {until}.",
    ]
    if kept:
        np.testing.assert_allclose(
            dataset.features_of("orders").ravel(), [-(1.5**0.5), 0, 1.5**0.5], rtol=1e-6
        )
    seen = reached(make_sampler("ns", dataset, ["all"]), 0, dataset.graph.types.vertex_times.max())
    assert sorted(each - 1 for each in seen if 1 <= each <= 5) == kept


def seen_by_each(dataset, name, hops):
    """For each row of `name`, the rows that it reaches, as pairs of a type and a number."""
    types, sampler = dataset.graph.types, make_sampler("ns", dataset, ["all"] * hops)
    own, names = range(dataset.graph.num_vertices)[types.vertices_of(name)], list(types.vertex_types)
    found = (reached(sampler, seed, types.vertex_times[seed]) - {seed} for seed in own)
    return [
        {(names[types.type_of(v)], v - types.first_vertex[types.type_of(v)]) for v in each} for each in found
    ]


@pytest.mark.parametrize("calls_are", ["vertices", "edges"])
def test_a_bare_date_is_seen_from_the_next_day_by_examples_that_have_hours(calls_are):
    """A call or a refund of the same day may be from the evening. The customer must have come before."""
    days, own = [f"2024-01-{day:02}" for day in range(1, 21)], list(range(20))
    of_calls = 'foreign_keys = { agent = "agents", customer = "customers" }, time = "day"'
    of_orders = 'key = "id", foreign_keys.customer = "customers", time = "t", target = "y"'
    orders = {"id": own, "customer": 0, "t": [f"{day} 12:00" for day in days], "y": [0, 1] * 10}
    declare(
        customers=({"id": [0], "since": days[:1]}, 'key = "id", time = "since"'),
        agents=({"id": own}, 'key = "id"'),
        calls=({"agent": own, "customer": 0, "day": days}, f'{of_calls}, rows = "{calls_are}"'),
        orders=(orders, of_orders),
        refunds=(
            {"order": own, "day": [days[0]] + ["2024-02-01"] * 19},
            'foreign_keys.order = "orders", time = "day"',
        ),
    )
    dataset, name = load_dataset("g"), "calls" if calls_are == "vertices" else "agents"
    for day, seen in enumerate(expected := seen_by_each(dataset, "orders", 2)):
        assert seen == {("customers", 0), *((kind, each) for each in range(day) for kind in (name, "orders"))}
    pytest.importorskip("torch_geometric")
    from labor_cli import pyg

    data = to_pyg_data(dataset)
    loader = pyg.NeighborLoader(data, [-1, -1], "orders", data["orders"].time - 1, time_attr="edge_seen_from")
    assert [batch.num_nodes - 1 for batch in loader] == list(map(len, expected))


def test_a_row_that_joins_two_of_one_time_shows_neither_to_the_other():
    own = np.arange(30)
    declare(
        orders=({"id": own, "t": own, "y": own % 2}, 'key = "id", time = "t", target = "y"'),
        refunds=({"id": own, "t": own - own % 2}, 'key = "id", time = "t"'),
        joins=({"order": own, "refund": own}, 'foreign_keys = { order = "orders", refund = "refunds" }'),
    )
    seen = seen_by_each(load_dataset("g"), "orders", 2)
    assert seen == [{("joins", each), ("refunds", each)} if each % 2 else set() for each in own]


def test_bare_dates_stay_so_where_an_end_lends_one_its_hour():
    """The second agent joined in the morning of their only call."""
    joined = ["2024-01-01 09:00", "2024-01-03 09:00", "2024-01-01 09:00"]
    calls = {"agent": [0, 1, 2], "customer": [0, 1, 2], "day": ["2024-01-02", "2024-01-03", "2024-01-04"]}
    orders = {"customer": [0, 0, 2], "t": ["2024-01-02 12:00", "2024-01-03 12:00", "2024-01-04 12:00"]}
    declare(
        agents=({"id": range(3), "t": joined}, 'key = "id", time = "t"'),
        customers=({"id": range(3)}, 'key = "id"'),
        calls=(
            calls,
            'rows = "edges", foreign_keys = { agent = "agents", customer = "customers" }, time = "day"',
        ),
        orders=(orders, 'foreign_keys.customer = "customers", time = "t"'),
    )
    seen = seen_by_each(load_dataset("g", time_column="agents:t"), "orders", 2)
    assert [{row for kind, row in each if kind == "agents"} for each in seen] == [set(), {0}, set()]
