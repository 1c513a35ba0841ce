"""JSON Lines gives what the same table gives as CSV, wherever a table can stand."""

import gzip
import json
import tomllib
from pathlib import Path

import pandas as pd
import pytest

from labor_cli import InputError, load_dataset
from labor_cli.data.read.sheets import lines
from tests import shop
from tests.graphs import FIXTURES

pytestmark = pytest.mark.usefixtures("own_entries")
REVIEWS = FIXTURES / "cases" / "json-lines" / "reviews.json"
NAMED = {"vertex_types": "writer,article", "time_column": "seconds"}


def hashes(dataset):
    return dataset.graph_hash, dataset.data_hash, dataset.source_ids.tolist()


@pytest.mark.parametrize("block", [1 << 21, 200])
def test_an_edge_list(block, monkeypatch):
    monkeypatch.setattr(lines, "BLOCK_BYTES", block)
    pd.read_json(REVIEWS, lines=True, dtype=False).to_csv("reviews.csv", index=False)
    expected = load_dataset("reviews.csv", **NAMED)
    assert (expected.vertex_types, expected.graph.num_edges) == ({"writer": 9, "article": 5}, 40)
    Path("windows.jsonl.gz").write_bytes(
        gzip.compress(REVIEWS.read_text().replace("\n", "\r\n\r\n").encode("utf-16"))
    )
    for path in (REVIEWS, REVIEWS.parent, "windows.jsonl.gz"):
        assert hashes(load_dataset(path, **NAMED)) == hashes(expected)


def test_a_table_beside_the_edges():
    Path("g").mkdir()
    Path("g/edges.jsonl").write_text('{"source": "a", "target": "b"}\n{"target": "c", "source": "b"}\n')
    rows = [
        '{"id": "c", "x": [5, 6], "label": "q"}',
        '{"id": "a", "x": [1, 2], "label": "p"}',
        '{"id": "b", "x": [3, 4]}',
    ]
    Path("g/nodes.json").write_text("\n".join(rows))
    dataset = load_dataset("./g")
    assert dataset.features.tolist() == [[1, 2], [3, 4], [5, 6]] and dataset.labels.tolist() == [0, -1, 1]


@pytest.mark.parametrize("block", [1 << 21, 80])
def test_keys_that_come_late_or_change_their_type(block, monkeypatch):
    monkeypatch.setattr(lines, "BLOCK_BYTES", block)
    Path("g").mkdir()
    Path("g/edges.csv").write_text("source,target\n" + "".join(f"{at},{at + 1}\n" for at in range(9)))
    rows = [{"id": at, "x": [at, 1], "more": [1, "a", {"b": 2}][at % 3]} for at in range(10)]
    rows[8:] = [row | {"label": label} for row, label in zip(rows[8:], [1, "2"], strict=True)]
    Path("g/nodes.jsonl").write_text("\n".join(map(json.dumps, rows)))
    dataset = load_dataset("./g", features_from="nodes.jsonl:x", labels_from="nodes.jsonl:label")
    assert dataset.features[:, 0].tolist() == list(range(10)) and dataset.labels.tolist() == [-1] * 8 + [0, 1]


@pytest.mark.parametrize("row", ["[{}, {}]", "({}, {})", "({}, {}),", '{{"source": {}, "target": {}}}'])
def test_brackets_do_not_become_part_of_the_ids(row):
    Path("e.txt").write_text("// pairs\n" + "\n".join(row.format(at, at + 1) for at in range(5)))
    with pytest.raises(InputError, match="each row in brackets"):
        load_dataset("e.txt")


def test_declared_and_drafted_tables(labor):
    expected, frames = load_dataset(shop.write()), shop.tables()
    for name, frame in frames.items():
        frame.to_json(f"shop/{name}.json", orient="records", lines=True, date_format="iso")
        Path(f"shop/{name}.csv").unlink()
    shop.declare(
        shop.ENTRY.format(val=shop.VAL, test=shop.TEST, orders=shop.AS_VERTICES).replace(".csv", ".json")
    )
    found = load_dataset("shop")
    assert shop.typed_edges(found) == shop.typed_edges(expected) and found.data_hash == expected.data_hash
    drafted = tomllib.loads(labor("inspect ./shop").out)["shop"]["tables"]
    assert drafted["orders"]["foreign_keys"] == {"customer_id": "customers", "product_id": "products"}


@pytest.mark.parametrize(
    ("third", "cause"),
    [
        ('{"source": 3, "target": ', "damaged.*JSON parse error"),
        ('{"source": 3}', "row 3: the target is missing"),
        ('{"source": 3, "target": "x"}', "the id 'x'"),
        ('{"source": 3, "target": 1, "a": ' + "[" * 10**5 + "]" * 10**5 + "}", "nested more deeply"),
    ],
    ids=range(4),
)
def test_a_faulty_line_is_named(third, cause):
    Path("e.jsonl").write_text('{"source": 1, "target": 2}\n{"source": 2, "target": 3}\n' + f"{third}\n")
    with pytest.raises(InputError, match=cause):
        load_dataset("e.jsonl")
