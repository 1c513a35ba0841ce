"""Each copy of a repeated edge has a variate of its own. The truth here is plain NumPy, an edge at a time."""

import numpy as np
import pytest

from labor_cli import Graph, InputError, Key, load_dataset, make_sampler
from labor_cli.data.store import derived
from labor_cli.sampling.keys import Variates, variate_id
from labor_cli.sampling.native import passes, repeats
from labor_cli.sampling.native.labor.convex import fewest_vertices
from tests import equations
from tests.graphs import awkward, real, skewed

K = 5
ITERATIONS = {"labor-0": 0, "labor-1": 1, "labor-star": None}
SEEDS = np.arange(100, dtype=np.int32)


def multigraph(weighted=False):
    """Three edges in four repeat another, and the rows are in no order."""
    graph = skewed(100, 8000, weighted=weighted, repeats=True)
    targets = np.repeat(SEEDS, graph.degrees())
    order = np.lexsort((np.random.default_rng(0).random(graph.num_edges), targets))
    return Graph(graph.indptr, graph.indices[order], graph.weights)


def rows_of(graph):
    return np.split(np.arange(graph.num_edges), graph.indptr[1:-1])


def write_messages(path, graph):
    """Source, target and time, in no order. No two times are the same."""
    rng = np.random.default_rng(0)
    times = 10**9 + rng.permutation(graph.num_edges)
    table = np.column_stack([graph.indices, np.repeat(SEEDS, graph.degrees()), times])
    np.savetxt(path, rng.permutation(table), "%d", ",", header="source,target,time", comments="")
    return path


def test_copies_are_numbered_within_their_row():
    for graph in (multigraph(), awkward()):
        np.testing.assert_array_equal(repeats.copies_in(graph), equations.copies(graph))
    assert repeats.copies_in(Graph([0, 2, 4, 4], [2, 1, 1, 2])) is None


def ratios(graph, iterations):
    """`c_s pi_t` for every edge, with one `pi_t` for each source."""
    pi, objectives = np.ones(100), [np.inf]

    def scaled():
        rows = [pi[graph.indices[row]] for row in rows_of(graph)]
        c = [equations.solve(np.ones(len(r)), r, K) if len(r) > K else K / max(1, len(r)) for r in rows]
        return np.repeat(c, graph.degrees()) * pi[graph.indices]

    while len(objectives) - 1 != iterations:
        ratio, pi = scaled(), np.zeros(100)
        np.maximum.at(pi, graph.indices, ratio)
        objectives.append(np.minimum(1, pi).sum())
        if iterations is None and objectives[-2] - objectives[-1] < 1e-4 * objectives[-1]:
            break
    return scaled()


@pytest.mark.parametrize("name", ITERATIONS)
def test_pi_is_one_number_per_source(name):
    ours = make_sampler(name, graph := multigraph(), [K]).probabilities(SEEDS, 0)
    np.testing.assert_allclose(ours, np.minimum(1, ratios(graph, ITERATIONS[name])), rtol=1e-3)


@pytest.mark.parametrize("tiled", [False, True])
@pytest.mark.parametrize("options", ["", "+fixed-fanout", "+batch-dependency=8", "+weighted"])
@pytest.mark.parametrize("name", [*ITERATIONS, "labor-opt"])
def test_each_copy_is_drawn_by_its_own_variate(name, options, tiled, monkeypatch):
    if tiled:
        monkeypatch.setattr(passes, "CACHED_VERTICES", 0)
    graph = multigraph(weighted="weighted" in options)
    sampler, ids = (
        make_sampler(name + options, graph, [K]),
        variate_id(graph.indices, equations.copies(graph)),
    )
    p, rows = sampler.probabilities(SEEDS, 0), rows_of(graph)
    if "fixed" in options and name in ITERATIONS:  # It ranks by the chances before their cap at 1.
        p = ratios(graph, ITERATIONS[name])
    elif "fixed" in options:
        rows = [row for row in rows if (p[row] < 1).all()]
    for step in (1, 4):
        rank = (
            equations.variates(Variates.of(Key(0, step), 0, False, 8 if "batch" in options else 1), ids) / p
        )
        (block,) = sampler.sample(SEEDS, Key(0, step)).blocks
        kept = block.edge_ids()
        np.testing.assert_array_equal(block.vertices[block.indices], graph.indices[kept])
        if "fixed" not in options:
            np.testing.assert_array_equal(kept, np.flatnonzero(rank <= 1))
            continue
        least = np.concatenate([np.sort(row[np.argsort(rank[row])[:K]]) for row in rows])
        assert len(least) > 100
        np.testing.assert_array_equal(kept[np.isin(kept, np.concatenate(rows))], least)


def test_layer_dependency_draws_the_same_copies_again():
    blocks = make_sampler("labor-0+layer-dependency", multigraph(), [K, K]).sample(SEEDS[:9], Key()).blocks
    assert set(blocks[0].edge_ids()) < set(blocks[1].edge_ids())


@pytest.mark.parametrize("name", ["labor-0", "labor-0+indexed"])
def test_copies_are_independent_within_a_row_and_shared_between_rows(name):
    graph = Graph.from_edges(np.tile(np.repeat([2, 3], 200), 2), np.repeat([0, 1], 400))
    sampler, kept = make_sampler(name, graph, [K]), np.zeros((4000, 800), bool)
    for step, row in enumerate(kept):
        row[sampler.sample([0, 1], Key(0, step)).blocks[0].edge_ids()] = True
    np.testing.assert_array_equal(kept[:, :400], kept[:, 400:])
    p = K / 400
    assert np.abs(kept.mean(axis=0) - p).max() < 5 * np.sqrt(p / 4000)
    assert kept[:, :400].sum(axis=1).var() == pytest.approx(K * (1 - p), rel=0.25 if "+" in name else 0.08)


def test_copies_are_numbered_in_order_of_time(tmp_path):
    path = write_messages(tmp_path / "messages.csv", multigraph())
    dataset, now = load_dataset(path, time_column="time"), 10**9 + 5000
    graph = dataset.graph
    times, sources = graph.types.edge_times, graph.indices
    (block,) = make_sampler("labor-0", dataset, [K]).before(now).sample(SEEDS, Key()).blocks
    expected = []
    for row in rows_of(graph):
        row = row[times[row] < now]
        earlier = (sources[row][:, None] == sources[row]) & (times[row][:, None] > times[row])
        expected += list(row[Key().uniform(variate_id(sources[row], earlier.sum(axis=1))) * len(row) <= K])
    assert len(expected) > 300
    np.testing.assert_array_equal(block.edge_ids(), expected)


@pytest.mark.parametrize("weighted", [False, True])
def test_the_ladies_pair_scores_the_sum_of_the_copies(weighted):
    graph = multigraph(weighted)
    ours = make_sampler("pladies", graph, layer_sizes=[30], weighted=weighted).probabilities(SEEDS, 0)
    np.testing.assert_allclose(ours, equations.pladies(equations.dense(graph), 30)[graph.indices], rtol=1e-4)


@pytest.mark.parametrize("graph", ["generated", "collegemsg"])
def test_the_error_is_near_that_of_ns_and_meets_its_closed_form(graph, labor, tmp_path):
    if graph == "generated":
        path = write_messages(tmp_path / "messages.csv", skewed(100, 3000, repeats=True))
    else:
        path = real(graph)
    names = "ns,labor-0,labor-1,labor-opt,labor-0+fixed-fanout,pladies"
    words = f"--json --threads 1 --columns 1,2 --batch-size 200 --fanout 10 --sampler {names} --dataset"
    ns, *labors, pladies = labor("variance --batches 3 --draws 100", words, path).records
    for record in labors:
        assert record["hajek_mse"] <= 1.2 * ns["hajek_mse"]
        assert record["ht_mse"] == pytest.approx(record["ht_theory"], rel=0.05)
    assert pladies["ht_mse"] == pytest.approx(pladies["ht_theory"], rel=0.15)


def test_the_bound_holds():
    graph, seeds = skewed(repeats=True), SEEDS[:30]
    sampler = make_sampler("labor-opt+edge-cost=0+rounds=10", graph, [K])
    mean = np.mean([sampler.sample(seeds, Key(0, step)).vertex_counts[1] for step in range(300)])
    assert len(seeds) < fewest_vertices(sampler.rows(seeds).rows, K) < mean


@pytest.mark.parametrize("has_repeats", [False, True])
def test_a_large_stored_graph_is_searched_once(has_repeats, empty_store, tmp_path, monkeypatch):
    path = write_messages(tmp_path / "messages.csv", skewed(100, 3000, repeats=has_repeats))
    monkeypatch.setattr(derived, "WORTH_KEEPING_EDGES", 1000)
    first = repeats.copies_in(load_dataset(path, time_column="time").graph)
    monkeypatch.setattr(repeats, "_mark_rows", None)
    again = repeats.copies_in(load_dataset(path, time_column="time").graph)
    assert (first is not None) == has_repeats
    np.testing.assert_array_equal(again, first)


def test_dgls_labor_is_refused():
    pytest.importorskip("dgl")
    with pytest.raises(InputError, match=r"has repeated edges.* Use --backend native"):
        make_sampler("labor-0", multigraph(), backend="dgl")
