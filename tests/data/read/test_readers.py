import gzip
import io
import os
import pickle
import tarfile
from collections import defaultdict
from pathlib import Path

import numpy as np
import pytest
from scipy import io as scipy_io
from scipy import sparse

from labor_cli import InputError, load_dataset
from labor_cli.data import limits, store
from labor_cli.data.read import array_edges
from labor_cli.data.read.arrays import sparse as sparse_reader
from labor_cli.data.store import edge_sort
from tests import archives as a
from tests.graphs import edges_of, real

pytestmark = pytest.mark.usefixtures("empty_store")
LAYOUTS = [a.graphsaint, a.reddit, a.ogb_csv, a.ogb_binary]


@pytest.fixture
def small_chunks(monkeypatch):
    monkeypatch.setattr(edge_sort, "RUN_EDGES", 32)
    monkeypatch.setattr(edge_sort, "_SAMPLE_STRIDE", 4)
    for module in (sparse_reader, array_edges):
        monkeypatch.setattr(module, "CHUNK", 7)


def load(content, name="data", **options):
    Path(name).write_bytes(content)
    return load_dataset(Path(name), **options)


def complaint(content, name="data"):
    """The error, or else the fault of the features, labels or weights."""
    try:
        return " ".join(load(content, name).account.faults.values())
    except InputError as error:
        return str(error)


def assert_complete(dataset):
    assert (dataset.graph.num_vertices, edges_of(dataset.graph)) == (a.N, a.PAIRS)
    for part in ("features", "labels", "train", "val", "test"):
        np.testing.assert_array_equal(getattr(dataset, part), getattr(a, part.upper()))


@pytest.mark.parametrize(
    ("name", "vertices", "edges", "loops", "features", "classes", "split"),
    [
        ("flickr", 89_250, 899_756, 0, None, 7, [44_625, 22_312, 22_313]),
        ("ogbl-ddi", 4_267, 2_135_822, 0, None, 0, []),
        ("tolokers/tolokers.npz", 11_758, 1_038_000, 0, 10, 2, [5_879, 2_939, 2_940]),
        ("ppi-graphsaint/ppi.zip", 14_755, 444_218, 6_322, 50, 121, [9_716, 1_825, 3_214]),
        ("cora", 2_708, 10_556, 0, 1_433, 7, [140, 500, 1_000]),
    ],
)
def test_the_real_graphs(name, vertices, edges, loops, features, classes, split):
    d = load_dataset(real(name), undirected=True)
    assert (d.graph.num_vertices, d.graph.num_edges, d.num_classes) == (vertices, edges + loops, classes)
    assert (None if d.features is None else d.features.shape[1]) == features
    assert [len(part) for part in (d.train, d.val, d.test) if part is not None] == split


def test_cora_is_what_pyg_reads():
    pytest.importorskip("torch_geometric")
    from torch_geometric.io import read_planetoid_data

    ours, theirs = load_dataset(real("cora")), read_planetoid_data(str(real("cora")), "cora")
    assert edges_of(ours.graph) == sorted(map(tuple, theirs.edge_index.T.tolist()))
    np.testing.assert_allclose(ours.features, theirs.x / theirs.x.sum(1, keepdim=True), rtol=1e-6)
    np.testing.assert_array_equal(ours.labels, theirs.y)
    for part in ("train", "val", "test"):
        np.testing.assert_array_equal(getattr(ours, part), np.flatnonzero(theirs[f"{part}_mask"]))


@pytest.mark.parametrize("layout", LAYOUTS)
def test_each_layout_as_a_folder_and_as_a_zip(layout, tmp_path, small_chunks):
    assert_complete(load_dataset(a.unpacked(layout(), tmp_path / "folder")))
    assert_complete(load(a.zipped(layout())))


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("damage", [lambda b: b[: len(b) // 2], lambda b: b"", lambda b: b"<html>404</html>"])
def test_any_damaged_member_is_named(layout, damage, empty_store):
    for name, content in layout().items():
        if not name.endswith((".txt", ".md")):
            assert Path(name).name in complaint(a.zipped(layout() | {name: damage(content)}))
    assert not list((empty_store / "work").iterdir())


@pytest.mark.parametrize("form", ["coo", "csr", "csc"])
def test_scipy_matrices_keep_their_direction_and_weights(form, small_chunks):
    matrix = sparse.coo_array((1.0 + a.EDGES[:, 0], a.EDGES.T), (a.N, a.N)).asformat(form)
    graph = load(a.saved(sparse.save_npz, matrix)).graph
    assert edges_of(graph) == a.PAIRS
    np.testing.assert_array_equal(graph.weights, 1 + graph.indices)


@pytest.mark.parametrize(
    "edges", [a.EDGES, a.EDGES.T, a.EDGES.T.copy(), np.asfortranarray(a.EDGES), a.EDGES * 1.0]
)
def test_an_edge_array_in_any_order(edges, small_chunks):
    masks = {
        f"{p}_masks": np.stack([np.isin(range(a.N), getattr(a, p.upper())), np.zeros(a.N, bool)])
        for p in ("train", "val", "test")
    }
    assert_complete(load(a.saved(np.savez, edge_index=edges, x=a.FEATURES, y=a.LABELS, **masks)))
    assert edges_of(load(a.saved(np.save, edges), "edges.npy").graph) == a.PAIRS


@pytest.mark.parametrize("symmetric", [False, True])
@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_matrix_market_and_matlab(symmetric, pack):
    matrix = sparse.coo_matrix(a.MATRIX + a.MATRIX.T if symmetric else a.MATRIX * 2.5)
    expected = load(a.saved(sparse.save_npz, matrix), "reference").graph_hash
    text = a.saved(scipy_io.mmwrite, matrix, symmetry="symmetric" if symmetric else "general")
    assert load(pack(text), "g.mtx").graph_hash == expected
    assert (
        load(a.saved(scipy_io.savemat, {"Problem": {"A": matrix, "name": "g"}}), "g.mat").graph_hash
        == expected
    )


def planetoid(**changes):
    rows, classes = (
        sparse.csr_matrix(np.arange(12, dtype=np.float32).reshape(6, 2)),
        np.eye(2, dtype=np.int32)[[0, 1] * 3],
    )
    graph = defaultdict(list, {0: [1, 1], 1: [0], 2: [2], 3: [6], 4: [], 5: [], 6: []})
    parts = {
        "graph": graph,
        "allx": rows[:4],
        "ally": classes[:4],
        "y": classes[:2],
        "tx": rows[4:],
        "ty": classes[4:],
    }
    return {f"ind.t.{k}": pickle.dumps(v, 3) for k, v in (parts | changes).items()} | {
        "ind.t.test.index": b"6\n4\n"
    }


def test_planetoid_with_a_gap_in_its_test_range():
    d = load(a.zipped(planetoid()))
    assert edges_of(d.graph) == [(0, 1), (1, 0), (2, 2), (3, 6), (6, 3)]
    np.testing.assert_allclose(d.features[4:], [[10 / 21, 11 / 21], [0, 0], [8 / 17, 9 / 17]], rtol=1e-6)
    assert (d.labels.tolist(), d.test.tolist()) == ([0, 1, 0, 1, 1, 0, 0], [4, 6])


class Payload:
    def __reduce__(self):
        return os.mkdir, ("ran",)


def test_code_in_a_data_file_never_runs():
    for content, message in [
        (a.zipped(planetoid(allx=Payload())), "mkdir, which is not allowed"),
        (a.saved(np.savez, edges=np.array([Payload()])), "pickled objects"),
        (pickle.dumps(Payload()), "is a pickle"),
    ]:
        assert message in complaint(content)
    assert not Path("ran").exists()


def tarred(name, content=b"0 1\n", kind=tarfile.REGTYPE):
    member = tarfile.TarInfo(name)
    member.size, member.type = len(content) * (kind == tarfile.REGTYPE), kind
    with tarfile.open(fileobj=(buffer := io.BytesIO()), mode="w:gz") as archive:
        archive.addfile(member, io.BytesIO(content))
    return buffer.getvalue()


def test_a_konect_archive():
    content = tarred("g/out.g", b"% asym positive\n% 2 3 3\n1 2 5 1009\n2 3 7 1010\n")
    assert load(content).graph.weights.tolist() == [5, 7]


MTX = b"%%MatrixMarket matrix coordinate pattern general\n"
CSR = {"format": "csr", "shape": [2, 2], "data": [1, 1]}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "is empty"),
        (b"<!DOCTYPE html><html>", "a web page"),
        (bytes(range(256)) * 9, "binary data"),
        (a.zipped(a.reddit())[:-99], "truncated or damaged"),
        (gzip.compress(b"1 2\n" * 9999)[:-9], "truncated or damaged"),
        (a.zipped({"../escaped.csv": "0,1"}), "outside its own folder"),
        (a.zipped({"/escaped.csv": "0,1"}), "outside its own folder"),
        (tarred("a/../../escaped.csv"), "outside its own folder"),
        (tarred("link.csv", kind=tarfile.SYMTYPE), "a link"),
        (a.zipped({"a.csv": "0,1", "b.csv": "0,1"}), "more than one graph"),
        (a.zipped({"notes.doc": "x"}), "holds no graph"),
        (
            a.zipped(a.ogb_csv() | {"arxiv/raw/edge.csv.gz": a.csv_gz([[0, 1], [2, 40]])}),
            "line 2: vertex id 40 is out",
        ),
        (a.zipped(a.ogb_csv() | {"arxiv/raw/edge.csv.gz": a.csv_gz(a.EDGES[:9])}), "has 9 edges, but"),
        (a.zipped(a.graphsaint() | {"role.json": '{"tr": [1], "va": [1]}'}), "more than once"),
        (a.zipped(a.graphsaint() | {"role.json": '{"tr": [40]}'}), "out of range"),
        (a.saved(np.savez, edges=[[0, 1], [1, -1], [0, 0]]), "edge 2: vertex id -1"),
        (a.saved(np.savez, edges=[[0, 1.5]]), "must hold integers"),
        (a.saved(np.savez, edges=[[0, 2**40]]), "the limit is"),
        (a.saved(np.savez, a=[1], b=[2]), "no array named edges"),
        (a.saved(np.savez, **CSR, indptr=[0, 1, 2], indices=[0, 7]), "vertex id 7"),
        (a.saved(np.savez, **CSR, indptr=[0, 3, 2], indices=[0, 1]), "must rise"),
        (a.saved(sparse.save_npz, sparse.csr_matrix((2, 3))), "is square"),
        (MTX + b"2 2 3\n1 2\n", "has 1 entries, and announces 3"),
        (MTX + b"2 2 1\n1 3\n", "line 3: an index is out of range"),
        (a.saved(scipy_io.savemat, {"A": a.MATRIX})[:-99], "truncated or damaged"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_input_is_explained(content, message, tmp_path):
    with pytest.raises(InputError, match=message) as caught:
        load(content, "given")
    assert "given" in str(caught.value)
    assert not store.stored_keys()
    assert not list(tmp_path.rglob("escaped.csv"))


@pytest.mark.parametrize("pack", [gzip.compress, lambda content: a.zipped({"edges.txt": content})])
def test_expansion_past_the_limit_is_refused(pack, monkeypatch):
    monkeypatch.setattr(limits, "FREE_EXPANSION_BYTES", 10**5)
    monkeypatch.setattr(limits, "MAX_EXPANSION", 100)
    with pytest.raises(InputError, match="past the limit"):
        load(pack(b"0 1\n" * 10**6))


@pytest.mark.parametrize(
    ("content", "role", "message"),
    [
        (
            a.zipped(a.graphsaint() | {"feats.npy": a.saved(np.save, a.FEATURES[:9])}),
            "features",
            "9 feature rows, but",
        ),
        (a.saved(np.savez, edges=[[0, 1]], weights=[1, 2]), "weights", "2 weights for 1 edges"),
        (a.saved(np.savez, edges=[[0, 1]], x=[[0], [np.nan]]), "features", "row 2: a feature"),
    ],
    ids=range(3),
)
def test_a_fault_beside_the_edges_is_kept_for_those_who_need_that_part(content, role, message):
    with pytest.warns(UserWarning, match=f"the {role} of given cannot be used: .*given.*{message}"):
        dataset = load(content, "given")
    assert (dataset.features, dataset.graph.weights, list(dataset.account.faults)) == (None, None, [role])


@pytest.mark.parametrize("form", ["sparse", "dense"])
def test_pygs_transposed_matrix_and_list_of_splits(form):
    torch = pytest.importorskip("torch")
    adj_t = torch.zeros(3, 3)
    adj_t[1, 0] = adj_t[2, 0] = 1
    masks = [torch.tensor([True, False, True]), torch.tensor([False, True, False])]
    torch.save({"adj_t": adj_t.to_sparse() if form == "sparse" else adj_t, "train_masks": masks}, "g.pt")
    dataset = load_dataset("g.pt")
    assert (edges_of(dataset.graph), dataset.train.tolist()) == ([(0, 1), (0, 2)], [0, 2])
