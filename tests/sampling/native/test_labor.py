"""The LABOR kernels against the equations, in both layouts of the edges."""

import numpy as np
import pytest

from labor_cli import Graph, Key, make_sampler
from labor_cli.sampling.keys import Variates, variate_id
from labor_cli.sampling.native import passes, tiled_passes
from tests import equations
from tests.graphs import same_batches, sampled, skewed

K = 5
SEEDS = np.arange(120, dtype=np.int32)
VARIANTS = [("labor-0", 0), ("labor-1", 1), ("labor-3", 3), ("labor-star", None)]


@pytest.fixture(params=["direct", "one tile", "many tiles"], autouse=True)
def _layout(request, monkeypatch):
    if request.param != "direct":
        monkeypatch.setattr(passes, "CACHED_VERTICES", 0)
        monkeypatch.setattr(tiled_passes, "TILE_BITS", 14 if request.param == "one tile" else 5)


def probabilities(sampler, graph):
    p = np.zeros((len(SEEDS), graph.num_vertices))
    p[np.repeat(SEEDS, graph.degrees(SEEDS)), graph.indices[graph.in_edges(SEEDS)]] = sampler.probabilities(
        SEEDS, 0
    )
    return p


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize(("name", "iterations"), VARIANTS)
def test_blocks_are_those_of_the_equations(name, iterations, weighted):
    graph = skewed(weighted=weighted)
    A, sampler = equations.dense(graph, SEEDS), make_sampler(name, graph, [K], weighted=weighted)
    p = np.minimum(1, equations.labor(A, K, iterations))
    np.testing.assert_allclose(probabilities(sampler, graph), p, rtol=1e-4)
    for step in range(3):
        kept = (Key(0, step).uniform(np.arange(graph.num_vertices)) <= p) & (A > 0)
        block = sampler.sample(SEEDS, Key(0, step)).blocks[0]
        assert sampled(block) == pytest.approx(equations.hajek(A, p, kept), rel=1e-4)
        horvitz_thompson = np.where(kept, equations.mean_operator(A) / np.where(kept, p, 1), 0)
        np.testing.assert_allclose(block.totals, horvitz_thompson.sum(axis=1), rtol=1e-4)


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("name", ["labor-0", "labor-1", "labor-2", "labor-star", "labor-400"])
def test_c_solves_its_equation(name, weighted):
    graph = skewed(seed=1, weighted=weighted)
    p = probabilities(make_sampler(name, graph, [K], weighted=weighted), graph)
    for a, row in zip(equations.dense(graph, SEEDS), p, strict=True):
        if (d := np.count_nonzero(a)) > K:
            assert equations.variance(a[a > 0], row[a > 0]) == pytest.approx(1 / K - 1 / d, rel=1e-4)
        else:
            assert (row[a > 0] == 1).all()


@pytest.mark.parametrize("weighted", [False, True])
def test_the_objective_never_rises(weighted):
    graph = skewed(seed=2, weighted=weighted)
    samplers = [make_sampler(f"labor-{i}", graph, [K], weighted=weighted) for i in range(12)]
    objective = np.array([probabilities(sampler, graph).max(axis=0).sum() for sampler in samplers])
    assert (np.diff(objective) <= 1e-4).all()
    assert objective[-1] < 0.97 * objective[0]


@pytest.mark.parametrize("name", ["labor-0", "labor-star", "labor-opt", "labor-1+batch-dependency=4"])
def test_inclusion_frequencies_match_p(name):
    graph, draws = skewed(seed=3), 1000
    sampler = make_sampler(name, graph, [K])
    p, counts = probabilities(sampler, graph), np.zeros((len(SEEDS), graph.num_vertices))
    for draw in range(draws):
        block = sampler.sample(SEEDS, Key(draw, draw)).blocks[0]
        counts[block.targets(), block.vertices[block.indices]] += 1
    assert (np.abs(counts / draws - p) <= 5 * np.sqrt(p * (1 - p) / draws) + 1e-6).all()


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize(("name", "iterations"), VARIANTS)
def test_fixed_fanout_keeps_the_least_ratios(name, iterations, weighted):
    graph = skewed(weighted=weighted)
    block = (
        make_sampler(name, graph, [K], fixed_fanout=True, weighted=weighted).sample(SEEDS, Key()).blocks[0]
    )
    np.testing.assert_array_equal(np.diff(block.indptr), np.minimum(K, graph.degrees(SEEDS)))
    p, r = equations.labor(equations.dense(graph, SEEDS), K, iterations), Key().uniform(np.arange(300))
    for s in SEEDS[graph.degrees(SEEDS) > K]:
        least = np.argsort(r / np.maximum(p[s], 1e-300))[:K]
        assert {t for t, target in sampled(block) if target == s} == set(least)


@pytest.mark.parametrize("fixed", [False, True])
@pytest.mark.parametrize(("name", "iterations"), [*VARIANTS[:2], ("labor-0+weighted", 0)])
def test_batch_dependency_draws_by_the_mixed_variates(name, iterations, fixed):
    graph = skewed(weighted="weighted" in name)
    sampler = make_sampler(name, graph, [K], batch_dependency=8, fixed_fanout=fixed)
    p = equations.labor(equations.dense(graph, SEEDS), K, iterations)
    for step in (1, 4, 7):
        r = equations.variates(Variates.of(Key(0, step), 0, False, 8), np.arange(300))
        rank = r / np.maximum(p, 1e-300)
        kept = (p > 0) & (rank <= (np.sort(rank)[:, [K - 1]] if fixed else 1))
        assert sampled(sampler.sample(SEEDS, Key(0, step)).blocks[0]).keys() == set(
            zip(*np.nonzero(kept.T), strict=True)
        )


@pytest.mark.parametrize("name", ["labor-0", "labor-1"])
@pytest.mark.parametrize("k", [1, 3, 10, 20, 40])
def test_a_fixed_fanout_is_met_where_the_first_look_finds_too_few(name, k):
    graph, seeds = skewed(repeats=True), np.arange(300)
    sampler = make_sampler(f"{name}+fixed-fanout", graph, [k])
    ids = variate_id(graph.indices, equations.copies(graph))
    for step in range(30):
        block = sampler.sample(seeds, Key(0, step)).blocks[0]
        np.testing.assert_array_equal(np.diff(block.indptr), np.minimum(k, graph.degrees()))
        if name == "labor-0":
            rows = (np.split(each, graph.indptr[1:-1]) for each in (graph.indices, Key(0, step).uniform(ids)))
            least = [row[np.sort(np.argsort(r)[:k])] for row, r in zip(*rows, strict=True)]
            np.testing.assert_array_equal(block.vertices[block.indices], np.concatenate(least))


def test_a_seed_whose_degree_needs_more_than_16_bits():
    graph = Graph.from_edges([*range(2, 70_002), *range(2, 102)], [0] * 70_000 + [1] * 100)
    sampler = make_sampler("labor-1", graph, [K])
    p = sampler.probabilities(np.array([0, 1], np.int32), 0)[:70_000]
    assert p[0] / p[-1] == pytest.approx(700)
    assert (1 / p).sum() == pytest.approx(70_000**2 / K, rel=1e-4)
    block, kept = sampler.sample([0, 1], Key()).blocks[0], Key().uniform(np.arange(2, 70_002)) <= p
    assert {t - 2 for t, s in sampled(block) if s == 0} == set(np.flatnonzero(kept))
    assert block.totals[0] == pytest.approx((1 / p[kept]).sum() / 70_000, rel=1e-4)


@pytest.mark.parametrize("unused_vertices", [0, 1_000_000])
def test_labor_1_remembers_no_degree_from_an_earlier_batch(unused_vertices):
    """Its table is cleared whole on a small graph, and entry by entry on a large one."""
    small = skewed()
    graph = Graph(np.append(small.indptr, np.full(unused_vertices, small.num_edges)), small.indices)
    sampler, r = make_sampler("labor-1", graph, [K]), Key().uniform(np.arange(300))
    by_degree = np.argsort(small.degrees())
    for seeds in (by_degree[:150], by_degree[:149:-1]):
        A = equations.dense(small, seeds)
        p = np.minimum(1, equations.labor(A, K, 1))
        block = sampler.sample(seeds, Key()).blocks[0]
        expected = {(t, seeds[s]): w for (t, s), w in equations.hajek(A, p, (r <= p) & (A > 0)).items()}
        assert sampled(block) == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("scale", [1e-38, 1e35])
@pytest.mark.parametrize("name", ["labor-0", "labor-2"])
def test_the_scale_of_the_weights_plays_no_part(name, scale):
    graph = skewed(weighted=True)
    scaled = Graph(graph.indptr, graph.indices, graph.weights.astype(float) * scale)
    one, other = (
        make_sampler(name, each, [K], weighted=True).sample(SEEDS, Key()) for each in (graph, scaled)
    )
    same_batches(one, other, exact=False)


def test_fixed_fanout_is_exact_among_repeated_edges():
    graph = skewed(n=150, repeats=True)
    block = make_sampler("labor-0+fixed-fanout", graph, [K]).sample(SEEDS, Key()).blocks[0]
    np.testing.assert_array_equal(np.diff(block.indptr), np.minimum(K, graph.degrees(SEEDS)))


@pytest.mark.parametrize("name", ["labor-0", "labor-2"])
def test_equal_weights_change_nothing(name):
    graph = skewed()
    scaled = Graph(graph.indptr, graph.indices, np.full(graph.num_edges, 7.0))
    plain, weighted = make_sampler(name, graph, [K]), make_sampler(name, scaled, [K], weighted=True)
    np.testing.assert_allclose(weighted.probabilities(SEEDS, 0), plain.probabilities(SEEDS, 0), rtol=1e-5)


def test_layer_dependency_draws_the_same_edges_again():
    for dependent in (True, False):
        batch = make_sampler("labor-0", skewed(), [K, K], layer_dependency=dependent).sample(SEEDS, Key())
        first, second = (sampled(block).keys() for block in batch.blocks)
        assert (first <= second) == dependent


@pytest.mark.parametrize("weighted", [False, True])
def test_pladies_is_that_of_the_equations(weighted):
    graph = skewed(weighted=weighted)
    A, sampler = (
        equations.dense(graph, SEEDS),
        make_sampler("pladies", graph, layer_sizes=[90], weighted=weighted),
    )
    p = equations.pladies(A, 90)
    assert 0 < (p == 1).sum() < 90
    np.testing.assert_allclose(probabilities(sampler, graph), p * (A > 0), rtol=1e-4)
    kept = (Key().uniform(np.arange(300)) <= p) & (A > 0)
    assert sampled(sampler.sample(SEEDS, Key()).blocks[0]) == pytest.approx(
        equations.hajek(A, p, kept), rel=1e-4
    )


@pytest.mark.parametrize("weighted", [False, True])
def test_ladies_draws_like_numpy_without_replacement(weighted):
    graph, n, draws = skewed(weighted=weighted), 40, 1000
    A, sampler = (
        equations.dense(graph, SEEDS),
        make_sampler("ladies", graph, layer_sizes=[n], weighted=weighted),
    )
    q, rng, ours, theirs = equations.ladies_scores(A), np.random.default_rng(0), np.zeros(300), np.zeros(300)
    for step in range(draws):
        block = sampler.sample(SEEDS, Key(0, step)).blocks[0]
        drawn = np.unique(block.vertices[block.indices])
        assert len(drawn) == n
        ours[drawn] += 1
        theirs[rng.choice(300, n, replace=False, p=q / q.sum())] += 1
    assert (np.abs(ours - theirs) <= 5 * np.sqrt(ours + theirs + 1)).all()
    kept = np.isin(np.arange(300), drawn) & (A > 0)
    assert sampled(block) == pytest.approx(equations.hajek(A, q, kept), rel=1e-4)
