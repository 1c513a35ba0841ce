"""The rules by which rows meet vertices, and that every way out which a message suggests works."""

import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import io as scipy_io
from scipy import sparse

from labor_cli import InputError, load_dataset
from labor_cli.data.read.sheets import lines
from tests.graphs import real

N = 12
IDS = [10 * (i + 1) for i in range(N)]
SHUFFLED = [7, 2, 9, 0, 11, 4, 1, 8, 5, 10, 3, 6]
HEIGHTS = [i + 0.5 for i in range(N)]
CLASSES = [i % 3 for i in range(N)]


def folder(ids=IDS, **files):
    """A ring over `ids`, beside files whose names have `_` for their last dot."""
    Path("g").mkdir(exist_ok=True)
    ring = "".join(f"{ids[i]},{ids[(i + 1) % len(ids)]}\n" for i in range(len(ids)))
    for name, text in ({"edges_csv": f"source,target\n{ring}"} | files).items():
        Path("g", ".".join(name.rsplit("_", 1))).write_text(text, encoding="utf-8")
    return Path("g")


def table(header, *columns, order=SHUFFLED):
    rows = [",".join(str(column[i]) for column in columns) for i in order]
    return "\n".join([header, *rows] if header else rows) + "\n"


def names_of(dataset):
    return [None if label < 0 else dataset.class_names[label] for label in dataset.labels]


@pytest.mark.parametrize("header", ["Nr,h", "x0,x1", "zzz,height", ""])
def test_an_id_column_is_known_by_its_values(header):
    dataset = load_dataset(folder(features_csv=table(header, IDS, HEIGHTS)))
    assert dataset.features.tolist() == [[height] for height in HEIGHTS]


def test_neither_ids_nor_labels_nor_the_split_become_features():
    columns = [range(N), HEIGHTS, CLASSES, IDS, [900 + i for i in range(N)], [int(i < 6) for i in range(N)]]
    dataset = load_dataset(folder(nodes_csv=table(",h,class,who,other_id,train_mask", *columns)))
    assert (dataset.features.ravel().tolist(), dataset.labels.tolist()) == (HEIGHTS, CLASSES)
    assert dataset.train.tolist() == list(range(6))


def test_a_copy_of_the_labels_is_no_feature_unless_it_is_asked_for():
    nodes = table("id,h,code,label", IDS, HEIGHTS, [7 * c for c in CLASSES], CLASSES)
    unasked, asked = (load_dataset(folder(nodes_csv=nodes), features_from=said) for said in ("", "h,code"))
    assert (unasked.features.shape, asked.features.shape) == ((N, 1), (N, 2))
    assert "'code' of g/nodes.csv gives the target away" in asked.account.remarks[0]


@pytest.mark.parametrize(
    ("written", "read"),
    [
        ("-1 1 1", ["-1", "1", "1"]),
        ("-1 0 2", [None, "0", "2"]),
        ("1.0 2 1", ["1", "2", "1"]),
        ("NA b a", [None, "b", "a"]),
        ("nan 5 7", [None, "5", "7"]),
        (" x y", [None, "x", "y"]),
        ("1.1 1.10 1.1", ["1.1", "1.10", "1.1"]),
        ("True False True", ["True", "False", "True"]),
    ],
)
def test_class_codes(written, read):
    dataset = load_dataset(folder(labels_csv=table("id,label", IDS, written.split(" ") * 4)))
    assert names_of(dataset) == read * 4
    assert dataset.num_classes == len(set(read) - {None})


@pytest.mark.parametrize("block_bytes", [40, 1 << 20])
def test_a_cell_in_quotes_may_hold_line_breaks(block_bytes, monkeypatch):
    monkeypatch.setattr(lines, "BLOCK_BYTES", block_bytes)
    titles = ["On graphs", 'A 5" disk', 'One,\n\n# two, "three"\n', "x\ny"] * 3
    nodes = pd.DataFrame({"id": IDS, "title": titles, "h": HEIGHTS, "label": CLASSES, "more": titles[::-1]})
    dataset = load_dataset(folder(nodes_csv=nodes.to_csv(index=False)))
    assert (dataset.features.ravel().tolist(), dataset.labels.tolist()) == (HEIGHTS, CLASSES)


def test_rows_of_zeros_and_ones():
    one_hot = np.eye(3, dtype=int)[CLASSES]
    assert load_dataset(folder(labels_csv=table("id,a,b,c", IDS, *one_hot.T))).labels.tolist() == CLASSES
    one_hot[0] = 1
    several = load_dataset(folder(labels_csv=table("id,a,b,c", IDS, *one_hot.T)))
    assert (several.labels.tolist(), several.class_names) == (one_hot.tolist(), ["a", "b", "c"])


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        (table("id,h", [i + 1 for i in IDS], HEIGHTS), "is not a vertex of the graph"),
        (table("id,h", IDS, HEIGHTS) + "40,0\n", "lists the id 40 more than once"),
        (table("id,h", IDS, HEIGHTS, order=SHUFFLED[1:]), "no features for the vertex with the id 80"),
        (table("h", HEIGHTS, order=range(5)), "5 feature rows, but the graph has 12"),
        (table("id,h", IDS, ["tall", *HEIGHTS[1:]]), "line 5"),
        (table("id,h", IDS, ["(0.5)", *HEIGHTS[1:]]), "line 5: '.0.5.' is not a number"),
        (table("id,h", IDS, [f"({height})" for height in HEIGHTS]), "line 2: '.7.5.' is not a number"),
    ],
)
def test_a_fault_in_the_features_is_named_and_blocks_only_training(rows, cause, labor):
    path = folder(features_csv=rows, labels_csv=table("id,label", IDS, CLASSES))
    with pytest.warns(UserWarning, match=cause):
        assert load_dataset(path).features is None
    assert re.search(cause, labor("stats --batches 2 --sampler ns --dataset", path).err)
    pytest.importorskip("torch")
    assert re.search(cause, labor("train --dataset", path, code=2).error)


WORDS = ["b9", "b10", "a", "Zed", *"cdefghij"]
LETTERS = list("xyz") * 4
IN_DOUBT = {
    "two id columns": (
        {"labels_csv": table("a,b,label", IDS, IDS[::-1], CLASSES)},
        ("--id-column", "a"),
        [str(c) for c in CLASSES],
    ),
    "two label columns": (
        {"labels_csv": table("id,p,q", IDS, CLASSES[::-1], LETTERS)},
        ("--labels-from", "labels.csv:q"),
        LETTERS,
    ),
    "two label files": (
        {"old_labels_csv": table("id,c", IDS, CLASSES), "new_labels_csv": table("id,c", IDS, LETTERS)},
        ("--labels-from", "new_labels.csv"),
        LETTERS,
    ),
    "a word among numbers": (
        {"labels_csv": table("id,label", IDS, ["tbd", 1, 2] * 4)},
        ("--unlabelled", "tbd"),
        [None, "1", "2"] * 4,
    ),
    "a negative class": (
        {"labels_csv": table("id,label", IDS, [-1, 0, 1] * 4)},
        ("--unlabelled", "none"),
        ["-1", "0", "1"] * 4,
    ),
    "two spellings": (
        {"labels_csv": table("id,label", IDS, ["a", "A", "b"] * 4)},
        ("--labels-from", "labels.csv"),
        ["a", "A", "b"] * 4,
    ),
    "North America": (
        {"labels_csv": table("id,label", IDS, ["NA", "EU", "AS"] * 4)},
        ("--unlabelled", "none"),
        ["NA", "EU", "AS"] * 4,
    ),
    "rows beside a table": (
        {"features_csv": table("id,h", IDS, HEIGHTS), "labels_csv": table("label", LETTERS)},
        ("--row-order", "table"),
        LETTERS,
    ),
    "a rank": (
        {"ids": range(N), "nodes_csv": table("h,label,place", HEIGHTS, LETTERS, SHUFFLED, order=range(N))},
        ("--id-column", "none"),
        LETTERS,
    ),
    "a bad split": (
        {"labels_csv": table("id,c", IDS, LETTERS), "split_csv": table("id,s", IDS, ["train", "soon"] * 6)},
        ("--split-from", "none"),
        LETTERS,
    ),
}


@pytest.mark.parametrize("case", IN_DOUBT)
def test_the_option_that_a_message_names_settles_it(case, labor):
    files, (flag, value), expected = IN_DOUBT[case]
    said = labor(
        "stats --batches 2 --sampler ns --dataset", folder(**files), code=2 * (case == "a bad split")
    ).err
    assert flag in said
    assert not labor("inspect --json ./g", flag, value).records["faults"]
    assert names_of(load_dataset("./g", **{flag[2:].replace("-", "_"): value})) == expected


@pytest.mark.parametrize(("order", "ids"), [("listed", WORDS), ("sorted", sorted(WORDS))])
def test_rows_without_ids_wait_where_text_sorts_in_two_ways(order, ids):
    path = folder(WORDS, features_csv=table("h", HEIGHTS, order=range(N)))
    assert f"--row-order {order}" in load_dataset(path).account.faults["features"]
    settled = load_dataset(path, row_order=order)
    assert dict(zip(settled.source_ids, settled.features.ravel(), strict=True)) == dict(
        zip(ids, HEIGHTS, strict=True)
    )


def test_an_array_beside_a_shuffled_table():
    path = folder(range(N), nodes_csv=table("id,label", range(N), CLASSES))
    np.save(path / "features.npy", np.array(HEIGHTS)[SHUFFLED])
    plain = load_dataset(path)
    assert "--row-order table" in plain.account.remarks[0] and not plain.account.faults
    assert plain.features.ravel().tolist() == np.array(HEIGHTS)[SHUFFLED].tolist()
    assert load_dataset(path, row_order="table").features.ravel().tolist() == HEIGHTS


@pytest.mark.parametrize("where", ["nodes.txt", "node_ids.npy", "the graph's file"])
def test_a_list_of_ids_gives_the_order_of_rows(where):
    listed, heights = np.array(IDS)[SHUFFLED], np.array(HEIGHTS)[SHUFFLED]
    np.save(folder() / "features.npy", heights)
    path = Path("g") if "." in where else Path("all.npz")
    np.savez("all.npz", edges=[IDS, np.roll(IDS, -1)], node_ids=listed, x=heights)
    np.savetxt("g/nodes.txt", listed, "%d") if where == "nodes.txt" else np.save("g/node_ids.npy", listed)
    dataset = load_dataset(path)
    assert (dataset.source_ids.tolist(), dataset.features.ravel().tolist()) == (IDS, HEIGHTS)
    assert dataset.graph.indices.tolist() == np.roll(range(N), 1).tolist()


@pytest.mark.parametrize(
    ("test", "order", "first"), [([0], "", 1), ([N], "", 0), ([5], "from-1", 0), ([5], "from-0", 1)]
)
def test_the_parts_of_a_split_agree_on_where_ids_start(test, order, first):
    scipy_io.savemat("g.mat", {"A": sparse.eye(N).tocsc(), "train_idx": [1, 2], "test_idx": test})
    assert load_dataset("g.mat", row_order=order).train.tolist() == [first, first + 1]
    if order:
        with pytest.raises(InputError, match=f"--row-order {order}"):
            load_dataset("g.mat")


@pytest.mark.parametrize("train", [[1, 2], [1, N]])
def test_files_beside_a_matrix_agree_on_where_ids_start(train):
    Path("m").mkdir()
    sparse.save_npz("m/adj.npz", sparse.eye(N).tocsr())
    Path("m/train.txt").write_text("".join(f"{name}\n" for name in train))
    said = load_dataset("./m", row_order="from-1")
    Path("m/labels.csv").write_text(table("id,label", range(1, N + 1), CLASSES))
    assert said.train.tolist() == load_dataset("./m").train.tolist() == [name - 1 for name in train]


def test_a_shuffled_list_of_row_numbers_may_give_the_order_of_an_array():
    np.save(folder(range(N), nodes_txt=table("", range(N))) / "features.npy", HEIGHTS)
    assert "--row-order table or --row-order sorted" in load_dataset("./g").account.faults["features"]
    assert load_dataset("./g", row_order="sorted").features.ravel().tolist() == HEIGHTS
    assert load_dataset("./g", row_order="table").features[SHUFFLED, 0].tolist() == HEIGHTS


@pytest.mark.parametrize("header", ["x,y,z,w", "class,y,train,test"])
def test_features_keep_columns_whose_names_only_sound_like_roles(header):
    columns = [
        [1] * 7 + [0] * 5,
        [1, 0] * 6,
        [1] * 6 + [0] * 6,
        [1, 1, 0, 0] * 3,
    ]
    features = table(header, *columns, order=range(N))
    labels = table("id,c", range(N), CLASSES, order=range(N))
    dataset = load_dataset(folder(range(N), features_csv=features, labels_csv=labels))
    assert dataset.features.T.tolist() == columns


CLUBS = {name: ["1", "2"][: 1 + i % 2] for i, name in enumerate(IDS[1:])}


@pytest.mark.parametrize(
    "files",
    [
        {"group-edges_csv": "".join(f"{name},{club}\n" for name in CLUBS for club in CLUBS[name])},
        {"labels_txt": "".join(f"{name} {' '.join(clubs)}\n" for name, clubs in CLUBS.items())},
        {"labels_json": json.dumps(CLUBS)},
        {"labels_csv": "id,label\n" + "".join(f"{name},{'|'.join(CLUBS[name])}\n" for name in CLUBS)},
    ],
)
def test_several_classes_per_vertex_as_rows_or_lists(files):
    dataset = load_dataset(folder(**files))
    assert dataset.class_names == ["1", "2"]
    assert dataset.labels.tolist() == [[club in CLUBS.get(name, ()) for club in "12"] for name in IDS]


def test_a_row_may_come_twice_if_it_says_the_same():
    dataset = load_dataset(folder(nodes_csv=table("id,h,label", IDS, HEIGHTS, CLASSES, order=[*SHUFFLED, 3])))
    assert (dataset.features.ravel().tolist(), dataset.labels.tolist()) == (HEIGHTS, CLASSES)


@pytest.mark.parametrize("suffix", ["", "_labels"])
def test_a_table_for_each_part(suffix):
    tables = {"train": range(8), "test": range(8, N)}
    path = folder(
        **{f"{part}{suffix}_csv": table("id,label", IDS, LETTERS, order=tables[part]) for part in tables}
    )
    dataset = load_dataset(path, labels_from=suffix and "train_labels.csv,test_labels.csv")
    assert (names_of(dataset), dataset.test.tolist()) == (LETTERS, [8, 9, 10, 11])


@pytest.mark.parametrize(
    ("header", "columns", "features"),
    [
        ("pmid,account_number,copy,label", [SHUFFLED, SHUFFLED, IDS, CLASSES], 1),
        ("label_a,label_b,label_c", np.eye(3, dtype=int)[CLASSES].T, 1),
        ("predicted_label,true_label", [[0, 1] * 6, CLASSES], 1),
        ("x,y,group", [SHUFFLED, [0, 1] * 6, CLASSES], 3),
        ("x,y,club", [SHUFFLED, [i % 8 for i in SHUFFLED], CLASSES], 3),
    ],
)
def test_which_columns_are_labels_and_features(header, columns, features):
    columns = [
        np.add(each, 500) if name in ("pmid", "account_number") else each
        for name, each in zip(header.split(","), columns, strict=True)
    ]
    dataset = load_dataset(folder(nodes_csv=table(f"id,h,{header}", IDS, HEIGHTS, *columns)))
    assert (dataset.features.shape[1], dataset.labels.tolist()) == (features, CLASSES)


def test_a_table_may_name_vertices_by_an_attribute():
    nodes = "".join(f'node [ id {i} name "{SHUFFLED[i]}" value {i % 2} ] ' for i in range(N))
    Path("g.gml").write_text(f"graph [ {nodes} edge [ source 0 target 1 ] ]")
    assert load_dataset("g.gml").labels.tolist() == [0, 1] * 6
    Path("labels.csv").write_text(table("name,label", SHUFFLED, CLASSES))
    assert load_dataset("g.gml").labels.tolist() == CLASSES


@pytest.mark.parametrize("said", ["p.csv:a1,a2", "p.csv:2-3", "p.csv:a*", "g/p.csv:2,a2"])
def test_ways_to_name_columns(said):
    path = folder(p_csv=table("who,a1,a2,b", IDS, HEIGHTS, CLASSES, HEIGHTS))
    assert load_dataset(path).account.unused_files == ["p.csv"]
    assert load_dataset(path, features_from=said).features.T.tolist() == [HEIGHTS, CLASSES]


def test_keys_of_a_file_can_be_named():
    ring, both = np.array([range(N), np.roll(range(N), 1)]), np.column_stack([HEIGHTS, CLASSES])
    np.savez("g.npz", follows=ring, both=both, a=[0, 1], b=[2], c=[3])
    with pytest.raises(InputError, match="--edges-from"):
        load_dataset("g.npz")
    d = load_dataset(
        "g.npz", edges_from="follows", features_from="both:1", labels_from="both:2", split_from="a,b,c"
    )
    assert (d.features.ravel().tolist(), d.labels.tolist(), d.val.tolist()) == (HEIGHTS, CLASSES, [2])


@pytest.mark.parametrize("said", ["nothing.csv", "labels.csv:nothing", "nothing"])
def test_an_option_that_names_nothing_stops_every_command(said, labor):
    path = folder(labels_csv=table("id,label", IDS, CLASSES))
    assert "'nothing" in labor("stats --labels-from", said, "--dataset", path, code=2).error


def test_an_entry_says_it_once(labor, monkeypatch):
    folder(p_csv=table("who,h,team", IDS, HEIGHTS, LETTERS))
    entry = '[mine]\npath = "g"\nadd_reverse = true\nfeatures_from = "p.csv:h"\nlabels_from = "p.csv:team"'
    Path("mine.toml").write_text(entry)
    monkeypatch.setenv("LABOR_DATASETS", str(Path("mine.toml").resolve()))
    monkeypatch.chdir("/")
    mine = load_dataset("mine")
    assert (mine.name, mine.graph.num_edges, mine.features.shape) == ("mine", 2 * N, (N, 1))
    assert names_of(mine) == LETTERS
    assert labor("inspect --json mine --labels-from none").records["classes"] is None


def test_the_account_is_printed_once_and_kept(labor, empty_store):
    labels = ["[red]x", "y", "y", "NA"] * 3
    path = folder(nodes_csv=table("id,h,note,label", IDS, HEIGHTS, WORDS, labels), extra_csv="1\n")
    first, second = (labor("stats --batches 2 --sampler ns --dataset", path).err for _ in range(2))
    shown = labor("inspect", path).out
    facts = ["Features: nodes.csv ('h')", "3 unlabelled", "has 6 vertices and the smallest 3", "'note' in"]
    for fact in [*facts, "Files not used: extra.csv"]:
        assert fact in first and fact in shown and fact not in second
    assert re.search(r"\[red\]x +3 +33\.3%", shown)


def test_inspect_counts_degrees_loops_and_repeats(labor):
    np.savez("g.npz", edges=[[1, 0], [1, 0], [2, 0], [0, 0], [3, 0], [0, 1]], num_nodes=5)
    found = labor("inspect --json g.npz").records
    assert (found["loops"], found["repeats"], found["isolated"], found["degrees"]["max"]) == (1, 1, 1, 5)
    ranges = [list(each.values()) for each in found["degrees"]["ranges"]]
    assert ranges == [[0, 0, 3], [1, 1, 1], [2, 3, 0], [4, 7, 1]]


def test_what_an_older_reader_stored_is_converted_again(labor, empty_store):
    path = folder(labels_csv=table("id,label", IDS, CLASSES))
    load_dataset(path)
    (stored,) = empty_store.glob("datasets/path-*/meta.json")
    stored.write_text(json.dumps({k: v for k, v in json.loads(stored.read_text()).items() if k != "reader"}))
    assert "Converting g again" in labor("inspect", path).err
    assert "Converting" not in labor("inspect", path).err


@pytest.mark.slow
def test_cora_as_tables_is_cora():
    cora, rng = load_dataset(real("cora")), np.random.default_rng(0)
    ids = rng.choice(10**6, cora.graph.num_vertices, replace=False)
    ends = {"cited": ids[cora.graph.indices], "citing": np.repeat(ids, cora.graph.degrees())}
    Path("c").mkdir()
    pd.DataFrame(ends).to_csv("c/edges.csv", index=False)
    words = pd.DataFrame(cora.features).add_prefix("w").assign(paper_id=ids)
    words.sample(frac=1, random_state=0).to_csv("c/features.csv", index=False)
    subjects = pd.DataFrame({"paper_id": ids, "subject": cora.labels})
    subjects.sample(frac=1, random_state=1).to_csv("c/labels.csv", index=False)
    read = load_dataset("./c")
    np.testing.assert_array_equal(read.features, cora.features[np.argsort(ids)])
    np.testing.assert_array_equal(read.labels, cora.labels[np.argsort(ids)])
