"""Batches that start from links: their pairs, and the edges that their blocks must lack."""

import numpy as np
import pytest
from scipy import stats

from labor_cli import Dataset, Graph, Key
from labor_cli.data.edge_keys import unpack
from labor_cli.experiments.job import Job
from labor_cli.sampling.request import Compute, Shape
from labor_cli.sampling.spec import parse_spec
from labor_cli.tasks.link import LinkPrediction
from tests.graphs import sampled, skewed
from tests.plugin_samplers import __name__ as plugins

CHOSEN = np.arange(0, 900, 15, dtype=np.int32)


@pytest.fixture(scope="module")
def links():
    return LinkPrediction.of(Dataset("g", skewed(100, 3000, weighted=True, repeats=True)), 3)


def test_a_row_holds_a_link_and_negatives_from_all_other_vertices(links):
    rows = []
    for step in range(300):
        seeds, ends = links.edge_seeds.pairs(CHOSEN, Key(0, step))
        assert len(set(seeds)) == len(seeds)
        rows.append(seeds[ends])
    rows = np.array(rows)
    assert (np.sort(rows[:, :, :2]) == np.column_stack(unpack(links.links.train[CHOSEN]))).all()
    assert stats.binomtest(int((rows[:, :, 0] < rows[:, :, 1]).sum()), rows[:, :, 0].size).pvalue > 1e-3
    counts = np.bincount(((rows[:, :, 2:] - rows[:, :, :1]) % 100).ravel())
    assert counts[0] == 0
    assert stats.chisquare(counts[1:]).pvalue > 1e-3


def test_in_a_bipartite_graph_a_negative_stays_on_the_side_of_the_end_that_it_replaces():
    evens, odds = 2 * np.random.default_rng(0).integers([50, 20], size=(3000, 2)).T + [[0], [1]]
    dataset = LinkPrediction.of(
        Dataset(
            "g",
            Graph.from_edges(
                np.append(evens, np.arange(20, 49) * 2), np.append(odds, np.arange(20, 49) * 2 + 1)
            ),
        ),
        5,
    )
    seeds, ends = dataset.edge_seeds.pairs(CHOSEN[:50], Key())
    assert (seeds[ends[:, 1:]] % 2 != seeds[ends[:, :1]] % 2).all()


@pytest.mark.parametrize("share", [slice(None), slice(1, None, 8)])
@pytest.mark.parametrize(
    ("name", "backend", "fanouts"),
    [
        ("ns", "native", (1, 20)),
        ("ns", "native", (2**31 - 1,) * 2),
        ("labor-0+weighted", "native", (4, 4)),
        ("labor-star", "native", (4, 4)),
        ("labor-opt", "native", (4, 4)),
        ("labor-opt", "torch", (4, 4)),
        ("pladies", "native", (4, 4)),
        ("labor-1", "torch", (4, 4)),
        ("labor-0", "triton", (4, 4)),
        ("ns", "dgl", (4, 4)),
        (f"{plugins}:First", "native", (4, 4)),
    ],
)
def test_the_blocks_lack_the_links_of_all_ranks_and_nothing_else(name, backend, fanouts, share, links):
    if backend != "native":
        pytest.importorskip(backend)
    batches = Job(links, (), Shape(fanouts, 60), 0, Compute(1, backend, "auto")).batches(parse_spec(name))
    timed = batches.sample(lambda: CHOSEN, 60, Key(3), share)
    seeds, ends = links.edge_seeds.pairs(CHOSEN[share], Key(3))
    np.testing.assert_array_equal(timed.pairs, ends)
    hidden = set(map(frozenset, np.column_stack(unpack(links.links.train[CHOSEN])).tolist()))
    removed = 0
    for block, whole in zip(timed.batch.blocks, batches.sampler.sample(seeds, Key(3)).blocks, strict=True):
        left = {edge: weight for edge, weight in sampled(whole).items() if frozenset(edge) not in hidden}
        sums = np.bincount([target for _, target in left], list(left.values()))
        assert sampled(block) == pytest.approx(
            {edge: w / sums[edge[1]] for edge, w in left.items()}, rel=1e-4
        )
        assert (int(block.indptr[0]), int(block.indptr[-1])) == (0, block.num_edges)
        removed += whole.num_edges - block.num_edges
    assert removed > 0
