"""The torch back end against the kernels, and the kernels against DGL."""

import json
from itertools import pairwise

import numpy as np
import pytest

from labor_cli import Graph, Key, make_sampler
from labor_cli.sampling.families import PAPER_SAMPLERS
from tests import equations
from tests.graphs import same_batches, sampled, skewed
from tests.processes import LABOR, finish, start

torch = pytest.importorskip("torch")
SEEDS = np.arange(100, dtype=np.int32)
NAMES = [
    *PAPER_SAMPLERS,
    "labor-0+fixed-fanout",
    "labor-2+fixed-fanout+layer-dependency",
    "labor-0+batch-dependency=4",
    "pladies+batch-dependency=4",
    "labor-opt",
    "labor-opt+edge-cost=0+rounds=0+fixed-fanout",
    "labor-opt+edge-cost=0.3+rounds=5+layer-dependency+batch-dependency=4",
]


def both(name, graph, device="cpu", sizes=None, **options):
    options["layer_sizes"] = sizes or [30, 60] if "ladies" in name else None
    native = make_sampler(name, graph, sizes or [3, 6], **options)
    return native, make_sampler(name, graph, sizes or [3, 6], backend="torch", device=device, **options)


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("name", NAMES)
def test_torch_gives_the_native_blocks(name, weighted):
    assert_torch_gives_the_native_blocks(name, weighted, "cpu")


def assert_torch_gives_the_native_blocks(name, weighted, device):
    native, tensor = both(name, skewed(weighted=weighted, repeats=True), device, weighted=weighted)
    for step in range(3):
        with torch.device("meta"):  # A tensor made without naming its device lands here, and fails.
            batch = tensor.sample(SEEDS, Key(1, step))
        assert str(batch.blocks[0].indices.device) == device
        same_batches(native.sample(SEEDS, Key(1, step)), batch, exact=False)


@pytest.mark.parametrize("name", ["ns", "labor-0"])
def test_torch_is_exact_to_the_bit(name):
    native, tensor = both(name, skewed(20_000, 400_000))
    for ours, theirs in zip(
        *(s.sample(np.arange(2000), Key()).blocks for s in (native, tensor)), strict=True
    ):
        for part in ("vertices", "indptr", "indices", "weights"):
            np.testing.assert_array_equal(getattr(ours, part), getattr(theirs.numpy(), part))


@pytest.mark.parametrize("graph", [Graph.from_edges([], [], 200), skewed()])
@pytest.mark.parametrize("name", [*PAPER_SAMPLERS, "labor-opt"])
def test_torch_takes_everything_or_nothing(name, graph):
    native, tensor = both(name, graph, sizes=["all", "all"])
    same_batches(native.sample(SEEDS, Key()), tensor.sample(SEEDS, Key()), exact=False)


@pytest.mark.slow
def test_other_processors_sample_the_same(toy_path, labor, monkeypatch, tmp_path):
    """Kernels built for a processor with no vector extensions must agree with this machine's."""
    words = "stats --json --batches 3 --batch-size 50 --sampler labor-0,labor-star --dataset"
    here = labor(words, toy_path).records
    monkeypatch.setenv("NUMBA_CPU_NAME", "generic")
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    there = json.loads(finish(start(LABOR, words, toy_path))[0])
    assert [(r["vertices"], r["edges"]) for r in there] == [(r["vertices"], r["edges"]) for r in here]


@pytest.mark.parametrize(
    "command", ["stats --batches 3 --batch-size 50 --cache-size 100", "budget --vertices 900"]
)
def test_commands_count_the_same_with_torch(command, labor, toy_path):
    words = f"{command} --json --sampler ns,labor-0 --device cpu --dataset"
    native, tensor = (labor(words, toy_path, "--backend", backend).records for backend in ("native", "torch"))
    assert [r["vertices"] for r in tensor] == [r["vertices"] for r in native]


class TestAgainstDgl:
    @pytest.fixture(autouse=True)
    def _dgl(self):
        pytest.importorskip("dgl")

    @pytest.mark.parametrize(
        "name",
        [
            "ns",
            "labor-0",
            "labor-1",
            "labor-3",
            "labor-star",
            "labor-0+layer-dependency",
            "labor-0+weighted",
            "ns+weighted",
        ],
    )
    def test_counts(self, name, toy):
        counts = []
        for backend in ("native", "dgl"):
            sampler = make_sampler(name, toy, [3, 8], backend=backend)
            batches = [sampler.sample(SEEDS, Key(0, step)) for step in range(150)]
            counts.append(np.array([batch.vertex_counts + batch.edge_counts for batch in batches]))
        error = np.sqrt((counts[0].var(axis=0) + counts[1].var(axis=0)) / 150)
        assert (np.abs(counts[0].mean(axis=0) - counts[1].mean(axis=0)) <= 4 * error).all()

    @pytest.mark.parametrize(
        "name", ["ns", "labor-0", "labor-1", "labor-3", "labor-star", "labor-0+weighted"]
    )
    def test_edge_weights(self, name):
        """DGL draws other variates, so our probabilities are applied to the edges that it kept."""
        graph = skewed(weighted="weighted" in name)
        A, theirs = equations.dense(graph, SEEDS), make_sampler(name, graph, [5], backend="dgl")
        p, kept = np.zeros_like(A), np.zeros(A.shape, bool)
        with_same_chances = "labor-0" if name == "ns" else name
        p[A > 0] = make_sampler(with_same_chances, graph, [5]).probabilities(SEEDS, 0)
        weights = sampled(theirs.sample(SEEDS, Key()).blocks[0])
        kept[tuple(np.array(list(weights)).T[::-1])] = True
        assert weights == pytest.approx(equations.hajek(A, p, kept), abs=0.005)  # DGL solves to a tolerance.

    def test_weighted_iterations_agree_where_every_seed_has_more_edges_than_the_fanout(self):
        """For the other seeds, DGL starts from another `c_s`: see the departures in docs/samplers.md."""
        graph = skewed(weighted=True)
        seeds = np.flatnonzero(graph.degrees() > 5)
        A = equations.dense(graph) * (graph.degrees() > 5)[:, None]
        p, kept = np.minimum(1, equations.labor(A, 5, 1)), np.zeros(A.shape, bool)
        theirs = make_sampler("labor-1+weighted", graph, [5], backend="dgl")
        weights = sampled(theirs.sample(seeds, Key()).blocks[0])
        kept[tuple(np.array(list(weights)).T[::-1])] = True
        assert weights == pytest.approx(equations.hajek(A, p, kept), abs=0.005)

    @pytest.mark.parametrize("name", ["ns", "labor-1", "labor-0+batch-dependency=4"])
    def test_the_key_decides_the_batch(self, name):
        sampler = make_sampler(name, skewed(), [2, "all"], backend="dgl")
        first, other, again = (sampler.sample(SEEDS, Key(0, step)).blocks for step in (1, 2, 1))
        assert sampled(first[0]) == sampled(again[0]) != sampled(other[0])
        assert first[1].num_edges == skewed().degrees(first[1].seeds).sum()

    def test_batch_dependency_makes_batches_alike(self):
        def overlap(name):
            sampler = make_sampler(name, skewed(), [2], backend="dgl")
            edges = [set(sampled(sampler.sample(SEEDS, Key(0, step)).blocks[0])) for step in range(14, 19)]
            return min(len(a & b) / len(a) for a, b in pairwise(edges))

        assert overlap("labor-0+batch-dependency=16") > 0.8 > overlap("labor-0")

    @pytest.mark.parametrize(
        "command", ["stats --batches 3", "budget --vertices 900", "train --steps 3 --hidden 8"]
    )
    def test_commands(self, command, labor, toy_path):
        records = labor(command, "--json --backend dgl --sampler ns,labor-1 --dataset", toy_path).records
        assert [record["sampler"] for record in records] == ["ns", "labor-1"]
