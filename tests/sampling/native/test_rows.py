"""A sampler chooses from the rows that it is handed, and not from its graph's."""

import numpy as np
import pytest

from labor_cli import Graph, Key, make_sampler
from labor_cli.graph import offsets, spans
from labor_cli.sampling.native import passes
from labor_cli.sampling.native.rows import rows_of
from tests.graphs import skewed

SEEDS = np.arange(120, dtype=np.int32)
NAMES = ["ns", "labor-0", "labor-1", "labor-star", "labor-2+fixed-fanout", "labor-opt", "ladies", "pladies"]


def chosen(sampler, rows):
    kept = sampler.choose(rows, Key(), 0)
    return kept.indptr.tolist(), kept.sources[: kept.indptr[-1]].tolist()


@pytest.mark.parametrize("tiled", [False, True])
@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("name", NAMES)
def test_part_of_each_row_is_sampled_as_a_graph_of_those_edges(name, weighted, tiled, monkeypatch):
    if tiled:
        monkeypatch.setattr(passes, "CACHED_VERTICES", 0)
    graph = skewed(weighted=weighted)
    skipped, degree = graph.degrees() // 4, graph.degrees() // 2
    edges = spans(graph.indptr[:-1] + skipped, degree)
    smaller = Graph(offsets(degree), graph.indices[edges], graph.weights[edges] if weighted else None)
    whole = rows_of(graph, SEEDS)
    part = whole._replace(start=whole.start + skipped[SEEDS], degree=degree[SEEDS])
    sizes = {"layer_sizes": [40]} if "ladies" in name else {"fanouts": [3]}
    ours, theirs = (make_sampler(name, each, weighted=weighted, **sizes) for each in (graph, smaller))
    assert chosen(ours, part) == chosen(theirs, rows_of(smaller, SEEDS)) != chosen(ours, whole)
