"""Tables that are declared in datasets.toml, and the draft that `labor inspect` makes of them."""

import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from labor_cli import InputError, load_dataset
from labor_cli.data import time_split
from labor_cli.data.build import edge_spill
from labor_cli.data.read.sheets import lines
from labor_cli.data.store import edge_sort
from tests import shop
from tests.graphs import FIXTURES

pytestmark = pytest.mark.usefixtures("own_entries")


def expected_edges(orders):
    pairs = [
        (f"orders:{key}:{table}", f"{table}:rev_{key}:orders", str(order), str(other))
        for key, table in (("customer_id", "customers"), ("product_id", "products"))
        for order, other in zip(orders.order_id, orders[key], strict=True)
    ]
    return sorted([(there, a, b) for there, _, a, b in pairs] + [(back, b, a) for _, back, a, b in pairs])


def test_rows_as_vertices():
    frames = shop.tables()
    dataset, orders = load_dataset(shop.write(frames)), frames["orders"]
    assert dataset.vertex_types == {"customers": 60, "products": 20, "orders": 1200}
    assert shop.typed_edges(dataset) == expected_edges(orders)
    assert dataset.labels.tolist() == [-1] * 80 + orders.returned.tolist()
    parts = [orders.placed < shop.VAL, orders.placed.between(shop.VAL, shop.TEST), orders.placed >= shop.TEST]
    for found, part in zip((dataset.train, dataset.val, dataset.test), parts, strict=True):
        assert found.tolist() == (80 + np.flatnonzero(part)).tolist()
    assert list(dataset.account.doubts()) == []


def test_rows_as_edges():
    orders = shop.tables()["orders"]
    dataset = load_dataset(shop.write(orders='rows = "edges"\nweight = "quantity"'))
    forward = [each[1:] for each in shop.typed_edges(dataset) if each[0] == "customers:orders:products"]
    assert forward == sorted(zip(orders.customer_id, orders.product_id.astype(str), strict=True))
    assert dataset.graph.weights.sum() == 2 * orders.quantity.sum()
    microseconds = (orders.placed - pd.Timestamp(0)) // pd.Timedelta(microseconds=1)
    assert np.sort(dataset.graph.types.edge_times)[::2].tolist() == microseconds.tolist()


def test_small_blocks_and_runs_give_the_same_dataset(monkeypatch, empty_store, tmp_path):
    whole = load_dataset(shop.write())
    monkeypatch.setenv("LABOR_HOME", str(tmp_path / "other"))
    monkeypatch.setattr(lines, "BLOCK_BYTES", 2000)
    monkeypatch.setattr(edge_spill, "BATCH_IDS", 200)
    monkeypatch.setattr(edge_sort, "RUN_EDGES", 1024)
    in_parts = load_dataset("shop")
    assert in_parts.account.is_new and in_parts.graph_hash == whole.graph_hash
    np.testing.assert_allclose(in_parts.features_of("orders"), whole.features_of("orders"), rtol=1e-6)


def test_encodings_are_fitted_to_the_training_rows_alone():
    frames = shop.tables()
    orders = frames["orders"]
    is_late = orders.placed >= shop.VAL
    orders["quantity"] = orders.quantity.where(~is_late, 1000).where(orders.index % 50 > 0)
    orders.loc[is_late, "channel"] = "phone"
    features, early = load_dataset(shop.write(frames)).features_of("orders"), orders[~is_late]
    standard = (orders.quantity - early.quantity.mean()) / early.quantity.std(ddof=0)
    by_count = [orders.channel == name for name in early.channel.value_counts().index]
    expected = np.column_stack([standard.fillna(0), orders.quantity.isna(), *by_count])
    np.testing.assert_allclose(features, expected.astype(float), rtol=1e-5, atol=1e-6)


def test_without_times_the_split_is_random_and_still_decides_the_encoding():
    shop.write()
    shop.declare(Path("datasets.toml").read_text().replace('time = "placed"', "").replace("split_times", "#"))
    dataset = load_dataset("shop")
    assert dataset.split_sizes == [720, 240, 240] and dataset.graph.types.clock is None
    quantities = dataset.features_of("orders")[dataset.train - 80, 0]
    assert (quantities.mean(), quantities.std()) == pytest.approx((0, 1), abs=1e-5)


def test_a_given_split_goes_before_that_by_time():
    frames = shop.tables()
    frames["orders"]["part"] = np.tile(["train", "train", "valid", "test"], 300)
    shop.write(frames, shop.AS_VERTICES + '\nsplit = "part"')
    shop.declare(Path("datasets.toml").read_text().replace("split_times", "#"))
    assert load_dataset("shop").val.tolist() == list(range(82, 1280, 4))


def test_lists_keys_with_marks_and_keys_that_pandas_wrote_as_floats():
    Path("a.csv").write_text('id,tags,vector\n#1,x|y,"[1, 2]"\n#2,y,\n#3,,"[3, 4]"\n')
    Path("b.csv").write_text("id\n7\n8\n")
    Path("c-1.csv").write_text("a,b\n#1,7.0\n#3,\n")
    Path("c-2.csv").write_text("b,a\nNULL,#2\n8.0,#2\n")
    shop.declare("""
        [g]
        path = "."
        add_reverse = false
        tables.a = { file = "a.csv", key = "id", categories = ["tags"], features = ["vector"] }
        tables.b = { file = "b.csv", key = "id" }
        tables.c = { file = "c-*.csv", foreign_keys = { a = "a", b = "b" } }
    """)
    dataset = load_dataset("g")
    assert dataset.features_of("a").tolist() == [[1, 2, 1, 1], [0, 0, 1, 0], [3, 4, 0, 0]]
    to_a = [("c:a:a", row, key) for row, key in zip("0123", ["#1", "#3", "#2", "#2"], strict=True)]
    assert shop.typed_edges(dataset) == [*to_a, ("c:b:b", "0", "7"), ("c:b:b", "3", "8")]


@pytest.mark.parametrize(
    ("table", "column", "value", "words"),
    [
        ("orders", "customer_id", "c999", "'customer_id' is 'c999', and no row of customers has that key"),
        ("orders", "product_id", 77, "no row of products"),
        ("products", "product_id", 3, r"the key 3 repeats that of the table products \(.*line 4\)"),
        ("customers", "customer_id", None, "the key 'customer_id' is missing"),
        ("orders", "placed", None, "the time is missing"),
        ("orders", "placed", "03/04/2024", "day first.*month first"),
    ],
)
def test_a_bad_row_is_named_with_its_table(table, column, value, words):
    frames = shop.tables()
    frames[table][column] = frames[table][column].astype(object)
    frames[table].loc[10, column] = value
    with pytest.raises(InputError, match=rf"^the table {table} \(.*{table}.csv, line 12\): .*{words}"):
        load_dataset(shop.write(frames))


def test_titles_rows_like_comments_empty_parts_and_keys_of_bytes():
    Path("a.csv").write_text("Export of people\nname,id,age\nal,1,20\n# 1 fan,2,30\n# a note\n% off,3,40\n")
    Path("b").mkdir()
    rows = pd.DataFrame({"id": [b"\xff" * 16, b"\x00" * 16], "a": [2, 3]})
    rows.to_parquet("b/part-0.parquet")
    rows[:0].to_parquet("b/part-1.parquet")
    shop.declare("""
        [g]
        path = "."
        add_reverse = false
        tables.a = { file = "a.csv", key = "id" }
        tables.b = { file = "b", key = "id", foreign_keys = { a = "a" } }
    """)
    assert shop.typed_edges(load_dataset("g")) == [("b:a:a", "00" * 16, "3"), ("b:a:a", "ff" * 16, "2")]


def test_a_target_of_prices_in_text_is_no_set_of_classes():
    frames = shop.tables()
    frames["orders"]["total"] = [f"${each}.50" for each in range(1200)]
    with pytest.warns(UserWarning, match="1,200 different values"):
        load_dataset(shop.write(frames, 'target = "total"'))


def test_a_draft_of_tables_that_pandas_wrote_with_their_index(labor):
    Path("firm").mkdir()
    pd.DataFrame({"id": [5, 6, 7], "manager_id": [None, 5, 5]}).to_csv("firm/dbo.Employees.csv")
    visits = {
        "Employee Id": [5, 5, 7],
        "left": ["2024-02-01"] * 3,
        "came": ["2024-01-0" + day for day in "123"],
    }
    pd.DataFrame(visits).to_csv("firm/visits.csv")
    shop.declare(draft := labor("inspect ./firm").out)
    assert tomllib.loads(draft)["firm"]["tables"]["visits"]["time"] == "came"
    labels = [each.label for each in load_dataset("firm").relations[::2]]
    assert labels == ["Employees:manager_id:Employees", "visits:Employee Id:Employees"]


def test_unknown_keys_can_be_skipped():
    frames = shop.tables()
    frames["orders"].loc[[3, 9], "customer_id"] = "gone"
    dataset = load_dataset(shop.write(frames, "skip_unknown_keys = true"))
    assert dataset.graph.num_edges == 4 * 1200 - 4
    assert "2 rows of orders have an unknown key" in dataset.account.remarks[0]


def test_a_word_among_features_stops_training_alone(labor):
    frames = shop.tables()
    frames["products"]["price"] = ["free", *frames["products"].price[1:]]
    labor("stats --sampler ns --batches 2 --dataset", shop.write(frames))
    with pytest.warns(UserWarning, match="line 2: 'free' is not a number.*under categories"):
        assert load_dataset("shop").features_by_type == {}


@pytest.mark.parametrize(
    ("orders", "words"),
    [
        ('rows = "edges"\ntarget = "returned"', 'target is for a table with rows = "vertices"'),
        ('features = ["returned"]\ntarget = "returned"', "also given to the model"),
        ('feature = ["quantity"]', "Did you mean 'features'"),
        ('features = ["amount"]', "the table orders: .*has no column 'amount'"),
        ('[shop.tables.x]\nfile = "x.csv"', "x.csv does not exist"),
        ('[shop.tables.x]\nfile = "orders.csv"\nforeign_keys = { a = "users" }', "declare an empty table"),
        ("[shop.tables.x]", "no foreign key refers to it"),
        ('target = "product_id"', "is a foreign key too"),
        ("target = 3", "target has the wrong type"),
    ],
)
def test_a_wrong_declaration(orders, words):
    with pytest.raises(InputError, match=words):
        load_dataset(shop.write(orders=orders))


@pytest.mark.parametrize("target", ["returned", "total"])
def test_a_declared_feature_that_gives_the_target_away_is_named(target):
    frames = shop.tables()
    frames["orders"]["refund"] = 3 * frames["orders"][target]
    account = load_dataset(
        shop.write(frames, f'features = ["quantity", "refund"]\ntarget = "{target}"')
    ).account
    assert "'refund' of orders give" in account.remarks[0] and not account.faults


def test_one_direction_is_kept_only_if_the_entry_says_so(labor):
    shop.write()
    entry = Path("datasets.toml").read_text()
    assert load_dataset("shop").graph.num_edges == 4 * 1200
    shop.declare(entry.replace("[shop]", "[shop]\nadd_reverse = false"))
    assert load_dataset("shop").graph.num_edges == 2 * 1200
    assert "no relation leads into orders" in load_dataset("shop").account.faults["labels"]
    assert "--undirected" in labor("train --dataset shop", code=2).error
    dataset = load_dataset("shop", undirected=True)
    assert dataset.graph.num_edges == 4 * 1200 and not dataset.account.faults


def test_split_times_that_leave_no_validation_stop_training():
    assert (
        "left for validation"
        in load_dataset(shop.write(), split_times="2025-01-01,2025-02-01").account.faults["split"]
    )
    assert not load_dataset("shop", split_times=f"{shop.VAL},2025-02-01").account.faults


@pytest.mark.parametrize(
    ("odd", "words"), [("NA", "or stand for a missing one"), ("total", "is not a number")]
)
def test_an_odd_id_is_a_vertex_only_if_a_table_lists_it(odd, words):
    names = "abcdef" if odd == "NA" else "123456"
    Path("ids.csv").write_text("\n".join(["id", *names, odd]))
    Path("rows.csv").write_text("n,id\n" + "".join(f"1,{name}\n" for name in [*names, odd]))
    entry = '[g]\npath = "."\ntables.rows = { file = "rows.csv", foreign_keys = { id = "ids" } }\n'
    shop.declare(entry + "tables.ids = {}")
    with pytest.raises(InputError, match=f"'{odd}'.*{words}.*a table with a key"):
        load_dataset("g")
    shop.declare(entry + 'tables.ids = { file = "ids.csv", key = "id" }')
    assert ("rows:id:ids", "6", odd) in shop.typed_edges(load_dataset("g"))


def test_a_change_in_a_file_or_in_the_entry_converts_again():
    first = load_dataset(shop.write())
    assert not load_dataset("shop").account.is_new
    assert load_dataset(shop.write(shop.tables(1))).graph_hash != first.graph_hash
    assert load_dataset(shop.write(orders='target = "total"')).targets is not None


def test_the_draft_runs_as_it_is_printed(labor):
    shop.write()
    shop.declare("")
    assert "run labor inspect on the folder" in " ".join(
        labor("stats --dataset ./shop", code=2).error.split()
    )
    draft = labor("inspect ./shop").out
    orders = tomllib.loads(draft)["shop"]["tables"]["orders"]
    assert orders["foreign_keys"] == {"customer_id": "customers", "product_id": "products"}
    assert (orders["key"], orders["time"], orders["categories"]) == ("order_id", "placed", ["channel"])
    assert labor("inspect ./shop --json").records == {"draft": draft}
    shop.declare(draft)
    assert shop.typed_edges(load_dataset("shop")) == expected_edges(shop.tables()["orders"])


def test_a_draft_names_the_types_that_have_no_table(labor):
    shop.declare(labor("inspect", FIXTURES / "cases" / "two-id-spaces").out)
    assert load_dataset("two-id-spaces").vertex_types == {"books": 20, "links": 20, "readers": 12}


def test_unrelated_tables_get_no_draft(labor):
    Path("two").mkdir()
    for name in "ab":
        Path(f"two/{name}.csv").write_text("source,target\n1,2\n2,1\n1,3\n")
    assert "more than one graph" in labor("inspect ./two", code=2).error


@pytest.mark.parametrize(
    ("times", "expected"),
    [(range(100), (70, 85)), ([1] * 90 + [2, 3], (2, 3)), ([1, 2] + [3] * 90, (2, 3)), ([1, 2, 2], None)],
)
def test_the_split_by_time_leaves_no_part_empty(times, expected):
    assert time_split.usual_split_times(np.array(times)) == expected


def test_the_sample_of_times_stays_small_and_even(monkeypatch):
    monkeypatch.setattr(time_split, "_MOST_SAMPLED", 100)
    sample = time_split.TimeSample()
    for part in np.array_split(np.arange(5000), 173):
        sample.add(part)
    assert sample.whole().tolist() == list(range(0, 5000, 64))
