"""RelBench's folders with a manifest, against what RelBench's own package shows of one that it wrote."""

import json
import re
import shutil
from pathlib import Path

import pandas as pd
import pytest

from labor_cli import InputError, load_dataset
from labor_cli.data.vocabulary import PARTS
from labor_cli.tasks.link import LinkPrediction
from tests import shop
from tests.graphs import FIXTURES

FOLDER = FIXTURES / "relbench-3"
SHOWN = json.loads((FIXTURES / "relbench-3-shown.json").read_text())


def test_a_task_shows_what_relbench_shows():
    dataset = load_dataset(FOLDER, labels_from="churn")
    labels = SHOWN["labels"]
    assert dataset.vertex_types == SHOWN["rows"] | {"churn": sum(map(len, labels.values()))}
    for relation, pairs in SHOWN["references"].items():
        found = [[int(one), int(other)] for name, one, other in shop.typed_edges(dataset) if name == relation]
        assert sorted(found) == pairs
    assert {part: dataset.labels[getattr(dataset, part)].tolist() for part in labels} == labels
    assert "orders_ever" not in SHOWN["columns"]["customers"]
    assert dataset.account.used["features"] == "customers ('age'); products ('price')"


def test_a_regression_task_has_amounts_however_few():
    path = Path(shutil.copytree(FOLDER, "rel"), "tasks/churn/manifest.yaml")
    path.write_text(path.read_text().replace("binary_classification", "regression"))
    dataset = load_dataset("./rel", labels_from="churn")
    assert dataset.targets[dataset.train].tolist() == SHOWN["labels"]["train"]


def test_without_a_task_all_rows_and_columns_are_there():
    dataset = load_dataset(FOLDER)
    assert dataset.vertex_types == {"customers": 25, "products": 6, "orders": 200}
    assert dataset.feature_widths["customers"] == 2 and "(age, churn)" in dataset.account.read_as[0]


def test_the_only_task_is_read_unasked():
    folder = FIXTURES / "cases" / "relbench-3-manifest"
    assert load_dataset(folder, labels_from="none").vertex_types == {"guests": 20, "rooms": 8, "stays": 120}
    dataset = load_dataset(folder)  # RelBench's get_db has 92 stays too.
    assert (dataset.vertex_types["stays"], dataset.split_sizes) == (92, [20, 20, 20])


def test_an_autocomplete_task_keeps_all_rows_and_splits_as_relbench_does():
    """There, a row at the very time of a cut is in the part before it."""
    folder = Path(shutil.copytree(FOLDER, "rel"))
    orders = pd.read_parquet(folder / "db/orders.parquet").dropna(subset="placed").reset_index(drop=True)
    val, test = pd.Timestamp("2024-03-31"), pd.Timestamp("2024-04-20")
    orders.loc[:1, "placed"] = [val, test]
    orders.assign(bill=orders.index * 1.5, tax=orders.index % 7).to_parquet(folder / "db/orders.parquet")
    manifest = folder / "tasks/age/manifest.yaml"
    said = manifest.read_text().replace("customers", "orders").replace("col: age", "col: bill")
    manifest.write_text(said + "remove_columns: [[orders, tax]]\n")
    dataset = load_dataset(folder, labels_from="age")
    masks = orders.placed <= val, (orders.placed > val) & (orders.placed <= test), orders.placed > test
    for part, mask in zip((dataset.train, dataset.val, dataset.test), masks, strict=True):
        assert dataset.targets[part].tolist() == (1.5 * orders.index[mask]).tolist() != []
    assert not re.search("tax|bill", dataset.account.used["features"])


def test_a_recommendation_task_names_its_two_ends():
    task = Path(shutil.copytree(FOLDER, "rel"), "tasks/churn")
    for path in task.glob("*.parquet"):
        rows = pd.read_parquet(path).drop(columns="churn")
        rows.assign(products=[[0, 1]] * len(rows)).to_parquet(path)
    ends = "src_entity_table: customers\nsrc_entity_col: customer_id\ndst_entity_table: products\n"
    (task / "manifest.yaml").write_text(
        f"kind: forecast\ntask_type: recommendation\ntime_col: date\n{ends}dst_entity_col: products\n"
    )
    dataset = load_dataset("./rel", labels_from="churn")
    assert dataset.vertex_types == SHOWN["rows"]
    assert LinkPrediction.of(dataset).split_sizes == [2 * len(SHOWN["labels"][part]) for part in PARTS]


@pytest.mark.parametrize(
    ("file", "old", "new", "cause"),
    [
        ("manifest.yaml", "  products:\n", "  wares:\n", "names the table wares"),
        ("manifest.yaml", "  products:\n", "  ../../up:\n", "not inside its folder"),
        ("manifest.yaml", "test_timestamp", "testing", "manifest.yaml is damaged.*test_timestamp"),
        ("manifest.yaml", "pkey: order_id", "pkey: number", "no column 'number'"),
        ("tasks/churn/manifest.yaml", "binary_classification", "recommendation", "src_entity_col"),
        ("tasks/churn/manifest.yaml", "entity_table: customers", "entity_table: guests", "the table guests"),
    ],
)
def test_a_faulty_manifest_is_named(file, old, new, cause):
    path = Path(shutil.copytree(FOLDER, "rel"), file)
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(InputError, match=cause):
        load_dataset("./rel", labels_from="churn")


def test_the_sql_of_a_task_is_never_run():
    for path in Path(shutil.copytree(FOLDER, "rel"), "tasks", "churn").glob("*.parquet"):
        path.unlink()
    with pytest.raises(InputError, match=r"no train\.parquet, and labor runs no SQL"):
        load_dataset("./rel", labels_from="churn")
