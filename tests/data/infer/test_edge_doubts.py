"""Edge lists that can be read in two ways. Each is tried with and without types and times."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from labor_cli import InputError, load_dataset
from tests import shop
from tests.graphs import FIXTURES, edges_of, real

CASES = FIXTURES / "cases"
NOON = 1_700_000_000
TYPES = {"vertex_types": "user,item"}


def write(rows, header="", separator=",", timed=False):
    """If `timed`, a last column holds times. Returns the options that read them."""
    lines = [header.split(",") + ["at"] * timed] if header else []
    lines += [[*row, *[NOON + 7 * at % 100] * timed] for at, row in enumerate(rows)]
    Path("e.csv").write_text("".join(separator.join(map(str, line)) + "\n" for line in lines))
    return {"time_column": len(lines[0])} if timed else {}


def load(**options):
    return load_dataset("e.csv", **options)


def rows_of(name):
    lines = (CASES / name).read_text().splitlines()
    return [line.split() for line in lines if line[0].isdigit()]


@pytest.fixture(params=[False, True], ids=["untimed", "timed"])
def timed(request):
    return request.param


@pytest.fixture(params=[{}, TYPES], ids=["one type", "two types"])
def types(request):
    return request.param


@pytest.fixture
def inspected(labor):
    def inspect(case, code=0):
        path, *flags = case.split()
        outcome = labor("inspect --json", CASES / path, *flags, code=code)
        return " ".join(outcome.error.split()) if code else outcome.records

    return inspect


PLAYS = {"vertex_types": {"user": 30, "item": 70}, "edges": 377}
TWO = "--vertex-types user,item"
LISTS = "user-item-lists/train.txt --read-as directed-adjacency-list"
PAYMENTS = {"vertices": 42, "features": 1, "classes": 2, "edges": 200, "unused_files": []}
EVENTS = {"vertex_types": {"user": 20, "item": 8}, "edges": 120}
READ = {
    "colon-separator/e.csv": {"vertices": 4, "edges": 4},
    "colon-separator/e.csv --vertex-types user,movie": {"vertex_types": {"user": 2, "movie": 2}},
    "colon-separator/e.csv --columns 1,2 --time-column none": {"vertices": 4, "faults": {}},
    f"no-header-two-kinds/plays.txt {TWO}": PLAYS,
    "no-header-two-kinds/plays.txt --vertex-types none": {"vertices": 70, "edges": 377},
    f"typed-header/plays.tsv --columns 1,2,3 {TWO}": PLAYS | {"weighted": True},
    f"declared-bipartite/out.plays {TWO}": PLAYS,
    f"declared-bipartite/out.plays {TWO} --time-column 4": PLAYS | {"faults": {}},
    f"{LISTS} {TWO}": {"vertex_types": {"user": 30, "item": 12}, "edges": 74},
    f"{LISTS} --vertex-types none": {"vertices": 30, "edges": 74},
    "time-column-switches-reader --labels-from isFraud": PAYMENTS | {"times": None},
    "time-column-switches-reader --labels-from isFraud --time-column time": PAYMENTS,
    "short-header-events/events.csv": EVENTS | {"times": None},
    "short-header-events/events.csv --time-column timestamp": EVENTS | {"faults": {}},
    f"short-header-events/events.csv {TWO} --time-column 3": EVENTS | {"faults": {}},
}
KINDS = "two kinds give 100. .* --vertex-types user,item. For one, pass --vertex-types none"
STOPPED = {
    "no-header-two-kinds/plays.txt": KINDS,
    "typed-header/plays.tsv --columns 1,2": KINDS,
    "typed-header/plays.tsv --columns 1,2 --time-column count": KINDS,
    **{
        f"declared-bipartite/out.plays {flags}": f"says that it is bipartite.*{KINDS}"
        for flags in ("", "--time-column 4", "--columns 1,2")
    },
    "user-item-lists/train.txt": f"directed-adjacency-list.*{TWO}",
    LISTS: "two kinds give 42",
    **{
        f"relation-first/train.txt {flags}": "--read-as triples (with )?--columns 2,1,3"
        for flags in ("", TWO, "--read-as triples")
    },
    "triples-numeric/train.txt": "--read-as triples --columns 1,2,3",
    "two-id-spaces-no-header/plays.txt": "two kinds give 32",
    "two-id-spaces-labels": "two kinds give 34",
    "pd-header-edges": "header that pandas gives",
    "networkx/graph.adjlist": "--read-as directed-adjacency-list.*--undirected",
}


@pytest.mark.parametrize("case", READ)
def test_a_case_is_read(case, inspected):
    found = inspected(case)
    assert {key: found[key] for key in READ[case]} == READ[case]
    assert all(each["timed"] for each in found["relations"]) == bool(re.search("-column (?!none)", case))


@pytest.mark.parametrize("case", STOPPED)
def test_a_case_stops(case, inspected):
    assert re.search(STOPPED[case], inspected(case, code=2))


def test_the_edges_of_lists_of_items():
    Path("lists.txt").write_text((CASES / "user-item-lists/train.txt").read_text() + "30\n")
    dataset = load_dataset("lists.txt", read_as="directed-adjacency-list", **TYPES)
    expected = [(user, item) for user, *items in rows_of("user-item-lists/train.txt") for item in items]
    assert [edge[1:] for edge in shop.typed_edges(dataset)] == sorted(expected)
    assert dataset.vertex_types == {"user": 31, "item": 12}


def ratings(users, items, per_user=12, seed=0):
    rng = np.random.default_rng(seed)
    return [(user, item) for user in users for item in rng.choice(items, per_user, replace=False).tolist()]


TWO_KINDS = {
    "more items": ratings(range(1, 31), range(1, 71)),
    "more users": ratings(range(200), range(20), 3),
    "from 0 and from 1": ratings(range(30), range(1, 71)),
    "from 1000": ratings(range(1000, 1030), range(1000, 1070)),
    "gaps in both": ratings(range(1, 120, 2), range(1, 300, 3), 30),
    "nearly as many": ratings(range(100), range(115)),
    "zeros in front": [(f"{user:04}", f"{item:04}") for user, item in ratings(range(30), range(70))],
}


@pytest.mark.parametrize("shape", TWO_KINDS)
def test_two_kinds_are_never_merged_unasked(shape, timed):
    times, (users, items) = (
        write(TWO_KINDS[shape], timed=timed),
        map(set, zip(*TWO_KINDS[shape], strict=True)),
    )
    with pytest.raises(InputError, match=f"two kinds give {len(users) + len(items)}"):
        load(**times)
    assert load(**times, **TYPES).vertex_types == {"user": len(users), "item": len(items)}
    assert load(**times, vertex_types="none").graph.num_vertices == len(users | items)


@pytest.mark.parametrize(
    "header", ["source,target", "user_id,friend_id", "buyer,seller", "a_id:int,b_id:int"]
)
def test_no_name_silences_the_values(header, timed):
    with pytest.raises(InputError, match="two kinds of vertex"):
        load(**write(TWO_KINDS["more items"], header, timed=timed))


CITATIONS = [(paper, cited) for paper in range(1, 40) for cited in (paper // 2, paper // 3)]


def test_names_of_two_kinds_count_only_if_the_values_agree(timed):
    named = load(**write(TWO_KINDS["more items"], "userId,movieId", timed=timed))
    assert named.vertex_types == {"user": 30, "movie": 70} and "two types" in named.account.remarks[0]
    for rows in (CITATIONS, [("ann", "bo"), ("bo", "bo")]):
        with pytest.raises(InputError, match=r"--vertex-types user,author\. For one"):
            load(**write(rows, "user_id,author_id", timed=timed))


def crawl(pages=60, found=6):
    rng, numbers = np.random.default_rng(0), {0: 0}
    links = [(page, int(site)) for page in range(pages) for site in rng.choice(400, found, replace=False)]
    pairs = [(page, numbers.setdefault(site, len(numbers))) for page, site in links]
    return [(page, other) for page, other in pairs if page != other]


def random_pairs(sources, targets, count):
    return np.random.default_rng(0).integers((sources, targets), size=(count, 2)).tolist()


ONE_KIND = {
    "citations": CITATIONS,
    "tree": [(child // 3, child) for child in range(1, 60)],
    "tree, upwards": [(child, child // 2) for child in range(2, 60)],
    "star": [(0, leaf) for leaf in range(1, 50)],
    "crawl": crawl(),
    "last ids are sinks": [(one, other) for one, other in random_pairs(60, 100, 1500) if one != other],
    "followers": random_pairs(100, 100, 600),
    "new papers are not cited": [
        (7 * one, 7 * other) for one, other in random_pairs(90, 50, 200) if one != other
    ],
}


@pytest.mark.parametrize("shape", ONE_KIND)
def test_ordinary_graphs_are_not_stopped(shape, timed):
    dataset = load(**write(ONE_KIND[shape], timed=timed))
    assert (dataset.graph.num_vertices, dataset.account.faults) == (len(np.unique(ONE_KIND[shape])), {})


def test_arrays_of_two_kinds():
    pairs = np.array(TWO_KINDS["more items"])
    np.savez("g.npz", edge_index=pairs.T, edge_weight=pairs[:, 1] / 2)
    with pytest.raises(InputError, match="two kinds give 100"):
        load_dataset("g.npz")
    assert edges_of(load_dataset("g.npz", vertex_types="none").graph) == sorted(map(tuple, pairs.tolist()))
    typed = load_dataset("g.npz", **TYPES)
    assert [edge[1:] for edge in shop.typed_edges(typed)] == sorted(map(tuple, pairs.astype(str).tolist()))
    assert typed.graph.weights.tolist() == sorted(pairs[:, 1] / 2)


FACTS = sorted({(head, (head + tail) % 5, tail) for head, tail in random_pairs(100, 100, 1500)})


@pytest.mark.parametrize(
    ("order", "header"), [([0, 1, 2], ""), ([1, 0, 2], ""), ([0, 1, 2], "src,dst,weight")]
)
def test_numbered_triples_stop_and_the_option_that_is_named_reads_them(order, header, timed, types):
    """They are sorted, so the first rows show few heads."""
    times = write(np.array(FACTS)[:, order], header, timed=timed)
    with pytest.raises(InputError, match="may hold the targets") as raised:
        load(**times, **types)
    columns = re.search(r"--read-as triples --columns ([\d,]+\d)", str(raised.value))[1].split(",")
    expected = sorted((f"entity:{relation}:entity", str(head), str(tail)) for head, relation, tail in FACTS)
    assert shop.typed_edges(load(**times, read_as="triples", columns=columns)) == expected
    assert load(**times, columns=[1, 2, 3], vertex_types="none").graph.weights.sum() == np.sum(FACTS, 0)[2]


def test_the_relation_first(timed):
    times = write(rows_of("relation-first/train.txt"), timed=timed)
    dataset = load(**times, read_as="triples", columns=[2, 1, 3])
    assert (dataset.graph.num_vertices, len(dataset.relations), dataset.graph.num_edges) == (40, 2, 147)


def test_words_in_the_place_of_weights(timed, types):
    times = write([("likes", f"e{head}", f"e{tail}") for head, tail in CITATIONS], timed=timed)
    with pytest.raises(InputError, match="--read-as triples --columns HEAD,RELATION,TAIL"):
        load(**times, **types)


@pytest.mark.parametrize("start", [NOON, 140])
def test_the_time_first(start, types):
    write([(start + 20 * at, *pair) for at, pair in enumerate(ONE_KIND["followers"])], separator=" ")
    with pytest.raises(InputError, match="--columns 2,3 --time-column 1"):
        load(**types)
    assert load(columns=[2, 3], time_column=1).graph.num_vertices == 100


def test_dates_first_in_a_few_rows(types):
    write([("2024-01-05", 1, 2), ("2024-01-06", 2, 3)])
    with pytest.raises(InputError, match="--columns 2,3 --time-column 1"):
        load(**types)


def test_weights_are_no_ids(timed):
    weights = np.random.default_rng(1).integers(1, 6, 600)
    times = write(np.column_stack([ONE_KIND["followers"], weights]), timed=timed)
    assert load(**times).graph.weights.sum() == weights.sum()


def messages(time):
    return [(*pair, time(at)) for at, pair in enumerate(ONE_KIND["followers"])]


TIMES = {
    "seconds": lambda at: NOON + 7 * at % 100,
    "some are 0": lambda at: NOON + at if at % 50 else 0,
    "years, sorted": lambda at: 2001 + at // 400,
    "minutes in digits": lambda at: 202401310900 + at % 60,
    "a spreadsheet's days": lambda at: 45_300.5 + at % 9,
    "steps": lambda at: at // 7,
}


@pytest.mark.parametrize("header", ["", "source,target,weight"])
@pytest.mark.parametrize("spelling", TIMES)
def test_times_are_no_weights_unasked(spelling, header, types):
    write(rows := messages(TIMES[spelling]), header)
    faults = load(**types).account.faults
    assert set(faults) == {"times", "weights"}
    assert all(re.search("--time-column 3.*--time-column none", cause) for cause in faults.values())
    assert set(load(**types, columns=[1, 2]).account.faults) == {"times"}
    told = load(**types, time_column="none")
    assert not told.account.faults and told.graph.weights.sum() == pytest.approx(np.sum(rows, 0)[2], 1e-5)


@pytest.mark.parametrize(
    ("header", "cell"),
    [
        *(
            ("", cell)
            for cell in ("2024-01-05", "5/1/2024 9:30", "08 Apr 2024 11:19:53", "8 4 2024 11:19:53")
        ),
        ("src,dst,note", "11:19:53"),
        ("src,dst,day", "3"),
    ],
)
def test_times_that_are_left_unread(header, cell, types):
    write([(f"u{one}", f"m{other}", cell) for one, other in CITATIONS], header)
    dataset = load(**types)
    assert (dataset.graph.num_vertices, set(dataset.account.faults)) == (59, {"times"})
    assert not load(**types, time_column="none").account.faults


def test_times_in_other_formats_that_are_left_unread():
    np.savez("g.npz", edges=CITATIONS, edge_time=np.arange(78))
    Path("g.gml").write_text("graph [ node [ id 0 ] node [ id 1 ] edge [ source 0 target 1 time 5 ] ]")
    pd.DataFrame(CITATIONS, columns=["src", "dst"]).assign(seen=pd.Timestamp("2024")).to_parquet("g.parquet")
    for name in ("g.npz", "g.gml", "g.parquet"):
        assert set(load_dataset(name).account.faults) == {"times"}
        assert not load_dataset(name, time_column="none").account.faults


def test_collegemsg_is_counted_but_not_split_or_weighed(labor):
    stats = ("stats --sampler ns --batches 1 --threads 1 --dataset", real("collegemsg"))
    labor(*stats)
    for flags in ("--task link", "--weighted"):
        assert "--time-column 3" in " ".join(labor(*stats, flags, code=2).error.split())
    labor(*stats, "--task link --time-column none")


def test_movielens_without_its_header():
    pd.read_csv(real("movielens-small/ratings.csv")).to_csv("e.csv", header=False, index=False)
    for options in ({"columns": [1, 2]}, {"time_column": 4}):
        with pytest.raises(InputError, match="two kinds give 10,334"):
            load(**options)
    assert load(time_column=4, **TYPES).vertex_types == {"user": 610, "item": 9724}


NAMES = [("ann", "bo"), ("bo", "cy"), ("cy", "ann")]


@pytest.mark.parametrize(
    ("header", "rows", "cause"),
    [
        ("src,dst", [*NAMES, ("from", "to")], "line 5: from,to may be a second header"),
        ("src,dst", [*NAMES, ("NA", "bo")], "line 5: the id 'NA' may be a vertex"),
        ("src,dst", [*CITATIONS, ("total", 78)], "'total' .*is not a number"),
    ],
)
def test_a_row_that_may_be_no_edge(header, rows, cause, timed, types):
    times = write(rows, header, timed=timed)
    with pytest.raises(InputError, match=cause):
        load(**times, **types)
    assert load(**times, **types, columns=[1, 2]).graph.num_edges == len(rows)


@pytest.mark.parametrize(
    ("header", "rows", "cause"),
    [
        ("src,dst", [*NAMES, ("#di", "bo")], "may be a comment or an edge"),
        ("", [*NAMES[:2], ("from", "to"), *NAMES], "may be a title or an edge"),
    ],
)
def test_an_edge_is_never_left_out_unasked(header, rows, cause, timed, types):
    with pytest.raises(InputError, match=cause):
        load(**write(rows, header, timed=timed), **types, columns=[1, 2])


def test_an_edge_that_is_commented_out_among_numbers(timed, types):
    assert load(**write([*CITATIONS, ("#1", 2)], timed=timed), **types).graph.num_edges == 78


@pytest.mark.parametrize(
    ("first", "rows", "options"),
    [
        (("who", "whom"), NAMES, TYPES),
        ((0, 1), [(100, 101), (101, 102), (102, 100)], TYPES),
        ((40, 78), CITATIONS, TYPES),
        ((40, 40, 78), [(*pair, 5) for pair in CITATIONS], {"time_column": 3}),
        ((39, 20, 78), [(*pair, 5) for pair in np.add(CITATIONS, (0, 1))], {}),
    ],
)
def test_a_first_row_that_may_be_no_edge(first, rows, options):
    write([first, *rows])
    with pytest.raises(InputError, match=r"--columns 1,2.* an edge\."):
        load(**options)


def test_a_short_header_is_named_as_the_cause():
    write([(1, 2, 3, 4, 5)] * 9, "who,what,rest")
    with pytest.raises(InputError, match=r"3 names \(who, what, rest\) above rows of 5 columns"):
        load()


def test_a_file_that_fits_both_types_goes_to_neither():
    write(TWO_KINDS["more items"])
    labels = [f"{user},{'ab'[user % 2]}\n" for user in range(1, 34)]
    Path("labels.csv").write_text("id,label\n" + "".join(labels[:30]))
    assert np.flatnonzero(load(**TYPES).is_labelled).tolist() == list(range(30))
    for rows in (labels[:20], labels):
        Path("labels.csv").write_text("id,label\n" + "".join(rows))
        assert "put user_ or item_ before its name" in load(**TYPES).account.faults["labels"]
    Path("labels.csv").rename("user_labels.csv")
    assert np.flatnonzero(load(**TYPES).is_labelled).tolist() == list(range(33))


def test_vertices_that_a_file_does_not_list():
    graph = '{"directed": true, "nodes": [%s], "links": [{"source": "a", "target": "b"}]}'
    Path("g.json").write_text(graph % '{"id": "a"}')
    assert load_dataset("g.json").graph.num_vertices == 2
    Path("g.json").write_text(graph % '{"id": "a"}, {"id": "B"}')
    with pytest.raises(InputError, match="such as 'b', while its vertex 'B' has no edge"):
        load_dataset("g.json")


@pytest.mark.parametrize("timed", [False, True])
def test_double_colons_are_one_separator(timed):
    options = write([(user, item, 5) for user in (1, 2, 3) for item in (1, 2)], separator="::", timed=timed)
    dataset = load(**TYPES, **options)
    assert (dataset.vertex_types, dataset.graph.num_edges) == ({"user": 3, "item": 2}, 6)


@pytest.mark.parametrize("timed", [False, True])
def test_words_before_numbered_ends_may_be_relations(timed):
    options = write([(("likes", "knows")[at % 2], at, (at + 1) % 30) for at in range(30)], timed=timed)
    with pytest.raises(InputError, match="--read-as triples --columns HEAD,RELATION,TAIL"):
        load(**options)
    dataset = load(read_as="triples", columns=(2, 1, 3), **options)
    assert (dataset.graph.num_vertices, len(dataset.relations)) == (30, 2)
