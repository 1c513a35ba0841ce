"""Formats that have types or times. Most hold the graph of `shop.edge_lists`."""

import json
import shutil
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from labor_cli import InputError, load_dataset
from labor_cli.data import store
from labor_cli.graph_types import NO_TIME
from tests import shop
from tests.graphs import FIXTURES, edges_of, real
from tests.writers import ogb_io, save_relbench, write_ogb

CASES = FIXTURES / "cases"
EDGES = sorted((":".join(key), str(a), str(b)) for key, ends in shop.edge_lists().items() for a, b in ends.T)
READERS = {"vertex_types": {"reader": 12, "book": 20}, "edges": 60}
TRIPLES = {"vertices": 12, "edges": 36, "relations": 3, "weighted": False}
EXPECTED = {
    "user-item/ratings.csv": {"vertex_types": {"user": 3, "item": 2}, "loops": 0},
    "user-item/ratings.csv --vertex-types none": {"vertices": 3, "loops": 1, "faults": {}},
    "two-id-spaces/ratings.csv --columns readerId,bookId,stars": READERS | {"weighted": True},
    "two-id-spaces/ratings.csv --vertex-types reader,book --time-column timestamp": READERS | {"faults": {}},
    "two-id-spaces-no-header/plays.txt --vertex-types user,song": {"vertices": 32, "faults": {}},
    "two-id-spaces-labels --vertex-types doc,topic": {"vertices": 34, "edges": 30, "classes": 3},
    "features-of-one-type": {"vertices": 14, "edges": 36, "features_by_type": {"stop": 2}, "classes": None},
    "features-of-one-type/edges.csv": {"vertex_types": {"stop": 12, "zone": 2}, "faults": {}},
    "features-of-one-type --labels-from ~label": {"vertex_types": {"vertex": 14}, "classes": 2},
    **dict.fromkeys(["triples", "triples/train.txt", "triples-numeric/train.txt --read-as triples"], TRIPLES),
    "triples --undirected": {"edges": 72, "relations": 6, "symmetric": True},
    "time-as-weight/calls.txt --time-column 3": {
        "vertices": 10,
        "edges": 60,
        "weighted": False,
        "repeats": 30,
    },
    "counts-as-classes": {"classes": None, "unlabelled": 0, "faults": {}},
    "base": {"vertex_types": {"vertex": 40}, "relations": 1, "times": None, "target": None},
}


@pytest.mark.parametrize("case", EXPECTED)
def test_a_case(case, labor):
    path, *flags = case.split()
    found = labor("inspect --json", CASES / path, *flags).records
    found["relations"] = len(found["relations"])
    assert {key: found[key] for key in EXPECTED[case]} == EXPECTED[case]
    assert str(found["vertices"]) in labor("inspect", CASES / path, *flags).out


def test_the_values_of_the_cases(labor):
    calls = labor("inspect --json", CASES / "time-as-weight/calls.txt", "--time-column 3").records
    assert calls["relations"] == [
        {"source": "vertex", "name": "to", "target": "vertex", "timed": True, "edges": 60}
    ]
    assert calls["times"]["first"] == "2020-09-13 12:26:40"
    amounts = load_dataset(CASES / "counts-as-classes").targets
    assert amounts.tolist() == pd.read_csv(CASES / "counts-as-classes/target.csv").target.tolist()
    rows = [line.split() for line in (CASES / "triples/train.txt").read_text().splitlines()]
    assert shop.typed_edges(load_dataset(CASES / "triples")) == sorted(
        (f"entity:{r}:entity", h, t) for h, r, t in rows
    )


@pytest.mark.usefixtures("own_entries")
def test_payments_are_labelled_once_they_are_declared_as_vertices(labor):
    for flags in ("", "--time-column time"):
        refused = labor("inspect --labels-from is_fraud", CASES / "payments/tx.csv", flags, code=2)
        assert 'rows = "vertices"' in " ".join(refused.error.split())
    shop.declare(f"""
        [payments]
        path = {json.dumps(str(CASES / "payments"))}
        tables.accounts = {{}}
        [payments.tables.tx]
        file = "tx.csv"
        foreign_keys = {{ sender = "accounts", receiver = "accounts" }}
        time = "time"
        target = "is_fraud"
    """)
    dataset = load_dataset("payments", undirected=True)
    assert (dataset.labels.tolist(), dataset.split_sizes) == ([-1, -1, -1, 0, 1, 0], [1, 1, 1])


def test_files_beside_an_edge_list_go_to_the_type_that_they_fit():
    Path("g").mkdir()
    Path("g/edges.csv").write_text("a,b\n" + "".join(f"{i % 4},{i}\n" for i in range(9)))
    Path("g/features.csv").write_text("id,size\n" + "".join(f"{i},{i / 2}\n" for i in reversed(range(9))))
    dataset = load_dataset("./g", vertex_types=("user", "item"))
    assert dataset.feature_widths == {"item": 1} and dataset.features_of("item").ravel().tolist() == list(
        np.arange(9) / 2
    )
    Path("g/edges.csv").write_text("a,b\n" + "".join(f"{i},{i}\n" for i in range(9)))
    assert (
        "may describe user or item"
        in load_dataset("./g", vertex_types="user,item").account.faults["features"]
    )


def edge_list(*lines, **options):
    Path("r.csv").write_text("\n".join(lines) + "\n")
    return load_dataset("r.csv", **options)


def test_a_file_that_names_its_type_goes_to_that_one_and_may_add_vertices():
    Path("movie_features.csv").write_text("id,length\n1,90\n2,100\n3,120\n")
    Path("users_features.csv").write_text("id,age,height\n3,30,3\n2,20,2\n1,10,1\n")
    Path("genres.csv").write_text("movieId,genre\n1,a\n2,b\n3,a\n")
    rows = ("user,movie", "1,1", "2,1", "3,2")
    dataset = edge_list(*rows, vertex_types="user,movie", labels_from="genres.csv:genre", undirected=True)
    assert dataset.features_of("movie").ravel().tolist() == [90, 100, 120]
    assert dataset.features_of("user")[:, 0].tolist() == [10, 20, 30]
    assert dataset.labels.tolist() == [-1, -1, -1, 0, 1, 0] and dataset.account.faults == {}


@pytest.mark.parametrize(
    ("header", "row", "types"),
    [
        ("user_id,movie_genre,movie_id", "{user},toys,{movie}", "user,movie"),
        ("user_age,user_id,movie_year,movie_id", "30,{user},1999,{movie}", "user,movie"),
        ("user_id,movie_id,source,target", "{user},{movie},web,0", "user,movie"),
        ("movie_id,user_id", "{movie},{user}", "users,movies"),
        ("movie_id,uid", "{movie},{user}", "user,movie"),
        ("user_id,item_id,timestamp,list_of_features", "{user},{movie},0.5,0.1,0.2", "user,item"),
    ],
)
def test_the_columns_are_found_by_the_types(header, row, types):
    rows = (row.format(user=user, movie=movie) for user, movie in [(1, 7), (2, 7), (3, 8), (1, 8)])
    assert [each[1:] for each in shop.typed_edges(edge_list(header, *rows, vertex_types=types))] == [
        ("1", "7"),
        ("1", "8"),
        ("2", "7"),
        ("3", "8"),
    ]


@pytest.mark.parametrize("word", ["NA", "NaN", "NULL", "\\N"])
def test_a_missing_id_is_no_vertex(word):
    with pytest.raises(InputError, match="may be a vertex"):
        edge_list("user,movie", "ann,1", f"{word},2", vertex_types="user,movie")
    for types, columns in product(("user,movie", "none"), ((), (1, 2))):
        with pytest.raises(InputError, match=r"line 3: .* is not a number, as the other ids are"):
            edge_list("user,movie", "1,1", f"{word},2", vertex_types=types, columns=columns)
    told = edge_list("user,movie", "ann,1", f"{word},2", vertex_types="user,movie", columns=(1, 2))
    assert told.vertex_types == {"user": 2, "movie": 2}


def test_triples_in_another_order_with_times_or_with_numbers():
    facts = [(f"e{i}", f"r{i % 2}", f"e{(i + 5) % 12}") for i in range(12)]
    expected = sorted((f"entity:{r}:entity", h, t) for h, r, t in facts)
    assert (
        shop.typed_edges(edge_list("head,tail,relation", *(f"{h},{t},{r}" for h, r, t in facts))) == expected
    )
    dated = edge_list(
        *(f"{h}\t{r}\t{t}\t2014-01-{at + 1:02}" for at, (h, r, t) in enumerate(facts)), time_column=4
    )
    assert shop.typed_edges(dated) == expected and dated.relations[0].timed
    with pytest.raises(InputError, match="--read-as triples"):
        edge_list(*(f"{i:08}\t_r{i % 2}\t{i + 1:08}" for i in range(300)))


def test_triples_that_have_a_reverse_do_not_get_it_again():
    facts = ["a,likes,b", "c,likes,b", "a,knows,c", "b,rev_likes,a", "b,rev_likes,c"]
    dataset = edge_list("head,relation,tail", *facts, undirected=True)
    expected = [fact.split(",") for fact in [*facts, "c,rev_knows,a"]]
    assert shop.typed_edges(dataset) == sorted((f"entity:{r}:entity", h, t) for h, r, t in expected)
    assert len(dataset.relations) == 4


def test_one_type_with_times_keeps_the_files_beside_it():
    shutil.copytree(CASES / "edgelist-labels", "plain")
    plain = load_dataset("./plain")
    pairs = (
        plain.source_ids[np.array(edges_of(plain.graph))]
        if plain.source_ids is not None
        else edges_of(plain.graph)
    )
    Path("timed").mkdir()
    pd.DataFrame([(a, b, at) for at, (a, b) in enumerate(pairs)], columns=["src", "dst", "at"]).to_csv(
        "timed/edges.csv", index=False
    )
    np.save("timed/labels.npy", plain.labels)
    timed = load_dataset("./timed", time_column="at")
    assert timed.labels.tolist() == plain.labels.tolist() and sorted(edges_of(timed.graph)) == sorted(
        edges_of(plain.graph)
    )
    assert "--time-column none" in timed.account.faults["split"]


def from_pyg_file(data):
    pytest.importorskip("torch").save(data, "data.pt")
    return "data.pt"


def from_pyg_dataset(data):
    pytest.importorskip("torch_geometric").data.InMemoryDataset.save([data], "data.pt")
    return "data.pt"


def from_dgl(data):
    graph = pytest.importorskip("dgl").heterograph(
        {key: tuple(data[key].edge_index) for key in data.edge_types}, shop.COUNTS
    )
    for name in ("user", "item"):
        graph.nodes[name].data["feat"] = data[name].x
    graph.nodes["item"].data["label"] = data["item"].y
    for key in data.edge_types:
        graph.edges[key].data.update(
            {name: value for name, value in data[key].items() if name != "edge_index"}
        )
    return graph


def from_dgl_file(data):
    pytest.importorskip("dgl").save_graphs("g.bin", [from_dgl(data)])
    return "g.bin"


@pytest.mark.parametrize(
    "make",
    [
        lambda data: data,
        from_pyg_file,
        from_pyg_dataset,
        from_dgl,
        pytest.param(from_dgl_file, marks=pytest.mark.slow),
    ],
)
def test_a_graph_of_pyg_or_dgl(make):
    pytest.importorskip("torch_geometric")
    data = shop.hetero_data(timed=True, weighted=True)
    dataset = load_dataset(make(data))
    graph, types = dataset.graph, dataset.graph.types
    assert dataset.vertex_types == shop.COUNTS and shop.typed_edges(dataset) == EDGES
    assert dataset.feature_widths == {"user": 5, "item": 3}
    np.testing.assert_array_equal(dataset.features_of("item"), data["item"].x)
    np.testing.assert_array_equal(dataset.labels[types.vertices_of("item")], data["item"].y)
    buys = types.relation_at(np.arange(graph.num_edges)) == [each.name for each in dataset.relations].index(
        "buys"
    )
    found = zip(
        graph.indices[buys] - types.vertices_of("user").start,
        types.edge_times[buys],
        graph.weights[buys],
        strict=True,
    )
    own = data["user", "buys", "item"]
    assert sorted(found) == sorted(
        zip(own.edge_index[0].tolist(), own.time.tolist(), own.edge_weight.tolist(), strict=True)
    )


def test_options_and_faults_of_hetero_data():
    torch, pyg = pytest.importorskip("torch"), pytest.importorskip("torch_geometric")
    data = shop.hetero_data(timed=True)
    assert load_dataset(data, time_column="none").graph.types.clock is None
    both_ways = pyg.transforms.ToUndirected()(shop.hetero_data())
    assert [each.name for each in load_dataset(both_ways, undirected=True).relations].count("rev_buys") == 1
    data["item", "rev_buys", "user"].edge_index = data["user", "buys", "item"].edge_index.flip(0)
    assert load_dataset(data).relations[-1] == ("item", "rev_buys", "user", True)
    data["item", "rev_buys", "user"].edge_index = data["item", "rev_buys", "user"].edge_index.flip(1)
    with pytest.raises(InputError, match="would see the future"):
        load_dataset(data)
    del data["item", "rev_buys", "user"]
    data["user"].y = torch.arange(150) % 2
    with pytest.warns(UserWarning, match="both user and item have labels"):
        load_dataset(data)
    assert load_dataset(data, labels_from="user:y").is_labelled.sum() == 150
    data["user", "buys", "item"].time = data["user", "buys", "item"].time[1:]
    with pytest.raises(InputError, match=r"user:buys:item \(times\) has"):
        load_dataset(data, labels_from="none")
    data = shop.hetero_data()
    data["item", "has", "tag"].edge_index[1, 0] = 12
    with pytest.raises(InputError, match="item:has:tag: vertex id 12 is out of range"):
        load_dataset(data)


@pytest.mark.parametrize("make", [lambda data: data, from_pyg_file])
def test_vertices_are_counted_as_pyg_counts_them(make):
    torch, data = pytest.importorskip("torch"), pytest.importorskip("torch_geometric").data.HeteroData()
    data["u"].node_id, data["m"].time = torch.arange(5), torch.arange(4)
    data["u", "r", "m"].edge_index = data["u", "r", "bare"].edge_index = torch.tensor([[0, 1], [0, 1]])
    assert load_dataset(make(data)).vertex_types == {"u": 5, "m": 4, "bare": 2}


@pytest.mark.parametrize("make", [lambda data: data, from_pyg_file])
def test_a_plain_graph_of_pyg_takes_a_time(make):
    torch, pyg = pytest.importorskip("torch"), pytest.importorskip("torch_geometric")
    data = pyg.data.Data(
        x=torch.ones(5, 2), edge_index=torch.tensor([[1, 2, 3], [0, 0, 4]]), year=torch.arange(5)
    )
    dataset = load_dataset(make(data), time_column="year")
    assert dataset.graph.types.edge_times.tolist() == [1, 2, NO_TIME] and dataset.features.shape == (5, 2)


def test_ogbs_typed_layout_as_ogb_reads_it():
    dataset = load_dataset(write_ogb("g"))
    assert dataset.vertex_types == shop.COUNTS and shop.typed_edges(dataset) == EDGES
    assert dataset.val.tolist() == list(range(220, 230)) and dataset.labels[150:156].tolist() == [0, 1, 2] * 2
    assert load_dataset("./g", time_column="node_year").graph.types.vertex_times[239] == 2018
    (theirs,) = ogb_io().read_graph_raw.read_csv_heterograph_raw("g/raw")
    assert (
        sorted(
            (":".join(k), str(a), str(b)) for k, ends in theirs["edge_index_dict"].items() for a, b in ends.T
        )
        == EDGES
    )
    np.testing.assert_array_equal(dataset.features_of("item"), theirs["node_feat_dict"]["item"])


@pytest.mark.usefixtures("own_entries", "empty_store")
def test_a_named_typed_dataset_and_its_reverses(labor):
    archive = shutil.make_archive("small", "zip", ".", write_ogb("small"))
    assert (
        "this is not mag: it has 252 vertices"
        in labor("download ogbn-mag --from", Path(archive), code=2).error
    )
    shop.declare('[named]\nformat = "ogb"\ntime_column = "node_year"')
    labor("download named --from", Path(archive))
    named, by_path = (
        load_dataset(name, undirected=True, **more)
        for name, more in (("named", {}), ("./small", {"time_column": "node_year"}))
    )
    assert shop.typed_edges(named) == shop.typed_edges(by_path) and named.graph.num_edges == 2 * len(EDGES)
    assert (named.data_hash, named.split_times) == (by_path.data_hash, by_path.split_times)


def test_neo4js_import_files_with_id_spaces():
    Path("g").mkdir()
    Path("g/people.csv").write_text(
        "id:ID(P),born:int,vector:float[],:LABEL\n1,1960,1;2,Actor\n2,1980,3;4,Director\n3,1970,5;6,Actor\n"
    )
    Path("g/films.csv").write_text("id:ID(F),title,genre\n1,Up,fun\n2,Down,sad\n")
    Path("g/roles.csv").write_text(
        ":START_ID(P),weight:float,:END_ID(F),:TYPE\n1,2,1,IN\n3,1,2,IN\n2,1,2,MADE\n"
    )
    dataset = load_dataset("./g", labels_from="genre")
    assert shop.typed_edges(dataset) == [
        ("Actor:IN:F", "1", "1"),
        ("Actor:IN:F", "3", "2"),
        ("Director:MADE:F", "2", "2"),
    ]
    assert dataset.features_of("Actor").tolist() == [[-1, 1, 2], [1, 5, 6]]
    assert dataset.class_names == ["fun", "sad"] and sorted(dataset.graph.weights) == [1, 1, 2]
    Path("g/more.csv").write_text("id:ID(Q),:LABEL\n1,A;B\n2,B;A\n")
    assert load_dataset("./g").vertex_types["A;B"] == 2
    Path("g/roles.csv").write_text(":START_ID(P),:END_ID(F),:TYPE\n1,1,IN\n4,2,IN\n")
    with pytest.raises(InputError, match=r"the table roles .*line 3.*no row of Actor, Director"):
        load_dataset("./g")


@pytest.mark.usefixtures("own_entries")
def test_relbenchs_tables_give_what_declaring_them_does():
    frames = shop.tables()
    frames["orders"] = frames["orders"].drop(columns="total").astype({"channel": "category"})
    save_relbench("rel/db/customers.parquet", frames["customers"], "customer_id")
    save_relbench("rel/db/products.parquet", frames["products"], "product_id")
    references = {"customer_id": "customers", "product_id": "products"}
    save_relbench("rel/db/orders.parquet", frames["orders"], "order_id", references, "placed")
    read = load_dataset(
        "./rel/db", undirected=True, labels_from="returned", split_times=(shop.VAL, shop.TEST)
    )
    declared = load_dataset(shop.write(frames))
    assert shop.typed_edges(read) == shop.typed_edges(declared) and read.split_sizes == declared.split_sizes
    for name in frames:
        np.testing.assert_allclose(read.features_of(name), declared.features_of(name), atol=1e-6)
    for day, part in enumerate(("train", "val", "test"), 50):
        rows = frames["customers"][["customer_id"]].assign(
            at=shop.START + day * shop.DAY, spend=np.arange(60) * 1.5
        )
        save_relbench(f"rel/tasks/spend/{part}.parquet", rows, None, {"customer_id": "customers"}, "at")
    with_task = load_dataset("./rel", undirected=True)
    save_relbench(
        "rel/tasks/spend/test.parquet", rows.drop(columns="spend"), None, {"customer_id": "customers"}, "at"
    )
    assert load_dataset("./rel", undirected=True).has_label.sum() == 120
    assert with_task.vertex_types["spend"] == 180 and with_task.split_sizes == [60, 60, 60]
    assert with_task.targets[with_task.test].tolist() == list(np.arange(60) * 1.5)


@pytest.mark.parametrize("array", ["row_starts", "first_rows", "row_relations", "edge_times", "types"])
def test_a_changed_array_of_types_is_noticed(array, empty_store):
    before = shop.typed_edges(load_dataset(CASES / "time-as-weight/calls.txt", time_column=3))
    (key,) = store.stored_keys()
    values = np.load(path := store.folder(key) / f"{array}.npy")
    values[3] += 100
    np.save(path, values)
    with pytest.raises(store.DamagedDataset):
        store.open_stored(key)
    assert shop.typed_edges(load_dataset(CASES / "time-as-weight/calls.txt", time_column=3)) == before


@pytest.mark.usefixtures("own_entries")
def test_movielens(labor):
    shop.declare(labor("inspect", real("movielens-small")).out)
    found = labor("inspect --json movielens-small").records
    assert found["vertex_types"].items() >= {"users": 610, "movies": 9742}.items()
    assert {each["name"]: each["edges"] for each in found["relations"]}.items() >= {
        "ratings": 100_836,
        "tags": 3683,
    }.items()
    ratings = load_dataset(
        real("movielens-small/ratings.csv"), vertex_types="user,movie", time_column="timestamp"
    )
    assert (ratings.vertex_types, ratings.graph.num_edges) == ({"user": 610, "movie": 9724}, 100_836)


def test_imdb(labor):
    found = labor("inspect --json --labels-from genre", real("imdb")).records
    assert found["vertex_types"] == {
        "Actor": 5841,
        "Director": 2270,
        "Movie": 2939,
        "UnclassifiedMovie": 1722,
    }
    edges = pd.DataFrame(found["relations"]).groupby("name").edges.sum()
    assert edges.to_dict() == {"ACTED_IN": 13_983, "DIRECTED_IN": 4661}
    assert set(found["features_by_type"].values()) == {1256}
    assert sorted(each["vertices"] for each in found["class_sizes"]) == [543, 924, 1472]


def test_collegemsg_and_chameleon(labor):
    found = labor("inspect --json --time-column 3", real("collegemsg")).records
    assert (found["vertices"], found["edges"], found["edges"] - found["repeats"]) == (1899, 59_835, 20_296)
    found = labor(
        "inspect --json --features-from chameleon.json", real("chameleon/chameleon_edges.csv")
    ).records
    assert (found["vertices"], found["edges"], found["features"]) == (2277, 36_101, 3132)
    assert (found["target"]["min"], found["target"]["max"]) == (15, 508_957)
