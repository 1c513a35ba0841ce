"""The exports of Neo4j's Graph Data Science and of APOC, against their own rows."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from labor_cli import load_dataset
from tests import shop
from tests.graphs import FIXTURES, edges_of

GDS, APOC = (FIXTURES / "cases" / f"neo4j-{name}-export" for name in ("gds", "apoc"))


def assert_is(dataset, pairs, ages):
    assert dataset.vertex_types == {"Cat": 20, "Toy": 10} and len(pairs) == 60
    assert shop.typed_edges(dataset) == sorted(("Cat:LIKES:Toy", cat, toy) for cat, toy in pairs.to_numpy())
    np.testing.assert_allclose(
        dataset.features_of("Cat").ravel(), (ages - ages.mean()) / ages.std(), atol=1e-6
    )


def test_headers_apart_from_rows_in_several_parts():
    pairs = pd.read_csv(GDS / "relationships_LIKES_0.csv", header=None, dtype=str)
    ages = pd.read_csv(GDS / "nodes_Cat_0.csv", header=None)[1].to_numpy()
    assert_is(load_dataset(GDS), pairs, ages)
    folder = Path(shutil.copytree(GDS, "parts"))
    for name in ("nodes_Cat", "relationships_LIKES"):
        rows = (folder / f"{name}_0.csv").read_text().splitlines(keepends=True)
        for part, own in enumerate([rows[:1], [], rows[1:]]):
            (folder / f"{name}_{part}.csv").write_text("".join(own))
    assert_is(load_dataset(folder), pairs, ages)


@pytest.mark.parametrize("path", [APOC, APOC / "all.csv"])
def test_nodes_and_relationships_in_one_table(path):
    rows, dataset = pd.read_csv(APOC / "all.csv", dtype=str), load_dataset(path)
    ages = rows.age[rows._labels == ":Cat"].to_numpy(float)
    assert_is(dataset, rows[["_start", "_end"]].dropna(), ages)
    assert dataset.account.unused == []


def test_apocs_labels_and_weights():
    rows = ["_id,_labels,weight,_start,_end,_type,weight", "1,:Pet:Cat,4,,,,", "2,:Cat:Pet,5,,,,", "3,,,,,,"]
    Path("all.csv").write_text("\n".join([*rows, ",,,1,2,SEES,0.5", ",,,2,3,EATS,2"]))
    dataset = load_dataset("all.csv")
    assert dataset.vertex_types == {"Cat;Pet": 2, "node": 1} and dataset.graph.weights.tolist() == [0.5, 2]


@pytest.mark.parametrize("separator", ",;\t")
@pytest.mark.parametrize(
    "header",
    ["_id,_labels,at,_start,_end,_type,at", "_id:id,_labels:label,at,_start:id,_end:id,_type:label,at"],
)
def test_apocs_late_labels_and_one_timed_relation(header, separator):
    rows = [
        header,
        *(f"{at},:Cat,,,,," for at in range(400)),
        *(f"{400 + at},:Toy,{at}.5,,,," for at in range(3)),
    ]
    rows += [",,,0,1,SEES,", *(f",,,{at},400,LIKES,2024-01-{at + 1:02}" for at in range(20))]
    Path("all.csv").write_text("\n".join(rows).replace(",", separator))
    assert "--time-column LIKES:at" in load_dataset("all.csv").account.faults["times"]
    dataset = load_dataset("all.csv", time_column="LIKES:at")
    assert {each.name: each.timed for each in dataset.relations} == {"SEES": False, "LIKES": True}
    np.testing.assert_allclose(dataset.features_of("Toy").ravel(), [-(1.5**0.5), 0, 1.5**0.5], atol=1e-6)


def test_one_label_and_one_relation_are_a_plain_graph():
    Path("gds").mkdir()
    files = {
        "nodes_Cat": (":ID,label", "5,a\n6,b\n7,a"),
        "relationships_SEES": (":START_ID,:END_ID", "5,6\n7,6"),
    }
    for name, (header, rows) in files.items():
        Path(f"gds/{name}_header.csv").write_text(header)
        Path(f"gds/{name}_0.csv").write_text(rows)
    rows = ["_id,_labels,label,_start,_end,_type", "5,:Cat,a,,,", "6,:Cat,b,,,", "7,:Cat,a,,,"]
    Path("all.csv").write_text("\n".join([*rows, ",,,5,6,SEES", ",,,7,6,SEES"]))
    for dataset in map(load_dataset, ["./gds", "all.csv"]):
        assert dataset.graph.types is None and edges_of(dataset.graph) == [(0, 1), (2, 1)]
        assert (dataset.source_ids.tolist(), dataset.labels.tolist()) == ([5, 6, 7], [0, 1, 0])
    named = load_dataset("./gds", labels_from="Cat:label")
    assert named.graph.types is None and named.labels.tolist() == [0, 1, 0]
