"""RelBench's folders with a manifest, against what RelBench's own package shows of one that it wrote."""

import json
import shlex
import shutil
from pathlib import Path

import pytest

from labor_cli import InputError, load_dataset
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


def test_the_way_out_of_an_autocomplete_task_works(labor):
    refusal = labor("inspect --labels-from age", FOLDER, code=2).error
    flags = shlex.split(refusal.partition("pass ")[2].partition(". RelBench")[0])
    assert flags == ["--labels-from", "customers:age", "--split-times", "2024-03-31,2024-04-20"]
    assert labor("inspect --json", FOLDER, *flags).records["used"]["labels"].startswith("'age' of customers")


@pytest.mark.parametrize(
    ("file", "old", "new", "cause"),
    [
        ("manifest.yaml", "  products:\n", "  wares:\n", "names the table wares"),
        ("manifest.yaml", "  products:\n", "  ../../up:\n", "not inside its folder"),
        ("manifest.yaml", "test_timestamp", "testing", "manifest.yaml is damaged.*test_timestamp"),
        ("manifest.yaml", "pkey: order_id", "pkey: number", "no column 'number'"),
        ("tasks/churn/manifest.yaml", "binary_classification", "recommendation", "a recommendation task"),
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
