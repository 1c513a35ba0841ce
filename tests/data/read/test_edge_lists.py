import gzip
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from labor_cli import InputError, load_dataset, make_sampler
from labor_cli.data.build import edge_spill
from labor_cli.data.read.sheets import lines
from tests import archives as a
from tests.graphs import edges_of

PAIRS = [(0, 1), (0, 2), (1, 2), (2, 0), (3, 1), (3, 4)]
WEIGHTS = [0.5, 2, 1.25, 3, 1, 8]
FRAME = pd.DataFrame(PAIRS, columns=["source", "target"])
NAMES = ["Ana", "Björn", "Céline", "Zoë Day", "Ødegaard"]


def rows(form, ids=range(5)):
    return "".join(form.format(ids[s], ids[t], w) + "\n" for (s, t), w in zip(PAIRS, WEIGHTS, strict=True))


def load(content, **options):
    Path("edges.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    return load_dataset("edges.csv", **options)


@pytest.fixture(params=[1 << 22, 32], ids=["whole", "in blocks"], autouse=True)
def _block_size(request, monkeypatch):
    monkeypatch.setattr(lines, "BLOCK_BYTES", request.param)


NAMED = "from,to\n" + rows("{},{}", NAMES)
CLEAN = {
    **{f"separator {s!r}": rows("{}" + s + "{}") for s in (",", ";", "\t", " ", "|", "   ", ", ", " \t")},
    "snap": "# Directed graph: g.txt\n# Nodes: 5 Edges: 6\n# FromNodeId\tToNodeId\n" + rows("{}\t{}"),
    "konect": "% asym unweighted\n% 6 5 5\n" + rows("{} {} ", range(1, 6)),
    "commented header": "# target,source\n" + rows("{1},{0}"),
    "unknown header": "paper,cites\n" + rows("{},{}"),
    "reordered": "when;Target;Source\n" + rows("2024-01-02;{1};{0}"),
    "pandas index": FRAME.to_csv(),
    "pandas defaults": pd.DataFrame(PAIRS).to_csv(),
    "saved twice": FRAME.reset_index(names="Unnamed: 0").to_csv(),
    "r": '"a" "b"\n' + "".join(f'"{i + 1}" {s} {t}\n' for i, (s, t) in enumerate(PAIRS)),
    "title": "My graph, v2\n\nsource,target\n" + rows("{},{}"),
    "title without header": "Edges of my graph\n" + rows("{} {}"),
    "spreadsheet": "sep=;\r\nTitle;;;\r\n;;;\r\nu;v;;\r\n" + rows("{};{};;\r") + ";;;\r\n",
    "empty rows": "\n\n" + rows("{},{}\n,\n  "),
    "old mac": rows("{},{}").replace("\n", "\r").rstrip(),
    "quoted": FRAME.to_csv(index=False, quoting=1),
    "numpy": a.saved(np.savetxt, PAIRS),
    "floats": rows("{}.0,{}"),
    "networkx": rows("{} {} {{}}"),
    "sparse ids": rows("{},{}", [-5, 7, 100, 10**9, 10**12]),
    "above 2^53": rows("{},{}", [2**53 + i for i in range(5)]),
    "above 2^64": rows("{},{}", [2**70 + i for i in range(5)]),
    "text ids": rows("{} {}", ["n1", "n2", "n9", "n10", "n11"]),
    "names without header": rows("{},{}", NAMES),
    "names with commas": "src,dst\n" + rows('"{}, x","{}, x"', NAMES),
    **{
        code: NAMED.encode(code)
        for code in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "mac-roman")
    },
    "decomposed": NAMED.replace("ö", "o\u0308", 1).replace(" ", "\xa0", 1),
    "gzip": gzip.compress(NAMED.encode("utf-16")),
    "parquet": FRAME[["target", "source"]].set_axis(list("abcdef")).to_parquet(),
}


@pytest.mark.parametrize("form", CLEAN)
def test_each_form_gives_the_clean_graph(form):
    graph = load(CLEAN[form]).graph
    assert (edges_of(graph), graph.weights) == (PAIRS, None)


@pytest.mark.parametrize(
    "content",
    [
        rows("{} {} {}"),
        "weight,dst,src\n" + rows("{2},{1},{0}"),
        rows("{};{};{}").replace(".", ","),
        rows("{} {} {{'weight': {}}}"),
        FRAME.assign(weight=WEIGHTS).to_parquet(),
    ],
    ids=range(5),
)
def test_weights(content):
    assert load(content).graph.weights.tolist() == [3, 0.5, 1, 2, 1.25, 8]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("0,1,1\n1,2,heavy\n", "line 2: 'heavy' is not a number"),
        ("0,1,1\n1,2,\n2,3,1\n", "line 2: an empty cell"),
        ("0;1;1,234\n1;2;5\n", "decimals or thousands"),
        (rows("{},{}") + "4\n", "line 7: expected 2 columns, found 1"),
        (rows("{},{}") + "4,1,1\n", "line 7: expected 2 columns, found 3"),
        (rows("{},{}") + "4,\n", "line 7: the target is missing"),
        (rows("{},{}") + "4,NA\n", "line 7: the id 'NA' is not a number"),
        ("5\n" + rows("{} {}"), "line 1: expected 2 columns"),
        ("0,1\n1,2.5\n", "line 2: the id '2.5' is not a whole number"),
        ("0,1\n1,9.00720E+15\n", "has lost digits"),
        ("person,friend\n" + rows("{},{}", NAMES), "may be a header or an edge"),
        ("src,dst\nab,cd\n#ef,ab\n", "line 3: '#ef,ab' may be a comment or an edge"),
        ("a,b,c\n" + rows("{},{},{}"), "cannot tell the edges"),
        (rows("{},{},1,2"), "4 columns and no header"),
        (pd.DataFrame(PAIRS * 2).to_csv(header=False), "may be an index"),
        ("#N/A,1\n" + rows("{},{}"), "line 1: the id '#N/A'"),
        (NAMED.encode() + "Ana,Björn".encode("cp1252"), "mixes two encodings|not all in one encoding"),
        ("src,dst\nO'Neil,Ana\nO\u2019Neil,Bo\n", "line 3: .* only in its quotes"),
        ("% bip unweighted\n1 1\n", "bipartite"),
        ("source,target\n", "no rows"),
        ("# nothing\n", "is empty"),
        (FRAME.astype(float).mask(FRAME == 4).to_parquet(), "row 6: the target is missing"),
        (FRAME.to_parquet()[:-20], "damaged"),
    ],
    ids=lambda value: value if isinstance(value, str) and "\n" not in value else "",
)
def test_what_is_wrong_or_ambiguous_is_named(content, message):
    with pytest.raises(InputError, match=message):
        load(content)


@pytest.mark.parametrize("weight", ["-1", "nan", "inf", "1e99"])
def test_a_bad_weight_is_refused_where_weights_are_used(weight):
    dataset = load(f"# c\n0,1,1\n\n1,2,{weight}\n")
    assert make_sampler("ns", dataset, [1]).graph.num_edges == 2
    with pytest.raises(InputError, match="line 4: the weight"):
        make_sampler("ns+weighted", dataset, [1])


@pytest.mark.parametrize(
    "content",
    [
        "# Undirected graph: g.txt\n0 1\n1 2\n",
        "% sym unweighted\n0 1\n1 2\n",
        "Source,Target,Type\n0,1,Undirected\n1,2,Undirected\n",
    ],
    ids=["SNAP", "KONECT", "Gephi"],
)
def test_a_list_that_says_it_is_undirected(content):
    assert edges_of(load(content).graph) == [(0, 1), (1, 0), (1, 2), (2, 1)]


@pytest.mark.parametrize(("first", "form"), [("7 6", "{} {}"), ("7 7 6", "{} {} {}")])
def test_a_first_line_of_counts(first, form):
    graph = load(f"{first}\n{rows(form)}").graph
    assert (graph.num_vertices, edges_of(graph)) == (7, PAIRS)


def test_a_first_line_that_may_be_counts_or_an_edge():
    content = "7 6\n" + "".join(f"{i} {i + 1}\n" for i in range(1, 7))
    with pytest.raises(InputError, match=r"Put # before the line .* or pass --columns 1,2"):
        load(content)
    assert (load(f"#{content}").graph.num_edges, load(content, columns=[1, 2]).graph.num_edges) == (6, 7)


def test_ids_that_stop_being_integers_after_many_batches(monkeypatch):
    monkeypatch.setattr(edge_spill, "BATCH_IDS", 4)
    pairs = [(str(i % 7), str(i % 11)) for i in range(40)] + [(f"x{i}", str(i % 5)) for i in range(20)]
    dataset = load("src,dst\n" + "".join(f"{s},{t}\n" for s, t in pairs))
    assert sorted(tuple(dataset.source_ids[list(pair)]) for pair in edges_of(dataset.graph)) == sorted(pairs)


def test_columns_settle_what_is_ambiguous():
    assert (
        edges_of(load("person,friend\n" + rows("{},{}", NAMES), columns=["person", "friend"]).graph) == PAIRS
    )
    assert edges_of(load(rows("7,{1},{0},-1"), columns=[3, 2]).graph) == PAIRS


def test_what_was_understood_is_printed(labor):
    Path("g.tsv").write_text("note\tto\tfrom\n" + rows("x\t{1}\t{0}", NAMES))
    err = labor("stats --batches 1 --sampler ns --dataset g.tsv").err
    for fact in (
        "separated by tabs",
        "source 'from', target 'to'",
        "Not used: 'note'",
        "5 vertices, 6 edges",
        "--undirected",
    ):
        assert fact in err
    assert load_dataset("g.tsv").source_ids.tolist() == NAMES
    assert load_dataset("g.tsv", undirected=True).graph.num_edges == 10


def test_files_beside_the_edges_with_a_row_per_vertex():
    np.save("features.npy", np.arange(12).reshape(6, 2))
    Path("labels.txt").write_text("1\n0\n1\n0\n2\n2\n")
    Path("split.txt").write_text("train\ntrain\nvalid\ntest\nnone\ntrain\n")
    d = load(rows("{},{}"))
    assert (d.graph.num_vertices, d.features[5].tolist(), d.labels.tolist()) == (
        6,
        [10, 11],
        [1, 0, 1, 0, 2, 2],
    )
    assert (d.train.tolist(), d.val.tolist(), d.test.tolist()) == ([0, 1, 5], [2], [3])
    Path("labels.txt").write_text("1\n0\n")
    with pytest.warns(match=r"labels.txt has 2 labels, but the graph has 6"):
        load_dataset("edges.csv")


def test_files_beside_the_edges_with_ids():
    Path("edges.features.csv").write_text(
        "x;node id\n" + "".join(f"{i},5;{n}\n" for i, n in enumerate(NAMES[::-1]))
    )
    Path("labels.csv").write_text("Björn,dog\nAna,cat\n")
    Path("split.json").write_text('{"train": ["Bj\\u00f6rn"], "val": ["Ana"]}')
    d = load(NAMED)
    assert (d.features.ravel().tolist(), d.labels.tolist()) == ([4.5, 3.5, 2.5, 1.5, 0.5], [0, 1, -1, -1, -1])
    assert (d.train.tolist(), d.val.tolist()) == ([1], [0])
    Path("labels.csv").write_text("id,label\nAna,dog\nBjörn,Dog\n")
    with pytest.warns(match="may be one class or two"):
        load_dataset("edges.csv")
    Path("labels.csv").write_text("id,label\nBob,dog\n")
    with pytest.warns(match="'Bob' is not a vertex"):
        load_dataset("edges.csv")
