"""RelBench's databases and tasks, against the rules of its `Dataset.get_db`."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from labor_cli import Key, load_dataset
from labor_cli.data.edge_keys import unpack
from labor_cli.tasks.link import LinkPrediction
from tests import shop
from tests.graphs import FIXTURES
from tests.writers import save_relbench

REFERENCES = {"customer_id": "customers", "product_id": "products"}
TESTING = shop.START + 80 * shop.DAY


def write_database(frames):
    save_relbench("rel/db/customers.parquet", frames["customers"], "customer_id")
    save_relbench("rel/db/products.parquet", frames["products"], "product_id")
    save_relbench("rel/db/orders.parquet", frames["orders"], "order_id", REFERENCES, "placed")
    items = pd.DataFrame({"order_id": frames["orders"].order_id, "size": 1.0})
    save_relbench("rel/db/items.parquet", items, None, {"order_id": "orders"})


def write_task(frames, name="spend", foreign_keys=None, **columns):
    """Testing has two dates, of which the later comes first."""
    for part, days in {"train": [40, 50], "val": [60], "test": [90, 80]}.items():
        ids = frames["customers"][["customer_id"]]
        rows = pd.concat([ids.assign(at=shop.START + day * shop.DAY, **columns) for day in days])
        references = {"customer_id": "customers"} | (foreign_keys or {})
        save_relbench(f"rel/tasks/{name}/{part}.parquet", rows, None, references, "at")


def orders_of(dataset, relation):
    """The ids of the orders at either end of its edges."""
    end = 1 if relation.startswith("orders") else 2
    return sorted(int(edge[end]) for edge in shop.typed_edges(dataset) if edge[0] == relation)


def test_rows_from_after_testing_begins_are_hidden():
    frames = shop.tables()
    frames["orders"].loc[0, "placed"] = TESTING
    frames["orders"].loc[1, "placed"] = TESTING + pd.Timedelta(seconds=1)
    write_database(frames)
    write_task(frames, spend=np.arange(60) * 1.5)
    shown = sorted(frames["orders"].query("placed <= @TESTING").order_id)
    assert 5000 in shown and 5001 not in shown and len(shown) < 1000
    dataset = load_dataset("./rel")
    assert dataset.vertex_types["orders"] == len(shown) and dataset.split_sizes == [120, 60, 120]
    assert orders_of(dataset, "orders:customer_id:customers") == shown
    assert orders_of(dataset, "items:order_id:orders") == shown
    assert any(f"{1200 - len(shown)} rows" in remark for remark in dataset.account.remarks)
    assert load_dataset("./rel", labels_from="none").vertex_types["orders"] == 1200


@pytest.mark.parametrize("missing", [[0, 7, 1199], range(1100)])
def test_rows_without_a_time_are_left_out_and_counted(missing, labor):
    frames = shop.tables()
    frames["orders"].loc[list(missing), "placed"] = pd.NaT
    write_database(frames)
    shown = sorted(frames["orders"].dropna().order_id)
    dataset = load_dataset("./rel/db")
    assert orders_of(dataset, "orders:product_id:products") == shown
    assert orders_of(dataset, "items:order_id:orders") == shown
    assert f"{len(missing):,} rows" in " ".join(labor("inspect ./rel/db").out.split())
    assert load_dataset("./rel/db", time_column="none").vertex_types["orders"] == 1200


def test_a_table_may_lose_all_its_rows():
    write_database(frames := shop.tables())
    write_task(frames, spend=np.arange(60) * 1.5)
    late = frames["customers"][["customer_id"]].assign(at=TESTING + shop.DAY, stars=1.0)
    save_relbench("rel/db/reviews.parquet", late, None, {"customer_id": "customers"}, "at")
    assert load_dataset("./rel").vertex_types.get("reviews", 0) == 0


def test_a_tasks_other_columns_are_no_features():
    write_database(frames := shop.tables())
    write_task(frames, spend=np.arange(60) * 1.5, later_orders=np.arange(60) % 7)
    dataset = load_dataset("./rel", labels_from="spend:spend")
    assert dataset.has_label.sum() == 300 and "spend" not in dataset.feature_widths


@pytest.mark.usefixtures("own_entries")
@pytest.mark.parametrize("path", ["rel/db", "db.zip"])
def test_a_foreign_key_leads_both_ways_unless_the_entry_says_no(path):
    write_database(shop.tables())
    shutil.make_archive("db", "zip", "rel", "db")
    shop.declare(f'[both]\npath = "{path}"\n[one]\npath = "{path}"\nadd_reverse = false')
    edges = [load_dataset(name).graph.num_edges for name in (Path(path), "both", "one")]
    assert edges == [7200, 7200, 3600]


def write_recommendation(frames):
    """Customer `i` goes on to buy the products `i % 20 + 1` and 1, and one that the database lacks."""
    write_database(frames)
    lists = [[each % 20 + 1, 1, 999] if each else [] for each in range(60)]
    write_task(frames, "next", {"product_id": "products"}, product_id=lists)
    return {(f"c{each}", str(item)) for each, items in enumerate(lists) for item in items[:2]}


@pytest.mark.parametrize("said", ["", "next"])
def test_a_recommendation_task_asks_for_links_that_are_no_edges(said):
    frames = shop.tables()
    frames["products"]["added"] = shop.START + shop.DAY * np.where(frames["products"].product_id == 7, 45, 0)
    pairs = write_recommendation(frames)
    save_relbench("rel/db/products.parquet", frames["products"], "product_id", None, "added")
    dataset = load_dataset("./rel", labels_from=said)
    assert not any("next" in each.label for each in dataset.relations)
    task, clock = LinkPrediction.of(dataset, negatives=3), dataset.graph.types.clock
    for links, times, days in zip(task.links, task.times, ([40, 50], [60], [80, 90]), strict=True):
        found = zip(
            *(dataset.source_ids[ends] for ends in unpack(links)), map(clock.show, times), strict=True
        )
        expected = [
            (*pair, str((shop.START + day * shop.DAY).date()))
            for pair in pairs
            for day in days
            if pair[1] != "7" or day > 45
        ]
        assert sorted(found) == sorted(expected)
    drawn, types = task.edge_seeds.pairs(task.pool, Key()), dataset.graph.types
    for rows in (drawn.vertices[drawn.ends], *(part.vertices[part.ends] for part in task.held_out)):
        assert set(types.type_of(rows[:, 0])) == {list(types.vertex_types).index("customers")}
        assert set(types.type_of(rows[:, 1:].ravel())) == {list(types.vertex_types).index("products")}
    assert load_dataset("./rel", labels_from="none").asked_links is None


def test_a_recommendation_task_trains_as_links(labor):
    pytest.importorskip("torch")
    write_recommendation(shop.tables())
    assert "Pass --task link" in " ".join(labor("train --dataset ./rel", code=2).error.split())
    assert "needs the times" in " ".join(labor("inspect ./rel --time-column next:none", code=2).error.split())
    words = (
        "train --json --task link --hidden 16 --lr 0.02 --steps 60 --fanout 3,3 --sampler ns --dataset ./rel"
    )
    assert labor(words).records[0]["test_auc"] > 0.65  # Half the links lead to one product.


@pytest.mark.parametrize("said", ["", "stays-bill"])
def test_an_autocomplete_task_has_its_target_in_the_database(said):
    folder = FIXTURES / "cases" / "relbench-autocomplete"
    dataset = load_dataset(folder, labels_from=said)
    assert dataset.vertex_types == {"rooms": 40, "stays": 900} and dataset.target_delay is None
    for ours, part in ((dataset.train, "train"), (dataset.val, "val"), (dataset.test, "test")):
        theirs = pd.read_parquet(folder / "tasks" / "stays-bill" / f"{part}.parquet")
        assert dataset.targets[ours].tolist() == theirs.bill.tolist()
    assert "stays" not in dataset.feature_widths


def test_a_forecast_may_share_its_name_with_a_column():
    write_database(frames := shop.tables())
    write_task(frames, age=np.arange(60) * 1.5)
    assert load_dataset("./rel").has_label.sum() == 300


def test_items_that_no_list_names_are_what_a_recommendation_is_ranked_against():
    """Every user's list has the items 1 and 2."""
    task = LinkPrediction.of(dataset := load_dataset(FIXTURES / "cases" / "relbench-near-copy"))
    test = task.held_out[1]
    assert task.split_sizes == [100] * 3 and len(test.ends) == 100
    assert set(dataset.source_ids[test.vertices[test.ends[:, 2:]]].ravel().tolist()) == set(range(20)) - {
        1,
        2,
    }
