"""labor-opt and its bound, against plain NumPy and a general convex solver."""

import numpy as np
import pytest
from scipy.optimize import minimize

from labor_cli import Graph, InputError, Key, iterate_batches, load_dataset, make_sampler
from labor_cli.sampling.native.hops import HopSampler, Seeds
from labor_cli.sampling.native.labor.convex import fewest_vertices
from labor_cli.sampling.native.rows import rows_of
from labor_cli.sampling.native.typed_graph import Relation, TypedGraph
from tests import equations
from tests.graphs import real, sampled, skewed, star

K = 5
SEEDS = np.arange(60, dtype=np.int32)
both_weights = pytest.mark.parametrize("weighted", [False, True])


def probabilities(sampler, graph, seeds=SEEDS):
    p = np.zeros((len(seeds), graph.num_vertices))
    owner = np.repeat(np.arange(len(seeds)), graph.degrees(seeds))
    p[owner, graph.indices[graph.in_edges(seeds)]] = sampler.probabilities(seeds, 0)
    return p


def cost(p, seeds, mu):
    """The expected vertices, seeds included, and `mu` for each expected edge."""
    return len(seeds) + np.delete(p.max(axis=0), seeds).sum() + mu * p.sum()


def least_cost(A, seeds, k, mu):
    """The problem as it is stated, with the logarithm of each edge's and each source's chance as unknowns."""
    s, t = np.nonzero(A)
    m, (seeds_count, n) = len(s), A.shape
    prices = np.concatenate([np.full(m, mu), ~np.isin(np.arange(n), seeds) & A.any(axis=0)])
    shares = np.zeros((seeds_count, m + n))
    shares[s, np.arange(m)] = A[s, t] ** 2 / equations.variance_targets(A, k)[s]
    order = np.hstack([-np.eye(m), np.eye(n)[t]])
    constraints = [
        {"type": "ineq", "fun": lambda x: 1 - shares @ np.exp(-x), "jac": lambda x: shares * np.exp(-x)},
        {"type": "ineq", "fun": lambda x: order @ x, "jac": lambda x: order},
    ]
    for start in (
        0,
        -0.1,
        -0.3,
        -0.6,
        -1,
    ):  # Its line search can fail by rounding, which differs by processor.
        found = minimize(
            lambda x: prices @ np.exp(x),
            np.full(m + n, float(start)),
            jac=lambda x: prices * np.exp(x),
            bounds=[(-12, 0)] * (m + n),
            constraints=constraints,
            method="SLSQP",
            options={"maxiter": 1000, "ftol": 1e-7},
        )
        if found.success:
            break
    assert found.success, found.message
    return len(seeds) + found.fun


def small(seed, weighted):
    """Six seeds whose neighbours overlap, and include seeds. One has fewer than two."""
    rng = np.random.default_rng(seed)
    degrees = [1, 4, 6, 9, 13, 20]
    sources = np.concatenate([rng.choice(30, d, replace=False) for d in degrees])
    weights = rng.lognormal(0, 1, len(sources)) if weighted else None
    return Graph.from_edges(sources, np.repeat(np.arange(6), degrees), 30, weights), SEEDS[:6]


@both_weights
@pytest.mark.parametrize("unused_vertices", [0, 100_000])
@pytest.mark.parametrize(("mu", "rounds"), [(0.02, 2), (0, 2), (0.02, 0), (0.5, 5)])
def test_blocks_are_those_of_the_equations(mu, rounds, unused_vertices, weighted):
    """With far more vertices than edges, the kernels list the sources and leave the rest alone."""
    graph = skewed(weighted=weighted)
    padded = Graph(
        np.append(graph.indptr, np.full(unused_vertices, graph.num_edges)), graph.indices, graph.weights
    )
    sampler = make_sampler("labor-opt", padded, [K], weighted=weighted, edge_cost=mu, rounds=rounds)
    for step, seeds in enumerate([SEEDS, SEEDS + 60, SEEDS]):  # No batch may leave a trace in the tables.
        A = equations.dense(graph, seeds)
        p = equations.labor_opt(A, seeds, K, mu, rounds)
        np.testing.assert_allclose(probabilities(sampler, graph, seeds), p, rtol=1e-4)
        kept = (Key(0, step).uniform(np.arange(graph.num_vertices)) <= p) & (A > 0)
        expected = {(t, seeds[s]): weight for (t, s), weight in equations.hajek(A, p, kept).items()}
        block = sampler.sample(seeds, Key(0, step)).blocks[0]
        assert sampled(block) == pytest.approx(expected, rel=1e-4)
        horvitz_thompson = np.where(kept, equations.mean_operator(A) / np.where(kept, p, 1), 0)
        np.testing.assert_allclose(block.totals, horvitz_thompson.sum(axis=1), rtol=1e-4)


@both_weights
@pytest.mark.parametrize("mu", [0, 0.02, 1, 1000])
@pytest.mark.parametrize("rounds", [0, 1, 2, 7, 500])
def test_every_seed_has_the_variance_of_ns(rounds, mu, weighted):
    graph = skewed(seed=1, weighted=weighted)
    sampler = make_sampler("labor-opt", graph, [K], weighted=weighted, edge_cost=mu, rounds=rounds)
    for a, row in zip(equations.dense(graph, SEEDS), probabilities(sampler, graph), strict=True):
        if (d := np.count_nonzero(a)) > K:
            assert equations.variance(a[a > 0], row[a > 0]) == pytest.approx(1 / K - 1 / d, rel=1e-4)
        else:
            assert (row[a > 0] == 1).all()


@both_weights
@pytest.mark.parametrize("mu", [0, 0.02, 0.5])
@pytest.mark.parametrize("seed", range(3))
def test_many_rounds_reach_what_a_convex_solver_does(seed, mu, weighted):
    graph, seeds = small(seed, weighted)
    sampler = make_sampler("labor-opt", graph, [2], weighted=weighted, edge_cost=mu, rounds=300)
    least = least_cost(equations.dense(graph, seeds), seeds, 2, mu)
    assert cost(probabilities(sampler, graph, seeds), seeds, mu) == pytest.approx(least, rel=2e-4)


@both_weights
@pytest.mark.parametrize("seed", range(3))
def test_the_bound_is_just_below_what_a_convex_solver_reaches(seed, weighted):
    graph, seeds = small(seed, weighted)
    least = least_cost(equations.dense(graph, seeds), seeds, 2, 0)
    assert 0.998 * least < fewest_vertices(rows_of(graph, seeds), 2) <= least


@both_weights
@pytest.mark.parametrize("seed", range(20))
def test_the_bound_exceeds_no_feasible_design(seed, weighted):
    rng = np.random.default_rng(seed)
    graph = skewed(int(rng.choice([100, 3000])), int(rng.integers(300, 9000)), seed, weighted)
    seeds, k = SEEDS[: rng.integers(1, 60)], int(rng.integers(1, 12))
    bound = fewest_vertices(rows_of(graph, seeds), k)
    names = ["labor-0", "labor-star", "labor-opt", "labor-opt+edge-cost=0+rounds=300"]
    counts = [
        cost(probabilities(make_sampler(name, graph, [k], weighted=weighted), graph, seeds), seeds, 0)
        for name in names
    ]
    assert 0.998 * counts[-1] < bound <= min(counts)


def test_the_bound_in_closed_form():
    hub = np.zeros(1, np.int32)
    assert fewest_vertices(rows_of(star(100), hub), 7) == pytest.approx(1 + 7, rel=1e-4)
    assert fewest_vertices(rows_of(star(100), hub), 100) == pytest.approx(1 + 100, rel=1e-4)
    assert fewest_vertices(rows_of(star(100), hub + 1), 7) == 1


def test_a_dearer_edge_buys_fewer_edges_with_more_vertices():
    graph = skewed(1000, 40_000)
    samplers = [make_sampler("labor-opt", graph, [K], edge_cost=mu, rounds=30) for mu in (0, 0.02, 0.2, 1000)]
    designs = [probabilities(sampler, graph) for sampler in samplers]
    assert (np.diff([cost(p, SEEDS, 0) for p in designs]) > 0).all()
    assert (np.diff([p.sum() for p in designs]) < 0).all()
    np.testing.assert_allclose(
        designs[-1], probabilities(make_sampler("labor-0", graph, [K]), graph), rtol=0.01
    )


@pytest.mark.parametrize("backend", ["native", "torch"])
@pytest.mark.parametrize("option", ["", "+layer-dependency"])
def test_the_second_layer_is_unbiased_though_the_first_chose_its_free_vertices(option, backend):
    """A seed's Horvitz-Thompson weights must add up to 1 on average.

    Favouring the first layer's vertices while using their variates again would leave far less.
    """
    pytest.importorskip("torch")
    sampler = make_sampler(f"labor-opt{option}", star(200), [K, K], backend=backend)
    totals = [sampler.sample([0], Key(step)).blocks[1].numpy().totals[0] for step in range(400)]
    assert np.mean(totals) == pytest.approx(1, abs=4 * np.sqrt(1 / K / 400))


def test_in_pygs_form_the_vertices_of_all_earlier_hops_are_free():
    graph = skewed()
    typed = TypedGraph(graph, (0, 300), (Relation(0, 0, 0, 0, is_timed=False),))
    sampler = HopSampler(typed, [(K, K)], [make_sampler("labor-opt", graph, [K, K])])
    (vertices,), (edges,) = sampler.sample(Seeds([SEEDS[:20]]), Key())
    reached = vertices.ids[: sum(vertices.counts[:2])]
    p = equations.labor_opt(equations.dense(graph, reached[20:]), reached, K, 0.02, 2)
    s, t = np.nonzero(Key().uniform(np.arange(300), layer=1) <= p)
    second = slice(edges.counts[0], None)
    found = zip(vertices.ids[edges.sources[second]], edges.targets[second], strict=True)
    assert set(found) == set(zip(t, s + 20, strict=True))


@pytest.mark.parametrize(
    ("name", "backend", "words"),
    [
        ("labor-opt", "dgl", "the dgl back end has no labor-opt"),
        ("labor-opt", "triton", "the triton back end has no labor-opt"),
        ("labor-opt+rounds=1.5", "native", "rounds must be"),
        ("labor-opt+edge-cost=1e9", "native", "edge cost must be at most 1,000"),
        ("labor-star+rounds=3", "native", "labor-star has no option rounds"),
    ],
)
def test_what_it_lacks_is_refused_by_name(name, backend, words):
    with pytest.raises(InputError, match=words):
        make_sampler(name, star(3), backend=backend)


@pytest.mark.parametrize("path", ["flickr", "ppi-graphsaint/ppi.zip", "tolokers/tolokers.npz", "ogbl-ddi"])
@pytest.mark.filterwarnings("ignore")
def test_it_has_the_vertices_of_labor_star_and_the_edges_of_labor_0(path):
    dataset = load_dataset(real(path), undirected="tolokers" in path)

    def mean_counts(name):
        batches = iterate_batches(make_sampler(name, dataset), dataset, steps=20)
        return np.mean([(each.vertex_counts[-1], sum(each.edge_counts)) for each in batches], axis=0)

    vertices, edges = mean_counts("labor-opt")
    assert vertices <= 1.005 * mean_counts("labor-star")[0]
    assert edges <= 1.1 * mean_counts("labor-0")[1]
