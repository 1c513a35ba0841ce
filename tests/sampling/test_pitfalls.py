"""Faults that users of other samplers have met, and what every block must satisfy."""

from collections import Counter

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from labor_cli import Dataset, Graph, InputError, Key, iterate_batches, make_sampler
from labor_cli.sampling.families import NAMES, PAPER_SAMPLERS
from labor_cli.sampling.native.runtime.scratch import scratch
from labor_cli.sampling.plugins import check_block
from tests.graphs import same_batches, sampled, skewed, star

LAYERED = [*PAPER_SAMPLERS, "labor-opt", "labor-1+fixed-fanout", "labor-0+batch-dependency=3"]


def sampler_for(name, graph, sizes, **options):
    return make_sampler(name, graph, sizes, layer_sizes=sizes if "ladies" in name else None, **options)


def test_ns_draws_every_pair_equally_often():
    sampler = make_sampler("ns", star(4), [2])
    pairs = Counter(frozenset(sampler.sample([0], Key(0, step)).input_vertices[1:]) for step in range(3000))
    assert sorted(map(len, pairs)) == [2] * 6
    assert stats.chisquare(list(pairs.values())).pvalue > 1e-3


def test_ns_draws_for_each_seed_independently():
    graph = Graph.from_edges([2, 3, 4, 5] * 2, [0] * 4 + [1] * 4)
    sampler = make_sampler("ns", graph, [1])
    pairs = Counter(tuple(sampled(sampler.sample([0, 1], Key(0, step)).blocks[0])) for step in range(3200))
    assert len(pairs) == 16
    assert stats.chisquare(list(pairs.values())).pvalue > 1e-3


def test_labor_0_on_a_star():
    sampler, draws = make_sampler("labor-0", star(20), [5]), 3000
    counts = np.bincount(
        np.concatenate([sampler.sample([0], Key(0, s)).input_vertices for s in range(draws)])
    )
    np.testing.assert_allclose(counts[1:] / draws, 0.25, atol=4 * np.sqrt(0.25 * 0.75 / draws))
    assert counts.sum() / draws == pytest.approx(6, abs=4 * np.sqrt(20 * 0.25 * 0.75 / draws))


@settings(derandomize=True, deadline=None, max_examples=150, database=None)
@given(
    st.sampled_from(LAYERED),
    st.integers(1, 60),
    st.integers(0, 900),
    st.integers(1, 40),
    st.booleans(),
    st.integers(0, 99),
)
def test_every_block_is_sound(name, n, edges, k, weighted, seed):
    """Among other things its weights sum to 1, so that constant features aggregate to that constant."""
    graph = skewed(n, edges, seed, weighted, repeats=True)
    seeds = np.random.default_rng(seed).permutation(n)[: 1 + n // 3].astype(np.int32)
    for block in sampler_for(name, graph, [k, k], weighted=weighted).sample(seeds, Key(seed, seed)).blocks:
        check_block(block, seeds, graph)
        assert np.isfinite(block.totals).all()
        if name == "ns":
            np.testing.assert_array_equal(np.diff(block.indptr), np.minimum(k, graph.degrees(seeds)))
        seeds = block.vertices


@pytest.mark.parametrize("name", LAYERED)
def test_a_graph_without_edges_keeps_its_seeds(name):
    batch = make_sampler(name, Graph.from_edges([], [], 5), [2, 2]).sample([4, 0, 2], Key())
    assert (batch.input_vertices.tolist(), batch.edge_counts) == ([4, 0, 2], [0, 0])


@pytest.mark.parametrize("name", LAYERED)
def test_an_edge_of_weight_zero_is_never_drawn(name):
    graph = Graph.from_edges([2, 3, 4, 2, 3, 4], [0, 0, 0, 1, 1, 1], weights=[0, 0, 1, 0, 0, 0])
    sampler = sampler_for(name, graph, [2], weighted=True)
    for step in range(10):
        assert sampled(sampler.sample([0, 1], Key(0, step)).blocks[0]) == {(4, 0): 1}


@pytest.mark.parametrize("weight", [-1, np.nan, np.inf])
def test_a_bad_weight_is_refused(weight):
    with pytest.raises(InputError, match="edge 1"):
        star(2, [1, weight])


@pytest.mark.parametrize(
    ("seeds", "message"),
    [
        ([3, 3, 5], "vertex 3 is repeated"),
        ([21], "out of range"),
        ([-1], "out of range"),
        ([0.5], "integers"),
    ],
)
def test_bad_seeds_are_refused(seeds, message):
    with pytest.raises(InputError, match=message):
        make_sampler("labor-0", star(20)).sample(seeds, Key())


@pytest.mark.parametrize("name", ["ns", "labor-0", "labor-1", "labor-star", "labor-opt", "pladies"])
def test_a_large_hub_does_not_overflow(name):
    graph = Graph.from_edges(np.arange(50_000), np.full(50_000, 99_999))
    sampler = sampler_for(name, graph, [100])
    blocks = [sampler.sample([99_999], Key(0, step)).blocks[0] for step in range(20)]
    assert np.mean([block.num_edges for block in blocks]) == pytest.approx(100, abs=9)
    assert np.mean([block.totals[0] for block in blocks]) == pytest.approx(1, abs=0.09)
    assert graph.indptr.dtype == blocks[0].indptr.dtype == np.int64


@pytest.mark.parametrize("name", [*LAYERED, *[name for name in NAMES if "saint" in name]])
def test_the_thread_count_changes_nothing(name, toy):
    sampler = make_sampler(name, toy, [4, 4], batch_size=50)
    runs = [list(iterate_batches(sampler, toy, batch_size=50, steps=12, threads=t)) for t in (1, 2, 5)]
    for alone, *together in zip(*runs, strict=True):
        for batch in together:
            same_batches(alone, batch)


@pytest.mark.parametrize("name", PAPER_SAMPLERS[:4])
def test_a_path_is_followed_against_its_edges(name):
    batch = make_sampler(name, Graph.from_edges([1, 2, 3, 4], [2, 3, 4, 5]), [1, 1, 1]).sample([5], Key())
    assert (batch.vertex_counts, batch.edge_counts) == ([1, 2, 3, 4], [1, 2, 3])


def test_fanouts_run_from_the_seeds_outward():
    everyone = np.indices((20, 20)).reshape(2, -1)
    batch = make_sampler("ns", Graph.from_edges(*everyone), [1, 5]).sample([0, 1], Key())
    assert [set(np.diff(block.indptr)) for block in batch.blocks] == [{1}, {5}]


@pytest.mark.parametrize("name", LAYERED)
def test_an_unreachable_component_adds_no_work(name):
    """Time is not measured here. A pass over the graph would leave its trace in a table as long as it."""
    small, extra = skewed(), 3_000_000
    large = Graph(np.append(small.indptr, np.full(extra, small.num_edges)), small.indices)
    seeds, sampler = np.arange(50), sampler_for(name, large, [5, 5])
    scratch.discard()
    same_batches(
        sampler_for(name, small, [5, 5]).sample(seeds, Key(0, 1)),
        sampler.sample(seeds, Key(0, 1)),
        exact=False,
    )
    assert not any(buffer[100_000:].any() for buffer in scratch._buffers.values())


def test_local_ids_survive_the_wrap_of_their_stamps():
    sampler, seeds = make_sampler("ns", skewed(), [5, 5]), np.arange(50)
    expected = sampler.sample(seeds, Key())
    scratch._next_stamp = 2**32 - 700
    for _ in range(4):
        same_batches(sampler.sample(seeds, Key()), expected)


def test_bad_graphs_and_options_are_refused():
    for build, message in [
        (lambda: Graph(np.array([0, 1]), np.array([5])), "out of range"),
        (lambda: Graph(np.array([0, 2, 1]), np.array([0])), "must rise"),
        (lambda: Dataset("g", star(3), train=np.array([1, 1])), "more than once"),
        (lambda: make_sampler("ns", star(3), [0]), "positive integers"),
        (lambda: make_sampler("ns", star(3), fixed_fanout=True), "no option fixed-fanout"),
        (lambda: make_sampler("ns", star(3), weighted=True), "needs edge weights"),
        (lambda: make_sampler("labor-0", star(3), wieghted=True), "Did you mean 'weighted'"),
        (lambda: make_sampler("ladies", star(3), backend="dgl"), "has no ladies"),
    ]:
        with pytest.raises(InputError, match=message):
            build()
