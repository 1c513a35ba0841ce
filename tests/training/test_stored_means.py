"""Stored means against dense matrices, and against training that samples the whole hop."""

from dataclasses import replace

import numpy as np
import pytest

from labor_cli import Dataset, Graph, load_dataset
from labor_cli.experiments.job import Job, choose
from labor_cli.results.result import finished
from labor_cli.sampling.keys import Key
from labor_cli.sampling.native.means import means_block
from labor_cli.sampling.request import Compute, Shape
from labor_cli.tasks import TASKS, inputs, stored_means
from labor_cli.training.config import Config
from labor_cli.units import ALL
from tests.graphs import skewed

N = 150
GRAPH = skewed(N, 1500, weighted=True)
X = np.random.default_rng(0).standard_normal((N, 37), np.float32)
DATASET = Dataset("g", GRAPH, features=X, labels=np.arange(N) % 3)


def mean_matrix(graph, left_out=None):
    matrix, targets = np.zeros((N, N)), np.repeat(np.arange(N), graph.degrees())
    np.add.at(matrix, (targets, graph.indices), 1 if graph.weights is None else graph.weights)
    if left_out is not None:
        matrix[left_out[1], left_out[0]] = 0
    return matrix / matrix.sum(1, keepdims=True).clip(1e-300)


def applied(block, graph):
    table, out = np.vstack([X, (mean_matrix(graph) @ X).astype(np.float32)]), np.zeros((block.num_seeds, 37))
    np.add.at(out, block.targets(), block.weights[:, None] * table[block.vertices[block.indices]])
    return out


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("in_memory", [False, True])
def test_the_means(weighted, in_memory, monkeypatch):
    monkeypatch.setattr(stored_means, "_CHUNK_EDGES", 100)
    if not in_memory:
        monkeypatch.setattr(inputs.machine, "available_memory", lambda: 0)
    means = stored_means.neighbour_means(GRAPH.view(weighted), X, threads=2)
    np.testing.assert_allclose(means, mean_matrix(GRAPH.view(weighted)) @ X, atol=1e-5)
    assert isinstance(means, np.memmap) != in_memory


def test_they_are_stored_once_for_the_latest_features(empty_store, monkeypatch):
    monkeypatch.setattr(stored_means, "_QUICK_BYTES", 0)
    made, read = (stored_means.stored_means(GRAPH.view(True), X, 1) for _ in range(2))
    assert isinstance(read.values, np.memmap) and read.seconds == made.seconds
    np.testing.assert_array_equal(read.values, made.values)
    np.testing.assert_array_equal(
        stored_means.stored_means(GRAPH.view(True), 2 * X, 1).values, 2 * made.values
    )
    (file,) = empty_store.rglob("*.npy")
    for damage in (lambda whole: whole[:-1] + b"!", lambda whole: whole[:200], lambda whole: b""):
        file.write_bytes(damage(file.read_bytes()))
        again = stored_means.stored_means(GRAPH.view(True), 2 * X, 1)
        np.testing.assert_array_equal(again.values, 2 * made.values)


@pytest.mark.parametrize("spread", [None, 1, 30])
def test_edges_that_are_left_out_leave_no_trace(spread):
    """The last weights span 30 powers of ten, and an edge may be repeated."""
    rng = np.random.default_rng(1)
    sources, targets = rng.integers(N, size=(2, 900)) // [[4], [1]]
    graph = Graph.from_edges(sources, targets, N, spread and 10 ** rng.uniform(0, spread, 900))
    left_out, seeds = (np.append(sources[:400], 149), np.append(targets[:400], 3)), rng.permutation(N)[:100]
    block = means_block(graph, seeds.astype(np.int32), left_out)
    np.testing.assert_allclose(applied(block, graph), (mean_matrix(graph, left_out) @ X)[seeds], atol=1e-5)
    assert (block.weights < 0).any() and np.array_equal(block.seeds, seeds)


def job_of(sampler, task="vertex", fanouts=(2, 3, ALL), backend="native"):
    shape, compute = Shape(fanouts, 20), Compute(backend=backend)
    return Job(TASKS[task].load().of(DATASET), choose([sampler]), shape, compute=compute)


def test_no_rank_has_the_links_of_another_in_its_means():
    job = job_of("ns", "link", (1, ALL)).for_model(Config())
    batches, graph = job.batches(job.choices[0].spec), job.dataset.view(False)
    drawn = batches.drawn(Key())
    ends = np.divmod(job.task.edge_seeds.links[drawn], 2**32)
    expected = mean_matrix(graph, (np.append(*ends), np.append(*ends[::-1]))) @ X
    block = batches.sample(drawn.copy, 5, Key(), slice(1, None, 4)).batch.blocks[-1]
    np.testing.assert_allclose(applied(block, graph), expected[block.seeds], atol=1e-5)


@pytest.mark.parametrize(
    ("job", "config"),
    [
        (("ns",), {}),
        (("labor-0", "link"), {"model": "sage", "dropout": 0.3}),
        (("labor-1+weighted", "link"), {"features": "disk"}),
        (("labor-opt", "regression"), {"model": "sage", "validation": "sampled"}),
        (("labor-0+batch-dependency=4", "vertex", (2, ALL), "torch"), {}),
        (("ns+weighted", "link", (ALL,)), {}),
        (("full", "vertex", (ALL, ALL)), {}),
        (("labor-0", "link", (ALL, ALL, ALL)), {"model": "labor_cli.pyg:GraphSAGE"}),
        (("ns+weighted", "vertex", (ALL,)), {"model": "labor_cli.pyg:GraphSAGE"}),
    ],
    ids=str,
)
def test_training_is_that_of_the_whole_hop(job, config, monkeypatch):
    pytest.importorskip("torch_geometric")
    from labor_cli.experiments.train.run import train

    config = Config(hidden=16, steps=6, learning_rate=0.01, **config)
    stored = finished(train(job_of(*job), config))
    monkeypatch.setattr(Config, "takes_means", False)
    whole = finished(train(job_of(*job), config))
    np.testing.assert_allclose(stored.column("loss"), whole.column("loss"), rtol=2e-4)
    ours, theirs = stored.records[0], whole.records[0]
    assert ours.test_score.value == pytest.approx(theirs.test_score.value, abs=2e-3)
    assert (ours.means_bytes > 0, theirs.means_bytes) == (True, None)
    assert ours.edges_per_step.value != theirs.edges_per_step.value


def test_on_a_gpu(gpu):
    from labor_cli.experiments.train.run import train

    config, job = Config(hidden=16, steps=4), job_of("labor-0", "link")
    expected = finished(train(job, config)).column("loss")
    for place in ("device", "pinned", "disk"):
        on_gpu = train(replace(job, compute=Compute(device=gpu)), replace(config, features=place))
        np.testing.assert_allclose(finished(on_gpu).column("loss"), expected, rtol=1e-3)


def test_counts_and_budgets_are_of_the_rows_that_are_read(labor, toy_path):
    pytest.importorskip("torch")
    common = "--sampler ns --fanout 2,all --dataset", toy_path
    (stats,) = labor("stats --json --batches 8 --batch-size 10", *common).records
    assert stats["vertices_with_means"] == 2 * stats["vertices"][1] != stats["vertices"][2]
    assert stats["edges_with_means"] == stats["edges"][0] + stats["vertices"][1]
    assert "stored means" in labor("stats --batches 8", *common).out
    (budgeted,) = labor("train --json --hidden 8 --steps 20 --vertex-budget 100", *common).records
    assert budgeted["vertices_per_step"] == pytest.approx(100, rel=0.1)
    assert budgeted["means_bytes"] == load_dataset(toy_path).features.nbytes
    (attention,) = labor("train --json --hidden 8 --steps 2 --model gatv2", *common).records
    assert "means_bytes" not in attention
