"""What labor does not read: other kinds of graph, files past the limits, and code."""

import bz2
import gzip
import json
from pathlib import Path

import numpy as np
import pytest
import yaml
from scipy import io as scipy_io
from scipy import sparse

from labor_cli import InputError, load_dataset
from labor_cli.data import limits
from labor_cli.data.read.sheets import lines
from tests.data.read.test_readers import Payload
from tests.graphs import FIXTURES
from tests.writers import write

DEEP = 100_000
LAUGHS = '<!DOCTYPE g [<!ENTITY a "aaaa"><!ENTITY b "&a;&a;&a;">]>'
GRAPHML = "<graphml><graph edgedefault='directed'>{}</graph></graphml>"
REFUSED = {
    "deep.json": ('{"nodes": ' + "[" * DEEP + "]" * DEEP + "}", "nested more deeply"),
    "deep.graphml": (GRAPHML.format("<a>" * DEEP + "</a>" * DEEP), "nested more deeply"),
    "deep.gexf": ("<gexf>" + "<a>" * DEEP + "</a>" * DEEP + "</gexf>", "nested more deeply"),
    "deep.gml": ("graph [ " + "a [ " * DEEP + "] " * DEEP + "]", "nested more deeply"),
    "deep/meta.yaml": ("edge_data: " + "[" * 5000 + "]" * 5000, "nested more deeply"),
    "aliases/metadata.yaml": ("a: &a [1, 1]\nb: &b [*a, *a]\ngraph: [*b, *b]", "alias"),
    "entities.graphml": (LAUGHS + GRAPHML.format("<node id='&b;'/>"), "entit"),
    "many.net": ("*Vertices 2000000000\n*Edges\n1 2\n", "past 20,000,000"),
    "many.gr": ("p sp 3000000000 1\na 1 2 1\n", "3,000,000,000"),
    "many.graph": ("2000000000 1\n2\n1\n", "2,000,000,000"),
    "far.gr": ("p sp 3 1\na 1 4 1\n", "line 2"),
    "short.gr": ("p sp 3 2\na 1 2 1\n", "announces 2"),
}


@pytest.mark.parametrize("name", REFUSED)
def test_past_a_limit(name):
    text, cause = REFUSED[name]
    Path(name).parent.mkdir(exist_ok=True)
    Path(name).write_text(text)
    with pytest.raises(InputError, match=cause):
        load_dataset(Path(Path(name).parts[0]))


@pytest.mark.parametrize("packed", [False, True])
@pytest.mark.parametrize(
    ("name", "language"),
    [("node_link", "JSON"), ("graphml", "XML"), ("gexf", "XML"), ("gml", "GML"), ("pajek", "Pajek")],
)
def test_too_large(name, language, packed, monkeypatch):
    write(name, 0, "d")
    (path,) = Path("d").glob("g.*")
    monkeypatch.setitem(limits.MAX_DOCUMENT_BYTES, language, path.stat().st_size // 2)
    if packed:
        path.write_bytes(gzip.compress(path.read_bytes()))
    with pytest.raises(InputError, match=f"past the limit of .* for {language}"):
        load_dataset(path)


def dgl_csv():
    nodes = [{"file_name": f"{kind}.csv", "ntype": kind} for kind in ("user", "item")]
    edges = [{"file_name": "e.csv", "etype": ["user", "buys", "item"]}]
    Path("meta.yaml").write_text(yaml.dump({"dataset_name": "g", "node_data": nodes, "edge_data": edges}))
    for name, text in {"user": "node_id\n0\n", "item": "node_id\n0\n", "e": "src_id,dst_id\n0,0\n"}.items():
        Path(f"{name}.csv").write_text(text)


def graphbolt():
    nodes = [{"type": kind, "num": 3} for kind in ("user", "item")]
    edges = [{"type": "user:buys:item", "format": "csv", "path": "e.csv"}]
    Path("metadata.yaml").write_text(yaml.dump({"graph": {"nodes": nodes, "edges": edges}}))
    Path("e.csv").write_text("0,1\n")


def matlab():
    scipy_io.savemat("g.mat", {"user_a": sparse.eye(4).tocsc(), "user_b": sparse.eye(4).tocsc()})


@pytest.mark.parametrize("make", [dgl_csv, graphbolt, matlab])
def test_a_heterogeneous_graph_is_refused_by_name(make):
    make()
    with pytest.raises(InputError, match=r"heterogeneous graph.*user"):
        load_dataset(Path.cwd())


def test_a_file_of_many_graphs():
    torch, pyg = pytest.importorskip("torch"), pytest.importorskip("torch_geometric")
    graphs = [pyg.data.Data(x=torch.ones(3, 2), edge_index=torch.tensor([[0, 1], [1, 2]]))] * 3
    pyg.data.InMemoryDataset.save(graphs, "data.pt")
    with pytest.raises(InputError, match="3 graphs"):
        load_dataset("data.pt")


@pytest.mark.parametrize("zipped", [True, False])
def test_nothing_in_a_torch_file_runs(zipped):
    torch = pytest.importorskip("torch")
    content = {"edge_index": torch.tensor([[0, 1, 2], [1, 2, 0]]), "extra": Payload()}
    torch.save(content, "data.pt", _use_new_zipfile_serialization=zipped)
    assert load_dataset("data.pt").graph.num_edges == 3
    assert [path.name for path in Path().iterdir()] == ["data.pt"]
    torch.load("data.pt", weights_only=False)
    assert len(list(Path().iterdir())) == 2  # So it would have run.


def test_nothing_in_a_file_beside_the_graph_runs():
    Path("edges.csv").write_text("0,1\n1,2\n")
    np.save("labels.npy", np.array([Payload()] * 3), allow_pickle=True)
    assert "pickle" in load_dataset("edges.csv").account.faults["labels"]
    assert len(list(Path().iterdir())) == 2


@pytest.mark.parametrize(("directed", "edges"), [(True, 2), (False, 4)])
def test_a_file_says_whether_it_is_directed(directed, edges):
    word, pairs = "directed" if directed else "undirected", [(1, 2), (2, 3)]
    xml = "".join(f"<edge source='{s}' target='{t}'/>" for s, t in pairs)
    gml = "".join(f"node [ id {i} ] " for i in (1, 2, 3)) + "".join(
        f"edge [ source {s} target {t} ] " for s, t in pairs
    )
    links = [{"source": s, "target": t} for s, t in pairs]
    texts = {
        "g.graphml": f"<graphml><graph edgedefault='{word}'>{xml}</graph></graphml>",
        "g.gexf": f"<gexf><graph defaultedgetype='{word}'><edges>{xml}</edges></graph></gexf>",
        "g.gml": f"graph [ directed {directed:d} {gml}]",
        "g.json": json.dumps({"directed": directed, "nodes": [{"id": i} for i in (1, 2, 3)], "links": links}),
        "g.net": f"*Vertices 3\n*{'Arcs' if directed else 'Edges'}\n1 2\n2 3\n",
    }
    for name, text in texts.items():
        Path(name).write_text(text)
        graph = load_dataset(name).graph
        assert (graph.num_edges, graph.degrees()[0]) == (edges, not directed), name


def test_a_matlab_file_that_crashes_scipy():
    with pytest.raises(InputError, match="damaged"):
        load_dataset(FIXTURES / "damaged.mat")


def test_a_table_past_the_limit_on_columns_is_refused_before_it_is_split(monkeypatch):
    monkeypatch.setattr("labor_cli.data.read.sheets.text_rules.split_line", None)
    Path("wide.csv").write_text(("1," * 1_000_001 + "1\n") * 2)
    with pytest.raises(InputError, match="1,000,002 columns; the limit is 1,000,000"):
        load_dataset("wide.csv")


def test_text_that_expands_past_the_limit_is_refused_before_most_of_it_is_parsed(monkeypatch):
    Path("g.txt.bz2").write_bytes(bz2.compress(b"0 1\n" * 10**6) * 750)  # 3 GB.
    parsed, decode = [], lines.in_utf8
    monkeypatch.setattr(
        lines, "in_utf8", lambda chunks: decode(parsed.append(len(each)) or each for each in chunks)
    )
    with pytest.raises(InputError, match="past the limit of 1000 times its size"):
        load_dataset("g.txt.bz2")
    assert 0 < sum(parsed) < 30e6
