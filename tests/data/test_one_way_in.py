"""What is guessed can be declared, with the same result; and a check holds on every way in."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

from labor_cli import InputError, load_dataset
from labor_cli.data.infer import guess
from tests import shop
from tests.graphs import FIXTURES

pytestmark = pytest.mark.usefixtures("own_entries")


def declaration(folder, ends, tables):
    """For a plain graph, whose one type and one relation are called vertex and to."""
    lines = [f"[g]\npath = {json.dumps(str(folder))}\nadd_reverse = false\n[g.tables.vertex]"]
    lines.append(f'[g.tables.to]\nfile = "{ends[0]}"\nrows = "edges"')
    lines.append(f'foreign_keys = {{ {ends[1]} = "vertex", {ends[2]} = "vertex" }}')
    lines += [f'weight = "{column}"' for column in ends[3:]]
    for at, table in enumerate(tables):
        keys = {name: getattr(table, name) for name in ("describes", "key", "features", "target", "split")}
        lines.append(f'[g.tables.t{at}]\nfile = "{table.name}"')
        lines += [f"{key} = {json.dumps(value)}" for key, value in keys.items() if value]
    return "\n".join(lines)


@pytest.mark.parametrize(
    "case", ["id-column-named-otherwise", "raw-income", "total-row", "triplet-features", "text-id-order"]
)
def test_the_tables_that_were_guessed_give_the_same_dataset_when_declared(case, monkeypatch):
    folder = Path(shutil.copytree(FIXTURES / "cases" / case, case)).resolve()  # So it is not stored yet.
    found, describe = [], guess.describe

    def recording(role, tables, *others):
        if (description := describe(role, tables, *others)) and role != "nodes":
            found.extend(table for table, _ in tables)
        return description

    monkeypatch.setattr(guess, "describe", recording)
    guessed = load_dataset(folder)
    header = (folder / "edges.csv").read_text().splitlines()[0].split(",")
    shop.declare(declaration(folder, ["edges.csv", *header], found))
    declared = load_dataset("g")
    assert len(found) > 1 and declared.graph.types is None and guessed.features is not None
    assert (declared.graph_hash, declared.data_hash) == (guessed.graph_hash, guessed.data_hash)


def with_table(keys, without=""):
    shop.write()
    entry = shop.ENTRY.format(val=shop.VAL, test=shop.TEST, orders=shop.AS_VERTICES)
    assert without in entry
    shop.declare(f"{entry.replace(without, '')}\n[shop.tables.more]\n{keys}")
    return "shop"


def test_an_array_describes_a_table_row_by_row_or_by_its_ids():
    vectors, products = np.random.default_rng(0).random((20, 3), np.float32), shop.tables()["products"]
    own = shop.ENTRY.partition("[shop.tables.products]")[2].partition("[shop")[0].strip().splitlines()
    own = "\n".join(line for line in own if line.startswith(("features", "categories")))
    name = with_table('file = "v.npy"\ndescribes = "products"\nfeatures = "1-"', without=own)
    np.save("shop/v.npy", vectors)
    np.testing.assert_array_equal(load_dataset(name).features_of("products"), vectors)
    with_table('file = "v.npy"\ndescribes = "products"\nkey = "1"\nfeatures = "2-"', without=own)
    np.save("shop/v.npy", np.column_stack([products.product_id, vectors])[::-1])
    np.testing.assert_array_equal(load_dataset(name).features_of("products"), vectors)
    np.save("shop/v.npy", np.column_stack([products.product_id, vectors])[1:])
    assert "has no features for the vertex" in load_dataset(name).account.faults["features"]
    with_table('file = "products.csv"\ndescribes = "products"\nfeatures = "price"', without=own)
    assert 'Give it key = "product_id"' in load_dataset(name).account.faults["features"]
    with pytest.raises(InputError, match="is no table, but a file of the kind npy"):
        load_dataset(with_table('file = "v.npy"'))


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ('describes = "wares"\nfeatures = "x"', "not among the tables of vertices"),
        ('describes = "products"\nfeatures = "x"', "another table gives the features of products"),
        ('describes = "products"', "names no features, target or split"),
        ('describes = "products"\ntime = "x"', "only a key, features, a target and a split"),
        ('describes = "products"\ntarget = "x"', "only one table may have a target"),
    ],
)
def test_a_wrong_description(keys, cause):
    with pytest.raises(InputError, match=cause):
        load_dataset(with_table(f'file = "products.csv"\n{keys}'))


@pytest.mark.parametrize("options", [{}, {"time_column": "t"}, {"vertex_types": "a,a"}])
def test_rows_follow_the_order_in_which_the_edges_list_them_with_types_and_times_too(options):
    Path("edges.csv").write_text("src,dst,t\nz,y,1\nx,z,2\nw,y,3\n")
    np.save("features.npy", np.arange(4.0))
    dataset = load_dataset("edges.csv", row_order="listed", **{"time_column": "none"} | options)
    assert dict(zip(dataset.source_ids, dataset.features.ravel(), strict=True)) == {
        "z": 0,
        "y": 1,
        "x": 2,
        "w": 3,
    }


def test_several_arrays_of_a_file_stand_side_by_side_as_those_in_memory_do():
    np.savez("g.npz", edges=[[0, 1], [1, 2], [2, 0]], x=np.eye(3), age=[30, 40, 50])
    assert load_dataset("g.npz", features_from="x:1,3,age").features.tolist() == [
        [1, 0, 30],
        [0, 0, 40],
        [0, 1, 50],
    ]


def test_an_id_is_the_same_in_every_encoding_however_late_its_first_accent(monkeypatch):
    monkeypatch.setattr("labor_cli.data.read.sheets.lines.BLOCK_BYTES", 64)
    edges, labels = "src,dst\n" + "Ana,Bo\n" * 100 + "Bo,Zoë\n", "id,label\nZoë,x\nAna,y\nBo,y\n"
    for one, other in [("cp1252", "utf-8"), ("utf-8-sig", "cp1252"), ("utf-8", "utf-16")]:
        Path(one).mkdir()
        Path(one, "edges.csv").write_text(edges, one)
        Path(one, "labels.csv").write_text(labels, other)
        dataset = load_dataset(Path(one))
        assert dict(zip(dataset.source_ids, dataset.labels, strict=True)) == {"Zoë": 0, "Ana": 1, "Bo": 1}


def test_the_only_column_of_classes_in_a_file_of_labels_needs_no_telling_name():
    Path("edges.csv").write_text("src,dst\n" + "".join(f"{at},{(at + 1) % 12}\n" for at in range(12)))
    rows = (f"{at},Film {at},{('drama', 'crime')[at % 2]}\n" for at in range(12))
    Path("labels.csv").write_text("id,title,genre\n" + "".join(rows))
    assert load_dataset("edges.csv").labels.tolist() == [1, 0] * 6
