"""`full` and `cluster-gcn`."""

from collections import Counter
from itertools import product

import numpy as np
import pytest

from labor_cli import Dataset, Graph, InputError, Key, iterate_batches, make_sampler
from tests.graphs import awkward, edges_of, sampled, skewed


@pytest.mark.parametrize("weighted", [False, True])
def test_full_takes_every_neighbour_whatever_the_fanout(weighted):
    graph = skewed(weighted=True)
    batch = make_sampler("full", graph, [1, 1], weighted=weighted).sample(np.arange(9), Key())
    for block in batch.blocks:
        expected = {}
        for seed in block.seeds:
            edges = graph.in_edges(np.array([seed]))
            weights = graph.weights[edges] if weighted else np.ones(len(edges))
            expected |= {
                (t, seed): w / weights.sum() for t, w in zip(graph.indices[edges], weights, strict=True)
            }
        assert sampled(block) == pytest.approx(expected, rel=1e-4)


def test_full_has_no_error(labor, toy_path):
    (record,) = labor("variance --json --sampler full --fanout 2 --draws 2 --dataset", toy_path).records
    assert record["hajek_mse"] < 1e-10 and record["ht_theory"] == 0


@pytest.fixture
def cliques(empty_store):
    """Twelve cliques of ten vertices, joined in a ring by single edges. Even vertices are for training."""
    pytest.importorskip("pymetis")
    inside = [(10 * c + a, 10 * c + b) for c, a, b in product(range(12), range(10), range(10)) if a != b]
    ring = [(10 * c, (10 * c + 11) % 120) for c in range(12)]
    return Dataset("cliques", Graph.from_edges(*np.transpose(inside + ring)), np.arange(0, 120, 2))


def test_a_batch_is_the_subgraph_of_whole_clusters_and_an_epoch_has_each_once(cliques):
    sampler, seen = make_sampler("cluster-gcn+parts=12", cliques, [1, 1]), []
    for batch in iterate_batches(sampler, cliques, batch_size=30, steps=8):
        block, vertices = batch.blocks[0], set(batch.seeds.tolist())
        assert list(Counter(batch.seeds // 10).values()) == [10] * 3
        inside = [edge for edge in edges_of(cliques.graph) if vertices.issuperset(edge)]
        degree = Counter(target for _, target in inside)
        assert sampled(block) == pytest.approx({edge: 1 / degree[edge[1]] for edge in inside})
        assert batch.loss_weights == pytest.approx((batch.seeds % 2 == 0) / 15)
        seen += batch.seeds.tolist()
    assert sorted(seen[:120]) == sorted(seen[120:]) == list(range(120)) and seen[:120] != seen[120:]


@pytest.mark.parametrize(("size", "mean"), [(1, 10), (25, 25), (90, 90), (1000, 120)])
def test_the_batch_size_counts_vertices(size, mean, cliques):
    sampler = make_sampler("cluster-gcn", cliques, [1], parts=12)
    assert np.mean([len(sampler.draw(size, Key(0, step)).seeds) for step in range(4)]) == mean


def test_the_partition_is_worked_out_once(cliques, empty_store, monkeypatch):
    first = make_sampler("cluster-gcn+parts=12", cliques, [1]).draw(30, Key()).seeds
    monkeypatch.setattr("pymetis.part_graph", None)
    assert make_sampler("cluster-gcn+parts=12", cliques, [1]).draw(30, Key()).seeds.tolist() == first.tolist()
    assert len(list(empty_store.glob("derived/*/metis-12.npz"))) == 1
    with pytest.raises(InputError, match="cannot cut 120 vertices into 121 parts"):
        make_sampler("cluster-gcn+parts=121", cliques, [1])


@pytest.mark.parametrize("graph", [awkward(), Graph.from_edges([], [], 300), Graph.from_edges([0], [0])])
def test_any_graph_can_be_cut(graph, empty_store):
    pytest.importorskip("pymetis")
    batch = make_sampler("cluster-gcn", graph, [1]).draw(10**6, Key())
    assert (batch.vertex_counts[-1], batch.edge_counts) == (graph.num_vertices, [graph.num_edges])
