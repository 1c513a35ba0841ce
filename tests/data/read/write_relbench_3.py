"""Has RelBench 3 write tests/fixtures/relbench-3, and note what it shows a model of that generated shop.

It needs `pip install relbench`, and no network: python -m tests.data.read.write_relbench_3
"""

import json

import numpy as np
import pandas as pd
import relbench
from relbench.manifest import DatasetManifest, TableSpec, TaskManifest, validate_dataset_manifest

from tests.graphs import FIXTURES

FOLDER = FIXTURES / "relbench-3"
START, DAY = pd.Timestamp("2024-01-01"), pd.Timedelta(days=1)
CHURN = """
    select t.timestamp as date, c.customer_id, cast(count(o.order_id) = 0 as integer) as churn
    from timestamps t join customers c on c.joined <= t.timestamp
    left join orders o on o.customer_id = c.customer_id
        and o.placed > t.timestamp and o.placed <= t.timestamp + interval '{timedelta}'
    group by t.timestamp, c.customer_id
"""


def write_database():
    rng = np.random.default_rng(0)
    joined, placed = (START + np.sort(rng.integers(days, size=n)) * DAY for days, n in ((20, 25), (120, 200)))
    customers = {"customer_id": range(25), "joined": joined, "age": rng.integers(18, 80, 25)}
    orders = {"order_id": range(200), "placed": placed + 20 * DAY, "customer_id": rng.integers(25, size=200)}
    orders["product_id"] = pd.array([None, *rng.integers(6, size=199)], "Int64")
    tables = {
        "customers": customers | {"orders_ever": np.bincount(orders["customer_id"], minlength=25)},
        "products": {"product_id": range(6), "price": rng.uniform(5, 50, 6).round(2)},
        "orders": orders,
    }
    (FOLDER / "db").mkdir(parents=True, exist_ok=True)
    for name, columns in tables.items():
        pd.DataFrame(columns).to_parquet(FOLDER / "db" / f"{name}.parquet")
    specs = {
        "customers": TableSpec("customer_id", "joined"),
        "products": TableSpec("product_id"),
        "orders": TableSpec("order_id", "placed", {"customer_id": "customers", "product_id": "products"}),
    }
    manifest = DatasetManifest("shop", "2024-03-31", "2024-04-20", "A generated shop.", specs)
    validate_dataset_manifest(manifest, FOLDER / "db")
    manifest.save(FOLDER / "manifest.yaml")


def write_tasks():
    entity = {"entity_table": "customers", "entity_col": "customer_id", "target_col": "churn"}
    window = {"time_col": "date", "timedelta": "20 days", "sql": CHURN}
    hidden = [["customers", "orders_ever"]]
    churn = TaskManifest(
        "churn", "forecast", "binary_classification", **entity, **window, remove_columns=hidden
    )
    age = TaskManifest("age", "autocomplete", "regression", entity_table="customers", target_col="age")
    for task in (churn, age):
        task.validate()
        task.save(FOLDER / "tasks" / task.name / "manifest.yaml")
    task, labels = relbench.load_dataset(FOLDER).load_task("churn", regenerate=True), {}
    for part in ("train", "val", "test"):
        rows = task.get_table(part, mask_input_cols=False).df
        rows.to_parquet(FOLDER / "tasks" / "churn" / f"{part}.parquet")
        labels[part] = rows.churn.tolist()
    return task.get_db(), labels


if __name__ == "__main__":
    write_database()
    database, labels = write_tasks()
    tables = database.table_dict
    shown = {
        "rows": {name: len(table) for name, table in tables.items()},
        "columns": {name: list(table.df) for name, table in tables.items()},
        "references": {
            f"{name}:{column}:{other}": table.df[[table.pkey_col, column]]
            .dropna()
            .astype(int)
            .to_numpy()
            .tolist()
            for name, table in tables.items()
            for column, other in table.fkey_col_to_pkey_table.items()
        },
        "labels": labels,
    }
    (FOLDER.parent / "relbench-3-shown.json").write_text(json.dumps(shown) + "\n")
