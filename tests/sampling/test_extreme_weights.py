"""Weights from all of float32's range give shares that are finite and right."""

import numpy as np
import pytest

from labor_cli import Graph, InputError, Key, iterate_batches, make_sampler
from tests.graphs import skewed, star

BASE = skewed(400, 6000)
_RNG = np.random.default_rng(0)
WEIGHTS = {
    "gaussian kernel": np.exp(-((10 * _RNG.random(BASE.num_edges)) ** 2)),
    "every magnitude": 10.0 ** _RNG.uniform(-45, 38, BASE.num_edges),
    "two extremes": np.where(_RNG.random(BASE.num_edges) < 0.05, 1e38, 1e-44),
}
SAMPLERS = [
    "ns",
    "labor-0",
    "labor-1",
    "labor-star",
    "labor-1+fixed-fanout",
    "labor-opt",
    "ladies",
    "pladies",
]


def assert_shares(block):
    block = block.numpy()
    sums = np.bincount(block.targets(), block.weights, block.num_seeds)
    np.testing.assert_allclose(sums[np.diff(block.indptr) > 0], 1, rtol=1e-4)
    assert block.totals is None or np.isfinite(block.totals).all()


@pytest.mark.parametrize("backend", ["native", "torch"])
@pytest.mark.parametrize("name", SAMPLERS)
def test_each_seeds_weights_sum_to_one(name, backend):
    if backend == "torch":
        pytest.importorskip("torch")
    for weights in WEIGHTS.values():
        graph = Graph(BASE.indptr, BASE.indices, weights)
        sampler = make_sampler(name, graph, [3, 3], batch_size=50, backend=backend, weighted=True)
        for batch in iterate_batches(sampler, graph, batch_size=50, steps=30 if backend == "native" else 3):
            for block in batch.blocks:
                assert_shares(block)


@pytest.mark.parametrize("name", ["ns", "pladies"])
def test_light_edges_keep_their_ratio_when_the_heavy_one_is_not_drawn(name):
    weights = np.array([1e30, 1e-30, 3e-30])
    options = {"layer_sizes": [3]} if name == "pladies" else {}
    sampler = make_sampler(name, star(3, weights), [2], weighted=True, **options)
    for step in range(20):
        (block,) = sampler.sample([0], Key(0, step)).blocks
        drawn = weights[block.vertices[block.indices] - 1]
        np.testing.assert_allclose(block.weights, drawn / drawn.sum(), atol=1e-6)


@pytest.mark.parametrize("backend", ["native", "torch"])
def test_leaving_out_the_heavy_edge_leaves_the_light_ones_a_share(backend):
    if backend == "torch":
        pytest.importorskip("torch")
    sampler = make_sampler("ns", star(3, [1e30, 1e-30, 1e-30]), [3], weighted=True, backend=backend)
    (block,) = sampler.leave_out(sampler.sample([0, 1], Key(0)), np.array([[0, 1]])).blocks
    assert block.numpy().weights.tolist() == pytest.approx([0.5, 0.5])


def test_weights_that_all_vanish_in_float32_are_refused():
    with pytest.raises(InputError, match="Scale them up"):
        star(2, [1e-60, 2e-60])


def test_dgls_labor_refuses_them():
    pytest.importorskip("dgl")
    graph = Graph(BASE.indptr, BASE.indices, WEIGHTS["gaussian kernel"])
    with pytest.raises(InputError, match="may give NaN or never end"):
        make_sampler("labor-1+weighted", graph, backend="dgl")
